"""The rate and the gaps in a column of times, which may be rounded."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engkit.reading._channels import Channel, listing
from engkit.reading._units import seconds_per

# Times with no unit are seconds from this rate up: as milliseconds they would mean 100 kHz.
_LEAST_RATE = 99.0
_MOST_GAPS = 1000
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


def mark_time(channels: list[Channel], sfreq: float | None) -> list[Channel]:
    """Give the role of time to a first column without a name, if it runs as a clock does."""
    first, beside = channels[0], channels[-1]
    if first is beside or first.named or first.sfreq or first.role != "signal":
        return channels
    if first.n_times < 8 or any(channel.role == "time" for channel in channels):
        return channels
    steps = np.diff(first.values(0, min(first.n_times, 256)))
    others = None if beside.is_text else np.diff(beside.values(0, min(beside.n_times, 256)))
    # Of two ramps, nothing says that the first is the clock.
    if not ((steps >= 0).all() and steps.any()) or (
        others is not None and np.array_equal(steps, others)
    ):
        return channels
    clock = fit_clock(first.values(0, first.n_times))
    if clock is None or not clock.even:
        return channels
    if sfreq and not any(_agrees(clock, seconds, sfreq) for seconds in (1, 1e-3, 1 / sfreq)):
        return channels
    return [replace(first, role="time"), *channels[1:]]


def _rate_and_unit(time: Channel, clock: Clock, sfreq: float | None) -> tuple[float, float]:
    stated = seconds_per(time.unit)
    if sfreq is None:
        if stated is None and 1 / clock.step < _LEAST_RATE:
            raise ValueError(
                f"the time column {time.name!r} has no unit and steps by {clock.step:.6g}, which "
                f"is a sampling rate of {1 / clock.step:.6g} Hz in seconds and "
                f"{1e3 / clock.step:.6g} Hz in milliseconds. {NO_RATE}"
            )
        return _roundest(1 / (clock.step * (stated or 1)), clock.error), stated or 1
    for seconds in [stated] if stated else [1, 1e-3, 1e-6, 1e-9, 1 / sfreq]:
        if _agrees(clock, seconds, sfreq):
            return sfreq, seconds
    raise ValueError(
        f"the sampling rate is given as {sfreq:g} Hz, but the time column {time.name!r} gives "
        f"{1 / (clock.step * (stated or 1)):.6g} Hz. Leave sfreq out, or correct the column."
    )


def set_clock(
    channels: Sequence[Channel], sfreq: float | None, notes: list[str]
) -> list[list[Channel]]:
    """Return the channels, each with a rate, once for each stretch between gaps in time."""
    time = next((channel for channel in channels if channel.role == "time"), None)
    sfreq = (time and time.sfreq) or sfreq
    times = time.values(0, time.n_times) if time else np.empty(0)
    clock = fit_clock(times)
    if time is None or clock is None or not clock.even:
        fault = f"the time column {time.name!r} does not advance evenly" if time else ""
        if sfreq is None and not all(channel.sfreq for channel in channels):
            raise ValueError(f"{fault or 'it states no sampling rate'}. {NO_RATE}")
        if fault:
            notes.append(f"{fault}, so samples may be missing. It was not used.")
        return [[replace(c, sfreq=c.sfreq or sfreq) for c in channels]]
    sfreq, seconds = _rate_and_unit(time, clock, sfreq)
    if clock.breaks:
        jumps = (f"{times[i - 1] * seconds:g} to {times[i] * seconds:g} s" for i in clock.breaks)
        notes.append(
            f"the time column has a gap from {listing(jumps, 5)}. Each of the "
            f"{len(clock.breaks) + 1} stretches is a block of its own."
        )
    stretches = []
    for a, b in pairwise([0, *clock.breaks, time.n_times]):
        lead = int(np.isfinite(times[a:b]).argmax())
        start = float(times[a + lead] * seconds - lead / sfreq)
        stretches.append(
            [
                replace(c, sfreq=sfreq, start=start, first=a, n_times=b - a)
                if c.n_times == time.n_times
                else replace(c, sfreq=c.sfreq or sfreq)
                for c in channels
            ]
        )
    return stretches
