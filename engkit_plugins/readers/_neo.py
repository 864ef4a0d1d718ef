"""Neuralynx, and the rarer formats that neo reads. Only neo's public calls are used."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from engkit.reading import Block, ChannelGroup, Marker, Reader, ReadOptions
from engkit_plugins.readers._companions import beside, within
from engkit_plugins.readers._notes import TRUNCATED, noting
from engkit_plugins.readers._samples import read_bytes

_NEURALYNX = b"######## Neuralynx"
_NCS_HEADER, _NCS_RECORD = 16_384, 1044
# Stamps are rounded to microseconds. Beyond this many breaks, those within a sample are ignored.
_MOST_EXACT_STRETCHES = 10
# By extension: neo's class, and the way in which such a file begins where others share the name.
_FORMATS = {
    ".plx": ("PlexonRawIO", b"PLEX"),
    ".nex": ("NeuroExplorerRawIO", b"NEX1"),
    ".axgd": ("AxographRawIO", b""),
    ".axgx": ("AxographRawIO", b""),
    ".wcp": ("WinWcpRawIO", b""),
    ".edr": ("WinEdrRawIO", b""),
    ".trc": ("MicromedRawIO", b"* MICROMED"),
    ".rec": ("SpikeGadgetsRawIO", b"<"),
    ".raw": ("RawMCSRawIO", b"MC_DataTool"),
    ".mpx": ("AlphaOmegaRawIO", b""),
    ".meta": ("SpikeGLXRawIO", b""),
    ".xdat.json": ("NeuroNexusRawIO", b""),
}


class _Source:
    """A parsed neo reader. It pickles as its path, and is parsed again where it arrives."""

    def __init__(self, reader: "NeoReader", path: Path) -> None:
        self.reader, self.path = reader, path
        self.notes: list[str] = []
        self.parsed: Any = None

    def __reduce__(self) -> tuple:
        return _Source, (self.reader, self.path)

    @property
    def io(self) -> Any:
        if self.parsed is None:
            with noting(self.notes, self.reader.harmless):
                self.parsed = self.reader.parse(self.path, self.notes)
        return self.parsed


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
        where = self.block, self.segment, int(start), int(stop), self.stream
        return np.array(self.source.io.get_analogsignal_chunk(*where, np.asarray(rows)).T)


def _group(source: _Source, block: int, segment: int, index: int) -> ChannelGroup:
    io = source.io
    channels = io.header["signal_channels"]
    channels = channels[channels["stream_id"] == io.header["signal_streams"][index]["id"]]
    shape = len(channels), int(io.get_signal_size(block, segment, index))
    return ChannelGroup(
        _Stream(source, block, segment, index, shape),
        float(channels["sampling_rate"][0]),
        names=channels["name"].tolist(),
        unit=channels["units"].tolist(),
        gain=channels["gain"].tolist(),
        offset=channels["offset"].tolist(),
        start=float(io.get_signal_t_start(block, segment, index)),
    )


def _events(io: Any, block: int, segment: int, *span: float) -> Iterator[Marker]:
    for channel, name in enumerate(io.header["event_channels"]["name"]):
        ticks, lengths, labels = io.get_event_timestamps(block, segment, channel, *span)
        onsets = io.rescale_event_timestamp(ticks, "float64", channel)
        if lengths is None:
            lengths = np.zeros(len(onsets))
        else:
            lengths = io.rescale_epoch_duration(lengths, "float64", channel)
        for onset, length, label in zip(onsets, lengths, labels, strict=True):
            text = str(label).partition("\0")[0].strip()
            yield Marker(float(onset), float(length), text or str(name))


class NeoReader(Reader):
    """Plexon, NeuroExplorer, AxoGraph, WinWCP, WinEDR, SpikeGLX and others, through neo."""

    extensions: ClassVar[tuple[str, ...]] = tuple(_FORMATS)
    harmless: ClassVar[str] = "[Dd]eprecat"  # those of neo's warnings that the user need not see

    def _format(self, path: Path) -> tuple[str, bytes] | None:
        name = path.name.lower()
        if name.endswith(".bin") and beside(path, ".meta"):
            name = ".meta"
        return next((found for end, found in _FORMATS.items() if name.endswith(end)), None)

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether the file is named, and begins, as one of these formats."""
        found = self._format(path) if path.is_file() else None
        return found is not None and head.startswith(found[1])

    def parse(self, path: Path, notes: list[str]) -> Any:
        """Return neo's raw reader, with its header parsed."""
        import neo.rawio

        if (found := self._format(path)) is None:
            raise ValueError(f"this reader goes by the file's ending: {', '.join(_FORMATS)}.")
        kind = getattr(neo.rawio, found[0])
        quiet = {"progress_bar": False} if kind is neo.rawio.PlexonRawIO else {}
        io = kind(str(path.parent if kind.rawmode == "one-dir" else path), **quiet)
        io.parse_header()
        return io

    def markers(self, io: Any, block: int) -> list[list[Marker]]:
        """Return the events of each segment."""
        return [list(_events(io, block, segment)) for segment in range(io.segment_count(block))]

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield each segment of each of neo's blocks, with its samples left on disk."""
        source, blocks = _Source(self, path.absolute()), []
        io = source.io
        with noting(source.notes, self.harmless):
            for block in range(io.block_count()):
                for segment, markers in enumerate(self.markers(io, block)):
                    streams = range(io.signal_streams_count())
                    groups = [_group(source, block, segment, stream) for stream in streams]
                    blocks.append(Block(groups, markers, notes=source.notes))
        yield from blocks


class NeuralynxReader(NeoReader):
    """Neuralynx: one .ncs or a folder of them, with the events of the .nev beside it."""

    extensions = (".ncs",)
    harmless = "[Dd]eprecat|[Gg]ap"

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether the file has Neuralynx's header, or the folder has such files."""
        return any(within(path, "*.[nN]cs", 0)) if path.is_dir() else head.startswith(_NEURALYNX)

    def parse(self, path: Path, notes: list[str]) -> Any:
        """Return neo's reader of the channel named, or else of the folder's."""
        from neo.rawio import NeuralynxRawIO

        folder = path if path.is_dir() else path.parent
        signals = [path] if path.suffix.lower() == ".ncs" else list(within(folder, "*.[nN]cs", 0))
        signals = [file for file in signals if file.stat().st_size >= _NCS_HEADER + _NCS_RECORD]
        if not signals:
            raise ValueError("it holds no continuous signal, which is in files that end in .ncs.")
        if any((file.stat().st_size - _NCS_HEADER) % _NCS_RECORD for file in signals):
            notes.append(TRUNCATED)
        events = [f for f in within(folder, "*.[nN]ev", 0) if f.stat().st_size > _NCS_HEADER]
        events = [file for file in events if read_bytes(file, 0, len(_NEURALYNX)) == _NEURALYNX]

        def parsed(tolerance: float) -> Any:
            names = [file.name for file in signals + events]
            io = NeuralynxRawIO(str(folder), include_filenames=names, gap_tolerance_ms=tolerance)
            io.parse_header()
            return io

        if (io := parsed(0.0)).segment_count(0) <= _MOST_EXACT_STRETCHES:
            return io
        return parsed(500 / io.header["signal_channels"]["sampling_rate"].max())

    def markers(self, io: Any, block: int) -> list[list[Marker]]:
        """Return the same events for every segment, those in the pauses too."""
        events = _events(io, block, 0, -1e9, 1e9)
        own = [m for m in events if not re.fullmatch("(Starting|Stopping) Recording", m.label)]
        return [own] * io.segment_count(block)
