"""Open Ephys, in its binary and its legacy format."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from engkit.reading import ChannelGroup, Marker
from engkit_plugins.readers._neo import NeoReader, set_aside
from engkit_plugins.readers._notes import TRUNCATED
from engkit_plugins.readers._stretches import Starts, find_starts, pulses

_INPUTS = ("adc", "aux")
_HEADER, _RECORD, _TTL = 1024, 1024, 3
# What the program itself writes among the user's messages.
_ROUTINE = re.compile(r"Software time|Start Time for|Processor: .* start time|TTL Line=", re.I)


def _within(folder: Path, pattern: str, depth: int) -> Iterator[Path]:
    for level in range(depth + 1):
        yield from sorted(folder.glob("*/" * level + pattern))


class OpenEphysReader(NeoReader):
    """Open Ephys binary folders, with their TTL lines and messages."""

    extensions = (".oebin",)

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether it is such a folder, its ``structure.oebin`` or its ``continuous.dat``."""
        if path.is_dir():
            return any(_within(path, "structure.oebin", 3))
        return path.name.lower() in ("structure.oebin", "continuous.dat")

    def parse(self, path: Path, notes: list[str]) -> Any:
        """Return neo's reader of every recording below the folder."""
        from neo.rawio import OpenEphysBinaryRawIO

        if not path.is_dir():
            above = (folder for folder in path.parents[:3] if (folder / "structure.oebin").exists())
            if (path := next(above, Path())) == Path():
                raise ValueError("its structure.oebin is missing. Keep the whole folder together.")
        io = OpenEphysBinaryRawIO(str(path))
        io.parse_header()
        return io

    def amend(self, io: Any, stream: str, group: ChannelGroup) -> None:
        """Set the board's inputs apart from the electrodes."""
        set_aside(io, group, _INPUTS)

    def label(self, io: Any, channel: int, text: str) -> str:
        """Return ``TTL 1`` for the first line, and a message as it is."""
        line = text.isdigit() and "text" not in io._evt_streams[0][0][channel]
        return f"TTL {text}" if line else super().label(io, channel, text)


class OpenEphysLegacyReader(NeoReader):
    """Open Ephys folders of .continuous files, with their TTL lines and messages."""

    extensions = (".continuous", ".openephys")
    harmless = "contains gaps"

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether it is such a folder, or a file in it."""
        if path.is_dir():
            return any(_within(path, "*.continuous", 1))
        index = path.suffix.lower() == ".openephys" and b"<EXPERIMENT" in head
        return index or head.startswith(b"header.format = 'Open Ephys")

    def parse(self, path: Path, notes: list[str]) -> Any:
        """Return neo's reader of the folder, set to leave pauses unfilled."""
        from neo.rawio import OpenEphysRawIO

        files = list(
            _within(path, "*.continuous", 1)
            if path.is_dir()
            else _within(path.parent, "*.continuous", 0)
        )
        folders = sorted({file.parent for file in files})
        if len(folders) != 1:
            names = ", ".join(folder.name for folder in folders) or "none"
            raise ValueError(f"name one folder of .continuous files. Here are: {names}.")
        io = OpenEphysRawIO(str(folders[0]))
        io.parse_header()
        io._gap_mode = False  # in which neo fills a pause with zeros
        for segment, channels in io._sigs_memmap.items():
            first = channels[0]
            io._sig_length[segment] = len(first) * _RECORD
            if any(io._sig_has_gap[segment].values()) and not all(
                np.array_equal(other["timestamp"], first["timestamp"])
                for other in channels.values()
            ):
                raise ValueError("its channels have lost different records. It is damaged.")
        if any((file.stat().st_size - _HEADER) % first.itemsize for file in files):
            notes.append(TRUNCATED)
        return io

    def amend(self, io: Any, stream: str, group: ChannelGroup) -> None:
        """Set the board's inputs apart from the electrodes."""
        set_aside(io, group, _INPUTS)

    def starts(self, io: Any, segment: int, stream: int) -> Starts:
        """Return the stretches between pauses."""
        sfreq = io.get_signal_sampling_rate(stream)
        return find_starts(io._sigs_memmap[segment][0]["timestamp"] / sfreq, _RECORD, sfreq)

    def markers(self, io: Any, block: int, segment: int) -> list[Marker]:
        """Return TTL pulses and messages. neo reads none if the file's header lacks a rate."""
        from neo.rawio.openephysrawio import events_dtype

        sfreq, end = io.get_signal_sampling_rate(0), io.segment_t_stop(block, segment)
        session = sorted(io._info["continuous"])[segment] + 1
        markers = []
        for path in sorted(Path(io.dirname).glob("*.events")):
            numbered = re.search(r"_(\d+)$", path.stem)
            if (int(numbered[1]) if numbered else 1) != session:
                continue
            if path.name.startswith("messages"):
                text = path.read_text("utf-8", "replace").replace("\0", "")
                for tick, message in re.findall(r"^(\d+),? +(.*\S)", text, re.MULTILINE):
                    if not _ROUTINE.match(message):
                        markers.append(Marker(int(tick) / sfreq, 0.0, message))
            elif path.stat().st_size > _HEADER:
                events = np.fromfile(path, events_dtype, offset=_HEADER)
                events = events[events["event_type"] == _TTL]
                for line in np.unique(events["chan_id"]).tolist():
                    own = events[events["chan_id"] == line]
                    edges = zip(own["timestamp"] / sfreq, own["event_id"] != 0, strict=True)
                    markers += pulses(
                        edges, f"TTL {line + 1}", io.segment_t_start(block, segment), end
                    )
        return markers
