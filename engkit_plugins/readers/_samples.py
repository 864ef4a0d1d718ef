"""The ways in which formats lay samples out on disk, as `engkit.reading.Samples`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from engkit.reading import DiskArray, Samples

FIRST_ROW = np.array([0])
_BYTES_AT_ONCE = 2**24
_VALUES_AT_ONCE = 2**21


def record_type(size: int, **fields: tuple[Any, int]) -> np.dtype:
    """Return the type of a record of ``size`` bytes, from each field's type and offset."""
    formats, offsets = zip(*fields.values(), strict=True)
    return np.dtype({"names": [*fields], "formats": formats, "offsets": offsets, "itemsize": size})


def read_bytes(path: Path, offset: int, size: int) -> bytes:
    """Return a part of a header, which must be there whole."""
    if offset < 0 or size < 0 or offset + size > path.stat().st_size:
        raise ValueError("it ends within its header. It is truncated or damaged.")
    with path.open("rb") as file:
        file.seek(offset)
        return file.read(size)


def pieces_of(samples: Samples) -> Iterator[tuple[int, np.ndarray]]:
    """Yield all the rows in pieces of bounded size, each with its first sample."""
    rows, n_times = np.arange(samples.shape[0]), samples.shape[1]
    width = samples.dtype.itemsize // 8 + 1 if isinstance(samples, DiskArray) else 1
    step = max(_VALUES_AT_ONCE // (len(rows) * width), 1)
    for start in range(0, n_times, step):
        yield start, samples.read(rows, start, min(start + step, n_times))


@dataclass
class Field:
    """One field of every record of a file, of shape ``(channels, times)`` in each."""

    records: DiskArray
    name: str

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of channels and of samples."""
        count, size = self.records.dtype[self.name].shape
        return count, self.records.shape[1] * size

    def read(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        """Return the stored values as ``(len(rows), stop - start)``."""
        field, step = self.records.dtype[self.name], _BYTES_AT_ONCE // self.records.dtype.itemsize
        size = field.shape[1]
        first, last = start // size, -(-stop // size)
        data = np.empty((len(rows), last - first, size), field.base.newbyteorder("="))
        for at in range(first, last, step + 1):
            records = self.records.read(FIRST_ROW, at, min(at + step + 1, last))[0]
            data[:, at - first :][:, : len(records)] = records[self.name][:, rows].swapaxes(0, 1)
        return data.reshape(len(rows), -1)[:, start - first * size : stop - first * size]


class Scattered:
    """Runs of interleaved samples that begin at ``offsets`` bytes and have ``lengths`` samples."""

    def __init__(
        self, path: Path, dtype: DTypeLike, offsets: ArrayLike, lengths: ArrayLike, count: int = 1
    ) -> None:
        self.path, self.dtype = path.absolute(), np.dtype(dtype)
        self.offsets = np.array(offsets, np.int64)
        self.edges = np.r_[0, np.cumsum(np.broadcast_to(lengths, len(self.offsets)), dtype=int)]
        self.shape = (count, int(self.edges[-1]))

    def read(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        """Return the stored values as ``(len(rows), stop - start)``."""
        data = np.empty((len(rows), stop - start), self.dtype)
        frame = self.shape[0] * self.dtype.itemsize
        at = start
        with self.path.open("rb", buffering=0) as file:
            while at < stop:
                run = int(self.edges.searchsorted(at, "right")) - 1
                size = int(min(self.edges[run + 1], stop, at + _BYTES_AT_ONCE // frame + 1) - at)
                file.seek(int(self.offsets[run] + (at - self.edges[run]) * frame))
                if len(content := file.read(size * frame)) < size * frame:
                    raise ValueError(f"{self.path}: the file has shrunk since it was opened.")
                frames = np.frombuffer(content, self.dtype).reshape(size, -1)
                data[:, at - start : at - start + size] = frames.T[rows]
                at += size
        return data


class Joined:
    """Samples of the same channels, one after another."""

    def __init__(self, parts: Sequence[Samples]) -> None:
        self.parts = list(parts)
        self.shape = (parts[0].shape[0], sum(part.shape[1] for part in parts))

    def read(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        """Return the stored values as ``(len(rows), stop - start)``."""
        pieces = []
        for part in self.parts:
            first, last = np.clip([start, stop], 0, part.shape[1]).tolist()
            pieces += [part.read(rows, first, last)] if first < last else []
            start, stop = start - part.shape[1], stop - part.shape[1]
        return np.hstack(pieces) if pieces else np.empty((len(rows), 0))


@dataclass
class _Excerpt:
    whole: Samples
    first: int
    shape: tuple[int, int]

    def read(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        return self.whole.read(rows, self.first + start, self.first + stop)


def excerpt(data: Any, start: int, stop: int) -> Any:
    """Return a range of samples of an array, or of `Samples` without reading them."""
    if isinstance(data, np.ndarray):
        return np.atleast_2d(data)[:, start:stop]
    return _Excerpt(data, start, (data.shape[0], max(min(stop, data.shape[1]) - start, 0)))


@dataclass
class RawSamples:
    """The samples of a file that MNE has opened."""

    raw: Any

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of channels and of samples."""
        return len(self.raw.ch_names), int(self.raw.n_times)

    def read(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        """Return MNE's values as ``(len(rows), stop - start)``."""
        return self.raw.get_data(rows, start, stop, verbose="error")
