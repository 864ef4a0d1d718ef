"""The size and the timing of a wave."""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import savgol_filter

SIZES = ("peak_to_peak", "rms", "area")
TIMES = ("onset", "latency", "trough_latency", "crest_latency")
_RISEN, _FOOT = 0.25, 0.1  # shares of the largest peak
_TOLERABLE = 0.01  # noise, as a share of peak to peak, that is not worth smoothing


def _peak(x: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Return where each row is largest, between samples by a parabola through three."""
    at, rows = np.where(allowed, x, -np.inf).argmax(axis=1), np.arange(len(x))
    left, top, right = (x[rows, np.clip(at + step, 0, x.shape[1] - 1)] for step in (-1, 0, 1))
    bend = left - 2 * top + right
    inner = (at > 0) & (at < x.shape[1] - 1) & (bend < 0) & (top >= np.maximum(left, right))
    return at + np.where(inner, (left - right) / np.where(inner, 2 * bend, 1), 0)


def _onset(size: np.ndarray, peak: np.ndarray, noise: float) -> np.ndarray:
    """Return where the first phase of note leaves a tenth of the peak; NaN if before the start."""
    rows, at = np.arange(len(size)), np.arange(size.shape[1])
    risen = (size >= np.maximum(_RISEN * peak, np.minimum(4 * noise, peak))[:, None]).argmax(axis=1)
    foot = _FOOT * peak
    last = np.where((size <= foot[:, None]) & (at < risen[:, None]), at, -1).max(axis=1)
    low, high = size[rows, last], size[rows, np.minimum(last + 1, size.shape[1] - 1)]
    return np.where(last >= 0, last + (foot - low) / np.where(high > low, high - low, 1), np.nan)


def measure(
    x: np.ndarray, sfreq: float, allowed: np.ndarray | None = None, noise: float = 0.0
) -> np.ndarray:
    """Return ``(rows, 7)``: the `SIZES` and `TIMES` of each row of a window, from its first sample.

    Peaks are sought among the ``allowed`` samples. The onset is not sought in ``noise``.
    """
    allowed = np.ones(x.shape[1], bool) if allowed is None else allowed
    size = np.abs(x)
    peak = np.where(allowed, size, 0).max(axis=1)
    times = [_onset(size, peak, noise), *(_peak(y, allowed) for y in (size, -x, x))]
    sizes = np.ptp(x, axis=1), np.sqrt(np.mean(x**2, axis=1)), size.sum(axis=1) / sfreq
    return np.column_stack([*sizes, *(np.array(times) / sfreq)])


def is_peak(x: np.ndarray, at: int) -> bool:
    """Return whether a sample has a neighbour on each side, and neither is higher."""
    return bool(0 < at < len(x) - 1 and x[at] >= max(x[at - 1], x[at + 1]))


def set_by_edge(x: np.ndarray, noise: float) -> bool:
    """Return whether a window's highest or lowest value is on its edge, and far from zero."""
    least = max(_FOOT * np.ptp(x), 4 * noise)
    slack = min(2 * noise, _FOOT * np.ptp(x))  # noise moves an extreme along a flank
    return any(max(y[0], y[-1]) >= max(y.max() - slack, least) > 0 for y in (x, -x))


def own_samples(x: np.ndarray, start: int, stop: int, width: int) -> np.ndarray:
    """Return which samples of a window are not on the flank of a wave that peaks outside it."""
    first, at = max(start - width, 0), np.arange(stop - start)
    size, reach = np.abs(x[first : stop + width]), max(width // 2, 1)
    while reach:
        highest = size == maximum_filter1d(size, 2 * reach + 1)
        if len(tops := np.flatnonzero(highest[start - first : stop - first])):
            return (at >= tops[0] - reach) & (at <= tops[-1] + reach)
        reach //= 2
    return at >= 0


def smoothing(x: np.ndarray, noise: float, widest: int) -> int:
    """Return how many samples to smooth a wave over: as few as will do, and none of the wave.

    Noise adds to peak to peak and moves the peaks. 1 means no smoothing.
    """
    chosen, width = 1, 5
    while width <= min(widest + 1, len(x)) and noise > _TOLERABLE * np.ptp(x) * (chosen / 2) ** 0.5:
        if np.abs(smooth(x, width) - x).max() > 4.5 * noise:
            break
        chosen, width = width, 2 * width - 1
    return chosen


def smooth(x: np.ndarray, width: int) -> np.ndarray:
    """Return the rows smoothed by parabolas, which keep a peak's height."""
    return x if width == 1 else savgol_filter(x, width, 2, mode="nearest")
