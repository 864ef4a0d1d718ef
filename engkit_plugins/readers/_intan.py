"""Intan RHD and RHS.

neo parses the header. The data blocks of a single file are then read here, because neo's own
reading fails on a temperature sensor, a truncated file, a pause and an extension in capitals.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from engkit.reading import Block, ChannelGroup, DiskArray, ReadOptions
from engkit_plugins.readers._neo import NeoReader
from engkit_plugins.readers._notes import TRUNCATED
from engkit_plugins.readers._stretches import Starts, as_blocks, cut

_RHD, _RHS = struct.pack("<I", 0xC6912702), struct.pack("<I", 0xD69127AC)
_DC, _STIMULATION, _TEMPERATURE = 10, 11, 20  # neo's numbers for these kinds of signal
_BYTES_AT_ONCE = 2**24


@dataclass
class _Fields:
    """Some fields of every data block, as channels."""

    blocks: DiskArray
    names: list[str]
    stimulation: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.names), self.blocks.shape[1] * self._size

    @property
    def _size(self) -> int:
        return int(np.prod(self.blocks.dtype[self.names[0]].shape))

    def read(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        size, step = self._size, max(_BYTES_AT_ONCE // self.blocks.dtype.itemsize, 1)
        first, last = start // size, -(-stop // size)
        data = np.empty((len(rows), (last - first) * size), self.blocks.dtype[self.names[0]].base)
        for at in range(first, last, step):
            blocks = self.blocks.read(np.array([0]), at, min(at + step, last))[0]
            for out, row in zip(data, rows, strict=True):
                out[(at - first) * size :][: len(blocks) * size] = blocks[self.names[row]].ravel()
        data = data[:, start - first * size : stop - first * size]
        # A stimulation word has the magnitude in its low byte, and the sign in the next bit.
        return np.where(data & 0x100, -1, 1) * (data & 0xFF) if self.stimulation else data

    def changes(self, step: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the first sample and each whose value is not ``step`` above the last."""
        samples, values, last = [], [], np.array([2**40])
        for start in range(0, self.shape[1], 2**20):
            chunk = self.read(np.array([0]), start, min(start + 2**20, self.shape[1]))[0]
            changed = np.flatnonzero(np.diff(chunk.astype(np.int64), prepend=last) != step)
            samples.append(changed + start)
            values.append(chunk[changed])
            last = chunk[-1:]
        return np.concatenate(samples), np.concatenate(values)


@dataclass
class _Lines:
    """Digital lines, from the samples at which their packed word changes."""

    samples: np.ndarray
    words: np.ndarray
    bits: np.ndarray
    shape: tuple[int, int]

    def read(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        lengths = np.diff(np.clip(np.r_[self.samples, stop], start, stop))
        return np.repeat(self.words, lengths) >> self.bits[rows, None].astype(np.uint16) & 1


def _group(blocks: DiskArray, kind: int, channels: list[dict]) -> ChannelGroup:
    native = [channel["native_channel_name"] for channel in channels]
    names = [c.get("custom_channel_name") or c["native_channel_name"] for c in channels]
    first = channels[0]
    group = ChannelGroup(
        _Fields(blocks, native, kind == _STIMULATION),
        names=names,
        unit=first["units"],
        gain=float(first["gain"]),
        offset=float(first["offset"]),
        role="auxiliary" if kind not in (0, _STIMULATION) else "signal",
    )
    if kind == _TEMPERATURE:
        group.gain, group.unit = 0.01, "°C"  # hundredths, where neo has thousandths
    elif kind == _DC:
        group.gain, group.offset = -first["gain"], -first["offset"]  # the DC amplifier inverts
    return group


def _starts(blocks: DiskArray, sfreq: float) -> Starts:
    clock = _Fields(blocks, ["timestamp"])
    n_times = clock.shape[1]
    first, last = (int(clock.read(np.array([0]), at, at + 1)[0, 0]) for at in (0, n_times - 1))
    if last - first == n_times - 1:
        return [(0, first / sfreq)]
    samples, ticks = clock.changes(step=1)
    if len(samples) > max(blocks.shape[1] / 2, 2):
        raise ValueError("the clock of its data blocks does not run evenly. It is damaged.")
    return list(zip(samples.tolist(), (ticks / sfreq).tolist(), strict=True))


class IntanReader(NeoReader):
    """Intan RHD and RHS, with digital lines as annotations."""

    extensions = (".rhd", ".rhs")
    magic = (_RHD, _RHS)

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether it is such a file, or a folder with ``info.rhd`` or ``info.rhs``."""
        return any(path.glob("info.rh[ds]")) if path.is_dir() else head.startswith(self.magic)

    def parse(self, path: Path, notes: list[str]) -> Any:
        """Return neo's reader of a header that has its ``.dat`` files beside it."""
        from neo.rawio import IntanRawIO

        io = IntanRawIO(path)
        io.parse_header()
        return io

    def amend(self, io: Any, stream: str, group: ChannelGroup) -> None:
        """Set the roles, and the rate that slow signals have in ``.dat`` files."""
        group.role = "digital" if "digital" in stream else "auxiliary"
        if stream.endswith(("2000 amplifier channel", "Stim channel")):
            group.role = "signal"
        elif stream.startswith("DC"):
            group.gain, group.offset = (np.negative(x).tolist() for x in (group.gain, group.offset))
        if group.data.shape[1] == len(io.get_intan_timestamps()):
            group.sfreq = float(io.header["signal_channels"]["sampling_rate"].max())

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield each stretch between pauses."""
        from neo.rawio import intanrawio

        path = next(path.glob("info.rh[ds]")) if path.is_dir() else path
        if path.name in ("info.rhd", "info.rhs") and path.with_name("time.dat").exists():
            yield from super().read(path, options)
            return
        with path.open("rb") as file:
            parse = intanrawio.read_rhd if file.read(4) == _RHD else intanrawio.read_rhs
        header, channels, fields, offset, _, _ = parse(path, "header-attached")
        blocks = DiskArray(path, fields, offset=offset)
        if not blocks.shape[1]:
            raise ValueError("it holds no whole data block. It is truncated, or only a header.")
        sfreq = float(header["sampling_rate"])
        starts = _starts(blocks, sfreq)
        packed = (
            name
            for name in intanrawio.digital_stream_names
            if name in dict(blocks.dtype.fields or {})
        )
        series = []
        for kind, members in groupby(channels, key=lambda channel: int(channel["signal_type"])):
            own = list(members)
            group = _group(blocks, kind, own)
            if own[0]["units"] == "a.u.":
                words = _Fields(blocks, [next(packed)])
                bits = np.array([channel["native_order"] for channel in own])
                group.data = _Lines(*words.changes(step=0), bits, (len(own), words.shape[1]))
                group.role = "digital"
            slower = round(sfreq / float(own[0]["sampling_rate"]))
            group.sfreq = sfreq / slower  # neo divides in single precision
            series.append(cut(group, [(sample // slower, time) for sample, time in starts]))
        spare = (path.stat().st_size - offset) % blocks.dtype.itemsize
        yield from as_blocks(series, [], [TRUNCATED] if spare else [])
