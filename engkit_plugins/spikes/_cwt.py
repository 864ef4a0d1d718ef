"""The continuous wavelet transform, as a bank of short filters with no delay."""

from collections.abc import Sequence, Sized
from functools import lru_cache
from typing import Any

import numpy as np
import pywt
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from engkit.base import require_number
from engkit_plugins.spikes._peaks import around, local_maxima

# Scales are given in samples at this rate, and so stand for durations.
REFERENCE_RATE = 48_000.0
PAPER_SCALES = (1, 2, 3, 4, 5, 6)
# The coefficients this many seconds either side of a peak describe a spike.
FEATURE_SECONDS = 0.0005
# The samples in one block of the Toeplitz product, and those searched at once, whose
# coefficients stay in the processor's cache.
_BLOCK, _STRETCH = 16, 2**13 - 2
# Bounds on the scales, and on their number times the taps. Each tap costs a product per sample.
_MOST_SCALES, _MOST_TAPS = 128, 2**17


@lru_cache(maxsize=16)
def _mother(wavelet: str) -> tuple[np.ndarray, np.ndarray, float]:
    """Return times from the wavelet's centre, its conjugate's integral, and its frequency."""
    try:
        mother = pywt.DiscreteContinuousWavelet(wavelet)
    except (ValueError, TypeError, AttributeError) as error:
        raise ValueError(
            f"wavelet must be a name from pywt.wavelist(), such as 'cgau1'; got {wavelet!r}."
        ) from error
    *functions, t = mother.wavefun(12 if isinstance(mother, pywt.ContinuousWavelet) else 10)
    psi = np.conj(functions[min(1, len(functions) - 1)])  # the analysing one, where there are two
    step, size = t[1] - t[0], np.abs(psi)
    t = t - np.average(t, weights=size**2)
    support = np.flatnonzero(size > 1e-3 * size.max())
    inside = slice(max(support[0] - 1, 0), support[-1] + 2)
    integral = (psi.cumsum() - psi / 2) * step
    return t[inside], integral[inside], float(pywt.central_frequency(mother))


def scales_at(scales: Any, sfreq: float, wavelet: str) -> np.ndarray:
    """Convert scales from samples at 48 kHz to samples at ``sfreq``, in ascending order.

    Those whose centre frequency is above 90% of the Nyquist frequency merge into one there.
    """
    if isinstance(scales, Sized) and np.iterable(scales) and len(scales) > _MOST_SCALES:
        raise ValueError(f"There are more than {_MOST_SCALES} scales. Give fewer.")
    given = np.atleast_1d(np.asarray(scales, dtype=object))
    if not given.size:
        raise ValueError("scales is empty. Give at least one, in samples at 48 kHz.")
    for scale in given:
        require_number("Each of scales", scale, above=0, at_most=4096)
    smallest = _mother(str(wavelet))[2] / 0.45
    return np.unique(np.maximum(given.astype(float) * sfreq / REFERENCE_RATE, smallest))


def wavelet_kernels(wavelet: str, scales: Sequence[float] | np.ndarray) -> np.ndarray:
    """Return the taps ``(parts, scales, 2 * half + 1)`` to correlate a signal with.

    The parts are real and, for a complex wavelet, imaginary. Each tap is the wavelet's integral
    over one sample. The wavelet's centre of energy is on the middle tap at every scale, and the
    taps sum to zero.
    """
    t, integral, _ = _mother(str(wavelet))
    half = int(np.ceil(max(scales) * max(-t[0], t[-1]) - 0.5))
    if len(scales) * 2 * half > _MOST_TAPS:
        raise ValueError(
            f"{len(scales)} scales of up to {2 * half + 1} samples are too much to filter with. "
            "Give fewer or smaller ones, or resample first."
        )
    edges = np.arange(-half, half + 2) - 0.5
    taps = np.array([np.sqrt(a) * np.diff(np.interp(edges / a, t, integral)) for a in scales])
    parts = np.array([taps.real, taps.imag] if np.iscomplexobj(taps) else [taps])
    size = np.abs(parts)
    return parts - size * parts.sum(axis=-1, keepdims=True) / size.sum(axis=-1, keepdims=True)


@lru_cache(maxsize=16)
def _toeplitz(taps: bytes, shape: tuple[int, ...]) -> list[tuple[slice, np.ndarray]]:
    """Return for each scale the samples of a block that it reads, and its matrix for those."""
    parts, n_scales, length = shape
    full = np.zeros((parts, n_scales, _BLOCK, _BLOCK + length - 1), dtype=np.float32)
    for shift in range(_BLOCK):
        full[:, :, shift, shift : shift + length] = np.frombuffer(taps).reshape(shape)
    matrices = []
    for matrix in full.swapaxes(0, 1).reshape(n_scales, parts * _BLOCK, -1):
        first, *_, last = np.flatnonzero(matrix.any(axis=0))
        matrices.append((slice(first, last + 1), matrix[:, first : last + 1].copy()))
    return matrices


def coefficients(frames: np.ndarray, kernels: np.ndarray) -> np.ndarray:
    """Return ``(parts, scales, n)`` for the middle of each of ``frames``, ``(n, taps)``."""
    return (kernels.reshape(-1, kernels.shape[-1]) @ frames.T).reshape(*kernels.shape[:2], -1)


def coefficient_table(x: np.ndarray, at: np.ndarray, kernels: np.ndarray, half: int) -> np.ndarray:
    """Return a row for each of ``at``: by part, scale and lag from ``-half`` to ``half``."""
    taps, lags = kernels.reshape(-1, kernels.shape[-1]), 2 * half + 1
    table = np.empty((len(at), len(taps), lags), dtype=np.float32)
    if len(at):
        length, reach = taps.shape[1], half + taps.shape[1] // 2
        frames = np.ndarray((len(x) - 2 * reach, length, lags), x.dtype, x, strides=3 * x.strides)
        for first in range(0, len(at), 32):
            batch = frames[at[first : first + 32] - reach]
            table[first : first + 32] = taps @ np.ascontiguousarray(batch)
    return table.reshape(len(at), len(taps) * lags)


