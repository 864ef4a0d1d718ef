"""Episodes from a trigger, a digital line or a column of labels, read in bounded pieces."""

import math
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import numpy as np

from engkit.containers import robust_deviation
from engkit.reading._channels import Channel, label_of
from engkit.reading._contents import Marker
from engkit.reading._units import plain

_CHUNK = 2**20
_BOUNCE = 0.002  # seconds that a switch or a slow edge may take to settle
_SKEW = 0.0005  # seconds within which the bits of a code have all switched
_IDLE_BITS = 128
_REST = ("", "0", "rest", "nan", "n/a")
Run = tuple[int, int, Any]


def _chunks(channel: Channel) -> Iterator[np.ndarray]:
    for start in range(0, channel.n_times, _CHUNK):
        values = channel.values(start, min(start + _CHUNK, channel.n_times))
        whole = channel.is_text or np.isfinite(values).all()
        yield values if whole else np.where(np.isfinite(values), values, 0)


def _runs(chunks: Iterable[np.ndarray]) -> list[Run]:
    """Return the start, stop and value of each run of one value."""
    starts: list[int] = []
    values: list = []
    seen = 0
    for chunk in chunks:
        changed = np.r_[not values or chunk[0] != values[-1], chunk[1:] != chunk[:-1]]
        starts += (np.flatnonzero(changed) + seen).tolist()
        values += chunk[changed].tolist()
        seen += len(chunk)
    return list(zip(starts, [*starts[1:], seen], values, strict=True))


def _holds_codes(channel: Channel) -> bool:
    """Return whether the values rest on exact levels, as an analogue input's never do."""
    changes = restless = 0
    whole = True
    for chunk in _chunks(channel):
        moved = chunk[1:] != chunk[:-1]
        changes += int(np.count_nonzero(moved))
        restless += int(np.count_nonzero(moved[2:] & moved[1:-1] & moved[:-2]))
        whole = whole and bool((chunk == np.rint(chunk)).all())
    if whole:
        return restless <= max(0.002 * channel.n_times, 8)
    return restless == 0 and changes <= max(0.1 * channel.n_times, 8)


def _levels(channel: Channel) -> tuple[float, float, float]:
    """Return the resting level, its noise, and the height of the stimuli."""
    stride = channel.n_times // _CHUNK + 1
    sample = np.concatenate([np.r_[c[::stride], c.min(), c.max()] for c in _chunks(channel)])
    if sample.min() == sample.max():
        return 0.0, 0.0, 0.0
    low, high = sample.min(), sample.max()
    for _ in range(20):  # two means
        above = sample > (low + high) / 2
        low, high = sample[~above].mean(), sample[above].mean()
    resting = sample[above if abs(high) < abs(low) else ~above]
    level = float(np.median(resting))
    return level, float(robust_deviation(resting, centre=level)), float(high - low)


def _switch(channel: Channel, level: float, noise: float, height: float) -> Iterator[np.ndarray]:
    """Yield whether an analogue trigger is on, by two thresholds that noise cannot span."""
    from scipy.ndimage import uniform_filter1d

    half = math.ceil((12 * noise / height) ** 2) // 2
    noise /= math.sqrt(2 * half + 1)
    on, off = min(max(10 * noise, 0.15 * height), 0.7 * height), max(2 * noise, 0.075 * height)
    state = False
    for start in range(0, channel.n_times, _CHUNK):
        first = max(start - half, 0)
        values = channel.values(first, min(start + _CHUNK + half, channel.n_times)) - level
        smooth = uniform_filter1d(np.where(np.isfinite(values), values, 0), 2 * half + 1)
        size = np.abs(smooth[start - first :][:_CHUNK])
        decided = np.where((size > on) | (size < off), np.arange(1, len(size) + 1), 0)
        states = np.r_[state, size > on][np.maximum.accumulate(decided)]
        state = states[-1]
        yield states


def _settle(runs: list[Run], bounce: float) -> list[Run]:
    """Join the brief runs at the edges of a long one, or between its parts, to it."""
    settled: list[Run] = []
    for start, stop, value in runs:
        while settled and start - settled[-1][1] <= bounce:
            before, end, earlier = settled[-1]
            short, long = sorted([end - before, stop - start])
            broken = earlier == value and start - end <= 0.1 * long
            if not broken and not (short <= bounce and max(short, start - end) <= 0.1 * long):
                break
            value = earlier if end - before == long else value
            start = before
            settled.pop()
        settled.append((start, stop, value))
    return settled


