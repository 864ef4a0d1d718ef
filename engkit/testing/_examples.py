"""Small inputs for each kind of stage, and ways to compare what comes out."""

from __future__ import annotations

import dataclasses
from typing import Any

import mne
import numpy as np
from sklearn.base import clone

from engkit.containers import Decisions, rewrap_raw
from engkit.plugins import stage_kind

RECORDING_KINDS = ("signal", "feature", "detector")
SPIKE_KINDS = ("spike feature", "sorter", "spike model")


def example_raw(seed: int = 0, n_times: int = 24_000) -> mne.io.RawArray:
    """Return four nerve channels with hum and spikes, a covariate and a trigger, at 20 kHz."""
    rng = np.random.default_rng(seed)
    sfreq, t = 20_000.0, np.arange(n_times) / 20_000.0
    nerve = rng.standard_normal((4, n_times)) + 0.5 * np.sin(2 * np.pi * 50 * t)
    lag = np.arange(-15, 16)
    shape = -np.exp(-(lag**2) / 8) + 0.4 * np.exp(-((lag - 6) ** 2) / 18)
    for channel in nerve:
        for index, at in enumerate(range(150, n_times - 150, 300)):
            channel[at + rng.integers(-100, 100) + lag] += (24 if index % 2 else -14) * shape
    trigger = (np.arange(n_times) // 4000) % 2
    data = np.vstack([1e-5 * nerve, np.sin(2 * np.pi * t), trigger])
    types = ["seeg"] * 4 + ["misc", "stim"]
    info = mne.create_info(["n1", "n2", "n3", "n4", "length", "trigger"], sfreq, types)
    raw = mne.io.RawArray(data, info, verbose=False)
    onsets = np.arange(4000, n_times - 3999, 8000) / sfreq
    return raw.set_annotations(mne.Annotations(onsets, 0.2, "touch"))


def _example_decisions(seed: int) -> Decisions:
    rng = np.random.default_rng(seed)
    classes = np.array(["flexion", "rest", "touch"])
    evidence = np.exp(rng.standard_normal((60, 3)) + 1.5 * np.eye(3)[np.arange(60) // 7 % 3])
    proba = evidence / evidence.sum(axis=1, keepdims=True)
    start = np.arange(60) * 100
    return Decisions(start, start + 100, classes[proba.argmax(axis=1)], 1000.0, 0.1, proba, classes)


def _stock_example(kind: str) -> tuple[Any, Any]:
    if kind == "feature":
        return [example_raw(seed, 2000) for seed in range(12)], np.arange(12) % 2
    if kind in RECORDING_KINDS:
        return [example_raw(0), example_raw(1)], None
    if kind == "smoother":
        return [_example_decisions(0), _example_decisions(1)], None
    if kind in SPIKE_KINDS:
        from engkit.testing._spike_examples import example_spikes

        return example_spikes(), None
    y = np.arange(60) % 2
    return np.random.default_rng(0).standard_normal((60, 4)) + y[:, None], y


def kind_of(stage: Any) -> str:
    """Return the declared kind. A plain transformer is tried on recordings to find its own."""
    kind = stage_kind(stage)
    if kind != "transformer" or hasattr(stage, "kind"):
        return kind
    try:
        out = clone(stage).fit_transform(example_raw(0, 8000))
    except Exception:
        return kind
    if isinstance(out, mne.io.BaseRaw):
        return "signal"
    return "detector" if hasattr(out, "samples") else kind


def example(stage: Any) -> tuple[Any, Any]:
    """Return fresh ``X`` and ``y`` that suit the stage."""
    if hasattr(stage, "example_data"):
        return stage.example_data()
    return _stock_example(kind_of(stage))


def fresh(stage: Any) -> Any:
    """Return an unfitted copy whose random choices repeat."""
    stage = clone(stage)
    params = stage.get_params()
    seeds = [key for key in params if key.endswith("random_state") and params[key] is None]
    return stage.set_params(**dict.fromkeys(seeds, 0))


def fitted(stage: Any) -> tuple[Any, Any]:
    """Return a fitted copy, and the ``X`` that it was fitted on."""
    X, y = example(stage)
    return fresh(stage).fit(X, y), X


def run(stage: Any, X: Any) -> Any:
    """Return the stage's output."""
    return stage.transform(X) if hasattr(stage, "transform") else stage.predict(X)


def with_data(raw: mne.io.BaseRaw, change: Any) -> mne.io.BaseRaw:
    """Return a copy whose nerve channels went through ``change``."""
    data = raw.get_data()
    nerve = [kind not in ("misc", "stim") for kind in raw.get_channel_types()]
    data[nerve] = change(data[nerve])
    return rewrap_raw(raw, data)


def contents(item: Any) -> list[np.ndarray]:
    """Return copies of everything that an input or an output holds."""
    if isinstance(item, mne.io.BaseRaw):
        notes, info = item.annotations, item.info
        about = [item.ch_names, info["bads"], [info["sfreq"], item.first_samp]]
        parts = [item.get_data(), *about, notes.onset, notes.duration, notes.description.tolist()]
        return [np.array(part) for part in parts]
    if isinstance(item, mne.BaseEpochs):
        return [item.get_data(), item.events.copy(), np.array(item.ch_names)]
    if isinstance(item, list | tuple) or getattr(item, "dtype", None) == np.dtype(object):
        return [part for one in item for part in contents(one)]
    if hasattr(item, "samples"):
        return [
            np.array(getattr(item, key)) for key in ("samples", "channels", "units", "waveforms")
        ]
    if dataclasses.is_dataclass(item):
        values = [getattr(item, field.name) for field in dataclasses.fields(item)]
        return [value.copy() for value in values if isinstance(value, np.ndarray)]
    return [np.array(item)]


def require(condition: Any, message: str) -> None:
    """Fail the check unless ``condition`` holds."""
    if not condition:
        raise AssertionError(message)


def require_same(actual: Any, expected: Any, message: str, tolerance: float = 1e-7) -> None:
    """Fail the check unless the two hold the same, to within ``tolerance`` of each row's peak."""
    ours, theirs = contents(actual), contents(expected)
    require([a.shape for a in ours] == [b.shape for b in theirs], f"{message} (shapes differ)")
    for a, b in zip(ours, theirs, strict=True):
        if b.dtype.kind == "f" and b.size:
            relative = max(tolerance, 1e3 * float(np.finfo(b.dtype).eps)) if tolerance else 0
            require(np.array_equal(np.isnan(a), np.isnan(b)), f"{message} (NaN differs)")
            a, b = np.where(np.isnan(a), 0, a), np.where(np.isnan(b), 0, b)
            peak = np.abs(b).max(axis=-1, keepdims=True) if b.ndim else np.abs(b)
            require(np.all(np.abs(a - b) <= relative * peak), message)
        else:
            require(np.array_equal(a, b), message)
