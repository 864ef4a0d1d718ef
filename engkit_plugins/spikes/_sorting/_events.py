"""Whiten a channel, and find the events from which its templates are learnt."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from engkit.containers import robust_deviation
from engkit_plugins.spikes._sorting._arrays import (
    correlate,
    dominant,
    peaks_above,
    spread_out,
    vertex,
    windows,
)
from engkit_plugins.spikes._sorting._whitening import (
    anti_alias_taps,
    choose_stride,
    fit_whitener,
    full_rate_taps,
    spike_filters,
)

_PIECE = 0.25  # seconds that are taken or left together
_SAMPLE = 12  # pieces from which the filters are chosen
_LEVEL_BLOCK = 0.02  # seconds
_QUARTILE = 0.3186  # of the magnitude of a standard normal variable
# An event is taken for a lobe of another within these seconds that is this many times as high.
_LOBES = (0.0012, 1.0), (0.004, 2.0), (0.012, 6.0)


class Settings(NamedTuple):
    """The sorter's parameters, checked."""

    sfreq: float
    threshold: float
    scales: np.ndarray
    window: float
    min_spikes: int
    max_spikes: int
    mains: list[float]
    artefacts: bool


class Whitened(NamedTuple):
    """A channel at its working rate, in deviations of its noise.

    Attributes
    ----------
    z : ndarray
        The signal. Its sample ``i`` stands for sample ``i * stride + lag`` of the recording.
    taps : ndarray
        The filter that gives it, of whose output every ``stride``-th sample is kept.
    filters, scale : ndarray, float
        One or two filters that respond to the channel's spikes, and the first one's width.
    levels : callable
        The `noise_levels`.
    """

    z: np.ndarray
    rate: float
    taps: np.ndarray
    stride: int
    lag: int
    filters: np.ndarray
    scale: float
    levels: Callable[[np.ndarray], np.ndarray]


