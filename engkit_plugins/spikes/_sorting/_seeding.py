"""A first look at a channel: its noise, its spikes' scale, and events to cluster."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from engkit_plugins.spikes._sorting._arrays import SINC_REACH, correlate, vertex, windows
from engkit_plugins.spikes._sorting._whitening import (
    anti_alias_taps,
    choose_stride,
    find_events,
    fit_whitener,
    full_rate_taps,
    spike_filters,
)

_FIRST_LOOK = 4.0  # seconds from which the noise and the scale are learnt
_RADIUS = 0.1  # of the window: how far from a peak overlapping spikes are sought together


class Settings(NamedTuple):
    """The sorter's parameters, checked and filled in."""

    sfreq: float
    threshold: float
    scales: np.ndarray
    window: float
    min_spikes: int
    max_spikes: int
    mains: list[float]


class Training(NamedTuple):
    """The signal to learn from. ``z`` is ``x`` through ``taps``, at every ``stride``-th sample.

    ``x`` is the recording times ``gain``. Windows of ``size`` samples of ``z`` that begin at the
    fractional ``starts`` hold an event a third of the way in.
    """

    x: np.ndarray
    z: np.ndarray
    gain: float
    taps: np.ndarray
    stride: int
    size: int
    radius: int
    scale: float
    starts: np.ndarray


def spread_out(count: int, wanted: int) -> np.ndarray:
    """Return up to ``wanted`` ascending indices of ``count``, spread evenly but in no rhythm."""
    return np.sort(np.argsort(np.arange(count) * 0.6180339887 % 1)[:wanted])


