"""Intan RHD and RHS: one file, one for each kind of signal, or one for each channel."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from engkit.reading import Block, ChannelGroup, DiskArray, Marker, Reader, ReadOptions, Samples
from engkit_plugins.readers._intan_header import MIDDLE, RHD, RHS, Entry, Header, read_header
from engkit_plugins.readers._notes import TRUNCATED
from engkit_plugins.readers._samples import Field, excerpt, pieces_of
from engkit_plugins.readers._stretches import Starts, changes, counter_starts

_PREFIXES = {"amplifier": "amp", "dcamplifier": "dc", "stim": "stim", "auxiliary": "aux"}
_PREFIXES |= {"supply": "vdd"}
_LONGEST_INTERPHASE = 0.001  # seconds between the two phases of one pulse
_INFO = "[iI][nN][fF][oO].[rR][hH][dsDS]"


@dataclass
class _Currents:
    """Stimulation words, whose low byte is the number of steps and whose next bit is the sign."""

    words: Samples
    shape: tuple[int, int]

    def read(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        words = self.words.read(rows, start, stop)
        steps = (words & 0xFF).astype(np.int16)
        return np.negative(steps, out=steps, where=words & 0x100 > 0)


@dataclass
class _Lines:
    """Digital lines, from the samples at which their packed word changes."""

    samples: np.ndarray
    words: np.ndarray
    bits: np.ndarray
    shape: tuple[int, int]

    def read(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        lengths = np.diff(np.clip(np.r_[self.samples, stop], start, stop))
        return np.repeat((self.words >> self.bits[rows, None] & 1).astype(np.uint8), lengths, 1)


@dataclass
class _Rows:
    """Some neighbouring rows of a file."""

    whole: Samples
    first: int
    shape: tuple[int, int]

    def read(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        return self.whole.read(rows + self.first, start, stop)


def _group(header: Header, kind: str, data: Any, entries: list[Entry]) -> ChannelGroup:
    if kind == "stim":
        data = _Currents(data, data.shape)
    elif kind.startswith("digital"):
        bits = np.array([entry.bit for entry in entries])
        data = _Lines(*changes(data, 0), bits, (len(entries), data.shape[1]))
    return header.group(kind, data, entries)


def _phases(currents: Samples) -> list[list[tuple[int, int, int]]]:
    """Return for each channel the start, the stop and the steps of each run of current."""
    edges: list[list[tuple[int, int]]] = [[] for _ in range(currents.shape[0])]
    last = np.zeros((len(edges), 1), np.int16)
    for start, piece in pieces_of(currents):
        if piece.any() or last.any():
            for row, at in zip(*np.nonzero(np.diff(piece, prepend=last)), strict=True):
                edges[row].append((start + int(at), int(piece[row, at])))
        last = piece[:, -1:]
    return [
        [(a, b, steps) for (a, steps), (b, _) in zip(own, [*own[1:], end], strict=False) if steps]
        for own, end in ((own, (currents.shape[1], 0)) for own in edges)
    ]


def _stimuli(group: ChannelGroup, header: Header, starts: Starts) -> list[Marker]:
    """Return a marker for each pulse, labelled with its channel and the size of its first phase."""
    markers, firsts = [], np.array([first for first, _ in starts])
    for name, phases in zip(group.names or (), _phases(group.data), strict=True):
        pulses: list[list[int]] = []  # the start, the stop, the first phase and the charge
        for start, stop, steps in phases:
            _, end, _, charge = pulses[-1] if pulses else (0, -1, 0, 0)
            balances = charge * steps < 0 and start - end <= _LONGEST_INTERPHASE * header.sfreq
            if start != end and not balances:
                pulses.append([start, stop, abs(steps), 0])
            pulses[-1][1] = stop
            pulses[-1][3] += steps * (stop - start)
        for start, stop, steps, _ in pulses:
            first, time = starts[int(firsts.searchsorted(start, "right")) - 1]
            label = f"stim {name.removesuffix('_STIM')} {steps * header.step * 1e6:.4g} µA"
            markers.append(
                Marker(time + (start - first) / header.sfreq, (stop - start) / header.sfreq, label)
            )
    return markers


def _one_file(path: Path, header: Header, notes: list[str]) -> tuple[Starts, list[ChannelGroup]]:
    fields = [("time", "<i4", (1, header.block))]
    for kind, entries in header.channels.items():
        shape = (
            1 if kind.startswith("digital") else len(entries),
            header.block // header.slower(kind),
        )
        fields.append((kind, "<i2" if kind == "temperature" else "<u2", shape))
    records = DiskArray(path, np.dtype(fields), offset=header.size)
    if not records.shape[1]:
        raise ValueError(
            "it holds no whole data block. It is truncated, or is a header whose .dat files are "
            "missing."
        )
    notes += [TRUNCATED] * bool((path.stat().st_size - header.size) % records.dtype.itemsize)
    groups = []
    for kind, entries in header.channels.items():
        groups.append(_group(header, kind, Field(records, kind), entries))
        groups[-1].sfreq = header.sfreq / header.slower(kind)
    return counter_starts(Field(records, "time"), header.sfreq), groups


def _files(
    files: dict[str, Path], header: Header, n_times: int, notes: list[str]
) -> Iterator[tuple[str, Any, list[Entry]]]:
    """Yield each file's kind, samples and channels. Files are found by their channels' names."""
    auxiliary = header.channels.get("auxiliary", [])
    for kind, entries in header.channels.items():
        dtype = "<i2" if kind == "amplifier" else "<u2"
        if path := files.get(f"{kind}.dat"):
            count = 1 if kind.startswith("digital") else len(entries)
            # RHX can put the auxiliary inputs among the amplifiers, for programs that sort spikes.
            wide = kind == "amplifier" and auxiliary and "auxiliary.dat" not in files
            if wide and path.stat().st_size / (2 * n_times) > count + len(auxiliary) / 2:
                whole = DiskArray(path, dtype, count + len(auxiliary))
                yield kind, _Rows(whole, 0, (count, whole.shape[1])), entries
                yield "signed", _Rows(whole, count, (len(auxiliary), whole.shape[1])), auxiliary
            else:
                yield kind, DiskArray(path, dtype, count), entries
            continue
        names = {e: f"{_PREFIXES.get(kind, 'board')}-{e.native}.dat".lower() for e in entries}
        for entry in (entry for entry in entries if names[entry] in files):
            yield kind, DiskArray(files[names[entry]], dtype), [entry._replace(bit=0)]
        absent = [entry.name for entry in entries if names[entry] not in files]
        if absent and kind in ("amplifier", "analogin", "digitalin"):
            notes.append(f"left out {', '.join(absent[:12])}, whose .dat file is missing.")


def _folder(folder: Path, header: Header, notes: list[str]) -> tuple[Starts, list[ChannelGroup]]:
    files = {path.name.lower(): path for path in folder.iterdir() if path.stat().st_size}
    if "time.dat" not in files:
        raise ValueError("its time.dat is empty or missing. Keep the whole folder together.")
    clock = DiskArray(files["time.dat"], "<i4")
    found = list(_files(files, header, clock.shape[1], notes))
    # Slow signals are repeated up to the amplifiers' rate, except by some versions.
    slow = {k for k, d, _ in found if header.slower(k) > 1 and d.shape[1] < clock.shape[1] / 2}
    lengths = [clock.shape[1], *(data.shape[1] for kind, data, _ in found if kind not in slow)]
    notes += [TRUNCATED] * (min(lengths) < max(lengths))
    groups = []
    for kind, data, entries in found:
        data = excerpt(data, 0, min(lengths))
        group = _group(header, "auxiliary" if kind == "signed" else kind, data, entries)
        if kind in ("amplifier", "signed"):
            group.offset = np.add(group.offset, np.multiply(MIDDLE, group.gain)).item()
        group.sfreq = header.sfreq / (header.slower(kind) if kind in slow else 1)
        groups.append(group)
    return counter_starts(excerpt(clock, 0, min(lengths)), header.sfreq), groups


class IntanReader(Reader):
    """Intan RHD and RHS, with digital lines and stimulation pulses as annotations."""

    extensions = (".rhd", ".rhs")
    magic = (RHD, RHS)

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether it is such a file, or a folder with ``info.rh*``, or a ``.dat`` in one."""
        if path.is_dir() or path.suffix.lower() == ".dat":
            return any((path if path.is_dir() else path.parent).glob(_INFO))
        return head.startswith(self.magic)

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield the channels, which pause where the clock does."""
        if path.is_dir() or path.suffix.lower() == ".dat":
            path = min((path if path.is_dir() else path.parent).glob(_INFO))
        header = read_header(path)
        notes: list[str] = []
        if path.stat().st_size == header.size and any(path.parent.glob("*.dat")):
            starts, groups = _folder(path.parent, header, notes)
        else:
            starts, groups = _one_file(path, header, notes)
        markers = []
        for group in groups:
            slower = round(header.sfreq / (group.sfreq or header.sfreq))
            group.starts = [(sample // slower, time) for sample, time in starts]
            if isinstance(group.data, _Currents):
                markers += _stimuli(group, header, starts)
        yield Block(groups, markers, notes=notes)
