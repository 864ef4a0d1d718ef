"""MATLAB files."""

from collections.abc import Iterator
from pathlib import Path

from engkit.reading import Block, Reader, ReadOptions
from engkit_plugins.readers._variables import find_blocks


class MatlabReader(Reader):
    """MATLAB v5 to v7.3."""

    extensions = (".mat",)
    magic = (b"MATLAB",)

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield each recording."""
        import pymatreader

        yield from find_blocks(pymatreader.read_mat(path), options)
