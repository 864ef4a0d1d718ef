"""Lay windows over a recording, label them, and read them in bounded batches."""

from collections.abc import Iterator, Sequence

import numpy as np

from engkit.containers._chunks import CHUNK_VALUES, progress
from engkit.containers._decisions import REST
from engkit.containers._signal import Episode, Signal


def coverage(episodes: Sequence[Episode], start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Return how many samples of each window lie in at least one of the episodes."""
    edges, totals = [0], [0]
    for episode in sorted(episodes):
        first = max(episode.start, edges[-1])
        if episode.stop > first:
            edges += [first, episode.stop]
            totals += [totals[-1], totals[-1] + episode.stop - first]
    return np.rint(np.interp(stop, edges, totals) - np.interp(start, edges, totals)).astype(int)


def within(stretches: Sequence[tuple[int, int]], start: np.ndarray, size: int = 1) -> np.ndarray:
    """Return whether each run of ``size`` samples lies inside one of the ascending stretches."""
    first, last = np.reshape([(-1, -1), *stretches], (-1, 2)).T
    return start + size <= last[np.searchsorted(first, start, side="right") - 1]


def window_starts(
    signal: Signal | None, size: int, step: int, span: tuple[int, int] | None = None
) -> np.ndarray:
    """Return the first sample of each whole window that lies in usable time.

    Parameters
    ----------
    signal : Signal or None
        The recording. Without one, all of ``span`` is usable.
    size, step : int
        The windows' length and the distance between them. Their grid begins at sample 0.
    span : (int, int), optional
        The samples to cover. By default all.
    """
    first, last = span or (0, signal.n_times if signal else 0)
    start = np.arange(-(-first // step) * step, last - size + 1, step)
    return start if signal is None else start[within(signal.good_stretches(), start, size)]


def window_labels(episodes: Sequence[Episode], start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Return the label that covers most of each window, where unannotated time is rest.

    In a tie a stimulus beats rest, and then the first label in the alphabet wins.
    """
    stimuli = [e for e in episodes if not e.bad and e.label != REST and e.stop > e.start]
    names = sorted({episode.label for episode in stimuli})
    cover = [coverage([e for e in stimuli if e.label == name], start, stop) for name in names]
    cover.append(stop - start - coverage(stimuli, start, stop))
    return np.array([*names, REST])[np.argmax(cover, axis=0)]


def cut(data: np.ndarray, start: np.ndarray, size: int) -> np.ndarray:
    """Return a copy ``(windows, channels, size)`` of the windows of ``(channels, times)``."""
    if len(start) == 1 and 0 <= start[0] <= data.shape[1] - size:  # as in a stream
        return data[None, :, start[0] : start[0] + size].copy()
    view = np.lib.stride_tricks.sliding_window_view(data, size, axis=-1)
    return np.ascontiguousarray(view.transpose(1, 0, 2)[start])


def batches(signal: Signal, start: np.ndarray, size: int, label: str) -> Iterator[np.ndarray]:
    """Yield the windows in order, a bounded number at a time, with a progress bar if long."""
    span = max(CHUNK_VALUES // len(signal.all_names), size)
    # A batch ends at a gap too, so that bad time is never read.
    new = np.diff(start // span) > 0
    new |= np.diff(start) > size
    new |= np.arange(1, len(start)) % (span // size) == 0
    groups = np.split(start, np.flatnonzero(new) + 1) if len(start) else []
    for group in progress(groups, len(groups), label) if signal.long else groups:
        yield cut(signal.read(group[0], group[-1] + size), group - group[0], size)
