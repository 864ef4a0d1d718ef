"""Columns that their values show to be no signal: clocks, counters, digital lines and labels."""

from dataclasses import replace
from itertools import islice

import numpy as np

from engkit.reading._channels import Channel, listing
from engkit.reading._clock import counted, fit_clock
from engkit.reading._options import ReadOptions
from engkit.reading._roles import COUNTER, SWEEP, time_unit, words
from engkit.reading._units import is_unknown, volts_per

_HEAD = 256  # samples that tell a signal from the rest, so that signals are not read through
_LEAST_SAMPLES = 8
_MOST_ON_DISK = 2**22  # values of a file on disk that are worth looking through
_LEAST_RUN = 20  # the mean length of a label's runs, in samples
_MOST_CODES = 256


def _head(channel: Channel) -> np.ndarray:
    return channel.values(0, min(channel.n_times, _HEAD))


def _is_restless(channel: Channel) -> bool:
    """Return whether it goes both up and down, again and again, as a signal does."""
    steps = np.diff(_head(channel))
    return bool(min((steps > 0).sum(), (steps < 0).sum()) > len(steps) / 10)


def _is_measured(channel: Channel) -> bool:
    """Return whether it keeps changing, and by differing steps."""
    steps = np.diff(_head(channel))
    usual = np.isclose(steps, np.median(steps), rtol=1e-3, atol=0)
    return bool(np.count_nonzero(~usual) > len(steps) / 10)


def _advances(channel: Channel) -> bool:
    steps = np.diff(_head(channel))
    return bool((steps > 0).sum() > 4 * (steps < 0).sum())


def mark_times(channels: list[Channel]) -> list[Channel]:
    """Give the role of time to columns such as ``MSNA_time``, if they advance."""

    def marked(c: Channel) -> Channel:
        unit = time_unit(c.name, c.unit, surely=False) if c.named and not c.is_text else None
        if unit is None or c.role not in ("signal", "auxiliary") or not c.by_name:
            return c
        if _advances(c) and isinstance(c.data, np.ndarray):
            return replace(c, role="time", unit=unit)
        return c if words(c.name).startswith("x") else replace(c, role="auxiliary")

    return [marked(channel) for channel in channels]


def _is_ramp(values: np.ndarray) -> bool:
    clock = fit_clock(values)
    return clock is not None and clock.even


def _is_steady(values: np.ndarray) -> bool:
    """Return whether it dwells on a few whole numbers, or on two levels."""
    levels = values[np.r_[True, values[1:] != values[:-1]]]
    if not 1 < len(levels) <= len(values) / _LEAST_RUN:
        return False
    distinct = np.unique(levels)
    return len(distinct) <= (_MOST_CODES if (distinct == np.rint(distinct)).all() else 2)


def _role(channel: Channel, beside_signal: bool, last: bool) -> str:
    name = words(channel.name) if channel.named else ""
    values = channel.values(0, channel.n_times)
    whole = bool((values == np.rint(values)).all())
    if channel.named and whole and SWEEP.fullmatch(name) and len(np.unique(values)) < len(values):
        return "index"
    if channel.named and whole and COUNTER.fullmatch(name):
        steps = np.diff(values)
        if np.count_nonzero(steps < 0) <= np.count_nonzero(steps > 0) / 2 or "sub" in name:
            return "index"
    if not beside_signal:
        return "signal"
    if counted(values) is not None:
        return "index"
    if _advances(channel) and _is_ramp(values):
        return "time"
    if _is_steady(values):
        return "digital" if channel.named and len(np.unique(values)) == 2 else "label"
    # A file of rest alone has one label throughout, where its siblings have several.
    return "label" if last and whole and not channel.named and np.ptp(values) == 0 else "signal"


def _first_is_clock(first: Channel, beside: Channel) -> bool:
    """Return whether an unnamed first column is a clock. Of two like ramps, neither is."""
    if first.named or first.sfreq or first.role != "signal" or not _advances(first):
        return False
    alike = not beside.is_text and np.array_equal(np.diff(_head(first)), np.diff(_head(beside)))
    return not alike and _is_ramp(first.values(0, first.n_times))


def mark_columns(channels: list[Channel], options: ReadOptions, notes: list[str]) -> list[Channel]:
    """Return the channels, with the roles that the values of those in no unit show."""
    if len(channels) < 2 or min(channel.n_times for channel in channels) < _LEAST_SAMPLES:
        return channels
    small = len(channels) * channels[0].n_times <= _MOST_ON_DISK
    signals = [
        c
        for c in channels
        if c.role == "signal" and (isinstance(c.data, np.ndarray) or (small and not c.sfreq))
    ]
    doubtful = [c for c in signals if c.by_name and is_unknown(c.unit)]
    doubtful = [c for c in doubtful if words(c.name).startswith("sub") or not _is_restless(c)]
    measured = list(islice(filter(_is_measured, signals), 2)) if doubtful else []
    last = channels[-1] if len(channels) > 2 else None
    roles = {c: _role(c, bool(set(measured) - {c}), c is last) for c in doubtful}
    timed = any(channel.role == "time" for channel in channels)
    if not timed and "time" not in roles.values() and _first_is_clock(channels[0], channels[-1]):
        roles[channels[0]] = "index" if roles.get(channels[0]) == "index" else "time"
    for channel in [c for c in roles if roles[c] == "time"][not timed :]:
        roles[channel] = "index"
    steady = [c for c in roles if roles[c] in ("label", "digital")]
    # Beside voltages, a channel in no unit is no nerve channel anyway.
    if options.channels is not None or any(volts_per(c.unit) for c in signals):
        roles |= dict.fromkeys(steady, "signal")
    elif options.labels is not None:  # those that the user names become triggers
        roles |= dict.fromkeys(steady, "index")
    elif steady:
        notes.append(
            f"{listing(c.name for c in steady)} dwells on a few values, so it was taken for labels "
            "and not for a signal. Say which with labels= (--label-column) or channels= "
            "(--channels)."
        )
    return [replace(c, role=roles[c]) if c in roles else c for c in channels]
