"""Find a channel's large peaks with no help from a sorter, and see which its units explain."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import butter, sosfiltfilt

from engkit.base import nerve_channels, require_number
from engkit.containers import Spikes, robust_deviation
from engkit.containers._chunks import CHUNK_VALUES
from engkit.containers._snippets import cut
from engkit.metrics._locking import half_width, lock_between, pairs_within, require_spikes, thinned
from engkit.metrics._responses import usable

if TYPE_CHECKING:
    import pandas as pd

_BAND = (150.0, 6000.0)  # above mains and ECG, and wide enough for the narrowest spikes
_BLOCK, _MOST_BLOCKS, _MOST_SAMPLES = 2.5, 24, 2**20  # what is read of each channel
_LOCAL = 0.25  # seconds over which the background is measured, since it comes in bursts
_APART = 0.001  # a peak is the largest within this, either way
_EXTENT = 0.015  # the longest spikes ring for this long
_TRAVEL = 0.03  # the longest delay between contacts
_CYCLES = np.array([-4, -3, -2, -1, 1, 2, 3, 4])
_SLACK = 0.0001  # a mark may be off by a sample, which is much for a narrow spike
_EXPLAINED = 0.5  # the share of a peak's height that the units must give


class Peaks(NamedTuple):
    """One channel's large peaks.

    ``at`` indexes ``x``, which joins filtered stretches in noise deviations. Each peak has the
    ``unit`` that gives most of it, or -1, and the ``lobe`` of that unit's waveform that it is.
    """

    channel: str
    x: np.ndarray
    at: np.ndarray
    unit: np.ndarray
    lobe: np.ndarray


def _blocks(spikes: Spikes) -> list[tuple[int, int]]:
    size, blocks = round(_BLOCK * spikes.sfreq), list[tuple[int, int]]()
    for start, stop in usable(spikes):
        if stop - start >= max(4 * _EXTENT * spikes.sfreq, 32):
            edges = np.linspace(start, stop, max(round((stop - start) / size), 1) + 1).astype(int)
            blocks += zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)
    usual = float(np.mean([stop - start for start, stop in blocks] or [size]))
    most = int(max(min(_MOST_BLOCKS * size, _MOST_SAMPLES) // usual, 1))
    return [blocks[index] for index in thinned(np.arange(len(blocks)), most)]


def _filtered(spikes: Spikes, blocks: list[tuple[int, int]]) -> Iterator[np.ndarray]:
    """Yield each channel's blocks, filtered and joined."""
    signal = nerve_channels(spikes.recording, spikes.ch_names)
    high = min(_BAND[1], 0.45 * spikes.sfreq)
    band = butter(2, [min(_BAND[0], high / 4), high], "bandpass", fs=spikes.sfreq, output="sos")
    at_once = max(CHUNK_VALUES // sum(stop - start for start, stop in blocks), 1)
    for first in range(0, len(signal.rows), at_once):
        some = signal.select(signal.rows[first : first + at_once])
        parts = (
            np.nan_to_num(some.read(*block, check=False), posinf=0, neginf=0) for block in blocks
        )
        # Without its offset a flat channel gives zeros, and not rounding errors.
        yield from np.hstack([sosfiltfilt(band, part - part[:, :1]) for part in parts])


def _find(x: np.ndarray, sfreq: float, threshold: float) -> np.ndarray:
    size, width = np.abs(x), min(round(_LOCAL * sfreq), len(x))
    local = robust_deviation(x[: len(x) // width * width].reshape(-1, width), axis=1, centre=0)
    top = maximum_filter1d(size, 2 * half_width(sfreq, _APART) + 1)
    at = np.flatnonzero((size > threshold) & (size == top))
    at = at[size[at] > threshold * local[np.minimum(at // width, len(local) - 1)]]
    slack = half_width(sfreq, _SLACK)
    for mains in (50.0, 60.0):  # a pulse of hum is there in the cycles around it too
        lags = np.rint(_CYCLES * sfreq / mains).astype(int)[:, None] + np.arange(-slack, slack + 1)
        around = x[(at[:, None, None] + lags).clip(0, len(x) - 1)] / x[at, None, None]
        at = at[np.mean(around.max(axis=2) >= _EXPLAINED, axis=1) < 0.5]
    return at


def _explain(
    x: np.ndarray, at: np.ndarray, trains: dict[int, np.ndarray], sfreq: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the unit and the lobe of each peak."""
    half, slack = round(_EXTENT * sfreq), half_width(sfreq, _SLACK)
    total, best = np.zeros((2, len(at)))
    unit, lobe, sign = np.full(len(at), -1), np.zeros(len(at), dtype=int), np.sign(x[at])
    for number, train in trains.items():
        some = thinned(train, 150)
        shape = np.median(cut(x[None], some, np.zeros_like(some), half, half), axis=0)
        i, j = pairs_within(at, train, -half, half)
        near = (at[i] - train[j] + half)[:, None] + np.arange(-slack, slack + 1)
        near = near.clip(0, 2 * half)
        column = near[np.arange(len(i)), (sign[i, None] * shape[near]).argmax(axis=1)]
        given = sign[i] * shape[column]
        total += np.bincount(i, np.maximum(given, 0), len(at))
        order = np.argsort(given, kind="stable")
        wins = order[given[order] > best[i[order]]]  # of a peak's several, the last is kept
        lobes = np.cumsum(np.diff(shape > 0, prepend=False))
        best[i[wins]], unit[i[wins]], lobe[i[wins]] = given[wins], number, lobes[column[wins]]
    return np.where(total >= _EXPLAINED * np.abs(x[at]), unit, -1), lobe


def _visitors(
    left: np.ndarray, trains: dict[int, np.ndarray], sfreq: float
) -> dict[int, np.ndarray]:
    """Return the peaks that follow each unit of another channel, whose fibre passes here too."""
    half, found = half_width(sfreq), {}
    for number, train in trains.items() if len(left) else ():
        lag, share = lock_between(train, left, round(_TRAVEL * sfreq), half)
        if share > 0:
            follow = pairs_within(train, left, round(lag) - half, round(lag) + half)[1]
            found[number] = left[np.unique(follow)]
    return {number: peaks for number, peaks in found.items() if len(peaks)}


def large_peaks(spikes: Spikes, threshold: float) -> Iterator[Peaks]:
    """Yield the peaks of each channel, in up to a minute spread over the recording."""
    if spikes.recording is None:
        raise ValueError("These spikes have no recording to look for peaks in. Give them one.")
    blocks, sfreq = _blocks(spikes), spikes.sfreq
    if not blocks:
        return
    starts, stops = np.array(blocks).T
    edges = np.append(0, np.cumsum(stops - starts))
    rows = [np.arange(*np.searchsorted(spikes.samples, block)) for block in blocks]
    moved = np.concatenate(
        [spikes.samples[r] + d for r, d in zip(rows, edges[:-1] - starts, strict=True)]
    )
    units, channels = (column[np.concatenate(rows)] for column in (spikes.units, spikes.channels))
    trains = {int(unit): moved[units == unit] for unit in np.unique(units[units >= 0])}
    for channel, x in enumerate(_filtered(spikes, blocks)):
        if spikes.ch_names[channel] in spikes.recording.info["bads"] and channel not in channels:
            continue  # it was not searched
        x = x / (robust_deviation(x[::3], centre=0) or x.std() or 1.0)
        at = _find(x, sfreq, threshold)
        # Near a joint, a peak's spike may lie outside what was read.
        margin = round(_EXTENT * sfreq)
        at = at[np.searchsorted(edges, at - margin) == np.searchsorted(edges, at + margin)]
        own = {u: trains[u] for u in np.unique(units[channels == channel]).tolist() if u >= 0}
        unit, lobe = _explain(x, at, own, sfreq)
        visitors = _visitors(at[unit < 0], {u: trains[u] for u in trains if u not in own}, sfreq)
        if visitors:
            unit, lobe = _explain(x, at, own | visitors, sfreq)
        yield Peaks(spikes.ch_names[channel], x, at, unit, lobe)


def unexplained_peaks(spikes: Spikes, threshold: float = 6.0) -> pd.DataFrame:
    """Count each channel's large peaks, and those that no unit explains.

    The peaks are found in the recording itself, from 150 Hz to 6 kHz, in up to a minute spread
    over it. One is explained if the median waveforms of the units that fire within 15 ms give at
    least half its height. Unsorted spikes explain nothing, and pulses of hum are no peaks.

    Parameters
    ----------
    spikes : Spikes
        Sorted spikes, with their recording.
    threshold : float
        The least height, in deviations both of the channel's noise and of the quarter second
        around the peak.

    Returns
    -------
    pandas.DataFrame
        A row for each ``channel``: its ``peaks``, those ``unexplained``, and their ``share``,
        which is 0 where there is no peak.
    """
    import pandas as pd

    require_spikes(spikes, "unexplained_peaks")
    require_number("threshold", threshold, at_least=3)
    counts = dict.fromkeys(spikes.ch_names, (0, 0))
    for peaks in large_peaks(spikes, threshold):
        counts[peaks.channel] = len(peaks.at), int(np.sum(peaks.unit < 0))
    rows = [(name, total, left, left / max(total, 1)) for name, (total, left) in counts.items()]
    return pd.DataFrame(rows, columns=["channel", "peaks", "unexplained", "share"])
