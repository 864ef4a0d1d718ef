"""Bring the job's options into a pipeline, and share out an experiment for a search."""

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from engkit.base import named_steps, require_number
from engkit.containers import Raw, piece, unwrap
from engkit.jobs import Folds, Recordings
from engkit_plugins.evoked._sweeps import CutSweeps
from engkit_plugins.evoked._windows import fibre_class


def _listed(value: Any) -> list[Any]:
    """Return an option's values, from one, a list, a dict, or text with commas."""
    if isinstance(value, Mapping):
        return [f"{key}={item}" for key, item in value.items()]
    values = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    return [part.strip() for one in values for part in str(one).split(",")]


def _distance(given: Any) -> Any:
    parts = [text.rpartition("=") for text in _listed(given)]
    try:
        lengths = [float(text.removesuffix("mm")) for *_, text in parts]
    except ValueError:
        lengths = []
    if not lengths or len({equals for _, equals, _ in parts}) > 1:
        raise ValueError(
            f"--distance takes millimetres, as in 30, 6,11,15 or CHANNEL=30; got {given!r}."
        )
    if parts[0][1]:
        return {name: length for (name, *_), length in zip(parts, lengths, strict=True)}
    return lengths if len(lengths) > 1 else lengths[0]


def _windows(given: Any) -> dict[str, Any]:
    """Return the parameters ``windows`` and ``fibres``, where they were given."""
    if isinstance(given, Mapping):
        given = [f"{name}={':'.join(map(str, np.ravel(span)))}" for name, span in given.items()]
    own, fibres = {}, []
    for text in _listed(given):
        if fibre_class(text):
            fibres.append(text)
            continue
        name, _, span = text.rpartition("=")
        try:
            start, stop = map(float, re.sub(r"\s*ms", "", span).split(":"))
        except ValueError:
            start = stop = np.nan
        if not 0 <= start < stop <= 10_000:
            raise ValueError(
                "--window takes NAME=START:STOP in ms after the stimulus, with the start first, as "
                f"in slow=45:80, or a fibre class such as C; got {text!r}."
            )
        if (name := name.strip() or span) in own:
            raise ValueError(f"Two windows are named {name!r}. Rename one.")
        own[name] = [start / 1e3, stop / 1e3]
    return {"windows": own or None, "fibres": fibres or None}


def configure(
    model: BaseEstimator,
    distance: Any,
    window: Any,
    spacing: float | None,
    stimulus: Any,
    at: float | None,
    blank: float | None,
    reference: str | None,
) -> None:
    """Set each option that was given on the step that takes it, in seconds where it was in ms."""
    for flag, value in (("--at", at), ("--blank", blank)):
        if value is not None:
            require_number(f"{flag} (ms)", value, at_least=0)
    given = {
        "distance": None if distance is None else _distance(distance),
        "spacing": spacing,
        "stimulus": stimulus,
        "at": None if at is None else at / 1e3,
        "blank": None if blank is None else blank / 1e3,
        "reference": reference,
    } | ({} if window is None else _windows(window))
    steps = [
        step for _, step in named_steps(model) if type(step).__module__.startswith(__package__)
    ]
    for name, value in given.items():
        takers = [step for step in steps if name in step.get_params()]
        if value is not None and not takers:
            raise ValueError(f"No step of this pipeline takes --{name}. Leave it out.")
        if value is not None:
            takers[0].set_params(**{name: value})


def block_settings(given: Any, recordings: Recordings) -> list[str] | None:
    """Return a label for each recording, from one for each block or for each file."""
    if given is None:
        return None
    labels, files = _listed(given), recordings.by_file()
    if len(labels) == len(recordings):
        return labels
    if len(labels) != len(files):
        raise ValueError(
            f"--setting has {len(labels)} labels for {len(files)} files with {len(recordings)} "
            "blocks. Give one for each file, or one for each block."
        )
    return [label for label, (_, blocks) in zip(labels, files, strict=True) for _ in blocks]


def cut_between_stimuli(recordings: list[Raw], n: int) -> Folds:
    """Return ``n`` parts: runs of each recording's stimuli, or whole blocks dealt in turn."""
    sweeps = CutSweeps().fit_transform(list(recordings))
    if len(sweeps.sample) < n:
        raise ValueError(f"{len(sweeps.sample)} stimuli are too few for {n} parts. Lower --folds.")
    pieces, parts, whole = [], list[int](), 0
    for index, raw in enumerate(recordings):
        samples = sweeps.sample[sweeps.recording == index]
        if len(samples) >= n:
            firsts = np.arange(1, n) * len(samples) // n
            # A third of the pause before a stimulus goes with it, as its baseline.
            cuts = samples[firsts] - (samples[firsts] - samples[firsts - 1]) // 3
            edges = pairwise([0, *cuts.tolist(), raw.n_times])
            pieces += [piece(unwrap(raw)[0], start, stop) for start, stop in edges]
            parts += range(n)
        elif len(samples):
            pieces.append(raw)
            parts.append(whole % n)
            whole += 1
    if len(set(parts)) < n:
        raise ValueError(f"The stimuli cannot be shared among {n} parts. Lower --folds.")
    return Folds(pieces, None, parts, "the stimuli")
