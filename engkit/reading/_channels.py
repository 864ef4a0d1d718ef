"""Single channels: their roles, units and names."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from engkit.reading._contents import ChannelGroup
from engkit.reading._options import ReadOptions
from engkit.reading._roles import event_role, measures_something_else, time_unit
from engkit.reading._units import is_unknown, plain, split_unit, volts_per

MAX_CHANNELS = 4096


def _is_text(data: Any) -> bool:
    return isinstance(data, np.ndarray) and data.dtype.kind in "OUS"


@dataclass(frozen=True, eq=False)
class Channel:
    """One row of a `ChannelGroup`, or the stretch of it that begins at sample ``first``.

    ``by_name`` says that the reader left its role to engkit. ``idle`` says of a digital line
    whether it never changes in the whole file, where this is only a stretch of it.
    """

    name: str
    data: Any
    row: int
    n_times: int
    sfreq: Any
    start: float
    unit: str
    gain: float
    offset: float
    role: str
    named: bool
    by_name: bool = False
    first: int = 0
    starts: Sequence[tuple[int, float]] | None = None
    idle: bool | None = None

    @property
    def end(self) -> float:
        """The time at which it ends."""
        return self.start + self.n_times / self.sfreq

    def in_step(self, lead: Channel) -> bool:
        """Return whether the two are sampled together, give or take a multiplexer's delay."""
        return (
            math.isclose(self.sfreq, lead.sfreq, rel_tol=1e-9)
            and abs(self.start - lead.start) * lead.sfreq < 0.999
            and abs(self.n_times - lead.n_times) <= 1
        )

    @property
    def is_text(self) -> bool:
        """Whether it holds words."""
        return _is_text(self.data)

    @property
    def marks_events(self) -> bool:
        """Whether it becomes annotations."""
        return self.role in ("trigger", "digital", "label")

    @property
    def scale(self) -> tuple[float, float]:
        """The gain and offset that give volts, or else the channel's own unit."""
        volts = volts_per(self.unit) or 1.0
        return self.gain * volts, self.offset * volts

    def stored(self, start: int, stop: int, rows: Sequence[int] | None = None) -> np.ndarray:
        """Return ``(rows, times)`` as stored, of this channel or of others in its group."""
        start, stop = self.first + start, self.first + stop
        if not isinstance(self.data, np.ndarray):
            return self.data.read(np.array(rows or [self.row]), start, stop)
        if rows is None or len(rows) == 1:
            return self.data[self.row, start:stop][None]
        return self.data[rows, start:stop]

    def values(self, start: int, stop: int) -> np.ndarray:
        """Return samples in the file's unit."""
        stored = self.stored(start, stop)[0]
        if self.is_text:
            return stored
        values = np.asarray(stored, dtype=float)
        return values if (self.gain, self.offset) == (1, 0) else values * self.gain + self.offset


def label_of(value: Any) -> str:
    """Return a code or a word as a label, so that 1, 1.0 and " 1" are one."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else f"{value:.6g}"
    return " ".join(str(value).split())


def _role_and_unit(name: str, unit: str, default: str, data: Any) -> tuple[str, str]:
    """Return the role that a name suggests, and the unit, which a time's name may hold."""
    if not _is_text(data) and (seconds := time_unit(name, unit, surely=True)) is not None:
        return "time", seconds
    if role := event_role(name, unit):
        return role, unit
    if _is_text(data):
        return "index" if name else "label", unit
    return "auxiliary" if measures_something_else(name) else default, unit


def _clean(text: object) -> str:
    """Return a header's text without padding, or the stray bytes after its terminator."""
    return " ".join(str(text).partition("\0")[0].split())


def _rate(sfreq: float | None) -> float | None:
    """Return the rate without the rounding error of one over an interval."""
    if sfreq is None:
        return None
    rounded = float(f"{sfreq:.10g}")
    return rounded if abs(rounded - sfreq) < 1e-14 * sfreq else float(sfreq)


def _each(value: Any, count: int, what: str) -> list:
    values = [value] * count if np.ndim(value) == 0 else list(value)
    if len(values) != count:
        raise ValueError(f"it has {count} channels but {len(values)} {what}.")
    return values


