"""WAV, with the events file of Backyard Brains' Spike Recorder."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from engkit.reading import Block, ChannelGroup, DiskArray, Marker, Reader, ReadOptions, read_text
from engkit_plugins.readers._companions import beside

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_DTYPES = {(_PCM, 1): "u1", (_PCM, 2): "<i2", (_PCM, 3): "V3", (_PCM, 4): "<i4"}
_DTYPES |= {(_FLOAT, 4): "<f4", (_FLOAT, 8): "<f8"}
_EVENT = re.compile(r"(.*?)\s*(?:,\s+|[;\t]\s*|,(?=[^,]*$))(\d+(?:[.,]\d*)?)")


class _Int24(DiskArray):
    def read(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        packed = super().read(rows, start, stop)
        wide = np.zeros((*packed.shape, 4), np.uint8)
        wide[..., 1:] = packed.view(np.uint8).reshape(*packed.shape, 3)
        return wide.view("<i4")[..., 0] >> 8


def _chunks(path: Path) -> tuple[bytes, int, int]:
    """Return the format chunk, and the offset and declared size of the samples."""
    form, long_size = b"", None
    with path.open("rb") as file:
        file.seek(12)
        while len(header := file.read(8)) == 8 and header[:4].strip(b"\0"):
            name, size = struct.unpack("<4sI", header)
            at = file.tell()
            if name == b"fmt ":
                form = file.read(min(size, 40))
            elif name == b"ds64":
                long_size = int.from_bytes(file.read(16)[8:], "little")
            elif name == b"data" and len(form) >= 16:
                return form, at, long_size or size
            file.seek(at + size + size % 2)
    raise ValueError("it ends before its samples begin. It is truncated or damaged.")


def _markers(path: Path, encoding: str | None) -> list[Marker]:
    events = beside(path, "-events.txt")
    if events is None:
        return []
    markers = []
    for number, line in enumerate(read_text(events, encoding).decode().split("\n"), 1):
        line = re.sub('["\0]', "", line).rstrip(",; \t").strip()
        # Spike Recorder keeps its own spike times and settings under names that begin with _.
        if not line or line.startswith(("#", "_")):
            continue
        if not (match := _EVENT.fullmatch(line)):
            raise ValueError(f"line {number} of {events.name} is not a name and a time in seconds.")
        markers.append(Marker(float(match[2].replace(",", ".")), 0.0, match[1].strip() or "event"))
    return markers


class WavReader(Reader):
    """WAV, with the markers of a Backyard Brains events file beside it."""

    extensions = (".wav",)

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether the file is RIFF or RF64 audio."""
        return head[:4] in (b"RIFF", b"RF64") and head[8:12] == b"WAVE"

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield the samples as stored: WAV has no unit."""
        form, offset, size = _chunks(path)
        kind, n_channels, sfreq, _, frame = struct.unpack("<HHIIH", form[:14])
        if kind == _EXTENSIBLE:
            kind = int.from_bytes(form[24:26], "little")
        dtype = _DTYPES.get((kind, frame / max(n_channels, 1)))
        if dtype is None:
            raise ValueError("its samples are compressed or its header is damaged. Save it as PCM.")
        held, notes = path.stat().st_size - offset, []
        if size > held or size == 0:  # a recorder that crashes never writes the size
            notes.append(
                f"it is truncated or was never closed: it declares {size // frame:,} samples, "
                f"and the {held // frame:,} that it holds were read."
            )
            size = held
        array = _Int24 if dtype == "V3" else DiskArray
        samples = array(path, dtype, n_channels, offset=offset, n_times=size // frame)
        group = ChannelGroup(samples, sfreq, offset=-128 if dtype == "u1" else 0)
        yield Block([group], _markers(path, options.encoding), notes=notes)
