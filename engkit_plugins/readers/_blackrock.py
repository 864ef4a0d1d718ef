"""Blackrock NSx and Ripple NFx, with the events of their NEV."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from engkit.reading import Block, ChannelGroup, DiskArray, Marker, Reader, ReadOptions
from engkit_plugins.readers import _nev
from engkit_plugins.readers._companions import beside
from engkit_plugins.readers._notes import TRUNCATED
from engkit_plugins.readers._samples import FIRST_ROW, Field, Scattered, read_bytes
from engkit_plugins.readers._stretches import changes, find_starts, retimed

_OLD, _FLOATS = b"NEURALSG", b"NEUCDFLT"
_EXTENSIONS = tuple(f".n{kind}{number}" for kind in "sf" for number in range(6, 0, -1))
_BASE_RATE = 30_000
_HEADER = 314
_ELECTRODE = struct.Struct("<2xH16s2x4h16s20x")
_FIRST_INPUT = 129  # in version 2.1, the number of the first analogue input
_LANDMARKS = 200  # samples at which a drifting clock is looked up


def _text(data: bytes) -> str:
    return data.partition(b"\0")[0].decode("latin-1")


def _old_version(path: Path, nev: Path | None, notes: list[str]) -> ChannelGroup:
    period, count = struct.unpack("<2I", read_bytes(path, 24, 8))
    numbers = np.frombuffer(read_bytes(path, 32, 4 * count), "<u4").tolist()
    at = 32 + 4 * count
    # Some converters write the head of a packet, which this version does not have.
    length, spare = divmod(path.stat().st_size - at - 9, 2 * count)
    if length > 0 and not spare and struct.unpack("<B4xI", read_bytes(path, at, 9)) == (1, length):
        at += 9
    samples = DiskArray(path, "<i2", count, offset=at)
    if (path.stat().st_size - samples.offset) % (2 * count):
        notes.append(TRUNCATED)
    sizes = _nev.nanovolts(nev) if nev else {}
    return ChannelGroup(
        samples,
        _BASE_RATE / period,
        names=[f"chan{n}" if n < _FIRST_INPUT else f"ainp{n - _FIRST_INPUT + 1}" for n in numbers],
        unit=["nV" if sizes.get(n) else "" for n in numbers],
        gain=[sizes.get(n) or 1.0 for n in numbers],
    )


def _electrodes(path: Path, count: int, sfreq: float, floats: bool) -> ChannelGroup:
    table = list(_ELECTRODE.iter_unpack(read_bytes(path, _HEADER, count * _ELECTRODE.size)))
    low, high, least, most = np.array([entry[2:6] for entry in table], float).reshape(-1, 4).T
    gains = np.ones(count) if floats else (most - least) / np.where(high > low, high - low, 1)
    return ChannelGroup(
        None,
        sfreq,
        names=[_text(entry[1]) for entry in table],
        unit=[_text(entry[6]) for entry in table],
        gain=gains.tolist(),
        offset=0.0 if floats else (least - low * gains).tolist(),
    )


def _packets(path: Path, at: int, head: struct.Struct, frame: int, notes: list[str]) -> np.ndarray:
    """Return the position, the first tick and the length of each packet of samples."""
    packets, size = [], path.stat().st_size
    with path.open("rb") as file:
        while at + head.size <= size:
            file.seek(at)
            flag, tick, length = head.unpack(file.read(head.size))
            at += head.size
            held = (size - at) // frame
            if flag != 1:
                notes.append("it is damaged part of the way through. What comes before was read.")
                break
            # A recorder that crashes never writes the length of its last packet.
            unclosed = length == 0 and held > 0 and file.read(1) != b"\1"
            if length > held or unclosed:
                notes.append(TRUNCATED)
                packets.append((at, tick, held))
                break
            packets.append((at, tick, length))
            at += length * frame
    return np.array(packets, np.int64).reshape(-1, 3).T


def _stamped(
    group: ChannelGroup, records: DiskArray, rate: int, sfreq: float, markers: list[Marker]
) -> Block:
    """Return the block of a file in which a network clock stamps every sample."""
    ticks, n_times = Field(records, "tick"), records.shape[1]
    firsts, values = changes(ticks, rate / sfreq, slack=0.75 * rate / sfreq)
    ends = np.r_[firsts[1:], n_times] - 1
    samples = np.unique(np.r_[firsts, ends, np.linspace(0, n_times - 1, _LANDMARKS).astype(int)])
    stamps = np.array([ticks.read(FIRST_ROW, at, at + 1)[0, 0] / rate for at in samples])
    stretch = firsts.searchsorted(samples, "right") - 1
    begins = (values - values[0]) / rate  # from 1970, a float would not resolve a sample
    even = begins[stretch] + (samples - firsts[stretch]) / sfreq
    starts = list(zip(firsts.tolist(), begins.tolist(), strict=True))
    group = replace(group, data=Field(records, "samples"), starts=starts)
    return Block([group], retimed(markers, stamps, even))


def _blocks(path: Path, nev: Path | None, notes: list[str]) -> list[Block]:
    def events(n_clocks: int) -> list[list[Marker]]:
        return _nev.read_events(nev, n_clocks) if nev else [[] for _ in range(n_clocks)]

    if (kind := read_bytes(path, 0, 8)) == _OLD:
        return [Block([_old_version(path, nev, notes)], events(1)[0])]
    major, at, period, rate, count = struct.unpack("<8xBxI272x2I16xI", read_bytes(path, 0, _HEADER))
    sfreq, dtype = _BASE_RATE / period, np.dtype("<f4" if kind == _FLOATS else "<i2")
    group = _electrodes(path, count, sfreq, kind == _FLOATS)
    head = struct.Struct("<BQI" if major >= 3 else "<BII")
    if major >= 3 and rate > _BASE_RATE and head.unpack(read_bytes(path, at, head.size))[2] == 1:
        fields = [("", "u1"), ("tick", "<u8", (1, 1)), ("", "<u4"), ("samples", dtype, (count, 1))]
        records = DiskArray(path, np.dtype(fields), offset=at)
        notes += [TRUNCATED] * bool((path.stat().st_size - at) % records.dtype.itemsize)
        return [_stamped(group, records, rate, sfreq, events(1)[0])]
    offsets, ticks, lengths = _packets(path, at, head, count * dtype.itemsize, notes)
    times = ticks / rate
    restarts = np.flatnonzero(np.diff(times) * sfreq < lengths[:-1] - 1) + 1
    clocks, blocks = np.split(np.arange(len(times)), restarts), []
    for own, markers in zip(clocks, events(len(clocks)), strict=True):
        own = own[lengths[own] > (1 if len(own) == 1 else 0)]  # a restart leaves a lone sample
        samples = Scattered(path, dtype, offsets[own], lengths[own], count)
        starts = find_starts(times[own], lengths[own], sfreq)
        blocks.append(Block([replace(group, data=samples, starts=starts)], markers))
    return blocks


class BlackrockReader(Reader):
    """Blackrock NSx and Ripple NFx, with the digital events and comments of the NEV beside it."""

    extensions = (*_EXTENSIONS, ".nev")
    magic = (_OLD, _FLOATS, b"NEURALCD", b"BRSMPGRP", *_nev.MAGIC)

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield a block for each start of the clock. A NEV stands for the fastest NSx beside it."""
        nsx: Path | None = path
        nev, notes = beside(path, ".nev"), []
        if read_bytes(path, 0, 8) in _nev.MAGIC:
            nev, nsx = path, next(filter(None, (beside(path, end) for end in _EXTENSIONS)), None)
        if nsx is None:
            yield Block([], _nev.read_events(path)[0])
            return
        if nev and (nev.stat().st_size < _HEADER or read_bytes(nev, 0, 8) not in _nev.MAGIC):
            notes.append(f"{nev.name} is empty or damaged, so there are no events.")
            nev = None
        for block in _blocks(nsx, nev, notes):
            names = block.groups[0].names or ()
            inputs = [name.lower().startswith(("ainp", "analog")) for name in names]
            if not all(inputs):
                block.groups[0].role = ["auxiliary" if is_input else None for is_input in inputs]
            block.notes = notes
            yield block
