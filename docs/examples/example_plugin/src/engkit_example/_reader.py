"""A reader for a made-up format: a header, then interleaved 16-bit samples."""

import struct
from collections.abc import Iterator
from pathlib import Path

from engkit.reading import Block, ChannelGroup, DiskArray, Reader, ReadOptions

# "RIG1", the number of channels, the sampling rate, and the microvolts of one count.
HEADER = struct.Struct("<4sIdd")


class RigReader(Reader):
    """The example rig's binary files."""

    extensions = (".rig",)
    magic = (b"RIG1",)

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield the one block, whose samples stay on disk."""
        with path.open("rb") as file:
            header = file.read(HEADER.size)
        if len(header) < HEADER.size:
            raise ValueError("it ends within its header.")
        _, n_channels, sfreq, gain = HEADER.unpack(header)
        samples = DiskArray(path, "<i2", n_channels, offset=HEADER.size)
        yield Block([ChannelGroup(samples, sfreq, unit="uV", gain=gain)])
