"""Vicon's exports, in which each section is a title, a rate and a table."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from engkit.reading import Block, Marker
from engkit_plugins.readers._headers import NUMBER, cells_of, to_number

_SECTION = re.compile(
    rb'^"?(Devices|Events|Trajectories|Model Outputs|Joints|Segments)"?[\t,; ]*\n+'
    rb'"?(\d+(?:[.,]\d+)?)"?[\t,; ]*$',
    re.MULTILINE,
)


@dataclass
class Section:
    """The table of the analogue devices, and what the rest of the file says of it."""

    text: bytes
    sfreq: float
    markers: list[Marker]
    others: list[str]

    def complete(self, block: Block) -> Block:
        """Return the table's block with its rate, and on the clock of the frames."""
        frames: Any = block.groups[0].data
        per_frame = np.unique(frames, return_counts=True)[1].max()
        for group in block.groups:
            group.sfreq, group.start = self.sfreq, (frames[0] - 1) * per_frame / self.sfreq
        for group in block.groups[:2]:
            group.role = "index"
        notes = [f"left out its section {name}." for name in self.others]
        return Block(block.groups, self.markers, block.name, [*block.notes, *notes])


def _events(text: bytes) -> list[Marker]:
    """Return the rows of subject, context, name and time."""
    rows = [row for row in map(cells_of, text.decode().split("\n")) if len(row) > 3]
    timed = (row for row in rows if re.fullmatch(NUMBER, row[3], re.IGNORECASE))
    return [Marker(to_number(row[3]), 0.0, " ".join(row[1:3]).strip()) for row in timed]


def vicon_section(data: bytes) -> Section | None:
    """Return the devices of a Vicon export, or its first table, or None for any other text."""
    if not _SECTION.search(data[:512]):
        return None
    found = list(_SECTION.finditer(data))
    stops = [*(match.start() for match in found[1:]), len(data)]
    sections = {
        match[1].decode(): (data[match.end() : stop], to_number(match[2].decode()))
        for match, stop in zip(found, stops, strict=True)
    }
    markers = _events(sections.pop("Events")[0]) if "Events" in sections else []
    if not sections:
        return None
    chosen = sections.pop("Devices" if "Devices" in sections else next(iter(sections)))
    return Section(*chosen, markers, list(sections))
