"""Measure a recording piece by piece, in bounded memory."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from engkit.containers import Signal
from engkit.containers._chunks import CHUNK_VALUES, progress
from engkit.health._spectrum import spectrum_and_noise

# A spectrum's frame, in seconds and at least in samples, and the frames that fit in a piece.
_FRAME, _LEAST_FRAME, _FRAMES = 0.5, 128, 4
# A quick survey still takes this many pieces.
_LEAST_PIECES = 6
# A piece's level is that of the quietest of this many parts, so that activity does not count.
_PARTS = 8
# Samples within this share of the range from an extreme show how often a free signal gets there.
_NEAR = 0.03
# A line's least height (13 dB), and how far it stands above the bins at these distances.
_HEIGHT, _NARROW, _BESIDE = 20.0, 8.0, np.r_[-16:-7, 8:17]
# Slower rhythms, in hertz, are the body's own.
_SLOWEST = 20.0

# A line in one piece, with its share of the channel's power, and of that above half its frequency.
PEAK = np.dtype(
    [("piece", int), ("row", int)]
    + [(name, float) for name in ("freq", "height", "share", "local_share")]
)


@dataclass(frozen=True)
class Survey:
    """What was measured.

    Attributes
    ----------
    spans : ndarray (pieces, 2)
        Each piece's first sample and its end.
    levels : ndarray (pieces, channels)
        The mean step between samples in the piece's quietest part.
    extremes, at_extremes, near_extremes : ndarray (pieces, channels, 2)
        The lowest and highest value, and the samples that are at them and near them.
    peaks : ndarray of PEAK
        The narrow lines.
    spectra : int
        The pieces that were long enough to look for lines in.
    """

    spans: np.ndarray
    levels: np.ndarray
    extremes: np.ndarray
    at_extremes: np.ndarray
    near_extremes: np.ndarray
    peaks: np.ndarray
    spectra: int


def _extremes(x: np.ndarray) -> np.ndarray:
    """Return the lowest and highest value of a channel, and the counts at and near them."""
    out, span = np.empty((3, 2)), np.ptp(x)
    for side, (extreme, beyond) in enumerate([(x.min(), np.less), (x.max(), np.greater)]):
        at = np.count_nonzero(x == extreme)
        near = np.count_nonzero(beyond(x, extreme + (1 - 2 * side) * _NEAR * span)) - at
        if at > 1 and span and not near:  # coarse steps: the next level is further off
            distances = np.abs(x[x != extreme] - extreme)
            near = np.count_nonzero(distances == distances.min())
        out[:, side] = np.array([extreme, at, np.maximum(near, 0)])
    return out


def _level(x: np.ndarray) -> np.ndarray:
    steps = np.abs(np.diff(x))
    parts = np.array_split(steps, np.clip(steps.shape[1] // 32, 1, _PARTS), axis=1)
    return np.min([part.mean(axis=1) for part in parts], axis=0)


def _peaks(x: np.ndarray, frame: int, sfreq: float) -> np.ndarray:
    frames = sliding_window_view(x, frame, axis=1)[:, :: frame // 2]
    spectrum, noise = spectrum_and_noise(frames)
    heights = np.mean((spectrum / noise) ** 2, axis=1)
    first, bins = int(_SLOWEST * frame / sfreq) + 1, heights.shape[1]
    found = (heights > _HEIGHT) & (heights == ndimage.maximum_filter1d(heights, 9))
    rows, at = np.nonzero(found[:, first : bins - 2])
    at += first
    beside = heights[rows[:, None], np.clip(at[:, None] + _BESIDE, 0, bins - 1)]
    narrow = heights[rows, at] > _NARROW * np.median(beside, axis=1)
    rows, at = rows[narrow], at[narrow]
    peaks = np.zeros(len(at), PEAK)
    if len(at):
        power = np.mean(np.square(spectrum, dtype=float), axis=1)
        above = np.cumsum(power[:, ::-1], axis=1)[:, ::-1]
        near = power[rows[:, None], at[:, None] + np.arange(-1, 2)]
        peaks["row"], peaks["height"] = rows, heights[rows, at]
        peaks["freq"] = (at + (near[:, 2] - near[:, 0]) / near.sum(axis=1)) * sfreq / frame
        peaks["share"] = near.sum(axis=1) / above[rows, first - 1]
        peaks["local_share"] = near.sum(axis=1) / above[rows, at // 2]
    return peaks


def survey(signal: Signal, most_values: int | None = None) -> Survey:
    """Measure the usable stretches: all of them, or about ``most_values`` spread evenly."""
    sfreq, count = signal.sfreq or 1.0, len(signal.rows)
    frame = 2 * fft.next_fast_len(int(max(_FRAME * sfreq, _LEAST_FRAME) / 2), real=True)
    size, spans = _FRAMES * frame, list[tuple[int, int]]()
    for start, stop in signal.good_stretches():
        edges = np.linspace(start, stop, max((stop - start) // size, 1) + 1).astype(int)
        spans += pairwise(edges.tolist()) if stop - start > 1 else []
    if most_values and spans:
        each = count * np.mean(np.diff(spans))
        wanted = min(max(int(most_values / each), _LEAST_PIECES), len(spans))
        spans = [spans[i] for i in np.linspace(0, len(spans) - 1, wanted).round().astype(int)]
    levels, extremes = np.empty((len(spans), count)), np.empty((len(spans), count, 3, 2))
    peaks, group = [np.empty(0, PEAK)], max(CHUNK_VALUES // (2 * size), 1)
    for piece, (start, stop) in enumerate(progress(spans, len(spans), "checking")):
        for first in range(0, count, group):
            rows = slice(first, first + group)
            x = signal.select(signal.rows[rows]).read(start, stop, check=False)
            levels[piece, rows], extremes[piece, rows] = _level(x), [_extremes(row) for row in x]
            if stop - start >= 2 * frame:
                peaks.append(_peaks(x, frame, sfreq))
                peaks[-1]["piece"], peaks[-1]["row"] = piece, peaks[-1]["row"] + first
    edges = np.reshape(spans, (-1, 2))
    spectra = int(np.sum(np.diff(edges) >= 2 * frame))
    values, at, near = np.moveaxis(extremes, 2, 0)
    return Survey(edges, levels, values, at, near, np.concatenate(peaks), spectra)
