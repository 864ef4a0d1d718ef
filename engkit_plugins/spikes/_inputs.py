"""Accept `Spikes`, and sample them in bounded memory."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from engkit import Spikes

_RUNS = 32


def holds_spikes(X: Any) -> bool:
    """Return whether ``X`` is `Spikes` or a list of them."""
    if isinstance(X, list | tuple):
        return bool(X) and all(isinstance(one, Spikes) for one in X)
    return isinstance(X, Spikes)


def spikes_list(X: Any, user: Any, sfreq: float | None = None) -> list[Spikes]:
    """Return the `Spikes` of each recording, which must share a rate: ``sfreq`` if given."""
    name = user if isinstance(user, str) else type(user).__name__
    if not holds_spikes(X):
        raise ValueError(
            f"{name} takes Spikes or a list of them; got {type(X).__name__}. Put a detector or a "
            "sorter before it."
        )
    recordings = [X] if isinstance(X, Spikes) else list(X)
    sfreq = sfreq or recordings[0].sfreq
    for spikes in recordings:
        if not math.isclose(spikes.sfreq, sfreq, rel_tol=1e-6):
            raise ValueError(
                f"{name} works at a sampling rate of {sfreq:g} Hz, but these spikes have "
                f"{spikes.sfreq:g} Hz. Resample the recording, or fit again at this rate."
            )
    return recordings


def sample(recordings: list[Spikes], count: int) -> Iterator[Spikes]:
    """Yield all spikes, or about ``count`` in runs spread evenly: runs are cheap to read."""
    total = sum(map(len, recordings))
    for spikes in recordings:
        if total <= count:
            yield from spikes.batches("sampling")
            continue
        runs = -(-_RUNS // len(recordings))
        size = max(len(spikes) * count // total // runs, 1)
        for start in np.unique(np.linspace(0, max(len(spikes) - size, 0), runs).astype(int)):
            yield spikes[start : start + size]


def require_waveforms(waveforms: Any, user: Any, columns: int | None = None) -> np.ndarray:
    """Return finite waveforms ``(spikes, times)``, with as many ``columns`` as in `fit`."""
    name, array = type(user).__name__, np.asarray(waveforms)
    if array.ndim != 2 or array.dtype.kind not in "fiu" or not array.shape[1]:
        raise ValueError(
            f"{name} needs waveforms, as an array (spikes, times) or in the Spikes of a detector; "
            f"got shape {array.shape} and dtype {array.dtype}."
        )
    if columns not in (None, array.shape[1]):
        raise ValueError(
            f"{name} was fitted on waveforms of {columns} samples, but these have "
            f"{array.shape[1]}. Cut them alike, or fit again."
        )
    if not np.isfinite(array).all():
        raise ValueError("The waveforms hold NaN or infinite values. Leave those spikes out.")
    return array.astype(np.float64, copy=False)
