"""Find spike trains that keep a fixed lag to one another."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import pdtrc

from engkit.base import require_number
from engkit.containers import Spikes

if TYPE_CHECKING:
    import pandas as pd

# Conduction and a waveform's lobes keep their lag to within this; shared drive does not.
JITTER = 0.0005
_CHANCE = 1e-7  # for one lag of one pair, of which a recording has some 100,000
_FLANK = 8  # chance is read from this many half-widths either side of a peak
_ENOUGH = 500  # spikes that settle a share to within 2%
_FEWEST_TURNS, _STRAYS = 6, 0.08  # of two fibres' turns, about half come within half an interval
_RESOLVED = 0.005  # a sorter may miss one of two spikes that are closer than this


class Lock(NamedTuple):
    """The lag in samples of a correlogram's peak, and the share of spikes in it beyond chance."""

    lag: np.ndarray
    share: np.ndarray


def require_spikes(spikes: object, user: str) -> None:
    """Raise unless ``spikes`` are those of one recording."""
    if not isinstance(spikes, Spikes):
        raise ValueError(f"{user} takes one recording's Spikes; got {type(spikes).__name__}.")


def thinned(values: np.ndarray, most: int = _ENOUGH) -> np.ndarray:
    """Return at most so many values, spread evenly. A whole stride could match a rhythm."""
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)]


def pairs_within(a: np.ndarray, b: np.ndarray, low: int, high: int) -> tuple[np.ndarray, ...]:
    """Return all ``i`` and ``j`` with ``low <= b[j] - a[i] <= high``, for an ascending ``b``."""
    first = np.searchsorted(b, a + low)
    counts = np.searchsorted(b, a + high, "right") - first
    i = np.repeat(np.arange(len(a)), counts)
    return i, np.arange(len(i)) + (first - counts.cumsum() + counts)[i]


