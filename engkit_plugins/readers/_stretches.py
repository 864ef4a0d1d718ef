"""Cut signals at their pauses, and pair on and off edges."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engkit.reading import Block, ChannelGroup, Marker, Samples

# The sample at which each unbroken stretch begins, and its time in seconds.
Starts = Sequence[tuple[int, float]]


@dataclass
class _Excerpt:
    whole: Samples
    first: int
    shape: tuple[int, int]

    def read(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        return self.whole.read(rows, self.first + start, self.first + stop)


def excerpt(data: Any, start: int, stop: int) -> Any:
    """Return a range of samples of an array, or of `Samples` without reading them."""
    if isinstance(data, np.ndarray):
        return np.atleast_2d(data)[:, start:stop]
    return _Excerpt(data, start, (data.shape[0], max(min(stop, data.shape[1]) - start, 0)))


def find_starts(times: np.ndarray, size: int, sfreq: float) -> Starts:
    """Return the stretches of records of ``size`` samples, which begin at ``times``."""
    jumps = np.abs(np.diff(times) * sfreq - size) > 0.5
    return [(int(i) * size, float(times[i])) for i in np.flatnonzero(np.r_[True, jumps])]


def cut(group: ChannelGroup, starts: Starts) -> list[ChannelGroup]:
    """Return each stretch of a group."""
    stops = [*(first for first, _ in starts[1:]), group.data.shape[-1]]
    return [
        replace(group, data=excerpt(group.data, first, stop), start=time)
        for (first, time), stop in zip(starts, stops, strict=True)
    ]


def overlap(a: ChannelGroup, b: ChannelGroup) -> float:
    """Return the seconds that two groups share."""
    ends = (group.start + group.data.shape[-1] / (group.sfreq or np.inf) for group in (a, b))
    return min(ends) - max(a.start, b.start)


def as_blocks(
    series: Sequence[Sequence[ChannelGroup]], markers: Sequence[Marker], notes: Sequence[str] = ()
) -> list[Block]:
    """Return a block for each stretch of the fastest series, with the others' part in it."""
    if not series:
        return []
    lead = max(series, key=lambda parts: (parts[0].role != "auxiliary", parts[0].sfreq or 0))
    blocks = []
    for index, stretch in enumerate(lead):
        groups = [
            parts[index]
            if len(parts) == len(lead)
            else max(parts, key=lambda part: overlap(part, stretch))
            for parts in series
        ]
        blocks.append(Block(groups, markers, notes=notes))
    return blocks


def pulses(
    edges: Iterable[tuple[float, bool]], label: str, start: float, end: float
) -> list[Marker]:
    """Return a marker for each time that a line is high, given its changes of level.

    A line that first falls was high from ``start``, and one that last rises stays so until ``end``.
    """
    changes = list(edges)
    markers = []
    rise = start if changes and not changes[0][1] and changes[0][0] > start else None
    for time, high in [*changes, (end, False)]:
        if high and rise is None:
            rise = time
        elif not high and rise is not None:
            markers.append(Marker(rise, max(time - rise, 0.0), label))
            rise = None
    return markers
