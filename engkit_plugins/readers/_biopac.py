"""BIOPAC AcqKnowledge, whose headers and markers bioread parses."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from engkit.reading import (
    Block,
    ChannelGroup,
    DiskArray,
    Marker,
    Reader,
    ReadOptions,
    require_memory,
)
from engkit_plugins.readers._companions import needed
from engkit_plugins.readers._notes import noting
from engkit_plugins.readers._samples import FIRST_ROW, read_bytes

_LONGEST_CYCLE = 2**16  # samples of the base rate
_BYTES_AT_ONCE = 2**24


@dataclass
class _Woven:
    """A channel among those of other rates: its ``places`` in each cycle, and then the rest."""

    cycles: DiskArray
    places: np.ndarray
    dtype: str
    rest: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return 1, self.cycles.shape[1] * len(self.places) + len(self.rest)

    def read(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        size, count, dtype = len(self.places), self.cycles.shape[1], np.dtype(self.dtype)
        first, last = min(start // size, count), min(-(-stop // size), count)
        step, pieces = _BYTES_AT_ONCE // self.cycles.dtype.itemsize + 1, []
        for at in range(first, last, step):
            cycles = self.cycles.read(FIRST_ROW, at, min(at + step, last))[0]
            pieces.append(_values(cycles["bytes"], self.places, dtype))
        return np.concatenate([*pieces, self.rest])[
            None, start - first * size : stop - first * size
        ]


def _values(cycles: np.ndarray, places: np.ndarray, dtype: np.dtype) -> np.ndarray:
    picked = cycles.take((places[:, None] + np.arange(dtype.itemsize)).ravel(), axis=1)
    return picked.view(dtype).ravel()


def _on_disk(path: Path, offset: int, channels: list, cycle: int) -> list[_Woven]:
    """Return the channels of an uncompressed file. One that runs out drops from the last cycles."""
    dividers = np.array([channel.frequency_divider for channel in channels])
    widths = np.array([channel.sample_size for channel in channels])
    counts = np.array([channel.point_count for channel in channels])
    order = np.nonzero(np.arange(cycle)[:, None] % dividers == 0)[1]
    whole = int((counts // (cycle // dividers)).min())
    left = counts - whole * (cycle // dividers)
    require_memory(64 * int(left.sum()))
    last = np.tile(order, int(np.ceil(left / (cycle // dividers)).max()))
    kept = [np.flatnonzero(last == i)[:count] for i, count in enumerate(left)]
    last = last[np.sort(np.concatenate(kept))]
    size = int(widths[order].sum())
    cycles = DiskArray(path, [("bytes", "u1", size)], offset=offset, n_times=whole)
    end = np.frombuffer(read_bytes(path, offset + whole * size, int(widths[last].sum())), "u1")
    places, final = (np.cumsum(widths[turns]) - widths[turns] for turns in (order, last))
    return [
        _Woven(
            cycles, places[order == i], c.dtype.str, _values(end[None], final[last == i], c.dtype)
        )
        for i, c in enumerate(channels)
    ]


def _markers(datafile: Any) -> list[Marker]:
    markers = []
    for event in datafile.event_markers or ():
        onset, text = event.sample_index / datafile.samples_per_second, event.text.strip("\0 ")
        markers.append(Marker(onset, 0.0, text or (event.type if event.type_code else "marker")))
        appended = event.type_code == "apnd" or (not event.type_code and re.match("Segment", text))
        if appended and onset > 0:  # recording was resumed, on a clock that had stood still
            markers += [Marker(onset, 0.0, f"{kind} boundary") for kind in ("BAD", "EDGE")]
    return markers


class BiopacReader(Reader):
    """BIOPAC AcqKnowledge .acq, with its markers. Needs the biopac extra."""

    extensions = (".acq",)

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield the channels, which stay on disk unless the file is compressed."""
        bioread = needed("bioread", path, "BIOPAC files")
        notes: list[str] = []
        with noting(notes), path.open("rb") as file:
            reader = bioread.reader.Reader.read_headers(file)
            if (datafile := reader.datafile) is None or not datafile.channels:
                raise ValueError("its header cannot be read. It is truncated, or no BIOPAC file.")
            channels = datafile.channels
            cycle = math.lcm(*(channel.frequency_divider for channel in channels))
            if reader.is_compressed or cycle > _LONGEST_CYCLE:
                require_memory(sum(channel.data_length for channel in channels))
                samples = [channel.raw_data for channel in bioread.read(str(path)).channels]
            else:
                samples = _on_disk(path, reader.data_start_offset, channels, cycle)
        groups = [
            ChannelGroup(
                data,
                channel.samples_per_second,
                names=channel.name,
                unit=channel.units,
                gain=channel.raw_scale_factor,
                offset=channel.raw_offset,
            )
            for channel, data in zip(channels, samples, strict=True)
        ]
        yield Block(groups, _markers(datafile), notes=notes)
