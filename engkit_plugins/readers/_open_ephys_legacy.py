"""Open Ephys's first format, with a ``.continuous`` file for each channel."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from engkit.reading import Block, ChannelGroup, DiskArray, Marker, Reader, ReadOptions
from engkit_plugins.readers._companions import in_order, within
from engkit_plugins.readers._notes import TRUNCATED
from engkit_plugins.readers._open_ephys import ROUTINE, set_inputs_aside, unit_of
from engkit_plugins.readers._samples import Field, read_bytes, record_type
from engkit_plugins.readers._stretches import counter_starts, pulses

_HEADER, _SAMPLES, _TTL = 1024, 1024, 3
_RECORD = record_type(2070, tick=(("<i8", (1, 1)), 0), samples=((">i2", (1, _SAMPLES)), 12))
_EVENT = record_type(16, tick=("<i8", 0), kind=("u1", 10), high=("u1", 12), line=("u1", 13))


def _session(path: Path) -> int:
    """Return the number that files get when acquisition is started again, as in ``100_CH1_2``."""
    before = r"_.*\d" if path.suffix == ".continuous" else ""
    numbered = re.search(rf"{before}_(\d+)$", path.stem)
    return int(numbered[1]) if numbered else 1


def _channel(path: Path, notes: list[str]) -> ChannelGroup:
    text = read_bytes(path, 0, _HEADER).decode("latin-1")
    header = dict(re.findall(r"header\.(\w+) = '?([^;']*)", text))
    stem = path.stem if _session(path) == 1 else path.stem.rpartition("_")[0]
    name, sfreq = header.get("channel") or stem.rpartition("_")[2], float(header["sampleRate"])
    records, step = DiskArray(path, _RECORD, offset=_HEADER), float(header["bitVolts"])
    notes += [TRUNCATED] * bool((path.stat().st_size - _HEADER) % _RECORD.itemsize)
    starts = counter_starts(Field(records, "tick"), sfreq, _SAMPLES) if records.shape[1] else None
    samples = Field(records, "samples")
    return ChannelGroup(
        samples, sfreq, names=[name], unit=[unit_of(name, step)], gain=step, starts=starts
    )


def _markers(path: Path, channel: ChannelGroup) -> list[Marker]:
    sfreq, begin = channel.sfreq or 1.0, channel.starts[0][1] if channel.starts else 0.0
    if path.name.startswith("messages"):
        text = path.read_text("utf-8", "replace").replace("\0", "")
        said = re.findall(r"^(\d+),? +(.*\S)", text, re.MULTILINE)
        return [Marker(int(t) / sfreq, 0.0, text) for t, text in said if not ROUTINE.match(text)]
    count = max(path.stat().st_size - _HEADER, 0) // _EVENT.itemsize
    events = np.fromfile(path, _EVENT, count, offset=_HEADER if count else 0)
    events, markers = events[events["kind"] == _TTL], []
    for line in np.unique(events["line"]).tolist():
        own = events[events["line"] == line]
        edges = zip((own["tick"] / sfreq).tolist(), own["high"] != 0, strict=True)
        markers += pulses(edges, f"TTL {line + 1}", begin)
    return markers


class OpenEphysLegacyReader(Reader):
    """Open Ephys folders of .continuous files, with their TTL lines and messages."""

    extensions = (".continuous", ".openephys")

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether it is such a folder, or a file in it."""
        if path.is_dir():
            return any(within(path, "*.continuous", 1))
        index = path.suffix.lower() == ".openephys" and b"<EXPERIMENT" in head
        return index or head.startswith(b"header.format = 'Open Ephys")

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield a block for each time that acquisition was started."""
        root, depth = (path, 1) if path.is_dir() else (path.parent, 0)
        files = list(within(root, "*.continuous", depth))
        folders = sorted({file.parent for file in files})
        if len(folders) != 1:
            names = ", ".join(folder.name for folder in folders) or "none"
            raise ValueError(f"name one folder of .continuous files. Here are: {names}.")
        files.sort(key=lambda file: ("_CH" not in file.name, in_order(file.name)))
        for session in sorted(set(map(_session, files))):
            notes: list[str] = []
            channels = {file: _channel(file, notes) for file in files if _session(file) == session}
            groups, markers = list(channels.values()), []
            set_inputs_aside(groups)
            for events in within(folders[0], "*.events", 0):
                if _session(events) == session:  # since version 0.6, each stream has its own
                    stream = events.stem.removesuffix(f"_{session}")
                    own = (
                        group for file, group in channels.items() if file.name.startswith(stream)
                    )
                    markers += _markers(events, next(own, groups[0]))
            yield Block(groups, markers, notes=notes)
