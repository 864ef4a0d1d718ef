"""Fast, delay-compensated filtering with a linear-phase FIR filter."""

from functools import lru_cache

import numpy as np
from scipy import fft

from engkit.base import Overlap, Reach

# Values transformed at once, so that the work stays in the processor's cache.
_BATCH_VALUES = 2**16
# Beyond this many taps, memory counts for more than speed.
_LONG = 2**15


@lru_cache(maxsize=32)
def _response(taps: bytes, size: int) -> np.ndarray:
    return fft.rfft(np.frombuffer(taps), size)


def _offset(x: np.ndarray, taps: np.ndarray) -> np.ndarray | float:
    """Return an offset that the filter stops. Without it a flat channel gives exact zeros."""
    return x[:, :1] if abs(taps.sum()) < 1e-12 else 0.0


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
    offset = _offset(x, taps)
    head, tail = x[:, : half + 1] - offset, x[:, ::-1][:, : half + 1] - offset
    ends = (
        (-half, 2 * head[:, :1] - head[:, :0:-1], 0.0),
        (n_times, 2 * tail[:, :1] - tail[:, 1:], 0.0),
    )
    response = fft.rfft(taps, size) if long else _response(taps.tobytes(), size)
    out = np.empty((len(x), blocks, hop))
    batch = min(max(_BATCH_VALUES // (size * len(x)), 1), blocks)
    # The signal is extended a batch at a time, since a whole copy would double the memory.
    piece = np.empty((len(x), batch * hop + 2 * half))
    frames = np.lib.stride_tricks.sliding_window_view(piece, size, axis=-1)[:, ::hop]
    for first in range(0, blocks, batch):
        start = first * hop - half
        for at, part, level in ((0, x, offset), *ends):
            a, b = max(at - start, 0), min(at + part.shape[1] - start, piece.shape[1])
            if a < b:
                np.subtract(part[:, start + a - at : start + b - at], level, out=piece[:, a:b])
        piece[:, n_times + half - start :] = 0.0
        spectrum = fft.rfft(frames[:, : blocks - first])
        spectrum *= response
        out[:, first : first + batch] = fft.irfft(spectrum, size)[..., 2 * half :]
    return out.reshape(len(x), -1)[:, :n_times]


class FirProcessor:
    """`fir_filter` on some rows of a stream. A chunk between two margins needs no reflection."""

    def __init__(
        self, taps: np.ndarray, reach: Reach, rows: list[int], names: list[str], delay: float
    ) -> None:
        self.taps, self.buffer, self.delay = taps, Overlap(reach), delay
        self.rows, self.height = None if rows == list(range(len(names))) else rows, len(names)
        self.ch_names: list[str] | None = names

    def push(self, chunk: np.ndarray, final: bool = False) -> np.ndarray:
        """Return the samples that have become final."""
        span = self.buffer.push(chunk, final)
        if span is None:
            return np.empty((self.height, 0))
        due = slice(span.start - span.offset, span.stop - span.offset)
        if self.rows is None:
            return self._filtered(span.data, due)
        out = span.data[:, due].astype(float)
        out[self.rows] = self._filtered(span.data[self.rows], due)
        return out

    def _filtered(self, x: np.ndarray, due: slice) -> np.ndarray:
        taps, n_times = self.taps, x.shape[1]
        half = len(taps) // 2
        if min(due.start, n_times - due.stop) < half or n_times > min(8 * len(taps), _LONG):
            return fir_filter(x, taps)[:, due]
        size = fft.next_fast_len(n_times, True)
        padded = np.zeros((len(x), size))
        np.subtract(x, _offset(x, taps), out=padded[:, :n_times])
        spectrum = fft.rfft(padded)
        spectrum *= _response(taps.tobytes(), size)
        return fft.irfft(spectrum, size)[:, due.start + half : due.stop + half]