def _pieces(x: np.ndarray, rate: float) -> np.ndarray:
    size = min(round(_PIECE * rate), len(x))
    return x[: len(x) // size * size].reshape(-1, size)


def joined(blocks: list[np.ndarray]) -> np.ndarray:
    """Return the blocks end to end in float32, from 0 and with no step between them."""
    x, start, level = np.empty(sum(map(len, blocks)), np.float32), 0, 0.0
    for block in blocks:
        np.subtract(block, block[0] - level, out=x[start : start + len(block)], casting="unsafe")
        start += len(block)
        level = float(x[start - 1])
    return x


def _sample(pieces: np.ndarray) -> np.ndarray:
    """Return some pieces, spread over those in which the signal never stands still."""
    size = max(pieces.shape[1] // 16, 1)
    parts = pieces[:, : pieces.shape[1] // size * size].reshape(len(pieces), -1, size)
    alive = np.ptp(parts[..., :: size // 24 + 1], axis=2).all(axis=1).nonzero()[0]
    alive = alive if len(alive) else np.argsort(np.ptp(pieces, axis=1))[-_SAMPLE:]
    return alive[spread_out(len(alive), _SAMPLE)]


def _choose_filters(z: np.ndarray, filters: np.ndarray, threshold: float) -> list[int]:
    """Return the filter that suits most events, and another if it adds much."""
    at = peaks_above(correlate(z, filters, signed=False), threshold)
    if len(at) < 3:
        return [len(filters) // 4]
    size = filters.shape[1]
    heights = np.abs(windows(z, size)[at] @ filters.T)
    best = heights.max(axis=1)
    keep = dominant(at, best, size // 2)
    shares = heights[keep] / best[keep, None]
    weights = np.minimum(best[keep] - threshold, threshold) + 1e-6
    first = int((weights @ shares).argmax())
    added = weights @ np.maximum(shares - shares[:, [first]] - 0.15, 0) / weights.sum()
    return [first, int(added.argmax())] if added.max() > 0.015 else [first]


def whiten(x: np.ndarray, settings: Settings, unwanted: np.ndarray | None = None) -> Whitened:
    """Choose the working rate, the whitener and the filters for events, and whiten ``x``.

    The waveform ``unwanted`` is brought down to the noise.
    """
    pieces = _pieces(x, settings.sfreq)
    usual = _sample(pieces)
    sample = joined(list(pieces[usual]))
    stride = choose_stride(sample, settings.sfreq)
    rate = settings.sfreq / stride
    unwanted = None if unwanted is None else np.ascontiguousarray(unwanted[::stride])
    whitener = fit_whitener(correlate(sample, anti_alias_taps(stride), stride), rate, unwanted)
    taps = full_rate_taps(whitener, stride)
    z = correlate(x, taps, stride)

    pieces = _pieces(z, rate)
    usual = pieces[np.minimum(usual[::2], len(pieces) - 1)].ravel()
    filters = spike_filters(whitener, np.maximum(settings.scales * rate, 0.4))
    outputs = windows(usual, filters.shape[1], len(usual) // 3000 + 1) @ filters.T
    if len(outputs):
        filters /= np.maximum(robust_deviation(outputs, 0, 0.0), 0.7)[:, None]
    tallest = pieces[np.argsort(np.ptp(pieces, axis=1))[-3:]].ravel()
    chosen = _choose_filters(np.concatenate([usual, tallest]), filters, settings.threshold)
    scale = float(settings.scales[chosen[0] % len(settings.scales)])
    lag = len(taps) - 1 - len(anti_alias_taps(stride)) // 2
    return Whitened(
        z, rate, taps, stride, lag, _trimmed(filters[chosen]), scale, noise_levels(z, rate)
    )


def _trimmed(filters: np.ndarray) -> np.ndarray:
    """Cut as many columns of nothing from both ends, so that the middle stays."""
    power = (filters**2).sum(axis=0)
    spare = int((np.cumsum(power + power[::-1]) > 0.02 * power.sum()).argmax())
    return np.ascontiguousarray(filters[:, spare : filters.shape[1] - spare])


def quiet_level(rows: np.ndarray) -> np.ndarray:
    """Return how many times louder than usual the background is in each row, and at least 1."""
    sizes = np.sort(np.abs(rows[:, :: rows.shape[1] // 64 + 1]), axis=1)
    # The estimate is rough, so a fifth above 1 means nothing.
    return np.maximum(sizes[:, sizes.shape[1] // 4] / _QUARTILE / 1.2, 1)


def noise_levels(z: np.ndarray, rate: float) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that gives the `quiet_level` of the tenth of a second around samples."""
    size = min(round(_LEVEL_BLOCK * rate), len(z))
    levels = quiet_level(z[: len(z) // size * size].reshape(-1, size))
    levels = ndimage.median_filter(levels, 5, mode="nearest")
    return lambda at: levels[np.clip(at.astype(int) // size, 0, len(levels) - 1)]


def find_events(white: Whitened, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the fractional samples and heights of events that stand out of their background."""
    score = correlate(white.z, white.filters, signed=False)
    at = peaks_above(score, threshold)
    at = at[score[at] > threshold * white.levels(at)]
    for seconds, ratio in _LOBES:
        at = at[dominant(at, score[at], round(seconds * white.rate), ratio)]
    offsets, heights = vertex(score[at - 1], score[at], score[at + 1])
    return at + offsets + white.filters.shape[1] // 2, heights


def excerpt(
    white: Whitened, at: np.ndarray, heights: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return a part of the signal that holds about ``most`` of the events, and their samples.

    Most of it is spread evenly. The rest holds the highest events, which may be a rare unit's.
    """
    if len(at) <= 1.2 * most:
        return white.z, at
    pieces = _pieces(white.z, white.rate)
    owners = (at // pieces.shape[1]).astype(int)
    at, heights, owners = (a[owners < len(pieces)] for a in (at, heights, owners))
    counts, taken = np.bincount(owners, minlength=len(pieces)), np.zeros(len(pieces), bool)
    taken[spread_out(len(pieces), max(int(0.75 * most / len(at) * len(pieces)), 1))] = True
    tallest = np.zeros(len(pieces))
    np.maximum.at(tallest, owners, heights)
    order = np.argsort(-tallest, kind="stable")
    order = order[~taken[order]]
    taken[order[np.cumsum(counts[order]) <= most - counts[taken].sum()]] = True
    moved = at - np.cumsum(~taken)[owners] * pieces.shape[1]
    return pieces[taken].ravel(), moved[taken[owners]]
