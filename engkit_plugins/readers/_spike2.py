"""CED Spike2's 32-bit ``.smr`` files, in which each channel is a chain of blocks."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from engkit.reading import Block, ChannelGroup, Marker, Reader, ReadOptions
from engkit_plugins.readers._notes import TRUNCATED
from engkit_plugins.readers._samples import Scattered, read_bytes, record_type
from engkit_plugins.readers._stretches import find_starts, pulses

_WAVE, _LEVEL, _MARKER, _WAVE_MARK, _TEXT_MARK, _REAL_WAVE = 1, 4, 5, 6, 8, 9
_FILE_HEADER = 512
_BLOCK = struct.Struct("<4xii6xH")  # the next block, the first tick and the number of items
_COUNTS_PER_VOLT = 6553.6
_BIG_FILE = 9  # from this version on, positions count in blocks of 512 bytes
_CHANNEL = record_type(
    140,
    first=("<i4", 6),
    blocks=("<u2", 14),
    extra=("<u2", 16),
    more_blocks=("<u2", 20),
    ticks=("<i4", 102),
    title=("V10", 108),
    kind=("u1", 122),
    scale=("<f4", 124),
    starts_low=("u1", 124),
    offset=("<f4", 128),
    unit=("V6", 132),
    divide=("<u2", 138),
)


def code_label(title: str, code: int) -> str:
    """Return the label of a marker: the key that was pressed, or else its channel and code."""
    typed = title.lower() == "keyboard" and 32 < code < 127
    return chr(code) if typed else f"{title} {code}"


def _text(field: np.void) -> str:
    data = field.tobytes()
    return data[1 : 1 + data[0]].decode("latin-1").strip("\0 ")


def _item(channel: np.void) -> np.dtype:
    kind, extra = channel["kind"], int(channel["extra"])
    if kind in (_WAVE, _REAL_WAVE):
        return np.dtype("<i2" if kind == _WAVE else "<f4")
    if kind < _MARKER:
        return record_type(4, tick=("<i4", 0))
    text = {"text": (f"S{extra}", 8)} if kind == _TEXT_MARK and extra else {}
    return record_type(8 + extra * (kind != _MARKER), tick=("<i4", 0), code=("u1", 4), **text)


def _chain(file: IO[bytes], channel: np.void, version: int, notes: list[str]) -> np.ndarray:
    """Return the position, the first tick and the length of each of a channel's whole blocks."""
    big, size, item = version >= _BIG_FILE, file.seek(0, 2), _item(channel).itemsize
    declared = int(channel["blocks"]) + (int(channel["more_blocks"]) << 16) * big
    blocks: dict[int, tuple[int, int, int]] = {}
    following = int(channel["first"])
    while len(blocks) < declared and following > 0:
        at = following * (512 if big else 1)
        file.seek(at)
        following, tick, count = _BLOCK.unpack(file.read(_BLOCK.size).ljust(_BLOCK.size, b"\0"))
        if at + _BLOCK.size + count * item > size or at in blocks:
            notes.append(TRUNCATED)
            break
        blocks[at] = at + _BLOCK.size, tick, count
    return np.array([block for block in blocks.values() if block[2]], np.int64).reshape(-1, 3).T


def _events(channel: np.void, items: np.ndarray, tick: float) -> list[Marker]:
    title, times = _text(channel["title"]) or "event", (items["tick"] * tick).tolist()
    if channel["kind"] == _LEVEL:
        low = bool(channel["starts_low"])
        return pulses(((time, i % 2 != low) for i, time in enumerate(times)), title, 0.0)
    labels = [title] * len(times)
    if channel["kind"] == _MARKER:
        labels = [code_label(title, code) for code in items["code"].tolist()]
    elif "text" in (items.dtype.names or ()):
        texts = (text.partition(b"\0")[0].decode("latin-1").strip() for text in items["text"])
        labels = [text or title for text in texts]
    return [Marker(time, 0.0, label) for time, label in zip(times, labels, strict=True)]


class Spike2Reader(Reader):
    """CED Spike2 .smr, with its event, level, marker and text channels."""

    extensions = (".smr",)

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether the file has CED's notice."""
        return head[2:9] == b"(C) CED"

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield the channels, each of which pauses by itself."""
        head = read_bytes(path, 0, _FILE_HEADER)
        version, units, per_conversion, count, base = struct.unpack_from("<h18x2H6xh12xd", head)
        tick = units * (base if version >= 6 else 1e-6)
        table = np.frombuffer(read_bytes(path, _FILE_HEADER, count * _CHANNEL.itemsize), _CHANNEL)
        groups, markers = [], []
        notes: list[str] = []
        for channel in table[~np.isin(table["kind"], (0, _WAVE_MARK))]:
            with path.open("rb", buffering=0) as file:
                offsets, ticks, lengths = _chain(file, channel, version, notes)
            if not len(offsets):
                continue
            items = Scattered(path, _item(channel), offsets, lengths)
            if channel["kind"] not in (_WAVE, _REAL_WAVE):
                markers += _events(channel, items.read(np.array([0]), 0, items.shape[1])[0], tick)
                continue
            step = (
                int(channel["ticks"]) if version >= 6 else int(channel["divide"]) * per_conversion
            )
            group = ChannelGroup(
                items,
                1 / (step * tick),
                names=_text(channel["title"]),
                unit=_text(channel["unit"]),
                starts=find_starts(ticks * tick, lengths, 1 / (step * tick)),
            )
            if channel["kind"] == _WAVE:
                group.gain = float(channel["scale"]) / _COUNTS_PER_VOLT
                group.offset = float(channel["offset"])
            groups.append(group)
        if notes and not groups:
            raise ValueError("it holds no whole data block. It is truncated.")
        yield Block(groups, markers, notes=notes)
