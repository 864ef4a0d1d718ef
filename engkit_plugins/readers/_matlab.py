"""MATLAB files: plain variables, and the exports of LabChart and Spike2."""

import math
import struct
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from engkit.reading import Block, Reader, ReadOptions, require_memory
from engkit_plugins.readers._hdf5 import Hdf5Array
from engkit_plugins.readers._labchart import is_labchart, labchart_blocks
from engkit_plugins.readers._notes import noting
from engkit_plugins.readers._spike2_matlab import is_spike2_channel, spike2_blocks
from engkit_plugins.readers._variables import LAZY_VALUES, find_blocks


def _is_version_4(head: bytes) -> bool:
    """Return whether it begins with a matrix's type, rows, columns, complex flag and name."""
    if len(head) < 22:
        return False
    kind, rows, columns, imaginary, length = struct.unpack("<5I", head[:20])
    name = head[20 : 20 + length]
    plausible = kind < 60 and kind % 10 < 3 and imaginary < 2 and max(rows, columns) < 2**31
    return plausible and name[-1:] == b"\0" and name[:-1].decode("latin-1").isidentifier()


def _sorted(value: Any) -> Any:
    """Return structs with their fields in order, which pymatreader leaves to chance."""
    if isinstance(value, dict):
        return {key: _sorted(value[key]) for key in sorted(value)}
    return [_sorted(item) for item in value] if isinstance(value, list) else value


def _load_hdf5(path: Path) -> dict[str, Any]:
    """Return the variables of a v7.3 file, with long arrays left on disk."""
    import h5py
    import pymatreader

    def is_matrix(item: Any) -> bool:
        if not isinstance(item, h5py.Dataset) or "MATLAB_empty" in item.attrs:
            return False
        numeric = item.dtype.kind in "fiu" and item.attrs.get("MATLAB_class") != b"char"
        return numeric and item.ndim == 2

    with h5py.File(path, "r") as file:
        items: list = []
        file.visititems(lambda _, item: items.append(item))
        fields = defaultdict(list)
        for item in items:
            if not item.name.startswith("/#"):
                fields[item.name.rpartition("/")[2]].append(item)
        # pymatreader can only skip a field by its name, wherever that occurs.
        skipped = {
            name: same
            for name, same in fields.items()
            if all(map(is_matrix, same)) and max(item.size for item in same) >= LAZY_VALUES
        }
        apart = {item.name: item for same in skipped.values() for item in same}
        require_memory(sum(getattr(item, "nbytes", 0) for item in items if item.name not in apart))
        variables = pymatreader.read_mat(path, ignore_fields=[*skipped, "#subsystem#"])
        for name, item in apart.items():
            *structs, field = name.strip("/").split("/")
            scope = variables
            for key in structs:
                scope = scope[key]
            long = item.size >= LAZY_VALUES
            scope[field] = (
                Hdf5Array(item, int(np.argmax(item.shape))) if long else item[()].T.squeeze()
            )
    return _sorted(variables)


def _load(path: Path) -> dict[str, Any]:
    import pymatreader
    from scipy.io import matlab

    with path.open("rb") as file:
        if matlab.matfile_version(file)[0] == 2:
            return _load_hdf5(path)
        require_memory(sum(8 * math.prod(map(int, shape)) for _, shape, _ in matlab.whosmat(file)))
    return {k: v for k, v in pymatreader.read_mat(path).items() if not k.startswith("__")}


class MatlabReader(Reader):
    """MATLAB v4 to v7.3: plain variables, and LabChart's and Spike2's exports."""

    extensions = (".mat",)

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether the file has a MATLAB header, or begins as version 4 does."""
        return head[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM") or _is_version_4(head)

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield each block or named recording."""
        notes: list[str] = []
        with noting(notes, "Complex objects"):
            variables = _load(path)
        if is_labchart(variables):
            blocks = list(labchart_blocks(variables))
        elif any(map(is_spike2_channel, variables.values())):
            blocks = spike2_blocks(variables)
        else:
            blocks = find_blocks(variables, options)
        for block in blocks:
            block.notes = [*block.notes, *notes]
            yield block
