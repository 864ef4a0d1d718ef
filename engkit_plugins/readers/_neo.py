"""The adapter from neo's raw readers to engkit's."""

import mmap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from engkit.reading import Block, ChannelGroup, Marker, Reader, ReadOptions
from engkit_plugins.readers._notes import noting
from engkit_plugins.readers._stretches import Starts, as_blocks, cut


def _maps(value: Any, depth: int = 3) -> Iterator[mmap.mmap]:
    if isinstance(value, np.memmap) and isinstance(value.base, mmap.mmap):
        yield value.base
    elif depth and isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _maps(item, depth - 1)


class _Source:
    """A parsed neo reader. It pickles as its path, and is parsed again where it arrives."""

    def __init__(self, reader: "NeoReader", path: Path) -> None:
        self.reader, self.path = reader, path
        self.notes: list[str] = []
        self._io: Any = None
        self._maps: list[mmap.mmap] = []

    def __reduce__(self) -> tuple:
        return _Source, (self.reader, self.path)

    @contextmanager
    def opened(self) -> Iterator[Any]:
        if self._io is None:
            with noting(self.notes, self.reader.harmless):
                self._io = self.reader.parse(self.path, self.notes)
            self._maps = list(set(_maps(vars(self._io))))
        try:
            yield self._io
        finally:
            # neo keeps files open, and every page that it has read stays in memory.
            for segments in vars(self._io).pop("_memmap_analogsignal_buffers", {}).values():
                for file in (file for files in segments.values() for file in files.values()):
                    file.close()
            for mapped in self._maps if hasattr(mmap, "MADV_DONTNEED") else ():
                mapped.madvise(mmap.MADV_DONTNEED)


@dataclass
class _Stream:
    source: _Source
    block: int
    segment: int
    stream: int
    shape: tuple[int, int]

    def read(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        if stop <= start:
            return np.empty((len(rows), 0))
        with self.source.opened() as io:
            where = self.block, self.segment, int(start), int(stop), self.stream
            return np.array(io.get_analogsignal_chunk(*where, channel_indexes=np.asarray(rows)).T)


class NeoReader(Reader):
    """Base of the readers that go through neo. Write `parse`, and amend the rest if need be.

    Attributes
    ----------
    harmless : str
        A pattern for those of neo's warnings that the user need not see.
    """

    harmless: ClassVar[str] = "$^"

    def parse(self, path: Path, notes: list[str]) -> Any:
        """Return neo's raw reader, with its header parsed."""
        raise NotImplementedError

    def amend(self, io: Any, stream: str, group: ChannelGroup) -> None:
        """Set the roles or units of the stream of that name, where neo's are not enough."""

    def starts(self, io: Any, segment: int, stream: int) -> Starts | None:
        """Return the stretches of a stream that neo joins."""
        return None

    def markers(self, io: Any, block: int, segment: int) -> list[Marker]:
        """Return the events of a segment."""
        return [
            marker._replace(label=self.label(io, channel, marker.label))
            for channel in range(io.event_channels_count())
            for marker in neo_events(io, block, segment, channel)
        ]

    def label(self, io: Any, channel: int, text: str) -> str:
        """Return the label of an event, from its channel and neo's text."""
        return text or str(io.header["event_channels"]["name"][channel])

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield each segment of each of neo's blocks, with its samples left on disk."""
        source = _Source(self, path.absolute())
        blocks = []
        with source.opened() as io, noting(source.notes, self.harmless):
            for block in range(io.block_count()):
                for segment in range(io.segment_count(block)):
                    streams = range(io.signal_streams_count())
                    series = [self._series(source, io, block, segment, i) for i in streams]
                    blocks += as_blocks(series, self.markers(io, block, segment), source.notes)
        yield from blocks

    def _series(
        self, source: _Source, io: Any, block: int, segment: int, index: int
    ) -> list[ChannelGroup]:
        stream = io.header["signal_streams"][index]
        channels = io.header["signal_channels"]
        channels = channels[channels["stream_id"] == stream["id"]]
        shape = len(channels), int(io.get_signal_size(block, segment, index))
        group = ChannelGroup(
            _Stream(source, block, segment, index, shape),
            float(channels["sampling_rate"][0]),
            names=channels["name"].tolist(),
            unit=channels["units"].tolist(),
            gain=channels["gain"].tolist(),
            offset=channels["offset"].tolist(),
            start=float(io.get_signal_t_start(block, segment, index)),
        )
        self.amend(io, str(stream["name"]), group)
        starts = self.starts(io, segment, index)
        return cut(group, starts) if starts else [group]


def neo_events(io: Any, block: int, segment: int, channel: int) -> list[Marker]:
    """Return the events of one of neo's event channels, with neo's own text as their labels."""
    ticks, lengths, labels = io.get_event_timestamps(block, segment, channel)
    onsets = io.rescale_event_timestamp(ticks, "float64", channel)
    if lengths is None:
        lengths = np.zeros(len(onsets))
    else:
        lengths = io.rescale_epoch_duration(lengths, "float64", channel)
    return [
        Marker(float(onset), float(length), str(label).partition("\0")[0].strip())
        for onset, length, label in zip(onsets, lengths, labels, strict=True)
    ]


def set_aside(io: Any, group: ChannelGroup, prefixes: tuple[str, ...]) -> None:
    """Make the channels whose names begin so auxiliary, unless the file has no others."""
    if not all(name.lower().startswith(prefixes) for name in io.header["signal_channels"]["name"]):
        names = group.names or ()
        group.role = ["auxiliary" if name.lower().startswith(prefixes) else None for name in names]