def correlogram(first: ArrayLike, second: ArrayLike, max_lag: int) -> np.ndarray:
    """Count the pairs of spikes at each lag from ``-max_lag`` to ``max_lag`` samples.

    Parameters
    ----------
    first, second : array of int
        The samples of two trains. At a positive lag the second comes later.
    max_lag : int
        In samples.
    """
    require_number("max_lag, in samples,", max_lag, at_least=0, at_most=10**7, whole=True)
    a, b = np.asarray(first), np.sort(second)
    if any(x.ndim != 1 or (x.size and x.dtype.kind not in "iu") for x in (a, b)):
        raise ValueError("A train is a list of whole samples, such as spikes.samples.")
    a, b = a.astype(np.int64, copy=False), b.astype(np.int64, copy=False)
    counts = np.zeros(2 * max_lag + 1, dtype=np.int64)
    for part in np.array_split(a, len(a) // 4096 + 1):
        i, j = pairs_within(part, b, -max_lag, max_lag)
        counts += np.bincount(b[j] - part[i] + max_lag, minlength=len(counts))
    return counts


def half_width(sfreq: float, jitter: float = JITTER) -> int:
    """Return a jitter in samples."""
    return max(round(jitter * sfreq), 1)


def sharp_peak(counts: np.ndarray, total: int, half: int) -> Lock:
    """Return the highest peak, ``half`` samples either way, of each row of correlograms.

    Its share of ``total`` spikes counts only what rises above the higher flank, so trains that
    merely burst together get none. A peak that chance could give has a share of 0.
    """
    counts = np.atleast_2d(counts)
    rows, size = np.arange(len(counts)), counts.shape[1]
    sums = np.pad(counts.cumsum(axis=1), ((0, 0), (1, 0)))
    width = min(2 * half + 1, size)
    start = (sums[:, width:] - sums[:, :-width]).argmax(axis=1)

    def between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return sums[rows, high.clip(0, size)] - sums[rows, low.clip(0, size)]

    found, stop, flank = between(start, start + width), start + width, _FLANK * half
    beside = np.maximum(between(start - flank, start), between(stop, stop + flank))
    chance = width * np.maximum((beside + 1) / flank, sums[:, -1] / size)
    real = pdtrc(np.maximum(found - 1, 0), chance) < _CHANCE
    columns = start[:, None] + np.arange(width)
    lag = (counts[rows[:, None], columns] * columns).sum(axis=1) / np.maximum(found, 1)
    excess = found - width * beside / flank
    return Lock(lag - size // 2, np.where(real, np.minimum(excess / max(total, 1), 1), 0.0))


def lock_between(a: np.ndarray, b: np.ndarray, reach: int, half: int) -> tuple[float, float]:
    """Return the lag by which ``b`` follows ``a``, and the share of ``a`` that keeps it."""
    a = thinned(a)
    lag, share = sharp_peak(correlogram(a, b, reach), len(a), half)
    return float(lag[0]), float(share[0])


def take_turns(a: np.ndarray, b: np.ndarray, sfreq: float) -> bool:
    """Return whether two trains read as one: each follows the other as it follows itself.

    Two fibres also fire just after one another, or if they burst in turn, long after.
    """
    times = np.concatenate([a, b])
    order = np.argsort(times, kind="stable")
    intervals, turns = np.diff(times[order]), np.diff((order >= len(a)).astype(int))
    if min(np.sum(turns == turn) for turn in (-1, 0, 1)) < _FEWEST_TURNS:
        return False
    usual = np.median(intervals[turns == 0])
    soon = np.mean(intervals[turns != 0] < max(usual / 2, _RESOLVED * sfreq))
    late = max(np.median(intervals[turns == turn]) for turn in (-1, 1))
    return bool(soon <= _STRAYS and late <= 1.5 * usual)


def locked_units(spikes: Spikes, max_lag: float = 0.03, min_share: float = 0.5) -> pd.DataFrame:
    """List the pairs of units whose spikes keep one lag, to within 0.5 ms.

    On one channel such a pair is a spike and its echo: a lobe or tail that was taken for a spike.
    On two channels it is one fibre seen twice. Units that merely burst together are not listed.

    Parameters
    ----------
    spikes : Spikes
        Sorted spikes. Up to 500 of each unit are tried against all others.
    max_lag : float
        The longest lag in seconds.
    min_share : float
        The least ``share`` of a row.

    Returns
    -------
    pandas.DataFrame
        ``unit`` and its ``channel``; ``other`` and its ``other_channel``; the ``lag`` in seconds
        by which the other comes later; and the ``share`` of the unit's spikes that have such a
        partner, beyond chance. A pair has a row for each direction that reaches ``min_share``.
    """
    import pandas as pd

    require_spikes(spikes, "locked_units")
    require_number("max_lag, in seconds,", max_lag, at_least=0.005, at_most=0.5)
    require_number("min_share", min_share, above=0, at_most=1)
    ids, reach, rows = spikes.unit_ids, round(max_lag * spikes.sfreq), []
    own = [thinned(np.flatnonzero(spikes.units == unit)) for unit in ids]
    names, size = [spikes.ch_names[spikes.channels[at[0]]] for at in own], 2 * reach + 1
    for index, at in enumerate(own):
        i, j = pairs_within(spikes.samples[at], spikes.samples, -reach, reach)
        others = (spikes.units[j] >= 0) & (spikes.units[j] != ids[index])
        i, j = i[others], j[others]
        cells = np.searchsorted(ids, spikes.units[j]) * size + reach
        cells += spikes.samples[j] - spikes.samples[at][i]
        counts = np.bincount(cells, minlength=len(ids) * size).reshape(len(ids), size)
        lag, share = sharp_peak(counts, len(at), half_width(spikes.sfreq))
        rows += [
            (ids[index], names[index], ids[k], names[k], lag[k] / spikes.sfreq, share[k])
            for k in np.flatnonzero(share >= min_share)
        ]
    columns = {"unit": int, "channel": str, "other": int, "other_channel": str}
    columns |= {"lag": float, "share": float}
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)
