"""Find the pauses in a file's clock, and pair on and off edges."""

from collections.abc import Iterable, Sequence

import numpy as np

from engkit.reading import Marker, Samples
from engkit_plugins.readers._samples import FIRST_ROW, pieces_of

# The sample at which each unbroken stretch begins, and its time in seconds.
Starts = list[tuple[int, float]]
_LEAST_STRETCH = 16  # the mean length, in samples, below which a clock is no clock


def find_starts(times: np.ndarray, size: int | np.ndarray, sfreq: float) -> Starts:
    """Return the stretches of records of ``size`` samples, which begin at ``times``."""
    sizes = size[:-1] if isinstance(size, np.ndarray) else size
    breaks = np.flatnonzero(np.r_[len(times) > 0, np.abs(np.diff(times) * sfreq - sizes) > 0.5])
    firsts = np.r_[0, np.cumsum(sizes)][breaks] if np.ndim(sizes) else breaks * size
    return list(zip(firsts.tolist(), times[breaks].tolist(), strict=True))


def changes(values: Samples, step: float, slack: float = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return the first sample and each that is not ``step`` above the last, and their values."""
    samples, found, last = [], [], np.array([-(2**62)])
    for start, (piece,) in pieces_of(values):
        piece = piece.astype(np.int64)
        changed = np.flatnonzero(np.abs(np.diff(piece, prepend=last) - step) > slack)
        samples.append(changed + start)
        found.append(piece[changed])
        last = piece[-1:]
    return np.concatenate(samples), np.concatenate(found)


def counter_starts(ticks: Samples, sfreq: float, size: int = 1) -> Starts:
    """Return the stretches of a counter of samples, with a value for every ``size`` of them."""
    count = ticks.shape[1]
    first, last = (int(ticks.read(FIRST_ROW, at, at + 1)[0, 0]) for at in (0, count - 1))
    if last - first == (count - 1) * size:  # the usual case, which needs no pass through the file
        return [(0, first / sfreq)]
    samples, values = changes(ticks, size)
    if len(samples) > max(count * size / _LEAST_STRETCH, 2):
        raise ValueError("the clock of its samples does not run evenly. It is damaged.")
    return list(zip((samples * size).tolist(), (values / sfreq).tolist(), strict=True))


def retimed(markers: Sequence[Marker], theirs: np.ndarray, ours: np.ndarray) -> list[Marker]:
    """Return markers on another clock, given some rising instants as both clocks tell them."""
    onsets = np.array([marker.onset for marker in markers])
    moved = (onsets + np.interp(onsets, theirs, ours - theirs)).tolist()
    return [marker._replace(onset=onset) for marker, onset in zip(markers, moved, strict=True)]


def pulses(edges: Iterable[tuple[float, bool]], label: str, start: float) -> list[Marker]:
    """Return a marker for each time that a line is high, given its changes of level.

    A line that first falls was high from ``start``, and one that last rises stays so.
    """
    levels = list(edges)
    markers = []
    rise = start if levels and not levels[0][1] and levels[0][0] > start else None
    for time, high in [*levels, (np.inf, False)]:
        if high and rise is None:
            rise = time
        elif not high and rise is not None:
            markers.append(Marker(rise, max(time - rise, 0.0), label))
            rise = None
    return markers
