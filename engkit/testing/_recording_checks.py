"""Checks of how a stage treats recordings and decisions."""

from datetime import UTC, datetime
from itertools import pairwise
from typing import Any

import mne
import numpy as np

from engkit.containers import Signal, lazy_raw, unwrap
from engkit.models._stream import Stream
from engkit.testing._examples import (
    contents,
    example,
    fitted,
    fresh,
    kind_of,
    require,
    require_same,
    with_data,
)
from engkit.testing._stretch_checks import filled, findings, usable_part


def _epochs(raws: list[mne.io.BaseRaw]) -> mne.EpochsArray:
    return mne.EpochsArray(np.stack([raw.get_data() for raw in raws]), raws[0].info, verbose=False)


def _not_preloaded(signal: Signal) -> mne.io.BaseRaw:
    def source(rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        return signal.select(rows).read(start, stop)

    raw = signal.container
    return lazy_raw(source, raw.info, raw.n_times).set_annotations(raw.annotations)


def check_containers_agree(stage: Any) -> None:
    """Check that every kind of container gives the same numbers, in the right kind of result."""
    stage, X = fitted(stage)
    kind, whole = kind_of(stage), stage.transform(X)
    if kind == "feature":
        epochs = _epochs(X)
        inputs = {
            "Epochs": epochs,
            "a list of Epochs": [epochs[i] for i in range(len(X))],
            "an array": epochs.get_data(),
        }
        for name, given in inputs.items():
            require_same(stage.transform(given).T, whole.T, f"{name} and a list of Raw disagree.")
        alone = np.concatenate([stage.transform([raw]) for raw in X])
        require_same(alone.T, whole.T, "A window's features depend on the other windows.")
        return
    require(isinstance(whole, list) and len(whole) == len(X), "A list does not give a list.")
    require_same([stage.transform(one) for one in X], whole, "A list and its items disagree.")
    if kind == "smoother":
        require(len(whole[0]) == len(X[0]), "The number of decisions changed.")
        return
    lazy = stage.transform(_not_preloaded(unwrap(X[0])[0]))
    require_same(lazy, whole[0], "A Raw that is not preloaded gives another result.")
    if kind == "signal":
        require(isinstance(whole[0], mne.io.BaseRaw), "A Raw does not give a Raw.")
        # Annotations, which some stages use, exist on a Raw alone.
        expected = stage.transform(X[0].copy().set_annotations(None)).get_data()
        out = stage.transform(_epochs(X[:1]))
        require(isinstance(out, mne.BaseEpochs), "Epochs do not give Epochs.")
        require_same(out.get_data()[0], expected, "Epochs and Raw disagree.")
        data = X[0].get_data()
        require_same(stage.transform(data), expected, "An array and Raw disagree.")
        require_same(stage.transform(data[None]), expected[None], "Windows and Raw disagree.")


def _moved(raw: mne.io.BaseRaw, date: datetime | None) -> mne.io.BaseRaw:
    notes = raw.annotations
    moved = mne.io.RawArray(raw.get_data(), raw.info, first_samp=12_340, verbose=False)
    moved.set_meas_date(date)
    onsets = notes.onset - raw.first_time
    return moved.set_annotations(mne.Annotations(onsets, notes.duration, notes.description))


def check_first_samp(stage: Any) -> None:
    """Check a non-zero ``first_samp``, with and without a date: same numbers, same clock."""
    X, y = example(stage)
    expected = fresh(stage).fit(X, y).transform(X)
    for date in (None, datetime(2020, 1, 2, 3, 4, 5, tzinfo=UTC)):
        moved = [_moved(raw, date) for raw in X]
        out = fresh(stage).fit(moved, y).transform(moved)
        if kind_of(stage) != "signal":
            require_same(out, expected, "The result depends on first_samp.")
            continue
        old, new = moved[0], out[0]
        require_same(new.get_data(), expected[0].get_data(), "The result depends on first_samp.")
        sample = 1 / new.info["sfreq"]
        require(abs(new.first_time - old.first_time) < sample, "first_samp was lost.")
        require(new.info["meas_date"] == date, "meas_date was lost.")
        a, b = new.annotations, old.annotations
        require(list(a.description) == list(b.description), "Annotations were lost.")
        shifts = np.abs([a.onset - b.onset, a.duration - b.duration])
        require(np.all(shifts < sample), "Annotations moved.")


def check_passes_through(stage: Any) -> None:
    """Check that a trigger, a covariate and a bad channel come out as they went in."""
    X, y = example(stage)
    names, types = ["extra trigger", "extra covariate", "extra bad"], ["stim", "misc", "seeg"]
    for raw in X:
        info = mne.create_info(names, raw.info["sfreq"], types)
        data = np.array([[1.0], [2.0], [3.0]]) + (np.arange(raw.n_times) > raw.n_times // 2)
        extra = mne.io.RawArray(data, info, raw.first_samp, verbose=False)
        raw.add_channels([extra], force_update_info=True).info["bads"] += names[-1:]
    out = fresh(stage).fit(X, y).transform(X[0])
    require(set(names) <= set(out.ch_names), "Unpicked channels were dropped.")
    require(out.get_channel_types(names) == types, "Unpicked channels changed their type.")
    require(out.info["bads"] == X[0].info["bads"], "The list of bad channels changed.")
    ours, theirs = out.get_data(names), X[0].get_data(names)
    if out.n_times != X[0].n_times:
        ours, theirs = ours[:, [0, -1]], theirs[:, [0, -1]]
    require_same(ours, theirs, "Unpicked channels were changed.", tolerance=0)


def check_unit_invariance(stage: Any) -> None:
    """Check that volts and microvolts give the same result, but for its unit."""
    X, y = example(stage)
    large = [with_data(raw, lambda x: x * 1e6) for raw in X]
    ours, theirs = (fresh(stage).fit(data, y).transform(data) for data in (large, X))
    message = "The result depends on the unit. Look for an absolute threshold or epsilon."
    if kind_of(stage) == "detector":
        require_same(contents(ours[0])[:3], contents(theirs[0])[:3], message)
        return
    # A power of the gain, or its logarithm, is the same after standardising.
    standard = []
    for out in (ours, theirs):
        rows = out.T if kind_of(stage) == "feature" else out[0].get_data()
        centred = rows - rows.mean(axis=1, keepdims=True)
        spread = centred.std(axis=1, keepdims=True)
        flat = spread <= 1e-10 * np.abs(rows).max(axis=1, keepdims=True)
        standard.append(centred / np.where(flat, np.inf, spread))
    require_same(standard[0], standard[1], message, tolerance=1e-4)


def _require_refusal(stage: Any, raw: mne.io.BaseRaw, what: str) -> None:
    try:
        stage.transform([raw])
    except ValueError:
        return
    raise AssertionError(f"{what} does not raise a ValueError.")


def check_mismatches_raise(stage: Any) -> None:
    """Check that another rate, other channels and NaN in a window raise, and a stub is no crash."""
    stage, X = fitted(stage)
    raw = X[0]
    info = mne.create_info(raw.ch_names, raw.info["sfreq"] * 1.25, raw.get_channel_types())
    _require_refusal(stage, mne.io.RawArray(raw.get_data(), info, verbose=False), "Another rate")
    renamed = raw.copy().rename_channels(lambda name: f"other {name}", verbose=False)
    _require_refusal(stage, renamed, "A recording with other channels")
    if kind_of(stage) == "feature":
        _require_refusal(stage, filled(raw, np.nan), "NaN")
    try:
        out = stage.transform([mne.io.RawArray(raw.get_data(stop=2), raw.info, verbose=False)])
    except ValueError as error:
        require("short" in str(error), f"A too short signal gives an unclear error: {error}")
    else:
        require(np.isfinite(contents(out)[0]).all(), "A too short signal gives NaN.")


def check_channel_order(stage: Any) -> None:
    """Check that channels are matched by name."""
    stage, X = fitted(stage)
    ours = stage.transform([X[0].copy().reorder_channels(X[0].ch_names[::-1])])
    theirs = stage.transform(X[:1])
    if kind_of(stage) == "signal":
        ours, theirs = ours[0].get_data(theirs[0].ch_names), theirs[0].get_data()
    require_same(ours, theirs, "Channels are matched by position, not by name.")


def check_feature_names(stage: Any) -> None:
    """Check that each column has a name of its own, and is finite on a flat window."""
    stage, X = fitted(stage)
    table, names = stage.transform(X), list(stage.get_feature_names_out())
    require(table.shape == (len(X), len(set(names))), "Columns and names do not correspond.")
    for level in (0.0, 1e-5):
        flat = with_data(X[0], lambda x, level=level: np.full_like(x, level))
        require(np.isfinite(stage.transform([flat])).all(), "A flat window gives NaN or infinity.")


def _streamed(stream: Stream, raw: mne.io.BaseRaw, edges: list[int]) -> list[Any]:
    data = raw.get_data()
    return [stream.push(data[:, a:b]) for a, b in pairwise(edges)] + [stream.flush()]


def check_streaming(stage: Any) -> None:
    """Check that chunks of any size give the offline result in time, also around a dropout."""
    stage, X = fitted(stage)
    if kind_of(stage) == "smoother":
        processor = stage.stream(None)
        edges = [0, 0, 7, 7, *range(10, len(X[0]) - 5), len(X[0])]
        parts = [processor.push(X[0][a:b]) for a, b in pairwise(edges)]
        parts.append(processor.push(X[0][:0], True))
        joined = parts[0].concatenate(parts)
        require_same(joined, stage.transform(X[0]), "The stream differs from the offline result.")
        return
    raw, stream = X[0].copy().set_annotations(None), Stream(stage)
    offline, sfreq = stage.transform(raw), raw.info["sfreq"]
    cuts = np.random.default_rng(0).integers(0, raw.n_times, 40)
    edges = sorted([0, 0, 1, 2, 3, *cuts, *(cuts[:5] + 1), *cuts[:2], raw.n_times])
    parts = _streamed(stream, raw, edges)
    if kind_of(stage) == "signal":
        joined, expected = np.concatenate(parts, axis=1), offline.get_data()
        times, counts = offline.times, [part.shape[1] for part in parts]
    else:
        joined, expected = parts[0].concatenate(parts), offline
        times, counts = offline.samples / sfreq, [len(part) for part in parts]
    require_same(joined, expected, "The stream differs from the offline result. Check its reach.")
    due = np.searchsorted(times, (np.array(edges[1:]) - 1.5) / sfreq - stream.delay)
    require(np.all(np.cumsum(counts[:-1]) >= due), "Output came later than the stated delay.")
    stated = getattr(stage, "delay_", stream.delay)
    require(np.isclose(stated, stream.delay), f"delay_ is {stated} s, and live {stream.delay} s.")
    raw = filled(raw, 0.0)
    with findings():
        parts, offline = _streamed(Stream(stage), raw, edges), stage.transform(raw)
    joined = np.hstack(parts) if kind_of(stage) == "signal" else parts[0].concatenate(parts)
    message = "Around a dropout, the stream differs from the offline result."
    require_same(joined, usable_part(offline), message)
