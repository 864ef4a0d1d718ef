"""Find narrow lines in the recent past, and follow their amplitude and phase block by block.

Signals here are ``(channels, blocks, times)``. Lines are chosen anew for each segment of blocks,
from the history before it, and a block's waveform is fitted to the history that ends with it.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from engkit.health import line_heights

# In blocks. Shorter histories serve the start of a signal, each for as long again as it is.
HISTORY, SEGMENT, EARLY = 32, 16, (4, 8, 16)
# The successive histories whose spectra are averaged to find weak lines.
AVERAGED = 5
# A line's height in one spectrum, or in their mean. Noise reaches either in few segments.
_STRONG, _STEADY = 20.0, 5.0
# The height that stands in for spectra from before the start, so that a line goes early there, and
# the one at frequencies where training had a line.
_UNSEEN, _EXPECTED = 3.25, 5.5
# Training had a line where this share of a stretch's segments has one, and at least this many.
_USUAL, _LEAST_SEGMENTS = 0.3, 3
# A line is the highest within this many bins.
_APART = 4
# The drifts that are tried, in bins per history.
_DRIFTS = np.linspace(-12, 12, 33)
# A drift must explain this much more power than a steady line does.
_DRIFT_GAIN = 1.15
# A term of the envelope counts by half where its power is this many times the noise's, plus its
# degree: a higher term carries more noise to the end of the history.
_DOUBT = 4.0


class Search(NamedTuple):
    """Where to look and where to expect lines, in cycles per sample, and how many to take."""

    low: float
    high: float
    most: int
    expected: np.ndarray

    def unseen(self, bins: int) -> np.ndarray:
        """Return the heights that stand in for a spectrum from before the start."""
        heights = np.full(bins, _UNSEEN, np.float32)
        for rounded in (np.floor, np.ceil):
            heights[np.minimum(rounded(2 * bins * self.expected).astype(int), bins - 1)] = _EXPECTED
        return heights


def find(
    heights: np.ndarray, mean: np.ndarray, search: Search
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each line's channel, segment and frequency, from ``(channels, segments, bins)``."""
    bins = heights.shape[-1]
    first = max(int(np.ceil(2 * bins * search.low)), 1)
    band = slice(first, max(min(int(2 * bins * search.high) + 1, bins - 1), first))
    found = ((heights > _STRONG) | (mean > _STEADY))[..., band]
    if not found.any():
        return np.empty(0, int), np.empty(0, int), np.empty(0)
    rows, at = np.divmod(np.flatnonzero(found), max(found.shape[-1], 1))
    near = np.clip(first + at[:, None] + np.arange(-_APART, _APART + 1), 0, bins - 1)
    around = heights.reshape(-1, bins)[rows[:, None], near]
    peaks = np.flatnonzero((around.argmax(axis=1) == _APART) & (around[:, _APART] > 1))
    peaks = peaks[np.lexsort((-around[peaks, _APART], rows[peaks]))]
    peaks = peaks[np.arange(len(peaks)) - np.searchsorted(rows[peaks], rows[peaks]) < search.most]
    below, on, above = np.sqrt(around[peaks, _APART - 1 : _APART + 2]).T
    # Exact for a Hann window. Rounded, so that rounding in the spectrum cannot move it.
    shift = np.round(16 * 2 * (above - below) / (below + 2 * on + above)) / 16
    channels, segments = np.divmod(rows[peaks], heights.shape[1])
    return channels, segments, (first + at[peaks] + shift.astype(float)) / (2 * bins)


def heights_before(x: np.ndarray, starts: range, history: int) -> np.ndarray:
    """Return the line heights of the ``history`` blocks before each of ``starts``."""
    size = x.shape[-1]
    flat = x[:, starts[0] - history : starts[-1]].reshape(len(x), -1)
    if len(starts) == 1:
        return line_heights(flat[:, None])
    return line_heights(sliding_window_view(flat, history * size, axis=1)[:, :: starts.step * size])


def usual_lines(x: np.ndarray, search: Search) -> np.ndarray:
    """Return the frequencies at which some channel keeps having a line, to the nearest bin."""
    starts, size = range(HISTORY, x.shape[1] + 1, SEGMENT), HISTORY * x.shape[2]
    if len(starts) < _LEAST_SEGMENTS:
        return np.empty(0)
    heights = heights_before(x, starts, HISTORY)
    mean = heights.mean(axis=1, keepdims=True) * min(len(starts) / AVERAGED, 1)
    channels, _, cycles = find(heights, np.broadcast_to(mean, heights.shape), search)
    places, counts = np.unique(channels * size + np.rint(cycles * size), return_counts=True)
    return places[counts >= max(_USUAL * len(starts), _LEAST_SEGMENTS)] % size / size


