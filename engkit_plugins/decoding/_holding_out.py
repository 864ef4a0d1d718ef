"""Train a decoder and test it on other data: the second halves, further files, or folds in turn."""

from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone, is_classifier

import engkit
from engkit import Decisions
from engkit.base import named_steps, require_number
from engkit.containers import Raw, piece, unwrap
from engkit.jobs import Folds, Recordings, counted, cut_in_time, cut_trials
from engkit_plugins.decoding._classes import stimuli
from engkit_plugins.decoding._warnings import withheld

_MOST_FOLDS = 100


@dataclass(frozen=True)
class Tested:
    """A recording with its true and decoded windows, timed from the whole recording's start."""

    name: str
    raw: Raw
    true: Any
    decoded: Any


@dataclass(frozen=True)
class Test:
    """A fitted model, every recording of the run, and those that were scored."""

    model: BaseEstimator
    recordings: list[Raw]
    tested: list[Tested]
    trained_on: str
    tested_on: str
    trials: bool = False
    roles: dict[str, str] = field(default_factory=dict)


def nerve_band(model: BaseEstimator) -> float:
    """Return the lower edge of the pipeline's filters, or 0 if it looks below 500 Hz too."""
    low = max(getattr(step, "low", None) or 0 for _, step in named_steps(model))
    return low if low >= 500 else 0


def _require_labels(recordings: list[Raw]) -> None:
    episodes = [e for signal in unwrap(recordings) for e in signal.episodes() if not e.bad]
    if not episodes:
        raise ValueError(
            "The recordings have no events to learn from. Give --events or --label-column, or "
            "--label for trials that are a file each. engkit info shows what a file holds."
        )
    if all(episode.stop - episode.start <= 1 for episode in episodes):
        raise ValueError(
            "The events are markers with no length. Say how long a stimulus lasts, as in "
            "--marker-duration 1."
        )


def _fit(model: BaseEstimator, recordings: list[Raw], y: Any) -> BaseEstimator:
    try:
        return clone(model).fit(list(recordings), y)
    except ValueError as error:
        low, sfreq = nerve_band(model), recordings[0].info["sfreq"]
        if not low or sfreq >= 2000:
            raise
        raise ValueError(
            f"This pipeline looks above {low:g} Hz, which a sampling rate of {sfreq:g} Hz does not "
            "show. Use --recipe movement, or check the rate."
        ) from error


