"""NumPy's ``.npy`` and ``.npz``, without pickle."""

import math
import struct
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from engkit.reading import Block, ChannelGroup, DiskArray, Reader, ReadOptions, require_memory
from engkit_plugins.readers._trials import trial_axes
from engkit_plugins.readers._variables import LAZY_VALUES, find_blocks

_PICKLED = "Python objects, which engkit never unpickles. Save plain arrays of numbers."


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    old = np.lib.format.read_magic(file) == (1, 0)
    return (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
        file
    )


def _on_disk(path: Path, offset: int, shape: tuple, fortran: bool, dtype: np.dtype) -> DiskArray:
    """Return a stored vector or matrix, with time along its longer axis."""
    rows, columns = (1, *shape)[-2:]
    return DiskArray(
        path,
        dtype,
        min(rows, columns),
        offset=offset,
        n_times=max(rows, columns),
        interleaved=(rows > columns) != fortran,
    )


def open_npy(path: Path) -> DiskArray:
    """Return all that a vector's file holds, which after a crash is more than it declares."""
    with path.open("rb") as file:
        _, _, dtype = _header(file)
        if dtype.hasobject:
            raise ValueError(f"{path.name} holds {_PICKLED}")
        return DiskArray(path, dtype if dtype.itemsize else "S1", offset=file.tell())


def _trials(whole: DiskArray, shape: tuple, fortran: bool, options: ReadOptions) -> Iterator[Block]:
    notes: list[str] = []
    axes = trial_axes(shape, options, notes)
    require_memory(whole.shape[1] * whole.dtype.itemsize)
    data = whole.read(np.array([0]), 0, whole.shape[1]).reshape(
        shape, order="F" if fortran else "C"
    )
    for trial in data.transpose(axes):
        yield Block([ChannelGroup(trial)], notes=notes)


class NpyReader(Reader):
    """One NumPy array, with time along its longer axis."""

    extensions = (".npy",)
    magic = (b"\x93NUMPY",)

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield the array, which stays on disk unless it has named fields or trials."""
        with path.open("rb") as file:
            shape, fortran, dtype = _header(file)
            offset = file.tell()
        if dtype.hasobject:
            raise ValueError(f"it holds {_PICKLED}")
        if dtype.names and len(shape) == 1:
            require_memory(shape[0] * dtype.itemsize)
            table = _on_disk(path, offset, shape, fortran, dtype).read(np.array([0]), 0, shape[0])
            yield Block([ChannelGroup(table[0][name].T, names=name) for name in dtype.names])
        elif dtype.kind not in "fiub" or len(shape) not in (1, 2, 3) or 0 in shape:
            raise ValueError(
                f"it holds {dtype} of shape {shape}. Save real numbers as (channels, times)."
            )
        elif len(shape) == 3:
            whole = DiskArray(path, dtype, offset=offset, n_times=math.prod(shape))
            yield from _trials(whole, shape, fortran, options)
        else:
            yield Block([ChannelGroup(_on_disk(path, offset, shape, fortran, dtype))])


def _member(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    with archive.open(member) as file:
        shape, fortran, dtype = _header(file)
        offset, count = file.tell(), math.prod(shape)
        if dtype.hasobject:
            return None
        if offset + count * dtype.itemsize > member.file_size:
            raise ValueError(f"{member.filename} declares more than it holds. It is damaged.")
        plain = member.compress_type == zipfile.ZIP_STORED and dtype.kind in "fiub"
        if not plain or count < LAZY_VALUES or len(shape) > 2:
            require_memory(member.file_size)
            file.seek(0)
            return np.lib.format.read_array(file, allow_pickle=False)
    with path.open("rb") as file:
        file.seek(member.header_offset + 26)  # the lengths of the name and the extra field
        offset += member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
    return _on_disk(path, offset, shape, fortran, dtype)


class NpzReader(Reader):
    """Named NumPy arrays: a signal, and its rate, unit, names and trigger."""

    extensions = (".npz",)

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether the file is a zip archive that begins with an array."""
        return head.startswith(b"PK\x03\x04") and b".npy" in head[:300]

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield the signal. Long arrays stay on disk, unless they are compressed."""
        with zipfile.ZipFile(path) as archive:
            members = [m for m in archive.infolist() if m.filename.endswith(".npy")]
            variables = {m.filename[:-4]: _member(path, archive, m) for m in members}
        pickled = ", ".join(name for name, value in variables.items() if value is None)
        notes = [f"left out {pickled}: {_PICKLED}"] if pickled else []
        try:
            blocks = find_blocks(variables, options)
        except ValueError as error:
            raise ValueError(" It ".join([str(error), *notes])) from error
        for block in blocks:
            block.notes = [*block.notes, *notes]
            yield block