@cache
def _polynomials(history: int, ahead: int) -> tuple[np.ndarray, np.ndarray]:
    """Return orthonormal polynomials over a history, and their value and slope at its end.

    The end is the middle of the last block, or of the one ``ahead`` after it.
    """
    step, degrees = 2 / (history - 1), np.arange(history // 4)
    basis, scale = np.linalg.qr(np.linspace(-1, 1, history)[:, None] ** degrees)
    end = 1 + ahead * step
    at_end = np.array([end**degrees, step * degrees * end ** (degrees - 1.0)])
    return basis.astype(complex), (at_end @ np.linalg.inv(scale)).T.astype(complex)


@cache
def _drifts(history: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each drift's phase per squared block, and the factors that undo it."""
    bends = np.pi * _DRIFTS / history**2
    return bends, np.exp(-1j * np.outer((np.arange(history) - (history - 1) / 2) ** 2, bends))


class Lines:
    """Lines at known frequencies, each followed through its segment.

    Parameters
    ----------
    cycles : ndarray (lines,)
        The frequencies in cycles per sample.
    past : ndarray (lines, history, times)
        The signal before each one's segment.
    """

    def __init__(self, cycles: np.ndarray, past: np.ndarray) -> None:
        self.history, size = past.shape[1:]
        self.turn = 2 * np.pi * cycles[:, None] * size  # radians in a block
        within = (np.arange(size) - (size - 1) / 2) / size
        cos, sin = np.cos(self.turn * within), np.sin(self.turn * within)
        self.shapes = np.stack([cos, -sin, within * cos, -within * sin], axis=1)
        # Without its mean the probe is blind to an offset, which may dwarf the line.
        probes = np.stack([cos - cos.mean(axis=1, keepdims=True), -sin], axis=2)
        self.probes = probes / np.sum(probes**2, axis=1, keepdims=True)
        self.bend = np.zeros_like(self.turn)
        self.seen = 0
        steady = self._demodulated(past)[0]
        bends, curves = _drifts(self.history)
        power = np.abs(steady @ curves) ** 2
        power[:, _DRIFTS == 0] *= _DRIFT_GAIN
        best = power.argmax(axis=1)
        self.bend, self.envelope = bends[best, None], steady * curves.T[best]

    def follow(self, blocks: np.ndarray) -> np.ndarray:
        """Take the next ``(lines, blocks, times)``, and return the lines' waveforms in them."""
        amplitudes, carrier = self._demodulated(blocks)
        envelope = np.concatenate([self.envelope[:, 1:], amplitudes], axis=1)
        self.envelope = envelope[:, -self.history :]
        histories = envelope[:, np.arange(blocks.shape[1])[:, None] + np.arange(self.history)]
        return self._waves(histories, carrier, 0)

    def foresee(self) -> np.ndarray:
        """Return the waveforms in the next block, for a signal that ends within it."""
        return self._waves(self.envelope[:, None], self._carrier(self._clock(self.seen, 1)), 1)

    def _clock(self, first: int, count: int) -> np.ndarray:
        return np.arange(first, first + count) - (self.history - 1) / 2

    def _carrier(self, clock: np.ndarray) -> np.ndarray:
        return np.exp(1j * (self.turn * clock + self.bend * clock**2))

    def _demodulated(self, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each block's complex amplitude relative to the carrier, and the carrier."""
        carrier = self._carrier(self._clock(self.seen, blocks.shape[1]))
        self.seen += blocks.shape[1]
        return (blocks @ self.probes).view(complex)[..., 0] * carrier.conj(), carrier

    def _waves(self, histories: np.ndarray, carrier: np.ndarray, ahead: int) -> np.ndarray:
        """Fit a polynomial to each history, keeping the terms that stand out of its residual.

        A steady line keeps one term, and so takes almost no noise with it. One that wanders keeps
        as many as it needs.
        """
        basis, at_end = _polynomials(self.history, ahead)
        shape, histories = histories.shape[:2], histories.reshape(-1, self.history)
        terms = histories @ basis
        power = np.abs(terms) ** 2
        left = np.vecdot(histories, histories).real - power.sum(axis=-1)
        degrees = np.arange(basis.shape[1])
        noise = left[..., None] * ((_DOUBT + degrees) / (self.history - len(degrees)))
        terms *= power**2 / np.maximum(power**2 + noise**2, np.finfo(float).tiny)
        ends = (terms @ at_end).reshape(*shape, 2)
        clock = self._clock(self.seen + ahead - ends.shape[1], ends.shape[1])
        ends[..., 1] += 2j * self.bend * clock * ends[..., 0]
        ends *= carrier[..., None]
        return ends.view(float) @ self.shapes
