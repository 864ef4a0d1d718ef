"""Cut short stretches of signal around given samples."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from engkit.containers._chunks import CHUNK_VALUES
from engkit.containers._signal import Signal


def cut(
    data: np.ndarray, samples: np.ndarray, channels: np.ndarray, before: int, after: int
) -> np.ndarray:
    """Return ``(spikes, before + 1 + after)`` of ``data``, which holds its value past its ends."""
    many = len(samples) >= 64  # for fewer, making the view costs more than it saves
    if many and before <= samples.min() and samples.max() + after < data.shape[-1]:
        view = np.lib.stride_tricks.sliding_window_view(data, before + 1 + after, axis=-1)
        return view[channels, samples - before]
    columns = samples[:, None] + np.arange(-before, after + 1)
    np.minimum(np.maximum(columns, 0, out=columns), data.shape[-1] - 1, out=columns)
    return data[channels[:, None], columns]


def neighbours(signal: Signal, samples: np.ndarray) -> Iterator[slice]:
    """Yield runs of ascending ``samples`` that are worth one read of bounded size."""
    size = max(CHUNK_VALUES // len(signal.all_names), 1)
    new = (np.diff(samples // size) > 0) | (np.diff(samples) > size // 16)
    edges = [0, *(np.flatnonzero(new) + 1), len(samples)]
    return (slice(start, stop) for start, stop in pairwise(edges) if stop > start)


def read_snippets(
    signal: Signal,
    samples: np.ndarray,
    channels: np.ndarray,
    before: int,
    after: int,
    stretch: tuple[int, int] | None = None,
) -> np.ndarray:
    """Return what `cut` gives for the signal or one stretch of it, reading little at a time."""
    start, stop = stretch or (0, signal.n_times)
    out = np.empty((len(samples), before + 1 + after))
    for run in neighbours(signal, samples):
        at = samples[run]
        used, rows = np.unique(channels[run], return_inverse=True)
        first = max(at[0] - before, start)
        view = signal.select(signal.rows[channel] for channel in used)
        data = view.read(first, min(at[-1] + after + 1, stop), check=False)
        out[run] = cut(data, at - first, rows, before, after)
    return out