def _alive(pieces: list[np.ndarray]) -> list[np.ndarray]:
    """Return the pieces without a dropout, or failing those, the ones that are not constant."""
    rows = [piece[: len(piece) // 256 * 256].reshape(-1, 256)[::4, ::8] for piece in pieces]
    whole = [p for p, r in zip(pieces, rows, strict=True) if (r != r[:, :1]).any(axis=1).all()]
    return whole or [piece for piece in pieces if np.ptp(piece)]


def bursts(pieces: list[np.ndarray], sfreq: float) -> list[np.ndarray]:
    """Return the stretches whose background is loud, if it is twice as loud as at other times."""
    size, lag = round(0.05 * sfreq), max(round(0.0003 * sfreq), 1)
    blocks = [piece[: len(piece) // size * size].reshape(-1, size) for piece in pieces]
    levels = [np.median(np.abs(rows[:, lag::lag] - rows[:, :-lag:lag]), axis=1) for rows in blocks]
    every = np.concatenate(levels)
    quiet, loud = np.quantile(every[every > 0], [0.1, 0.9]) if every.any() else (0, 0)
    if loud <= 2 * quiet:
        return []
    found = []
    for piece, level in zip(pieces, levels, strict=True):
        edges = np.flatnonzero(np.diff(level > loud / 2, prepend=False, append=False)) * size
        found += [piece[start:stop] for start, stop in edges.reshape(-1, 2)]
    return found


def _joined(pieces: list[np.ndarray], n_times: float, gain: float) -> tuple[np.ndarray, list[int]]:
    """Return about ``n_times`` of the pieces in float32, and where each but the last ends.

    Each goes on at the level where the one before it ended.
    """
    wanted = int(np.ceil(len(pieces) * n_times / sum(map(len, pieces))))
    chosen = [pieces[i] for i in spread_out(len(pieces), wanted)]
    ends = list(accumulate(map(len, chosen)))
    out, level = np.empty(ends[-1], np.float32), 0.0
    for piece, end in zip(chosen, ends, strict=True):
        np.multiply(piece + (level - piece[0]), gain, out=out[end - len(piece) : end])
        level += piece[-1] - piece[0]
    return out, ends[:-1]


def _choose_filters(z: np.ndarray, filters: np.ndarray, events: np.ndarray) -> np.ndarray:
    """Return the bump that suits the events best, and then the filters that often win."""
    if len(events) < 20:
        return np.roll(np.arange(len(filters)), -(len(filters) // 4))
    size = filters.shape[1]
    rows = windows(z, size)[events[:, None] - size // 2 + np.arange(-3, 4)]
    heights = np.abs(rows @ filters.T.astype(z.dtype)).max(axis=1)
    fits = np.sum(heights / heights.max(axis=1, keepdims=True), axis=0)
    chosen = [int(fits[: len(filters) // 2].argmax())]
    while True:
        missed = heights[:, chosen].max(axis=1) < 0.7 * heights.max(axis=1)
        if np.count_nonzero(missed) <= 0.01 * len(events):
            return np.array(chosen)
        chosen.append(int(np.bincount(heights[missed].argmax(axis=1)).argmax()))


def _centred(z: np.ndarray, filters: np.ndarray, events: np.ndarray, radius: int) -> np.ndarray:
    """Move events to the nearby extreme of a filter, between samples, and drop side lobes.

    The first filter is used unless another responds clearly more.
    """
    half, index = filters.shape[1] // 2, np.arange(len(events))
    rows = windows(z, 2 * (half + radius) + 1)[events - half - radius]
    shifts = [windows(np.pad(taps, 2 * radius), rows.shape[1])[::-1] for taps in filters]
    output = np.abs(rows @ np.array(shifts, z.dtype).mT)
    output[0] *= 1.3
    output = output[output.max(axis=2).argmax(axis=0), index]
    best = output[:, 1:-1].argmax(axis=1) + 1
    offset, height = vertex(*(output[index, best + step] for step in (-1, 0, 1)))
    dwarfed = np.zeros(len(events), dtype=bool)
    for lag in (1, 2):
        near = events[lag:] - events[:-lag] < 8 * radius
        dwarfed[lag:] |= near & (height[:-lag] > 3 * height[lag:])
        dwarfed[:-lag] |= near & (height[lag:] > 3 * height[:-lag])
    return (events + best - radius + offset)[~dwarfed]


def prepare(pieces: list[np.ndarray], settings: Settings) -> Training | None:
    """Whiten enough of the pieces for ``max_spikes`` events. None means too little signal."""
    pieces = _alive(pieces)
    total, sfreq = sum(map(len, pieces)), settings.sfreq
    if not total:
        return None
    gain = 1 / (float(np.ptp(pieces[0])) or 1.0)
    x, joins = _joined(pieces, _FIRST_LOOK * sfreq, gain)
    stride = choose_stride(x, sfreq)
    rate = sfreq / stride
    scales = np.unique(np.maximum(settings.scales * rate, 0.5))
    size = max(round(settings.window * rate), 12)
    radius = max(round(_RADIUS * size), 3)
    margin = size + 3 * radius + SINC_REACH + int(3 * scales.max())
    if len(x) < 8 * margin * stride:
        return None
    whitener = fit_whitener(correlate(x, anti_alias_taps(stride), stride), rate)
    taps, filters = full_rate_taps(whitener, stride), spike_filters(whitener, scales)

    def search(x: np.ndarray, joins: list[int], filters: np.ndarray) -> tuple[np.ndarray, ...]:
        z = correlate(x, taps, stride)
        for join in joins:
            z[max(join - len(taps), 0) // stride : join // stride + 1] = 0
        events = find_events(z, filters, settings.threshold, 3 * radius)
        return z, events[(events >= margin) & (events < len(z) - margin)]

    z, events = search(x, joins, filters)
    chosen = _choose_filters(z, filters, events)
    if len(x) < total and len(events) < settings.max_spikes:
        x, joins = _joined(pieces, len(x) * settings.max_spikes / max(len(events), 1), gain)
        z, events = search(x, joins, filters[chosen])
    starts = _centred(z, filters[chosen], events, radius) - size // 3
    return Training(x, z, gain, taps, stride, size, radius, scales[chosen[0]] / rate, starts)
