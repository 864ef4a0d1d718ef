"""Checks that a stage keeps to the usable stretches of a recording."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import mne
import numpy as np

from engkit.containers import FindingWarning, unwrap
from engkit.containers._watch import shortest_dropout
from engkit.containers._windowing import within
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


@contextmanager
def findings() -> Iterator[list[warnings.WarningMessage]]:
    """Gather findings, which damaged input rightly gives."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always", FindingWarning)
        yield seen


def hole_in(raw: mne.io.BaseRaw) -> slice:
    """Return samples in the middle that are enough for a dropout, and lie on no round grid."""
    start = raw.n_times // 2 + 7
    return slice(start, start + min(3 * shortest_dropout(raw.info["sfreq"]), raw.n_times // 3))


def filled(raw: mne.io.BaseRaw, value: Any, marked: bool = False) -> mne.io.BaseRaw:
    """Return a copy with ``value`` in the hole of its nerve channels, perhaps marked BAD."""
    hole, rate = hole_in(raw), raw.info["sfreq"]

    def change(x: np.ndarray) -> np.ndarray:
        x[:, hole] = value(x[:, hole]) if callable(value) else value
        return x

    raw = with_data(raw, change)
    if marked:
        onset, duration = raw.first_time + hole.start / rate, (hole.stop - hole.start) / rate
        raw.annotations.append(onset, duration, "BAD_test")
    return raw


def usable_part(out: Any) -> Any:
    """Return a detector's spikes, or a filter's samples with NaN in its unusable time."""
    if not isinstance(out, mne.io.BaseRaw):
        return contents(out)
    good = within(unwrap(out)[0].good_stretches(), np.arange(out.n_times))
    return np.where(good, out.get_data(), np.nan)


def check_bad_time(stage: Any) -> None:
    """Check that what lies in ``BAD`` time is neither learnt from nor felt outside it."""
    X, y = example(stage)
    results = []
    for value in (lambda x: x, lambda x: 1e3 * (x[:, ::-1] + x.std()), np.nan):
        given = [filled(raw, value, marked=True) for raw in X]
        results.append(usable_part(fresh(stage).fit(given, y).transform(given[0])))
    require_same(results[1], results[0], "An artefact in BAD time changes the result outside it.")
    require_same(results[2], results[0], "NaN in BAD time changes the result outside it.")


def check_dropouts(stage: Any) -> None:
    """Check that a dropout and NaN count as ``BAD`` time, for later stages too, with a finding."""
    X, y = example(stage)
    marked = [filled(raw, 0.0, marked=True) for raw in X]
    expected = usable_part(fresh(stage).fit(marked, y).transform(marked[0]))
    for value, name in ((0.0, "A dropout"), (np.nan, "NaN")):
        given = [filled(raw, value) for raw in X]
        with findings() as seen:
            out = fresh(stage).fit(given, y).transform(given[0])
        require(seen, f"{name} gives no finding.")
        require_same(usable_part(out), expected, f"{name} is not left out as BAD time is.")


def check_joins(stage: Any) -> None:
    """Check that nothing reaches across the join of two concatenated recordings."""
    stage, X = fitted(stage)
    results, seconds = [], X[0].n_times / X[0].info["sfreq"]
    for second in (X[0].copy(), with_data(X[0], lambda x: 3 * x[:, ::-1] + 100 * x.std())):
        out = stage.transform(mne.concatenate_raws([second, X[0].copy()], verbose=False))
        if kind_of(stage) == "signal":
            results.append(out.get_data(start=int(np.ceil(seconds * out.info["sfreq"] - 1e-6))))
        else:
            results.append(out[out.samples >= X[0].n_times])
    require_same(results[1], results[0], "The signal before a join changes the result after it.")
