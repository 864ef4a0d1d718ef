"""Fit the warnings of a decoder's pieces and folds to the run as a whole."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from sklearn.base import BaseEstimator

from engkit.base import ChannelStage, named_steps
from engkit.containers import Finding, FindingWarning
from engkit.jobs import Recordings

# The kinds of finding with which a stage tells of unusable time.
DAMAGE = ("dropout", "missing", "flat")


@contextmanager
def withheld(kinds: Sequence[str]) -> Iterator[list[Finding]]:
    """Give a list that, after the block, holds its findings of these kinds. Others pass."""
    held: list[Finding] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FindingWarning)
            yield held
    finally:
        for message in (one.message for one in caught):
            if isinstance(message, FindingWarning) and message.finding.kind in kinds:
                held.append(message.finding)
            else:
                warnings.warn(message, stacklevel=3)


def warn_of_damage(held: list[Finding], model: BaseEstimator, groups: list[Recordings]) -> None:
    """Tell of unusable time once, on each whole recording's clock, and not for each piece of it."""
    first, whole = named_steps(model)[0][1], []
    if held and isinstance(first, ChannelStage):
        for name, raw in (
            pair for group in groups for pair in zip(group.names, group, strict=True)
        ):
            with withheld(DAMAGE) as own:
                first.accept(raw)[0].good_stretches()
            whole += [replace(finding, recording=name) for finding in own]
    for finding in whole or held:
        finding.warn()
