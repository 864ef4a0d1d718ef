"""Sweeps in one table: one below another, which is the long form, or one in each column."""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engkit.reading._channels import MAX_CHANNELS, Channel, label_of
from engkit.reading._roles import CHANNEL, SETTING, SWEEP, words
from engkit.reading._units import is_unknown

_LEAST_ROWS = 4
_OWN_COLUMN = re.compile(r"(sweep|trial|episode) ?\d+")
_SURELY_SWEEP = re.compile(r"(sweep|episode).*")


class Sweep(NamedTuple):
    """A sweep's channels, and what the table says that its stimulus was."""

    channels: list[Channel]
    setting: str | None = None


def _column(channel: Channel) -> np.ndarray:
    return channel.stored(0, channel.n_times)[0]


def _keys(channels: list[Channel], pattern: re.Pattern) -> list[Channel]:
    """Return the columns that are named so and hold few distinct values."""
    named = [c for c in channels if pattern.fullmatch(words(c.name)) and is_unknown(c.unit)]
    return [c for c in named if len(set(_column(c).tolist())) <= c.n_times / _LEAST_ROWS]


def _codes(keys: list[Channel], n_rows: int) -> np.ndarray:
    """Return a number for each row that tells the keys' values apart, in order of appearance."""
    seen: dict[tuple, int] = {}
    rows = zip(*(_column(key).tolist() for key in keys), strict=True)
    return np.array([seen.setdefault(row, len(seen)) for row in rows] if keys else [0] * n_rows)


def _pieces(time: Channel | None, sweep: np.ndarray, channel: np.ndarray) -> list[np.ndarray]:
    """Return the rows of each channel's part in each sweep, in the order of the table."""
    order = np.lexsort((channel, sweep))
    ends = (np.diff(sweep[order]) != 0) | (np.diff(channel[order]) != 0)
    ends |= np.diff(_column(time)[order]) < 0 if time else np.diff(order) != 1
    return sorted(np.split(order, np.flatnonzero(ends) + 1), key=lambda rows: rows[0])


def _settings(columns: list[Channel], pieces: list[np.ndarray]) -> list[Channel]:
    """Return the columns that hold one value in each sweep, and are no flat signal."""
    rows = np.concatenate(pieces)
    firsts = np.repeat([piece[0] for piece in pieces], [len(piece) for piece in pieces])
    found = []
    for column in columns:
        values = _column(column)
        if column.role != "label" and (values[rows] == values[firsts]).all():
            varies = (values != values[0]).any()
            if varies or column.is_text or SETTING.fullmatch(words(column.name)):
                found.append(column)
    return found


def _setting(settings: list[Channel], row: int) -> str | None:
    parts = []
    for column in settings:
        value = f"{label_of(_column(column)[row : row + 1].tolist()[0])} {column.unit}".strip()
        name = column.name.removesuffix(column.unit).rstrip("_ /")
        parts.append(value if len(settings) == 1 else f"{name} {value}")
    return ", ".join(parts) or None


def _telling(settings: list[Channel]) -> list[Channel]:
    """Return the settings that describe the stimulus: by their name, and then by changing."""
    named = [c for c in settings if SETTING.fullmatch(words(c.name))]
    varying = [c for c in settings if (_column(c) != _column(c)[0]).any()]
    return [c for c in named if c in varying] or named or varying


def _long_form(channels: list[Channel], time: Channel | None) -> list[Sweep] | None:
    if time and not (np.diff(_column(time)) <= 0).any():
        return None
    n_rows = channels[0].n_times
    by_sweep, by_channel = _keys(channels, SWEEP), _keys(channels, CHANNEL) if time else []
    if not (time or by_sweep):
        return None
    sweep, channel = _codes(by_sweep, n_rows), _codes(by_channel, n_rows)
    pieces = _pieces(time, sweep, channel)
    lengths = {len(piece) for piece in pieces}
    sure = any(_SURELY_SWEEP.fullmatch(words(key.name)) for key in by_sweep)
    keyed = sure or (time and (by_sweep or by_channel))
    if len(pieces) < 2 or min(lengths) < _LEAST_ROWS or (len(lengths) > 1 and not keyed):
        return None
    rest = [c for c in channels if c not in (time, *by_sweep, *by_channel)]
    settings = _settings(rest, pieces)
    values = [column for column in rest if column not in settings]
    if not values or len(values) * channel.max() >= MAX_CHANNELS:
        return None
    telling = _telling(settings)
    sweeps: dict[tuple[int, int], Sweep] = {}
    seen: Counter = Counter()
    for rows in pieces:
        own = [time] if time else []
        seen[sweep[rows[0]], channel[rows[0]]] += 1
        key = sweep[rows[0]], seen[sweep[rows[0]], channel[rows[0]]]
        first = key not in sweeps
        place = " ".join(label_of(_column(c)[rows[:1]].tolist()[0]) for c in by_channel)
        for column in values:
            if channel.any() and column.role in ("signal", "auxiliary"):
                alone = by_channel[0].is_text and len(values) == 1
                own.append(replace(column, name=place if alone else f"{column.name} {place}"))
            elif first:
                own.append(column)
        own = [replace(c, data=_column(c)[rows][None], row=0, n_times=len(rows)) for c in own]
        found = sweeps.setdefault(key, Sweep([], _setting(telling, rows[0]))).channels
        if not first and time and np.array_equal(found[0].data, own[0].data):
            own = own[1:]
        elif not first and time:
            own[0] = replace(own[0], name=f"{time.name} {place}")
        found += own
    return list(sweeps.values())


def split_sweeps(channels: list[Channel]) -> list[Sweep]:
    """Return each sweep of a table, or all of it as one."""
    times = [channel for channel in channels if channel.role == "time"]
    table = all(isinstance(c.data, np.ndarray) and not c.starts for c in channels)
    if not table or len(times) > 1 or len({channel.n_times for channel in channels}) > 1:
        return [Sweep(channels)]
    signals = [channel for channel in channels if channel.role == "signal"]
    if len(signals) > 1 and all(_OWN_COLUMN.fullmatch(words(c.name)) for c in signals):
        shared = [channel for channel in channels if channel not in signals]
        return [Sweep([*shared, replace(signal, name="ch0")]) for signal in signals]
    return _long_form(channels, times[0] if times else None) or [Sweep(channels)]
