"""The filter that brings a channel to a working rate and makes its noise white."""

from functools import lru_cache

import numpy as np
from scipy import fft, linalg, signal

from engkit.containers import robust_deviation
from engkit_plugins.spikes._sorting._arrays import correlate, dominant, peaks_above, windows

_MEMORY = 0.0016  # seconds of past from which the noise is predicted
_LOWEST_RATE = 5000.0
STRIDES = (1, 2, 3, 4, 6, 8, 12, 24)  # each divides the last, so that channels can share blocks
# This share of the spikes' whitened energy lies below this share of the working rate. Nearer the
# Nyquist frequency, a spike would change shape with its position between two samples.
_BAND_SHARE, _BAND_EDGE = 0.97, 0.35
# Below this rate the edge is lower, since what tells units apart lies in their highest band.
_AMPLE_RATE, _LOW_BAND_EDGE = 10_000.0, 0.22
_FLOOR = 0.003  # of the noise in the spikes' band: quieter bands are not raised past it
_HIDDEN = 0.5  # noise deviations
_LONGEST = 2.5  # seconds
_ROWS = 6000  # stretches from which the noise's covariance is estimated


def _spectra(rows: np.ndarray) -> np.ndarray:
    """Return each row's power spectrum, which is 1 for white noise of variance 1."""
    taper = np.hanning(rows.shape[1] + 2)[1:-1]
    taper = (taper / np.linalg.norm(taper)).astype(rows.dtype)
    return np.abs(fft.rfft((rows - rows.mean(axis=1, keepdims=True)) * taper)) ** 2


