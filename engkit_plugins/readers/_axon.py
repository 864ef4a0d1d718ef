"""Axon Binary Format, versions 1 and 2."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from engkit.reading import Block, ChannelGroup, DiskArray, Marker, Reader, ReadOptions
from engkit_plugins.readers._samples import read_bytes
from engkit_plugins.readers._stretches import Starts, find_starts

_BLOCK = 512  # sections begin at multiples of this many bytes
_TAG = np.dtype([("time", "<i4"), ("comment", "S56"), ("kind", "<i2"), ("voice", "<i2")])
_SWEEP = np.dtype([("time", "<u4"), ("length", "<u4")])
_GAP_FREE = 3
_SHORT_HEADER, _LONG_HEADER = 2048, 6144  # of version 1, before and since 1.6
_STRINGS_HEADER = 44


class _Input(NamedTuple):
    name: str
    unit: str
    gain: float
    offset: float


@dataclass
class _Header:
    """What both versions say. A section is its first byte and its number of items."""

    mode: int
    floats: bool
    interval: float  # microseconds between two samples of one channel
    tick: float  # microseconds in the unit of sweeps' and tags' times, or 0
    n_sweeps: int
    period: float  # seconds from one sweep's start to the next, or 0
    inputs: list[_Input]
    data: tuple[int, int]
    tags: tuple[int, int]
    sweeps: tuple[int, int]


def _text(data: bytes) -> str:
    return data.partition(b"\0")[0].decode("latin-1").strip()


def _at(data: bytes, offset: int, form: str) -> Any:
    values = struct.unpack_from(f"<{form}", data, offset)
    return values if len(values) > 1 else values[0]


def _gain(span: float, resolution: int, *amplifications: float) -> float:
    return span / resolution / float(np.prod([factor or 1.0 for factor in amplifications]))


def _version_1(path: Path) -> _Header:
    head = read_bytes(path, 0, _SHORT_HEADER)
    first, tags, n_tags = _at(head, 40, "3i")
    if extended := first * _BLOCK >= _LONG_HEADER:
        head = read_bytes(path, 0, _LONG_HEADER)
    count, interval, second_interval, tick = _at(head, 120, "h3f")
    if not 0 < count <= 16:
        raise ValueError(f"it declares {count} channels. It is damaged.")
    if second_interval not in (0, interval):
        raise ValueError(
            "its rate changes within each sweep. In Clampfit, save it as ABF 2 or ATF."
        )
    order = _at(head, 410, "16h")[:count]
    inputs = []
    for i in order if len(set(order)) == count and min(order) >= 0 else range(count):
        if extended:
            telegraph = _at(head, 4576 + 4 * i, "f") if _at(head, 4512 + 2 * i, "h") == 1 else 1
        else:
            telegraph = _at(head, 268, "f") if _at(head, 262, "2h") == (1, i) else 1
        gains = (_at(head, at + 4 * i, "f") for at in (730, 922, 1050))
        inputs.append(
            _Input(
                _text(head[442 + 10 * i :][:10]),
                _text(head[602 + 8 * i :][:8]),
                _gain(_at(head, 244, "f"), _at(head, 252, "i"), telegraph, *gains),
                _at(head, 986 + 4 * i, "f") - _at(head, 1114 + 4 * i, "f"),
            )
        )
    mode, n_values, ignored, n_sweeps = _at(head, 8, "hihi")
    floats, (sweeps, n_listed) = bool(_at(head, 100, "h")), _at(head, 92, "2i")
    return _Header(
        mode,
        floats,
        interval * count,
        tick,
        n_sweeps,
        _at(head, 178, "f"),
        inputs,
        data=(first * _BLOCK + ignored * (4 if floats else 2), n_values),
        tags=(tags * _BLOCK, n_tags),
        sweeps=(sweeps * _BLOCK, n_listed),
    )


def _version_2(path: Path) -> _Header:
    head = read_bytes(path, 0, _BLOCK)

    def section(index: int) -> tuple[int, int, int]:
        block, size, count = _at(head, 76 + 16 * index, "IIq")
        return block * _BLOCK, size, count

    protocol, text = (read_bytes(path, *section(index)[:2]) for index in (0, 9))
    strings = [b"", *text[_STRINGS_HEADER:].split(b"\0")]
    at, size, count = section(1)
    table, inputs = read_bytes(path, at, size * count), []
    for entry in (table[i * size :][:size] for i in range(count)):
        name, unit = (_text(b"".join(strings[i : i + 1])) for i in _at(entry, 74, "2i"))
        telegraph = _at(entry, 6, "f") if _at(entry, 2, "h") else 1
        scale, shift, amplification, bias = _at(entry, 40, "4f")
        gains = telegraph, _at(entry, 28, "f"), scale, amplification
        gain = _gain(_at(protocol, 110, "f"), _at(protocol, 118, "i"), *gains)
        inputs.append(_Input(name, unit, gain, shift - bias))
    mode, interval = _at(protocol, 0, "hf")
    return _Header(
        mode,
        bool(_at(head, 30, "H")),
        interval,
        _at(protocol, 14, "f"),
        _at(head, 12, "I"),
        _at(protocol, 62, "f"),
        inputs,
        data=section(10)[::2],
        tags=section(11)[::2],
        sweeps=section(15)[::2],
    )


def _items(path: Path, section: tuple[int, int], dtype: np.dtype) -> np.ndarray:
    at, count = section
    return np.frombuffer(read_bytes(path, at, count * dtype.itemsize) if count else b"", dtype)


def _starts(path: Path, header: _Header, n_times: int, sfreq: float, tick: float) -> Starts:
    listed = _items(path, header.sweeps, _SWEEP)
    if len(listed) and listed["length"].sum() > 0:
        times = listed["time"] * tick
        # Some programs give the lengths in ticks, so only their shares of the whole are trusted.
        lengths = np.rint(listed["length"] * (n_times / listed["length"].sum())).astype(int)
    elif header.mode != _GAP_FREE and 1 < header.n_sweeps <= n_times:
        lengths = np.full(header.n_sweeps, n_times // header.n_sweeps)
        times = np.arange(header.n_sweeps) * max(header.period, lengths[0] / sfreq)
    else:
        return [(0, 0.0)]
    if header.mode == _GAP_FREE:
        return find_starts(times, lengths, sfreq)
    return list(zip((np.cumsum(lengths) - lengths).tolist(), times.tolist(), strict=True))


class AxonReader(Reader):
    """Axon ABF 1 and 2. Each sweep is a block, and tags are annotations."""

    extensions = (".abf",)
    magic = (b"ABF ", b"ABF2")

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield the channels, which pause between sweeps."""
        header = (_version_2 if read_bytes(path, 0, 4) == b"ABF2" else _version_1)(path)
        if not header.inputs or header.interval <= 0:
            raise ValueError("it declares no channels, or no sampling rate. It is damaged.")
        names, units, gains, offsets = zip(*header.inputs, strict=True)
        (at, n_values), dtype = header.data, "<f4" if header.floats else "<i2"
        samples = DiskArray(path, dtype, len(names), offset=at, n_times=n_values // len(names))
        sfreq = 1e6 / header.interval
        tick = 1e-6 * (header.tick or header.interval / len(names))
        starts = _starts(path, header, samples.shape[1], sfreq, tick)
        group = ChannelGroup(samples, sfreq, names=names, unit=units, starts=starts)
        if not header.floats:
            group.gain, group.offset = gains, offsets
        tags = _items(path, header.tags, _TAG).tolist()
        yield Block([group], [Marker(t * tick, 0.0, _text(text) or "tag") for t, text, *_ in tags])