def _edges(model: BaseEstimator, raw: Raw, n: int) -> list[int]:
    """Return even cuts, each moved out of a stimulus so that no episode trains and tests."""
    episodes = stimuli(model, raw)
    edges = [raw.n_times * k // n for k in range(n + 1)]
    for k, at in enumerate(edges[1:-1], start=1):
        ends = [end for e in episodes if e.start < at < e.stop for end in (e.start, e.stop)]
        nearest = min(ends, key=lambda end: abs(end - at), default=at)
        edges[k] = nearest if abs(nearest - at) < 0.4 * raw.n_times / n else at
    return edges


def _cut_between_episodes(model: BaseEstimator, recordings: list[Raw], n: int) -> Folds:
    pieces = [
        [piece(s, a, b) for a, b in pairwise(_edges(model, s.container, n))]
        for s in unwrap(recordings)
    ]
    in_order = [own[k] for k in range(n) for own in pieces]
    return Folds(in_order, None, [k for k in range(n) for _ in pieces])


def _joined(parts: list[tuple[float, Any]]) -> Any:
    """Return the windows of successive pieces as one result, each moved by its seconds."""
    moved = []
    for seconds, part in parts:
        shift = round(seconds * part.sfreq)
        moved.append(replace(part, start=part.start + shift, stop=part.stop + shift))
    if isinstance(moved[0], Decisions) and len({str(one.classes) for one in moved}) > 1:
        classes = np.unique(np.concatenate([one.classes for one in moved]))
        for index, one in enumerate(moved):
            spread = one.classes[:, None] == classes  # a class that a fold lacked gets 0
            proba = None if one.proba is None else one.proba @ spread
            moved[index] = replace(one, classes=classes, proba=proba)
    return moved[0].concatenate(moved)


def _truth(model: BaseEstimator, recordings: list[Raw], y: Any, where: str, advice: str) -> list:
    """Return the truth, and fit the decoder's warning of a class that it lacks to this test."""
    with withheld(["untrained class"]) as held:
        true = engkit.truth(model, recordings, y)
    for finding in held:
        text = finding.text.replace("the test data", f"the test data{where}")
        remedy = f"{advice} --classes leaves labels out or renames them, as for letter case."
        replace(finding, text=text, remedy=remedy).warn()
    return true


def _in_turn(
    model: BaseEstimator, recordings: Recordings, folds: Folds, tests: range
) -> tuple[BaseEstimator, list[Tested]]:
    """Test each part of ``tests`` with a fit on the others. Return the last fit too."""
    found: dict[int, list[tuple[Any, ...]]] = {}
    for part in tests:
        train, own = folds.where(*set(folds.part) - {part}), folds.where(part)
        fitted = _fit(model, train.recordings, train.y)
        words = f" of fold {part + 1}", "Raise --folds."
        words = words if len(tests) > 1 else ("", "Cross-validate with --folds 5.")
        true = _truth(fitted, own.recordings, own.y, *words)
        decoded = engkit.decode(fitted, own.recordings)
        rows = [row % len(recordings) for row, k in enumerate(folds.part) if k == part]
        for row, raw, *pair in zip(rows, own.recordings, true, decoded, strict=True):
            found.setdefault(row, []).append((raw.first_time - recordings[row].first_time, *pair))
    return fitted, [
        Tested(
            recordings.names[row],
            recordings[row],
            _joined([(seconds, true) for seconds, true, _ in parts]),
            _joined([(seconds, decoded) for seconds, _, decoded in parts]),
        )
        for row, parts in sorted(found.items())
    ]


def _on_files(
    model: BaseEstimator, train: Recordings, y: Any, held_out: Recordings, held_y: Any
) -> Test:
    pairs = (
        zip(g.files, (raw.info["description"] for raw in g), g, strict=True)
        for g in (train, held_out)
    )
    first, second = (
        {(file.resolve(), name, raw.first_samp) for file, name, raw in own if file} for own in pairs
    )
    if shared := first & second:
        raise ValueError(f"{min(shared)[0]} is both a training and a test file. Give it once.")
    model = _fit(model, train, y)
    true = _truth(model, held_out, held_y, "", "Add training files that have them.")
    decoded = engkit.decode(model, held_out)
    tested = list(map(Tested, held_out.names, held_out, true, decoded))
    roles = dict.fromkeys(train.names, "trained") | dict.fromkeys(held_out.names, "tested")
    words = counted(len(train), "recording"), counted(len(held_out), "recording")
    return Test(model, [*train, *held_out], tested, *words, y is not None, roles)


def test(
    model: BaseEstimator,
    recordings: Recordings,
    y: list[Any] | None,
    held_out: Recordings | None,
    held_y: list[Any] | None,
    n_folds: int | None,
) -> Test:
    """Fit copies of ``model`` and test them. For trials, ``y`` has each one's label."""
    trials = y is not None
    if not trials and is_classifier(model):
        _require_labels(recordings)
    if held_out is not None:
        if n_folds is not None:
            raise ValueError("--folds and --test exclude each other. Give one of them.")
        return _on_files(model, recordings, y, held_out, held_y)
    what = "each label's trials" if trials else counted(len(recordings), "recording")
    if n_folds is None:
        if single := [label for label, count in Counter(y).items() if count < 2]:
            raise ValueError(
                f"The labels {single} have one trial each. Add trials, or give --test."
            )
        halves = (cut_trials if trials else cut_in_time)(recordings, y, 2)
        model, tested = _in_turn(model, recordings, halves, range(1, 2))
        roles = dict.fromkeys(recordings.names, "trained")
        use = "tested" if trials else "first half trained, second half tested"
        roles |= {one.name: use for one in tested}
        words = f"the first half of {what}", "the second half"
    else:
        require_number("--folds", n_folds, at_least=2, at_most=_MOST_FOLDS, whole=True)
        if trials:
            folds = cut_trials(recordings, y, n_folds)
        else:
            folds = _cut_between_episodes(model, recordings, n_folds)
        tested = _in_turn(model, recordings, folds, range(n_folds))[1]
        model = _fit(model, recordings, y)
        roles = dict.fromkeys(recordings.names, "cross-validated; trained the saved model")
        words = f"all but one of {n_folds} parts of {what}", "each part in turn"
    return Test(model, recordings, tested, *words, trials, roles)
