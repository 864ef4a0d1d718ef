"""How well decisions follow the truth."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from engkit.containers import REST, Decisions


def _pairs(true: Any, decoded: Any) -> list[tuple[Decisions, Decisions]]:
    true, decoded = ([x] if isinstance(x, Decisions) else list(x) for x in (true, decoded))
    if len(true) != len(decoded) or not all(
        isinstance(a, Decisions) and isinstance(b, Decisions) and np.array_equal(a.start, b.start)
        for a, b in zip(true, decoded, strict=True)
    ):
        raise ValueError(
            "Expected two Decisions for the same windows, or two lists of them. "
            "Get them from engkit.truth and engkit.decode."
        )
    return list(zip(true, decoded, strict=True))


def _activations(decisions: Decisions) -> Iterator[slice]:
    """Yield each unbroken run of one label other than rest."""
    for run in decisions.runs():
        labels = decisions.labels[run]
        changes = np.flatnonzero(labels[1:] != labels[:-1]) + 1
        for first, last in pairwise([0, *changes, len(labels)]):
            if str(labels[first]) != REST:
                yield slice(run.start + first, run.start + last)


def confusion(
    true: Decisions | Sequence[Decisions], decoded: Decisions | Sequence[Decisions]
) -> tuple[list[Any], np.ndarray]:
    """Return the labels, rest first, and the counts of windows: true by row, decoded by column.

    Parameters
    ----------
    true, decoded : Decisions or list of Decisions
        From `engkit.truth` and `engkit.decode`.
    """
    a, b = (
        np.concatenate([d.labels for d in side])
        for side in zip(*_pairs(true, decoded), strict=True)
    )
    labels = sorted({*a.tolist(), *b.tolist()}, key=lambda label: (label != REST, label))
    rows, columns = ((side[:, None] == np.array(labels)).astype(int) for side in (a, b))
    return labels, rows.T @ columns


def class_recall(
    true: Decisions | Sequence[Decisions], decoded: Decisions | Sequence[Decisions]
) -> dict[Any, float]:
    """Return, for each true label, the fraction of its windows that were decoded as it.

    Parameters
    ----------
    true, decoded : Decisions or list of Decisions
        From `engkit.truth` and `engkit.decode`.
    """
    labels, counts = confusion(true, decoded)
    totals = counts.sum(axis=1)
    return {label: float(counts[i, i] / totals[i]) for i, label in enumerate(labels) if totals[i]}


def onset_delays(
    true: Decisions | Sequence[Decisions], decoded: Decisions | Sequence[Decisions]
) -> np.ndarray:
    """Return the seconds from each stimulus's first window until its label is first final.

    The decoder's own delay is included. A stimulus that never gets its label gives NaN.

    Parameters
    ----------
    true, decoded : Decisions or list of Decisions
        From `engkit.truth` and `engkit.decode`.
    """
    delays = []
    for a, b in _pairs(true, decoded):
        for episode in _activations(a):
            hits = b.start[episode][b.labels[episode] == a.labels[episode]]
            late = (hits[0] - a.start[episode.start]) / b.sfreq if len(hits) else np.nan
            delays.append(late + b.delay)
    return np.array(delays)


def false_activations(
    true: Decisions | Sequence[Decisions], decoded: Decisions | Sequence[Decisions]
) -> float:
    """Return the false activations a minute of decoded time.

    A false activation is a run of one decoded label, not rest, that is right in no window.

    Parameters
    ----------
    true, decoded : Decisions or list of Decisions
        From `engkit.truth` and `engkit.decode`.
    """
    count, seconds = 0, 0.0
    for a, b in _pairs(true, decoded):
        count += sum(not np.any(a.labels[run] == b.labels[run]) for run in _activations(b))
        seconds += sum(b.stop[run][-1] - b.start[run][0] for run in b.runs()) / b.sfreq
    return float(60 * count / seconds) if seconds else np.nan