def choose_stride(x: np.ndarray, sfreq: float) -> int:
    """Return by how much ``x`` can be decimated without losing its largest spikes' band."""
    most, size = int(sfreq / _LOWEST_RATE), 2 * round(0.001 * sfreq)
    if most < 2 or len(x) < 40 * size:
        return 1
    lag = max(round(0.00035 * sfreq), 1)
    steps = np.abs(x[2 * lag :] - 2 * x[lag:-lag] + x[: -2 * lag])[size:-size]
    blocks = steps[: len(steps) // size * size].reshape(-1, size)
    at = blocks.argmax(axis=1) + np.arange(len(blocks)) * size
    order = np.argsort(steps[at])
    count = max(int(np.sum(steps[at] > 4.5 * robust_deviation(steps[::37], centre=0.0))), 5)
    loud = at[order[-count:][:: count // 300 + 1]] + size + lag - size // 2
    quiet = (order[: len(order) // 2][:: len(order) // 600 + 1] + 1) * size + lag
    spikes, noise = (_spectra(windows(x, size)[starts]) for starts in (loud, quiet))
    noise = noise.mean(axis=0)
    floor = _FLOOR * np.median(noise[1:7]) + 1e-6 * spikes[:, 1:].mean(axis=0).max() + 1e-30
    spikes = (spikes - 1.3 * noise) / (noise + floor)
    # Each spike counts alike, so that a large, slow unit does not hide a small, fast one.
    spikes /= np.maximum(spikes.sum(axis=1, keepdims=True), 40)
    excess = np.cumsum(np.maximum(spikes.mean(axis=0), 0))
    edge = np.searchsorted(excess, _BAND_SHARE * excess[-1]) / size
    most = int(np.clip(_BAND_EDGE / max(edge, 1e-3), 1, most))
    if sfreq / most < _AMPLE_RATE:
        most = int(np.clip(_LOW_BAND_EDGE / max(edge, 1e-3), max(sfreq // _AMPLE_RATE, 1), most))
    return max(stride for stride in STRIDES if stride <= most)


@lru_cache(maxsize=16)
def anti_alias_taps(stride: int) -> np.ndarray:
    """Return the low-pass that goes with keeping every ``stride``-th sample."""
    return signal.firwin(10 * stride + 1, 1 / stride) if stride > 1 else np.ones(1)


def _covariance(rows: np.ndarray) -> np.ndarray:
    """Return the covariance of the rows' past samples, each less the newest."""
    rows = (rows[:, :-1] - rows[:, -1:]).astype(np.float64)
    return rows.T @ rows / len(rows)


def _prediction_error(covariance: np.ndarray, floor: float) -> np.ndarray:
    """Return the filter, oldest sample first, that leaves what the past cannot predict.

    Its taps sum to zero, so that no offset passes, and its output has a variance of 1.
    """
    size = len(covariance) + 1
    basis = np.vstack([np.eye(size - 1), -np.ones(size - 1)])
    system = covariance + floor * basis.T @ basis
    # Minimise the output's power with the newest tap at 1 and the others summing to -1.
    weights = linalg.solve(system, np.ones(size - 1), assume_a="sym", check_finite=False)
    return basis @ -weights / np.sqrt(weights.sum())


def _band_power(rows: np.ndarray, rate: float) -> float:
    """Return the variance of white noise as dense as the rows are from 1 to 3 kHz."""
    freqs = fft.rfftfreq(rows.shape[1], 1 / rate)
    band = (freqs >= min(1000, rate / 8)) & (freqs <= 3000)
    return float(_spectra(rows[:: len(rows) // 300 + 1])[:, band].mean())


def spike_filters(whitener: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Return unit filters matched to a whitened bump and swing at each scale.

    ``scales`` are the bumps' deviations in samples. A spike lies at the middle tap.
    """
    half = int(3 * scales.max()) + 3
    t = np.arange(-half, half + 1) / scales[:, None]
    shapes = np.vstack([np.exp(-(t**2) / 2), t * np.exp(-(t**2) / 2)])
    filters = np.array([np.convolve(shape, whitener[::-1])[: len(shape)] for shape in shapes])
    return filters / np.linalg.norm(filters, axis=1, keepdims=True)


def _loud_places(z: np.ndarray, filters: np.ndarray, threshold: float, radius: int) -> np.ndarray:
    """Return where one of `spike_filters` exceeds ``threshold`` most, within ``radius``."""
    score = correlate(z, filters, signed=False)
    at = peaks_above(score, threshold)
    return at[dominant(at, score[at], radius)] + filters.shape[1] // 2


def fit_whitener(y: np.ndarray, rate: float, unwanted: np.ndarray | None = None) -> np.ndarray:
    """Return the taps that whiten the noise between the spikes of ``y``, sampled at ``rate``.

    A slow waveform that is ``unwanted`` counts as noise, as much as it takes to hide it.
    """
    size = max(round(_MEMORY * rate), 8) + 1
    y = y[: int(_LONGEST * rate)]
    step = max(len(y) // _ROWS, 1)
    rows = windows(y, size, step)
    least = 1e-4 * _band_power(rows, rate) + 1e-12 * float(np.var(y))
    scales = np.maximum(np.array([0.00006, 0.00024]) * rate, 0.5)
    quiet, newest = rows, np.arange(len(rows)) * step
    for _ in range(2):
        few = quiet[:: len(quiet) // 3000 + 1]
        taps = _prediction_error(_covariance(few), max(_FLOOR * _band_power(few, rate), least))
        z, filters = correlate(y, taps), spike_filters(taps, scales)
        # Spikes swell the variance but hardly the median, so each filter is scaled by that.
        outputs = windows(z, filters.shape[1], len(z) // 2000 + 1) @ filters.T
        spread = np.maximum(robust_deviation(outputs, 0, 0.0), 1e-2)
        events = _loud_places(z, filters / spread[:, None], 4.5, size // 4)
        before, after = (np.searchsorted(events, newest + lag) for lag in (-2 * size, size // 2))
        if np.count_nonzero(before == after) < 20 * size:
            break
        quiet = rows[before == after]
    noise, floor = _covariance(quiet), max(_FLOOR * _band_power(quiet, rate), least)
    taps = _prediction_error(noise, floor)
    for weight in 4.0 ** np.arange(7):
        if unwanted is None or np.abs(correlate(unwanted, taps)).max() < _HIDDEN:
            break
        taps = _prediction_error(noise + weight * _covariance(windows(unwanted, size)), floor)
    return taps


def full_rate_taps(whitener: np.ndarray, stride: int) -> np.ndarray:
    """Join the anti-alias filter and the whitener into one filter at the recording's rate."""
    spread = np.zeros((len(whitener) - 1) * stride + 1)
    spread[::stride] = whitener
    return np.convolve(spread, anti_alias_taps(stride))
