"""Samples in a plain binary file, and the limit on what is loaded."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

_BYTES_AT_ONCE = 2**24


def require_memory(n_bytes: float) -> None:
    """Raise before loading something whose declared size is beyond this computer's memory."""
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows does not say
        memory = 2**37
    if n_bytes > memory:
        raise ValueError(
            f"loading it takes {n_bytes / 1e9:,.1f} GB, more than the {memory / 1e9:.1f} GB of "
            "memory. If that size is right, save it as .npy or MATLAB v7.3, which stay on disk."
        )


class DiskArray:
    """`Samples` stored one after another in a binary file.

    Parameters
    ----------
    path : path-like
        The file.
    dtype : dtype
        One stored value, such as ``"<i2"``.
    n_channels : int
        The number of channels.
    offset : int
        The bytes before the first value.
    n_times : int, optional
        The samples of each channel. By default, all that the file holds whole.
    interleaved : bool
        True if the channels alternate, false if each is stored whole in turn.
    """

    def __init__(
        self,
        path: str | os.PathLike,
        dtype: DTypeLike,
        n_channels: int = 1,
        *,
        offset: int = 0,
        n_times: int | None = None,
        interleaved: bool = True,
    ) -> None:
        self.path, self.dtype = Path(path).absolute(), np.dtype(dtype)
        self.offset, self.interleaved = offset, interleaved
        if n_channels < 1:
            raise ValueError(f"it declares {n_channels} channels. It is damaged.")
        held = max(self.path.stat().st_size - offset, 0) // (n_channels * self.dtype.itemsize)
        if n_times is not None and n_times > held:
            raise ValueError(
                f"it declares {n_times:,} samples but holds {held:,}. It is truncated or damaged."
            )
        self.shape = (int(n_channels), int(held if n_times is None else n_times))

    def read(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        """Return the stored values as ``(len(rows), stop - start)``."""
        n_channels, n_times = self.shape
        if not self.interleaved:
            return np.stack([self._load(int(row) * n_times + start, stop - start) for row in rows])
        data = np.empty((len(rows), stop - start), self.dtype)
        step = max(_BYTES_AT_ONCE // (n_channels * self.dtype.itemsize), 1)
        for at in range(0, stop - start, step):
            count = min(step, stop - start - at)
            frames = self._load((start + at) * n_channels, count * n_channels)
            data[:, at : at + count] = frames.reshape(count, n_channels).T[rows]
        return data

    def _load(self, first: int, count: int) -> np.ndarray:
        offset = self.offset + first * self.dtype.itemsize
        values = np.fromfile(self.path, self.dtype, count, offset=offset)
        if len(values) < count:
            raise ValueError(f"{self.path}: the file has shrunk since it was opened.")
        return values
