"""Open recordings, and teach engkit further formats.

`read`, `read_all`, `describe` and `scalings` are for everyone. The rest is for the author of a
`Reader`, who says what a file holds and leaves units, rates, streams, blocks and labels to engkit.
"""

from engkit.reading._contents import Block, ChannelGroup, Marker, ReadWarning, Samples
from engkit.reading._describe import describe
from engkit.reading._disk import DiskArray, require_memory
from engkit.reading._options import ReadOptions
from engkit.reading._read import read, read_all
from engkit.reading._reader import Reader
from engkit.reading._recording import TIME_ZERO
from engkit.reading._scalings import scalings
from engkit.reading._sheets import read_sheets
from engkit.reading._table import Table, read_table
from engkit.reading._text import read_text

__all__ = [
    "TIME_ZERO",
    "Block",
    "ChannelGroup",
    "DiskArray",
    "Marker",
    "ReadOptions",
    "ReadWarning",
    "Reader",
    "Samples",
    "Table",
    "describe",
    "read",
    "read_all",
    "read_sheets",
    "read_table",
    "read_text",
    "require_memory",
    "scalings",
]