def peak_power(x: np.ndarray, kernels: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return the largest ``|W / noise|²`` over the scales, at each time that the taps fit in.

    Each scale is a product of blocks of ``x`` with a Toeplitz matrix, in single precision.
    """
    parts, n_scales, length = kernels.shape
    n_times = len(x) - length + 1
    n_blocks = -(-n_times // _BLOCK)
    single = np.zeros(n_blocks * _BLOCK + length - 1, dtype=np.float32)
    np.subtract(x, x[len(x) // 2], out=single[: len(x)], casting="same_kind")
    shape = (_BLOCK + length - 1, n_blocks)
    blocks = np.ndarray(shape, np.float32, single, strides=(4, 4 * _BLOCK)).copy()
    w = np.empty((n_scales, parts * _BLOCK, n_blocks), dtype=np.float32)
    for scale, (rows, matrix) in enumerate(_toeplitz(kernels.tobytes(), kernels.shape)):
        np.matmul(matrix / float(noise[scale]), blocks[rows], out=w[scale])
    np.square(w, out=w)
    if parts == 2:
        w[:, :_BLOCK] += w[:, _BLOCK:]
    return w[:, :_BLOCK].max(axis=0).T.ravel()[:n_times]


def crossings(
    x: np.ndarray, margin: int, kernels: np.ndarray, noise: np.ndarray, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return where `peak_power` peaks above ``threshold²``, outside the margins, and its height.

    ``x`` and ``noise`` have a row for each channel, and the places index ``x.ravel()``. Single
    precision only proposes. Double precision decides, so that rounding, which varies with the
    chunking, does not.
    """
    half, level, n_times = kernels.shape[-1] // 2, threshold**2, x.shape[1]
    proposed = []
    for row in range(len(x)):
        for first in range(margin, n_times - margin, _STRETCH):
            last = min(first + _STRETCH, n_times - margin)
            power = peak_power(x[row, first - half - 1 : last + half + 1], kernels, noise[row])
            proposed.append(local_maxima(power, level, slack=1e-3) + (row * n_times + first - 1))
    at = np.concatenate(proposed)
    power = np.empty(len(at))
    for first in range(0, len(at), 1024):
        batch = at[first : first + 1024]
        w = coefficients(around(x.ravel(), batch, half), kernels) / noise[batch // n_times].T
        power[first : first + 1024] = np.square(w).sum(axis=0).max(axis=0)
    return at[power > level], power[power > level]


def sample_coefficients(x: np.ndarray, kernels: np.ndarray, count: int) -> np.ndarray:
    """Return `coefficients` at about ``count`` evenly spread times of ``x``."""
    frames = sliding_window_view(x, kernels.shape[-1])
    frames = frames[:: max(len(frames) // count, 1)]
    batches = np.array_split(frames, frames.size // 2**20 + 1)
    return np.dstack([coefficients(batch.copy(), kernels) for batch in batches])


def select_scales(
    waveforms: ArrayLike,
    sfreq: float,
    wavelet: str = "cgau1",
    candidates: ArrayLike = range(1, 17),
    level: float = 0.95,
) -> tuple[float, ...]:
    """Choose a detector's scales from example waveforms, by the 95% rule.

    A scale suits a waveform if one of its coefficients exceeds ``level`` times the waveform's
    largest coefficient over all scales.

    Parameters
    ----------
    waveforms : array (waveforms, times)
        Clean examples of each shape, such as the means of units.
    sfreq : float
        Their sampling rate.
    wavelet : str
        A name from ``pywt.wavelist()``.
    candidates : sequence of float
        The scales to try, in samples at 48 kHz.
    level : float
        The fraction of the largest magnitude.

    Returns
    -------
    tuple of float
        The candidates from the smallest to the largest that suits some waveform.
    """
    require_number("sfreq", sfreq, above=0)
    require_number("level", level, above=0, at_most=1)
    shapes = np.atleast_2d(np.asarray(waveforms, dtype=float))
    if shapes.ndim != 2 or not shapes.size or not np.isfinite(shapes).all():
        raise ValueError("waveforms must be an array (waveforms, times) of finite numbers.")
    if not np.ptp(shapes, axis=1).all():
        raise ValueError("A waveform is flat, so no scale suits it. Leave it out.")
    scales_at(candidates, sfreq, wavelet)
    given = np.unique(np.asarray(candidates, dtype=float))
    kernels = wavelet_kernels(wavelet, [scales_at(a, sfreq, wavelet)[0] for a in given])
    half = kernels.shape[-1] // 2
    frames = sliding_window_view(np.pad(shapes, ((0, 0), (half, half)), "edge"), 2 * half + 1, 1)
    size = np.array([np.linalg.norm(coefficients(f, kernels), axis=0).max(axis=-1) for f in frames])
    suits = np.flatnonzero((size >= level * size.max(axis=1, keepdims=True)).any(axis=0))
    return tuple(given[suits[0] : suits[-1] + 1].tolist())


@lru_cache(maxsize=16)
def coefficient_names(wavelet: str, parts: int, scales: tuple, half: int) -> tuple[str, ...]:
    """Name the columns of `coefficient_table`, from lag ``-half`` to ``half``."""
    return tuple(
        f"{wavelet}_{part}_scale{scale:.4g}_lag{lag}"
        for part in ("real", "imag")[:parts]
        for scale in scales
        for lag in range(-half, half + 1)
    )