def _is_passing(code: float, before: float, after: float) -> bool:
    """Return whether a port or a converter may show ``code`` on its way between two others."""
    if all(float(value).is_integer() and 0 <= value < 256 for value in (code, before, after)):
        return before != after and not int(code) & ~(int(before) | int(after))
    return min(before, after) < code < max(before, after)


def _settle_codes(runs: list[Run], skew: float) -> list[Run]:
    """Join to a code those that its bits make as they switch. Every other code is meant."""
    settled: list[Run] = []
    brief: list[Run] = []
    for start, stop, code in runs:
        if stop - start < skew:
            brief.append((start, stop, code))
            continue
        before = settled[-1][2] if settled else 0
        longest = max(stop - start if code else 0, np.diff(settled[-1][:2])[0] if before else 0)
        slight = brief and start - brief[0][0] <= 0.1 * longest
        if slight and code == before and not any(run[2] for run in brief):
            start = settled.pop()[0]
        elif slight and all(_is_passing(run[2], before, code) for run in brief):
            if code:
                start = brief[0][0]
            else:
                settled[-1] = (settled[-1][0], start, before)
        else:
            settled += brief
        settled.append((start, stop, code))
        brief = []
    return [run for run in settled + brief if run[2]]


def never_changes(channel: Channel) -> bool:
    """Return whether a digital line keeps one level, as one that is not connected does."""
    level = channel.n_times and channel.values(0, 1)[0] != 0
    return all(((chunk != 0) == level).all() for chunk in _chunks(channel))


def _without_idle_bits(runs: list[Run]) -> list[Run]:
    """Return codes without the high bits of a port's unconnected pins, which are always set."""
    codes = np.array([run[2] for run in runs])
    idle = np.bitwise_and.reduce(codes.astype(int)) if (codes == np.rint(codes)).all() else 0
    if idle < _IDLE_BITS or idle not in codes:
        return runs
    return [(start, stop, code - idle) for start, stop, code in runs]


def _merged(runs: list[Run]) -> list[Run]:
    groups = (list(group) for _, group in groupby(runs, key=lambda run: run[2]))
    return [(group[0][0], group[-1][1], group[0][2]) for group in groups]


def _trigger_runs(channel: Channel, name: str | None, notes: list[str]) -> list[Run]:
    """Return the stimuli of a trigger, each with its label."""
    if _holds_codes(channel):
        runs = _without_idle_bits(_runs(_chunks(channel)))
        if name:
            runs = _merged([(start, stop, code != 0) for start, stop, code in runs])
        if len({run[2] for run in runs} - {0}) > 1:
            return _settle_codes(runs, _SKEW * channel.sfreq)
    else:
        level, noise, height = _levels(channel)
        if height <= 4 * noise:
            notes.append(f"no stimulus stands out of the noise in {channel.name!r}.")
            return []
        runs, name = _runs(_switch(channel, level, noise, height)), name or channel.name
    runs = _settle([run for run in runs if run[2]], _BOUNCE * channel.sfreq)
    return [(start, stop, name or code) for start, stop, code in runs]


def _is_wide(channel: Channel) -> bool:
    """Return whether what is named as a line holds a port's codes or an analogue signal."""
    levels = {0.0}
    return any(len(levels := levels | set(np.unique(c)[:3])) > 2 for c in _chunks(channel))


def episodes(channel: Channel, name: str | None, notes: list[str]) -> list[Marker]:
    """Return a marker for each stimulus. A trigger's are labelled ``name``, if there is one."""
    if channel.role == "label" or channel.is_text:
        runs = [run for run in _runs(_chunks(channel)) if plain(label_of(run[2])) not in _REST]
    elif channel.role == "digital" and not (channel.by_name and _is_wide(channel)):
        runs = _runs(chunk != 0 for chunk in _chunks(channel))
        idle = len(runs) == 1 if channel.idle is None else channel.idle
        runs = [(start, stop, channel.name) for start, stop, high in runs if high and not idle]
    else:
        runs = _trigger_runs(channel, name, notes)
    sfreq = channel.sfreq
    return [
        Marker(channel.start + start / sfreq, (stop - start) / sfreq, label_of(value))
        for start, stop, value in runs
    ]
