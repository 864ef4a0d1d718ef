"""CED Spike2: ``.smr`` files and their exports to MATLAB."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from engkit.reading import Block, ChannelGroup, Marker
from engkit_plugins.readers._neo import NeoReader, neo_events
from engkit_plugins.readers._notes import TRUNCATED
from engkit_plugins.readers._stretches import as_blocks, cut, find_starts, pulses
from engkit_plugins.readers._variables import loaded, texts

_LEVEL, _MARKER = 4, 5


def code_label(title: str, code: int) -> str:
    typed = title.lower() == "keyboard" and 32 < code < 127
    return chr(code) if typed else f"{title} {code}"


class Spike2Reader(NeoReader):
    """CED Spike2 .smr, with its event, level, marker and text channels."""

    extensions = (".smr", ".smrx")

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether the file has CED's notice, or is the 64-bit kind."""
        return head[2:9] == b"(C) CED" or (path.suffix.lower() == ".smrx" and bool(head))

    def parse(self, path: Path, notes: list[str]) -> Any:
        """Return neo's reader, with a stream for each channel."""
        from engkit_plugins.readers._neo_repairs import Spike2IO

        with path.open("rb") as file:
            if file.read(9)[2:] != b"(C) CED":
                raise ValueError(
                    "64-bit Spike2 files need CED's own library. In Spike2, export it as a 32-bit "
                    ".smr file or as MATLAB data."
                )
        io = Spike2IO(str(path), try_signal_grouping=False, ced_units=False)
        io.parse_header()
        notes += [TRUNCATED] * io.truncated
        return io

    def markers(self, io: Any, block: int, segment: int) -> list[Marker]:
        """Return the events, with a level channel's edges paired."""
        markers = []
        for index, channel in enumerate(io.header["event_channels"]):
            title, info = str(channel["name"]).strip(), io._channel_infos[int(channel["id"])]
            if info["kind"] == _LEVEL:
                end = io.segment_t_stop(block, io.segment_count(block) - 1)
                ticks = io.get_event_timestamps(block, segment, index, 0.0, end + 1)[0]
                times = [0.0, *io.rescale_event_timestamp(ticks, "float64", index).tolist()]
                edges = ((time, i % 2 == bool(info["init_low"])) for i, time in enumerate(times))
                markers += pulses(edges, title, 0.0, end) if len(ticks) else []
                continue
            for marker in neo_events(io, block, segment, index):
                coded = info["kind"] == _MARKER
                label = code_label(title, int(marker.label) % 256) if coded else marker.label
                markers.append(marker._replace(label=label or title))
        return markers


def is_spike2_channel(value: Any) -> bool:
    """Return whether a MATLAB variable is a channel as Spike2 exports it."""
    fields = value.keys() if isinstance(value, Mapping) else set()
    return "title" in fields and ("times" in fields or {"interval", "values"} <= fields)


def _waveform(title: str, fields: Mapping) -> list[ChannelGroup]:
    values, sfreq = fields["values"], 1 / float(fields["interval"])
    unit = (texts(fields.get("units")) or [""])[0]
    group = ChannelGroup(values, sfreq, names=title, unit=unit, start=float(fields.get("start", 0)))
    if values.dtype == np.int16:  # exported as reals, they are scaled already
        group.gain, group.offset = float(fields.get("scale", 1)), float(fields.get("offset", 0))
    times = loaded(fields.get("times", []))
    return cut(group, find_starts(times, 1, sfreq)) if len(times) else [group]


def _events(title: str, fields: Mapping, end: float) -> list[Marker]:
    if "times" in fields:
        times = loaded(fields["times"]).tolist()
    else:  # a count in each bin
        bins = np.flatnonzero(loaded(fields["values"]))
        times = (float(fields.get("start", 0)) + bins * float(fields["interval"])).tolist()
    if "level" in fields:
        return pulses(zip(times, loaded(fields["level"]) != 0, strict=True), title, 0.0, end)
    labels = [title] * len(times)
    if words := texts(fields.get("text")):
        labels = [word.strip("\0 ") or title for word in words]
    elif times and "codes" in fields and "times" in fields:
        codes = np.reshape(fields["codes"], (len(times), -1))[:, 0]
        labels = [code_label(title, int(code)) for code in codes]
    return [Marker(time, 0.0, label) for time, label in zip(times, labels, strict=True)]


def spike2_blocks(variables: Mapping[str, Any]) -> list[Block]:
    """Return the blocks of an export to MATLAB, which has a struct for each channel."""
    series, events = [], []
    for name, fields in variables.items():
        if not is_spike2_channel(fields) or {"codes", "values", "times"} <= fields.keys():
            continue  # the second kind are sorted spike shapes
        title = (texts(fields["title"]) or [""])[0] or name
        if "values" not in fields or not {"units", "scale"} & fields.keys():
            events.append((title, fields))
        elif hasattr(fields["values"], "shape") and fields["values"].shape[-1]:
            series.append(_waveform(title, fields))
    ends = (g.start + g.data.shape[-1] / (g.sfreq or 1) for parts in series for g in parts)
    end = max(ends, default=0.0)
    return as_blocks(series, [m for title, fields in events for m in _events(title, fields, end)])
