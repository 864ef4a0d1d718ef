"""The header of Intan's RHD and RHS files, and the kinds of signal that it lists."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

from engkit.reading import ChannelGroup

RHD, RHS = struct.pack("<I", 0xC6912702), struct.pack("<I", 0xD69127AC)
MIDDLE = 32_768  # the unsigned count that stands for zero
_RHD_KINDS = ("amplifier", "auxiliary", "supply", "analogin", "digitalin", "digitalout")
_RHS_KINDS = ("amplifier", "", "", "analogin", "analogout", "digitalin", "digitalout")
# The order of a data block. These are also the names of the files in a folder.
_ORDER = ["amplifier", "dcamplifier", "stim", "auxiliary", "supply", "temperature"]
_ORDER += ["analogin", "analogout", "digitalin", "digitalout"]
# The volts in a count of an analogue input, and its zero, by the mode of the board.
_BOARDS = {0: (50.354e-6, 0), 1: (152.59e-6, MIDDLE)}
_CONTROLLER = (312.5e-6, MIDDLE)


class Entry(NamedTuple):
    """A channel: Intan's name, the user's, and its bit if it is a digital line."""

    native: str
    name: str
    bit: int


@dataclass
class Header:
    """What the header says. ``size`` is its own length, and ``block`` the samples in a block."""

    sfreq: float
    size: int
    block: int
    board: int
    step: float  # amperes
    channels: dict[str, list[Entry]]

    def slower(self, kind: str) -> int:
        """Return how many samples of the amplifiers pass for each of this kind."""
        return {"auxiliary": 4, "supply": self.block, "temperature": self.block}.get(kind, 1)

    def group(self, kind: str, data: Any, entries: list[Entry]) -> ChannelGroup:
        """Return the channels of one kind, with the scale of their counts in a data block."""
        analogue = "V", *_BOARDS.get(self.board, _CONTROLLER)
        unit, gain, zero = {
            "amplifier": ("uV", 0.195, MIDDLE),
            "dcamplifier": ("mV", -19.23, 512),
            "stim": ("A", self.step, 0),
            "auxiliary": ("V", 37.4e-6, 0),
            "supply": ("V", 74.8e-6, 0),
            "temperature": ("°C", 0.01, 0),
            "analogin": analogue,
            "analogout": analogue,
        }.get(kind, ("", 1.0, 0))
        suffix = {"dcamplifier": "_DC", "stim": "_STIM"}.get(kind, "")
        roles: dict[str, Any] = {"amplifier": None, "stim": "signal"}  # a current is never nerve
        return ChannelGroup(
            data,
            self.sfreq,
            names=[entry.name + suffix for entry in entries],
            unit=unit,
            gain=gain,
            offset=-zero * gain,
            role="digital" if kind.startswith("digital") else roles.get(kind, "auxiliary"),
        )


def _take(file: IO[bytes], form: str) -> tuple:
    size = struct.calcsize(f"<{form}")
    if size > 2**20 or len(data := file.read(size)) < size:
        raise ValueError("it ends within its header. It is truncated or damaged.")
    return struct.unpack(f"<{form}", data)


def _text(file: IO[bytes]) -> str:
    (size,) = _take(file, "I")
    return "" if size == 0xFFFFFFFF else _take(file, f"{size}s")[0].decode("utf-16-le", "replace")


def read_header(path: Path) -> Header:
    """Return the header of a data file, or of an ``info.rhd`` or ``info.rhs``."""
    channels: dict[str, list[Entry]] = {kind: [] for kind in _ORDER}
    with path.open("rb") as file:
        magic, major, minor, sfreq = _take(file, "4s2hf")
        rhs, version = magic == RHS, (major, minor)
        (step,) = _take(file, "48xf8x") if rhs else (*_take(file, "36x"), 0.0)
        for _ in range(3):
            _text(file)  # the notes
        # RHS says here whether it saved the DC amplifiers, and RHD how many thermometers it has.
        (extra,) = _take(file, "h") if rhs or version >= (1, 1) else (0,)
        (board,) = _take(file, "h") if rhs or version >= (1, 3) else (0,)
        if rhs or major >= 2:
            _text(file)  # the reference
        kinds = dict(enumerate(_RHS_KINDS if rhs else _RHD_KINDS))
        for _ in range(*_take(file, "h")):
            _text(file), _text(file)  # the port's name and prefix
            used, count, _ = _take(file, "3h")
            for _ in range(count if used else 0):
                native, name = _text(file), _text(file)
                bit, _, kind, enabled = _take(file, "4h22x" if rhs else "4h20x")
                if enabled and not kinds.get(kind):
                    raise ValueError(
                        f"its channel {native!r} is of a kind that engkit does not know."
                    )
                if enabled:
                    channels[kinds[kind]].append(Entry(native, name or native, bit))
        size = file.tell()
    if rhs:
        channels["stim"] = channels["amplifier"]
        channels["dcamplifier"] = channels["amplifier"] if extra else []
    else:
        channels["temperature"] = [Entry("", f"temperature_{i}", 0) for i in range(extra)]
    channels = {kind: entries for kind, entries in channels.items() if entries}
    block = 128 if rhs or major >= 2 else 60
    return Header(sfreq, size, block, -1 if rhs else board, step, channels)