def flatten(groups: Iterable[ChannelGroup]) -> list[Channel]:
    """Return the channels of ``groups``, each with a role and a name of its own."""
    channels: list[Channel] = []
    taken: set[str] = set()
    for group in groups:
        data = group.data if hasattr(group.data, "read") else np.atleast_2d(group.data)
        count, n_times = data.shape
        if len(channels) + count > MAX_CHANNELS:
            raise ValueError(f"it has over {MAX_CHANNELS} channels, which is the limit.")
        if group.sfreq is not None and not 0 < group.sfreq < np.inf:
            raise ValueError(f"it states a sampling rate of {group.sfreq:g} Hz. It is damaged.")
        fields = ("names", "unit", "gain", "offset", "role")
        columns = [_each(getattr(group, field), count, field) for field in fields]
        for row, (heading, unit, gain, offset, role) in enumerate(zip(*columns, strict=True)):
            name, unit = _clean(heading or ""), _clean(unit)
            bare, suffix = split_unit(name)
            if suffix and (is_unknown(unit) or plain(unit) == plain(suffix)):
                name, unit = bare, suffix
            by_name = role is None
            if role in (None, "auxiliary"):
                role, unit = _role_and_unit(name, unit, role or "signal", data)
            unique = stem = name or f"ch{len(channels)}"
            copy = 1
            while unique in taken:
                copy += 1
                unique = f"{stem}-{copy}"
            taken.add(unique)
            channel = Channel(
                name=unique,
                data=data,
                row=row,
                n_times=int(n_times),
                sfreq=_rate(group.sfreq),
                start=float(group.start),
                unit=unit,
                gain=float(gain),
                offset=float(offset),
                role=role,
                named=bool(name),
                by_name=by_name,
                starts=group.starts,
            )
            channels.append(channel)
    return channels


def listing(names: Iterable[str], most: int = 12) -> str:
    """Return names for a message, cut short if they are many."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def locate(key: Any, names: Sequence[str], what: str) -> int:
    """Return the position that a name, in any letter case, or a number from 0 stands for."""
    if isinstance(key, str):
        if key in names:
            return names.index(key)
        spellings = (plain(key), plain(split_unit(key)[0]))
        alike = [i for i, name in enumerate(names) if plain(name) in spellings]
        if len(alike) == 1:
            return alike[0]
        if re.fullmatch(r"-?\d+", key.strip()):
            key = int(key)
    if isinstance(key, Integral) and -len(names) <= int(key) < len(names):
        return int(key) % len(names)
    raise ValueError(
        f"it has no {what} {key!r}. Choose from {listing(map(repr, names), 40)}, or give a "
        f"number from 0 to {len(names) - 1}."
    )


def find(keys: Any, channels: Sequence[Channel]) -> list[Channel]:
    """Return the channels that one key, or each of several, stands for."""
    keys = [keys] if isinstance(keys, str | Integral) else keys
    names = [channel.name for channel in channels]
    rows: list[int] = []
    for key in keys:
        if key not in names and (span := re.fullmatch(r"(\d+)-(\d+)", str(key))):
            first, last = sorted(locate(int(end), names, "channel") for end in span.groups())
            rows += range(first, last + 1)
        else:
            rows.append(locate(key, names, "channel"))
    return [channels[row] for row in dict.fromkeys(rows)]


def nerve_channels(channels: Sequence[Channel]) -> list[Channel]:
    """Return the signals in volts or, where there are none, those of unknown unit."""
    signals = [channel for channel in channels if channel.role == "signal"]
    return [c for c in signals if volts_per(c.unit)] or [c for c in signals if is_unknown(c.unit)]


def fastest(channels: Sequence[Channel]) -> Channel:
    """Return the channel whose clock the others take."""
    nerves = nerve_channels(channels)
    return max(channels, key=lambda c: (c.sfreq, c in nerves, c.n_times))


def apply_options(channels: list[Channel], options: ReadOptions) -> list[Channel]:
    """Return the channels with the user's label columns, units and gains."""
    if options.channels is not None and not nerve_channels(own := find(options.channels, channels)):
        # Whoever asks for nothing else overrules what a voltage's name suggests.
        meant = [c for c in own if c.by_name and c.role == "auxiliary" and volts_per(c.unit)]
        channels = [replace(c, role="signal") if c in meant else c for c in channels]
    if options.labels is not None:
        chosen = [c for c in find(options.labels, channels) if not c.marks_events]
        channels = [replace(c, role="trigger") if c in chosen else c for c in channels]
    signals = [channel for channel in channels if channel.role == "signal"]
    if options.channels is not None:
        signals = [c for c in find(options.channels, channels) if c.role in ("signal", "auxiliary")]
    targets = nerve_channels(signals) or signals

    def spread(option: Any) -> dict[Channel, Any]:
        if isinstance(option, Mapping):
            return {find(key, channels)[0]: value for key, value in option.items()}
        return {} if option is None else dict.fromkeys(targets, option)

    units, gains = spread(options.unit), spread(options.gain)
    if isinstance(options.unit, str) and not (volts_per(options.unit) or is_unknown(options.unit)):
        raise ValueError(
            f"unit {options.unit!r} is no voltage. Give V, mV, uV or nV, or name the channel that "
            f"has this unit, as in unit={{'name': {options.unit!r}}} (--unit NAME={options.unit})."
        )
    for channel in gains.keys() & set(targets) - units.keys():
        if is_unknown(channel.unit):
            units[channel] = "V"
    return [
        replace(
            c,
            unit=units.get(c, c.unit),
            gain=c.gain * gains.get(c, 1),
            offset=c.offset * gains.get(c, 1),
        )
        for c in channels
    ]
