"""From the delays between contacts to a conduction velocity."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import detrend
from scipy.stats import theilslopes

from engkit import Spikes
from engkit.base import require_number

_ALIKE = 0.85  # the correlation from which two contacts' waveforms are aligned as a whole


def positions(spacing: float | Sequence[float] | None, spikes: Spikes) -> np.ndarray:
    """Return the place in mm of each channel of the spikes, or NaN without a ``spacing``."""
    names, raw = spikes.ch_names, spikes.recording
    if spacing is None:
        return np.full(len(names), np.nan)
    row = names
    if raw is not None and set(names) <= set(raw.ch_names):  # one that is left out keeps its place
        kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
        row = [name for name in raw.ch_names if kinds[name] in {kinds[own] for own in names}]
    if np.ndim(spacing) == 0:
        require_number("spacing, in mm,", spacing, above=0, at_most=2000)
        return np.array([row.index(name) for name in names]) * np.asarray(spacing, dtype=float)
    given = np.ravel(spacing).tolist()
    for position in given:
        require_number("Each position in spacing", position)
    if len(given) not in (len(row), len(names)):
        raise ValueError(
            f"spacing has {len(given)} positions for the channels {names}. Give one for each, in "
            "mm, or one distance."
        )
    order = row if len(given) == len(row) else names
    return np.array([given[order.index(name)] for name in names], dtype=float)


def shift(ours: np.ndarray, theirs: np.ndarray) -> float:
    """Return the samples by which the second waveforms lag the first, or 0 if they are unlike.

    Two contacts may have their marks on different lobes of one shape.
    """
    if ours.shape[1] < 5:
        return 0.0
    a, b = (detrend(np.median(waves, axis=0).astype(float)) for waves in (ours, theirs))
    match = np.abs(np.correlate(b, a, "full"))
    best = int(match[1:-1].argmax()) + 1
    left, top, right = match[best - 1 : best + 2]
    if top <= _ALIKE * np.linalg.norm(a) * np.linalg.norm(b) or left + right >= 2 * top:
        return 0.0
    return best - len(a) + 1 + (left - right) / (2 * (left - 2 * top + right))


def velocity(places: np.ndarray, delays: np.ndarray, sfreq: float) -> float:
    """Return m/s from mm and seconds, or NaN if the contacts see the spike within half a sample."""
    known = np.isfinite(places) & np.isfinite(delays)
    if len(np.unique(places[known])) < 2:
        return np.nan
    slope = theilslopes(delays[known], places[known]).slope
    return 1e-3 / slope if abs(slope) * np.ptp(places[known]) * sfreq >= 0.5 else np.nan
