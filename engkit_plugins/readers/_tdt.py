"""Tucker-Davis Technologies blocks and tanks."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from engkit.reading import Block, ChannelGroup, Marker, ReadOptions
from engkit_plugins.readers._companions import beside, named_as
from engkit_plugins.readers._neo import NeoReader
from engkit_plugins.readers._notes import TRUNCATED
from engkit_plugins.readers._stretches import Starts, find_starts

_PARTS = (".tsq", ".tev", ".Tbk", ".Tdx")
_STROBE_ON, _STROBE_OFF = 0x101, 0x102


def _indexes(path: Path) -> list[Path]:
    """Return the ``.tsq`` of the block that ``path`` is or lies in, or of each block of a tank."""
    for pattern in ("*.[tT][sS][qQ]", "*/*.[tT][sS][qQ]"):
        if path.is_dir() and (found := sorted(path.glob(pattern))):
            return found
    if path.suffix.lower() == ".sev":
        return sorted(path.parent.glob("*.[tT][sS][qQ]"))
    return [index] if path.is_file() and (index := beside(path, ".tsq")) else []


def _channels(io: Any, stream: int) -> list[int]:
    return np.flatnonzero(io.header["signal_channels"]["stream_id"] == str(stream)).tolist()


class TdtReader(NeoReader):
    """TDT blocks and tanks, with their epocs."""

    extensions = (".tsq", ".tev", ".tbk", ".tdx", ".sev")
    harmless = "sev files|incomplete channel group"

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether it is a block's or a tank's folder, or a file of a block."""
        return (path.is_dir() or super().recognises(path, head)) and bool(_indexes(path))

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield the blocks in the order of their names."""
        for index in _indexes(path):
            yield from super().read(index, options)

    def parse(self, path: Path, notes: list[str]) -> Any:
        """Return neo's reader of one block."""
        from neo.rawio import TdtRawIO

        stem = path.stem.replace(".", "_")  # neo would take what follows a dot for an extension
        files = {f"{stem}{part}": found for part in _PARTS if (found := beside(path, part))}
        if len(files) < len(_PARTS):
            raise ValueError(
                f"a TDT block needs its {', '.join(_PARTS)} files, and one is missing."
            )
        with named_as(files | {sev.name: sev for sev in path.parent.glob("*.sev")}) as folder:
            io = TdtRawIO(folder / f"{stem}.tsq")
            io.parse_header()
        buffers = io._sigs_data_buf[0]
        for stream, name in enumerate(io.header["signal_streams"]["name"]):
            size = io._sig_sample_per_chunk[stream]
            for channel in _channels(io, stream):
                if f"_{name}_" not in Path(buffers[channel].filename).name:
                    buffers[channel] = io._tev_datas[0]  # neo may take another store's .sev
                ends = io._sigs_index[0][channel]["offset"]
                ends = ends + size * io._sig_dtype_by_group[stream].itemsize
                whole = size * np.count_nonzero(ends <= len(buffers[channel]))
                if whole < io._sigs_lengths[0][stream]:
                    io._sigs_lengths[0][stream] = whole
                    notes.append(TRUNCATED)
        if not np.isfinite(io._global_t_start):
            raise ValueError("its index has no start mark. It is damaged.")
        return io

    def amend(self, io: Any, stream: str, group: ChannelGroup) -> None:
        """Take floats as volts. Integers have a scale that the files do not state."""
        index = io.header["signal_streams"]["name"].tolist().index(stream)
        group.unit = "V" if io._sig_dtype_by_group[index].kind == "f" else ""

    def starts(self, io: Any, segment: int, stream: int) -> Starts | None:
        """Return the stretches between pauses."""
        times = io._sigs_index[segment][_channels(io, stream)[0]]["timestamp"] - io._global_t_start
        size, sfreq = int(io._sig_sample_per_chunk[stream]), io.get_signal_sampling_rate(stream)
        return find_starts(times, size, sfreq) if len(times) else None

    def markers(self, io: Any, block: int, segment: int) -> list[Marker]:
        """Return the epocs, labelled with its store and, unless it counts, its value."""
        index = io._tsq[segment]
        onsets, offsets = (index[index["evtype"] == kind] for kind in (_STROBE_ON, _STROBE_OFF))
        # An offset names the store that it closes where other events have channel and sort code.
        closes = np.column_stack([offsets["channel"], offsets["sortcode"]]).view("S4")[:, 0]
        markers = []
        for store in sorted(set(onsets["evname"].tolist()) - {b"Tick"}):
            own, name = onsets[onsets["evname"] == store], store.decode("latin-1")
            stops = offsets["timestamp"][closes == store]
            values = own["offset"].copy().view("<f8")
            counting = len(values) > 2 and (np.diff(values) == 1).all()
            for time, value in zip(own["timestamp"], values, strict=True):
                after = np.searchsorted(stops, time)
                length = stops[after] - time if after < len(stops) else 0.0
                label = name if counting else f"{name} {value:g}"
                markers.append(Marker(time - io._global_t_start, length, label))
        return markers
