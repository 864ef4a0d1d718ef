"""Fast, delay-compensated filtering with a linear-phase FIR filter."""

from functools import lru_cache

import numpy as np
from scipy import fft

# Values transformed at once, so that the work stays in the processor's cache.
_BATCH_VALUES = 2**16
# Beyond this many taps, memory counts for more than speed.
_LONG = 2**15


@lru_cache(maxsize=32)
def _response(taps: bytes, size: int) -> np.ndarray:
    return fft.rfft(np.frombuffer(taps), size)


def fir_filter(x: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Filter ``(channels, times)`` with an odd number of taps, centred, by overlap-save.

    The signal is extended at both ends by point reflection, which continues an offset or a
    slope without a step. It must be longer than half the filter.
    """
    half, n_times = len(taps) // 2, x.shape[-1]
    long = len(taps) > _LONG
    block = fft.next_fast_len(2 * len(taps), True) if long else 1 << (8 * len(taps)).bit_length()
    size = min(block, fft.next_fast_len(n_times + 2 * half, True))
    hop = size - 2 * half
    blocks = -(-n_times // hop)
    padded = np.zeros((len(x), blocks * hop + 2 * half))
    # An offset that the filter stops goes first, so that a flat channel gives exact zeros.
    offset = x[:, :1] if abs(taps.sum()) < 1e-12 else 0.0
    x = np.subtract(x, offset, out=padded[:, half : half + n_times])
    padded[:, :half] = 2 * x[:, :1] - x[:, half:0:-1]
    padded[:, half + n_times : n_times + 2 * half] = 2 * x[:, -1:] - x[:, ::-1][:, 1 : half + 1]
    frames = np.lib.stride_tricks.sliding_window_view(padded, size, axis=-1)[:, ::hop]
    response = fft.rfft(taps, size) if long else _response(taps.tobytes(), size)
    out = np.empty((len(x), blocks, hop))
    batch = max(_BATCH_VALUES // (size * len(x)), 1)
    for first in range(0, blocks, batch):
        spectrum = fft.rfft(frames[:, first : first + batch])
        spectrum *= response
        out[:, first : first + batch] = fft.irfft(spectrum, size)[..., 2 * half :]
    return out.reshape(len(x), -1)[:, :n_times]
