"""How far each frequency stands above its surroundings."""

from functools import lru_cache

import numpy as np
from scipy import fft

# The bins whose geometric mean is the noise there. A line fills about four.
_GROUP = 32
# In Gaussian noise, a bin's mean power is this many times its geometric mean.
_TO_MEAN = float(np.exp(np.euler_gamma))
# Keeps the logarithm of a flat signal's spectrum finite in single precision.
_TINY = np.float32(1e-30)


@lru_cache(maxsize=16)
def _taper(size: int) -> np.ndarray:
    return (np.sin(np.pi * np.arange(size) / size) ** 2).astype(np.float32)


@lru_cache(maxsize=16)
def _groups(bins: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each group's number of bins, and the groups on its left and on its right."""
    counts = np.diff(np.arange(0, max(bins - _GROUP, 0) + 1, _GROUP), append=bins)
    groups = np.arange(len(counts))
    return counts, np.maximum(groups - 1, 0), np.minimum(groups + 1, groups[-1])


def _mean_logs(spectrum: np.ndarray, counts: np.ndarray) -> np.ndarray:
    logs = spectrum + _TINY
    np.log(logs, out=logs)
    sums = np.empty((*logs.shape[:-1], len(counts)), np.float32)
    even = logs[..., : -counts[-1]].reshape(*logs.shape[:-1], len(counts) - 1, _GROUP)
    sums[..., :-1] = np.einsum("...i->...", even)  # three times as fast as a sum of short rows
    sums[..., -1] = logs[..., -counts[-1] :].sum(axis=-1)
    return sums / counts.astype(np.float32)


def line_heights(frames: np.ndarray) -> np.ndarray:
    """Return the power of each frequency over that of the noise beside it.

    The power is the Hann periodogram's. The noise is the louder of the 32 bins on either side, so
    that the edge of a filter is no line.

    Parameters
    ----------
    frames : ndarray (..., times)
        Stretches of signal.

    Returns
    -------
    ndarray (..., times // 2)
        Bin ``k`` is at ``k / times`` of the sampling rate. Noise gives about 1, and a flat frame 0.
    """
    spectrum, noise = spectrum_and_noise(frames)
    spectrum /= noise
    return np.square(spectrum, out=spectrum)


def spectrum_and_noise(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the amplitude spectrum of ``(..., times)``, and that of the noise beside each bin."""
    size = frames.shape[-1]
    tapered = np.empty(frames.shape, np.float32)
    # The offset goes first, since single precision would lose the signal beside a large one.
    np.subtract(frames, frames[..., size // 2, None], out=tapered, casting="same_kind")
    tapered *= _taper(size)
    spectrum = np.abs(fft.rfft(tapered, overwrite_x=True)[..., : size // 2])
    counts, left, right = _groups(size // 2)
    logs = _mean_logs(spectrum, counts)
    noise = np.exp(np.maximum(logs[..., left], logs[..., right])) * np.float32(_TO_MEAN**0.5)
    # Below this, single precision has only rounding errors.
    noise = np.maximum(noise, 1e-7 * spectrum.max(axis=-1, keepdims=True))
    return spectrum, np.repeat(noise, counts, axis=-1)
