"""The rate and the gaps in a column of times, which may be rounded."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engkit.reading._channels import Channel, listing
from engkit.reading._roles import COUNTER, words
from engkit.reading._units import seconds_per

# Times with no unit are seconds from this rate up: as milliseconds they would mean 100 kHz.
_LEAST_RATE = 99.0
_MOST_GAPS = 1000
_ROUNDED_HEADER = 0.05  # how far an interval with two digits may be out
_MEASURED = ("signal", "auxiliary")
NO_RATE = "Give sfreq= (--sfreq on the command line)."


class Clock(NamedTuple):
    """A step, its relative uncertainty, the rows that follow a gap, and if the rest is even."""

    step: float
    error: float
    breaks: list[int]
    even: bool


def _gaps(rows: np.ndarray, times: np.ndarray) -> np.ndarray | None:
    """Return the positions that follow a gap, or None if the times do not advance."""
    elapsed, counted = np.diff(times), np.diff(rows)
    steps = elapsed / counted
    typical = np.median(steps[:: len(steps) // 9973 + 1]) if len(steps) else 0
    if typical <= 0:
        return None
    usual = (steps > 0) & (steps < 2.5 * typical)
    excess = np.abs(elapsed * (counted.sum(where=usual) / elapsed.sum(where=usual)) - counted)
    # Rounding moves many times by up to a step. Lost samples are rare.
    rounded = np.count_nonzero((excess > 0.4) & (excess < 1.05)) > max(0.005 * len(steps), 2)
    # Where a column loses a digit, as at 10 s with six in all, the next time comes early.
    coarser = np.maximum(np.diff(counted, append=0), 0)
    return np.flatnonzero((excess > (1.25 if rounded else 0.5) + coarser) | (elapsed < 0)) + 1


def _line(rows: np.ndarray, times: np.ndarray, repeats: int = 1) -> tuple[float, float, bool]:
    """Return the step, its relative uncertainty, and whether no time strays from the line."""
    x, y = rows - rows.mean(), times - times.mean()
    step = float(x @ y / (x @ x))
    worst = float(np.abs(y - step * x).max())
    return step, 4 * worst / (y[-1] - y[0]) + 1e-12, worst <= 1.05 * step * repeats


def fit_clock(times: np.ndarray) -> Clock | None:
    """Return the clock behind ``times``, or None if they do not advance."""
    if len(times) < 2:
        return None
    elapsed = np.diff(times)
    if 0 < elapsed.max() < 1.4 * elapsed.min():  # the usual case, which a sample of rows settles
        rows = np.arange(0, len(times), len(times) // 9973 + 1)
        step, error, even = _line(rows, times[rows])
        return Clock(step, error, [], even)
    rows = np.flatnonzero(np.isfinite(times))
    if len(rows) < 2:
        return None
    # Coarse rounding repeats a time, and only its first row tells when the clock got there.
    known = times[rows]
    rows = rows[np.r_[known[0] != known[1], known[1:] != known[:-1]]]
    gaps = _gaps(rows, times[rows])
    if gaps is None:
        return None
    longest = max(np.split(rows, gaps), key=len)
    if len(longest) < 2:
        return None
    step, error, even = _line(longest, times[longest], np.diff(longest).max())
    few = len(gaps) <= min(_MOST_GAPS, len(rows) / 4)
    return Clock(step, error, rows[gaps].tolist(), even and few)


def _roundest(rate: float, error: float) -> float:
    candidates = (float(f"{rate:.{digits}g}") for digits in range(1, 18))
    return next(c for c in candidates if abs(c - rate) <= error * rate)


def _agrees(clock: Clock, seconds: float, sfreq: float) -> bool:
    return abs(clock.step * seconds * sfreq - 1) <= max(clock.error, 1e-3)


def counted(values: np.ndarray) -> np.ndarray | None:
    """Return the running count of a column that counts rows, and may wrap or skip some."""
    steps = np.diff(values)
    if len(steps) < 2 or np.count_nonzero(steps == 1) < 0.7 * len(steps):
        return None
    if (steps <= 0).any():
        span = values.max() - values.min() + 1
        if not np.log2(span).is_integer():
            return None
        steps = (steps - 1) % span + 1
    return np.r_[0, steps].cumsum() if np.count_nonzero(steps != 1) <= len(steps) / 50 else None


def _own_rate(
    time: Channel, times: np.ndarray, clock: Clock, notes: list[str]
) -> tuple[float, float]:
    """Return the rate that a time column gives by itself, and the seconds in its unit."""
    seconds = seconds_per(time.unit)
    if seconds is None and 1 / clock.step < _LEAST_RATE:
        slow, fast = (f"{scale / clock.step:.6g} Hz" for scale in (1, 1e3))
        fault = f"the time column {time.name!r} has no unit and steps by {clock.step:.6g}"
        # Time that runs from before a stimulus is a sweep's, and nobody samples those so slowly.
        if not (times[0] < 0 < times[-1] and clock.step < 1):
            raise ValueError(
                f"{fault}, which is a sampling rate of {slow} in seconds and {fast} in "
                f"milliseconds. {NO_RATE}"
            )
        notes.append(
            f"{fault}. It was taken for milliseconds, which is {fast}. sfreq= (--sfreq) settles it."
        )
        seconds = 1e-3
    return _roundest(1 / (clock.step * (seconds or 1)), clock.error), seconds or 1


def _rate_and_unit(
    time: Channel, times: np.ndarray, clock: Clock, given: float | None, notes: list[str]
) -> tuple[float, float]:
    sfreq, unit = time.sfreq or given, seconds_per(time.unit)
    if sfreq is None:
        return _own_rate(time, times, clock, notes)
    units = [unit] if unit else [1, 1e-3, 1e-6, 1e-9, 1 / sfreq]
    for seconds in units:
        if _agrees(clock, seconds, sfreq):
            return sfreq, seconds
    seconds = min(units[:2], key=lambda unit: abs(np.log(clock.step * unit * sfreq)))
    own = _roundest(1 / (clock.step * seconds), clock.error)
    fault = f"as {sfreq:g} Hz, but the time column {time.name!r} gives {own:.6g} Hz"
    if not time.sfreq:
        raise ValueError(
            f"the sampling rate is given {fault}. Leave sfreq out, or correct the column."
        )
    if abs(own / sfreq - 1) > _ROUNDED_HEADER:
        notes.append(f"the header states the sampling rate {fault}, which was used.")
    return own, seconds


def _starts(
    times: np.ndarray, breaks: list[int], sfreq: float, what: str, notes: list[str]
) -> list[tuple[int, float]]:
    if breaks:
        jumps = (f"{times[i - 1]:g} to {times[i]:g} s" for i in breaks)
        notes.append(
            f"the {what} has a gap from {listing(jumps, 5)}. Each of the {len(breaks) + 1} "
            "stretches is a block of its own."
        )
    leads = [(first, int(np.isfinite(times[first:][:1000]).argmax())) for first in (0, *breaks)]
    return [(first, float(times[first + lead] - lead / sfreq)) for first, lead in leads]


def _by_counter(channels: list[Channel], notes: list[str]) -> list[Channel]:
    """Return channels that have a rate, cut where a column that counts their rows skips some."""
    for counter in (c for c in channels if c.role == "index" and not (c.is_text or c.starts)):
        named = COUNTER.fullmatch(words(counter.name)) or not counter.named
        count = counted(counter.values(0, counter.n_times)) if named else None
        if count is not None and 0 < len(skips := np.flatnonzero(np.diff(count) > 1)) < _MOST_GAPS:
            times, what = counter.start + count / counter.sfreq, f"counter {counter.name!r}"
            starts = _starts(times, (skips + 1).tolist(), counter.sfreq, what, notes)
            return [replace(c, starts=starts) if c.in_step(counter) else c for c in channels]
    return channels


def _by_time(channels: list[Channel], sfreq: float | None, notes: list[str]) -> list[Channel]:
    """Return channels on the clock of the first of their time columns that advances evenly."""
    columns = [channel for channel in channels if channel.role == "time"]
    for time in sorted(columns, key=lambda column: not seconds_per(column.unit)):
        times = time.values(0, time.n_times)
        if (clock := fit_clock(times)) and clock.even:
            rate, seconds = _rate_and_unit(time, times, clock, sfreq, notes)
            times = times if seconds == 1 else times * seconds
            starts = _starts(times, clock.breaks, rate, "time column", notes)
            return [
                replace(c, sfreq=rate, starts=starts)
                if c.n_times == time.n_times
                else replace(c, sfreq=c.sfreq or rate)
                for c in channels
            ]
    fault = f"the time column {columns[0].name!r} does not advance evenly" if columns else ""
    sfreq = (columns[0].sfreq if columns else None) or sfreq
    if sfreq is None and not all(channel.sfreq for channel in channels):
        raise ValueError(f"{fault or 'it states no sampling rate'}. {NO_RATE}")
    if fault:
        notes.append(f"{fault}, so samples may be missing. It was not used.")
    return _by_counter([replace(c, sfreq=c.sfreq or sfreq) for c in channels], notes)


def _families(channels: Sequence[Channel]) -> list[list[Channel]]:
    """Return each time column with the signals that follow it, or that all precede theirs."""
    turn = -1 if channels[-1].role == "time" and channels[0].role in _MEASURED else 1
    families: list[list[Channel]] = [[]]
    for channel in channels[::turn]:
        roles = [member.role for member in families[-1]] if channel.role == "time" else []
        if "time" in roles and roles[-1] != "time":
            families.append([])
        families[-1].append(channel)
    if len(families) > 1 and all(channel.role == "time" for channel in families[-1]):
        families[-2] += families.pop()
    return [family[::turn] for family in families[::turn]]


def _without_padding(family: list[Channel]) -> tuple[list[Channel], float]:
    """Return the columns down to the last time, below which a short one is empty or zero."""
    time = next(channel for channel in family if channel.role == "time")
    times = np.nan_to_num(time.values(0, time.n_times))
    n_times = int(np.flatnonzero(times).max(initial=0)) + 1
    step = np.median(np.diff(times[:n_times][:1000])) if n_times > 1 else np.inf
    cut = [replace(channel, n_times=min(channel.n_times, n_times)) for channel in family]
    return cut, float(step * (seconds_per(time.unit) or 1))


def set_clock(channels: Sequence[Channel], sfreq: float | None, notes: list[str]) -> list[Channel]:
    """Return the channels, each with a rate, and with ``starts`` if a column shows gaps."""
    if len(families := _families(channels)) == 1:
        return _by_time(families[0], sfreq, notes)
    families, steps = map(list, zip(*map(_without_padding, families), strict=True))
    quickest = int(np.argmin(steps))
    lead = _by_time(families[quickest], sfreq, notes)
    # A slow clock with no unit is in that of the fast one.
    unit = "ms" if lead[0].sfreq * steps[quickest] > 30 else "s"
    timed = []
    for family in families:
        own = [replace(c, unit=c.unit or unit) if c.role == "time" else c for c in family]
        try:
            timed += lead if family is families[quickest] else _by_time(own, None, notes)
        except ValueError:
            notes.append(f"left out {listing(c.name for c in own)}, which is not evenly sampled.")
            timed += [replace(c, sfreq=lead[0].sfreq, n_times=0) for c in own]
    return timed
