"""Bring a later file to a fitted model as its training files were brought."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from engkit.base import ChannelStage, named_steps
from engkit.base._channels import levels
from engkit.containers import Raw, Signal
from engkit.jobs._command import reading_words, typed
from engkit.reading import ReadWarning, read_all
from engkit.reading._reader import choose_reader

_LABELS, _SCALE = {"labels", "events"}, {"unit", "gain"}


def _remembered(model: BaseEstimator, path: Path, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options of training that were not given anew, if the file has its format."""
    reading = getattr(named_steps(model)[0][1], "reading_", None) or {"options": {}}
    options = {name: value for name, value in reading["options"].items() if name not in given}
    for group in (_LABELS, _SCALE):  # a gain was chosen for its unit
        if group & given.keys():
            options = {name: value for name, value in options.items() if name not in group}
    try:
        name = options and choose_reader(path, given.get("reader", options.get("reader")))[0]
    except (ValueError, OSError):
        return {}  # reading it names the fault
    return options if options and name == reading["reader"] else {}


def read_as_trained(
    model: BaseEstimator, path: str | os.PathLike, given: Mapping[str, Any]
) -> list[Raw]:
    """Read a file with the options ``given``, and those of training where they fit it."""
    known = _remembered(model, Path(path).expanduser(), given)
    # A later file often has no labels. Anything else that does not fit is worth a warning.
    attempts = [known.keys(), known.keys() - _LABELS, known.keys() & _SCALE, set()]
    errors = []
    for names in dict.fromkeys(map(frozenset, attempts)):
        try:
            raws = read_all(path, **{name: known[name] for name in names}, **given)
        except (ValueError, FileNotFoundError) as error:
            errors.append(error)
            continue
        if left := {n: value for n, value in known.items() if n not in names | _LABELS}:
            warnings.warn(
                f"{path}: it was read without the options {typed(reading_words(left))} of "
                "training, which do not all fit it. Check the result, or give its own options.",
                ReadWarning,
                stacklevel=2,
            )
        return raws
    if known:
        raise ValueError(f"{errors[0]} (The model added {typed(reading_words(known))}.)")
    raise errors[0]


def rename_channels(raw: Raw, rename: Mapping[str, str]) -> None:
    """Give channels their names of training, in place."""
    if missing := [name for name in rename if name not in raw.ch_names]:
        raise ValueError(f"--rename names {missing}, but the channels are {raw.ch_names}.")
    if rename:
        raw.rename_channels(dict(rename), verbose=False)


def require_matching(model: BaseEstimator, raw: Raw) -> list[Signal]:
    """Return the first step's view of a recording. Raise if its channels or its rate differ."""
    first = named_steps(model)[0][1]
    try:
        return first.accept(raw) if isinstance(first, ChannelStage) else []
    except ValueError as error:
        raise ValueError(
            f"{error} On the command line, give reading options, such as --channels, "
            "--label-column and --sfreq, or give --rename OLD=NEW."
        ) from error


def check_input(model: BaseEstimator, raw: Raw) -> None:
    """Raise if the channels or the rate are not those of training.

    A model warns of another gain by itself. One that has no summary, as from a version 1 file, gets
    a coarse check here.
    """
    signals, steps = require_matching(model, raw), [step for _, step in named_steps(model)]
    if any(getattr(step, "summary_", None) for step in steps):
        return
    if signals and steps[0].levels_ and (now := levels(signals)):
        level, (least, most) = float(np.median(now)), steps[0].levels_
        if not least / 1.5 <= level <= most * 1.5:
            warnings.warn(
                f"its signal is {level / (least * most) ** 0.5:.2g} times as large as in training. "
                "If the amplifier's gain or the unit differs, correct it with --gain or --unit.",
                stacklevel=2,
            )
