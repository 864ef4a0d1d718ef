"""Firing rates in windows, and how linear they are in a covariate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from engkit import Estimates, Spikes
from engkit.base import require_number, window_samples
from engkit.containers import unwrap, window_starts
from engkit_plugins.spikes._inputs import spikes_list

if TYPE_CHECKING:
    import pandas as pd


def starts_in(spikes: Spikes, size: int, step: int) -> np.ndarray:
    """Return the first sample of each whole window in the span that lies in usable time."""
    signal = None if spikes.recording is None else unwrap(spikes.recording)[0]
    return window_starts(signal, size, step, spikes.span)


def count_spikes(
    samples: np.ndarray, labels: np.ndarray, units: np.ndarray, start: np.ndarray, size: int
) -> np.ndarray:
    """Return ``(windows, units)``: how many of the ascending ``samples`` each window holds."""
    counts = np.empty((len(start), len(units)))
    for column, unit in enumerate(units):
        at = samples[labels == unit]
        counts[:, column] = at.searchsorted(start + size) - at.searchsorted(start)
    return counts


def covariate(spikes: Spikes, target: str, start: np.ndarray, size: int) -> np.ndarray:
    """Return the target channel's mean in each window, and its rise from one half to the other."""
    raw = spikes.recording
    if raw is None or target not in raw.ch_names:
        have = "has no recording" if raw is None else f"has the channels {raw.ch_names}"
        raise ValueError(
            f"The covariate {target!r} is not there: this Spikes {have}. Set target= to the "
            "covariate's channel in a Raw; Spikes built by hand take that as recording=."
        )
    signal = unwrap(raw)[0].select([raw.ch_names.index(target)])
    if signal.n_times < spikes.span[1] or not np.isclose(raw.info["sfreq"], spikes.sfreq, 1e-6):
        raise ValueError(
            "The recording is shorter than the spikes' span, or has another rate. Detect the "
            "spikes again after cropping or resampling it."
        )
    if not len(start):
        return np.empty((2, 0))
    half = size // 2
    edges = np.array([start, start + half, start + size])
    totals, done, total = np.zeros(edges.shape), 0, 0.0
    for chunk in signal.chunks(target):
        running = total + chunk[0].cumsum()
        inside = (edges > done) & (edges <= done + len(running))
        totals[inside] = running[edges[inside] - done - 1]
        done, total = done + len(running), running[-1]
    early, late = np.diff(totals, axis=0)
    rise = late / (size - half) - early / half
    rise[np.abs(rise) < 1e-9 * np.abs(totals).max() / size] = 0  # rounding, where it is held
    return np.array([(early + late) / size, rise])


class Linearity(NamedTuple):
    """A straight line through each unit's rate against the covariate: see `unit_linearity`."""

    slope: np.ndarray
    intercept: np.ndarray
    r2: np.ndarray
    linearity: np.ndarray


def fit_lines(rates: np.ndarray, level: np.ndarray, rise: np.ndarray, overlap: float) -> Linearity:
    """Compare a line in ``level`` with a smooth surface over it and ``rise``, for each column."""
    if len(level) < 12:
        raise ValueError(
            f"The recording is too short: {len(level)} windows are left, and judging linearity "
            "needs 12. Use a longer recording, shorter windows or more overlap."
        )
    if np.ptp(level) <= 1e-9 * np.abs(level).max():
        raise ValueError("The covariate is constant. Use a recording in which it changes.")
    x, v = (level - level.mean()) / level.std(), rise / (np.abs(rise).max() or 1)
    centred = rates - rates.mean(axis=0)
    total = np.square(centred).sum(axis=0)
    gain = x @ centred / len(x)
    line = gain**2 * len(x)
    basis = np.column_stack([x**0, x, x**2, x**3, v, np.abs(v)])
    weights, _, rank, _ = np.linalg.lstsq(basis, centred, rcond=1e-6)
    surface = np.square(basis @ weights).sum(axis=0)
    # Each further term explains this much of pure noise, which overlapping windows share.
    surface -= (rank - 2) * (total - surface) / max(len(x) * (1 - overlap) - rank, 2 * rank)
    r2 = line / np.where(total > 0, total, np.inf)
    linearity = line / np.where(line > 0, np.maximum(surface, line), np.inf)
    slope = gain / level.std()
    return Linearity(slope, rates.mean(axis=0) - slope * level.mean(), r2, linearity)


def firing_rates(
    spikes: Spikes, window: float = 0.4, overlap: float = 0.75, units: ArrayLike | None = None
) -> Estimates:
    """Return each unit's firing rate in hertz, window by window.

    Parameters
    ----------
    spikes : Spikes
        The spikes of one recording. Windows that touch its ``BAD_*`` time are left out.
    window : float
        The window's length in seconds.
    overlap : float
        The fraction of a window that the next one shares.
    units : list of int, optional
        The columns. By default ``spikes.unit_ids``; -1 stands for the unsorted spikes.

    Returns
    -------
    Estimates
        Its values are ``(windows, units)``.
    """
    if not isinstance(spikes, Spikes):
        raise ValueError(f"firing_rates takes one Spikes; got {type(spikes).__name__}.")
    require_number("window", window, at_least=2 / spikes.sfreq)
    size, step = window_samples(window, overlap, spikes.sfreq)
    start, seconds = starts_in(spikes, size, step), size / spikes.sfreq
    units = spikes.unit_ids if units is None else np.atleast_1d(units)
    counts = count_spikes(spikes.samples, spikes.units, units, start, size)
    return Estimates(start, start + size, counts / seconds, spikes.sfreq, seconds)


def rates_and_covariate(
    recordings: list[Spikes], target: str, window: float, overlap: float, units: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rates, and the covariate's level and rise, in the windows of all recordings."""
    size, _ = window_samples(window, overlap, recordings[0].sfreq)
    rates = [firing_rates(spikes, window, overlap, units) for spikes in recordings]
    pairs = zip(recordings, rates, strict=True)
    level, rise = np.hstack([covariate(spikes, target, r.start, size) for spikes, r in pairs])
    return np.concatenate([r.values for r in rates]), level, rise


def unit_linearity(
    spikes: Spikes | Sequence[Spikes],
    target: str = "length",
    window: float = 0.4,
    overlap: float = 0.75,
    stretch_only: bool = False,
) -> pd.DataFrame:
    """Fit a straight line to each unit's firing rate against a covariate.

    Parameters
    ----------
    spikes : Spikes or list of Spikes
        Sorted spikes, whose recordings have the covariate.
    target : str
        The covariate's channel.
    window, overlap : float
        As for `firing_rates`.
    stretch_only : bool
        Use only the windows in which the covariate rises.

    Returns
    -------
    pandas.DataFrame
        By unit: ``slope`` (hertz per unit of the covariate), ``intercept``, ``r2`` and
        ``linearity``. The last is the line's share of the variance that a cubic in the
        covariate, with its velocity and its speed, explains. Unlike ``r2`` it does not fall
        with irregular firing, only with saturation and sensitivity to velocity.
    """
    import pandas as pd

    recordings = spikes_list(spikes, "unit_linearity")
    units = np.unique(np.concatenate([one.unit_ids for one in recordings]))
    rates, level, rise = rates_and_covariate(recordings, target, window, overlap, units)
    used = rise > 0 if stretch_only else slice(None)
    lines = fit_lines(rates[used], level[used], rise[used], overlap)
    return pd.DataFrame(lines._asdict(), index=pd.Index(units, name="unit"))
