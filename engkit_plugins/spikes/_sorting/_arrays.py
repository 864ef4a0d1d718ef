"""Fast filtering, peak picking and shifts between samples."""

from functools import lru_cache

import numpy as np
from numpy.typing import DTypeLike

# Outputs in one row of the Toeplitz product, and rows in one product, which stays in the cache.
_BLOCK, _ROWS = 16, 512
# Samples on each side that the interpolation between samples reads.
SINC_REACH = 6
_GOLDEN = (5**0.5 - 1) / 2


def windows(x: np.ndarray, size: int, step: int = 1) -> np.ndarray:
    """Return a view of every ``step``-th window of a contiguous 1-D array."""
    count = max((len(x) - size) // step + 1, 0)
    # NumPy's sliding_window_view takes ten times as long, which shows in a live chunk.
    return np.ndarray((count, size), x.dtype, x, 0, (step * x.itemsize, x.itemsize))


class Correlator:
    """Filters ``(count, size)`` as one Toeplitz matrix, for every ``stride``-th position.

    Attributes
    ----------
    spare : int
        The samples past the last position of its output that `write` may read.
    """

    def __init__(self, filters: np.ndarray, stride: int = 1, dtype: DTypeLike = float) -> None:
        (self._count, self.size), self._hop = filters.shape, _BLOCK * stride
        self.spare = (_BLOCK - 1) * stride + self.size
        matrix = np.zeros((self._count, self.spare, _BLOCK), dtype)
        for i in range(_BLOCK):
            matrix[:, i * stride : i * stride + self.size, i] = filters
        self._matrix = matrix[0] if self._count == 1 else matrix

    def write(self, x: np.ndarray, out: np.ndarray, count: int, signed: bool = True) -> None:
        """Put ``count`` outputs in ``out``, and zeros in up to 15 more places.

        ``x`` is contiguous, and has its `spare` samples. See `correlate` for several filters.
        """
        length = -(-count // _BLOCK) * _BLOCK
        frames = windows(x, self.spare, self._hop)
        for first in range(0, length // _BLOCK, _ROWS):
            rows = out[first * _BLOCK : min((first + _ROWS) * _BLOCK, length)].reshape(-1, _BLOCK)
            part = frames[first : first + len(rows)].copy()
            if self._count == 1:
                np.dot(part, self._matrix, out=rows)
                if not signed:
                    np.abs(rows, out=rows)
            else:
                outputs = part @ self._matrix
                np.maximum.reduce(outputs if signed else np.abs(outputs, out=outputs), out=rows)
        if count < length:
            out[count:length].fill(0)


@lru_cache(maxsize=512)
def _correlator(taps: bytes, count: int, stride: int, dtype: np.dtype) -> Correlator:
    return Correlator(np.frombuffer(taps).reshape(count, -1), stride, dtype)


def correlate(
    x: np.ndarray, filters: np.ndarray, stride: int = 1, signed: bool = True
) -> np.ndarray:
    """Return ``filters @ x[i * stride:][:size]`` for each whole window, in the dtype of ``x``.

    Of several filters ``(count, size)``, the largest output at each position is returned: the
    largest magnitude unless ``signed``.
    """
    bank = _correlator(filters.tobytes(), len(filters) if filters.ndim == 2 else 1, stride, x.dtype)
    count = max((len(x) - bank.size) // stride + 1, 0)
    out = np.empty(count + _BLOCK, x.dtype)
    # Only the last, partial product needs a longer copy of its samples.
    whole = count // (_BLOCK * _ROWS) * _BLOCK * _ROWS
    bank.write(np.ascontiguousarray(x), out, whole, signed)
    rest = np.concatenate([x[whole * stride :], np.zeros(bank.spare, x.dtype)])
    bank.write(rest, out[whole:], count - whole, signed)
    return out[:count]


def peaks_above(score: np.ndarray, threshold: float) -> np.ndarray:
    """Return the local maxima that exceed ``threshold``."""
    at = (score[1:-1] > threshold).nonzero()[0]
    here = score[1:][at]
    return at[(here > score[at]) & (here >= score[2:][at])] + 1


def ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return for every index in each ``start:stop`` the number of its range, and that index."""
    counts = stops - starts
    owners = np.arange(len(counts)).repeat(counts)
    return owners, np.arange(len(owners)) + (stops - counts.cumsum())[owners]


def near_pairs(at: np.ndarray, radii: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of ascending places, and of each later one within their radius."""
    return ranges(np.arange(1, len(at) + 1), at.searchsorted(at + radii, "right"))


def dominant(
    at: np.ndarray, heights: np.ndarray, radii: np.ndarray | int, ratio: float = 1.0
) -> np.ndarray:
    """Return which of the ascending peaks have none ``ratio`` times as high within their radius."""
    beaten, (first, second) = np.zeros(len(at), dtype=bool), near_pairs(at, radii)
    early, late = heights[first], heights[second]
    if ratio == 1:
        beaten[np.where(late <= early, second, first)] = True
    else:
        beaten[first[late > ratio * early]] = beaten[second[early > ratio * late]] = True
    return ~beaten


def spread_out(count: int, most: int) -> np.ndarray:
    """Return at most ``most`` indices, of ``count``, ascending and even but in no rhythm."""
    return np.sort(np.argsort(np.arange(count) * _GOLDEN % 1)[:most])


def median(values: np.ndarray) -> float:
    """Return the upper median, several times as fast as NumPy's on a short array."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def vertex(left: np.ndarray, top: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the offset, within half a step, and the height of a parabola's peak."""
    slope, bend = right - left, np.maximum(top + top - left - right, 1e-9)
    offset = np.minimum(np.maximum(slope / (bend + bend), -0.5), 0.5)
    return offset, top + 0.5 * offset * (slope - bend * offset)


def sinc_taps(fractions: np.ndarray) -> np.ndarray:
    """Return weights on the samples ``-5 ... 6`` that interpolate at each fraction in [0, 1]."""
    lags = np.arange(1 - SINC_REACH, SINC_REACH + 1) - fractions[:, None]
    return np.sinc(lags) * np.sinc(lags / SINC_REACH)


_TAPS = sinc_taps(np.arange(32) / 32)


def read_between(x: np.ndarray, starts: np.ndarray, size: int) -> np.ndarray:
    """Return ``size`` values of ``x`` from each fractional start, to 1/32 of a sample.

    The starts must keep `SINC_REACH` samples clear of both ends.
    """
    whole, phase = np.divmod(np.rint(starts * len(_TAPS)).astype(int), len(_TAPS))
    if not len(starts):
        return np.empty((0, size), x.dtype)
    rows = windows(x, size + 2 * SINC_REACH - 1)[whole + 1 - SINC_REACH]
    spread = np.lib.stride_tricks.sliding_window_view(rows, size, axis=1)
    return np.einsum("nk,nkt->nt", _TAPS.astype(x.dtype)[phase], spread)


def delayed(waves: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Return each row delayed by its own number of samples, with zeros moving in."""
    count, size = waves.shape
    margin = int(np.abs(delays).max(initial=0)) + SINC_REACH + 2
    padded = np.zeros((count, size + 2 * margin), waves.dtype)
    padded[:, margin:-margin] = waves
    starts = np.arange(count) * padded.shape[1] + margin - delays
    return read_between(padded.ravel(), starts, size)
