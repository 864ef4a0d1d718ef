"""Count the units of a recording, and find them again in another."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import linear_sum_assignment

from engkit import Spikes
from engkit.base import require_number
from engkit_plugins.spikes._inputs import sample, spikes_list

if TYPE_CHECKING:
    import pandas as pd

_MEAN_SPIKES = 2**16


def count_units(spikes: Spikes, window: float = 0.001) -> np.ndarray:
    """Return the most spikes that any window holds, for each channel.

    No fibre fires twice within its refractory period of about 1 ms, so a channel has at least
    this many units, provided that each spike is detected once.

    Parameters
    ----------
    spikes : Spikes
        Detected spikes. They need not be sorted.
    window : float
        The window's length in seconds.
    """
    require_number("window", window, above=0)
    counts = np.zeros(len(spikes.ch_names), dtype=int)
    for channel in np.unique(spikes.channels):
        at = spikes.samples[spikes.channels == channel]
        counts[channel] = np.max(
            np.searchsorted(at, at + window * spikes.sfreq) - np.arange(len(at))
        )
    return counts


def _centroids(spikes: Spikes, before: int, after: int) -> dict[str, dict[int, np.ndarray]]:
    """Return the mean waveform of each unit of each channel."""
    sums: dict[str, dict[int, np.ndarray]] = {}
    counts: dict[int, int] = {}
    for part in sample([spikes[spikes.units >= 0]], _MEAN_SPIKES):
        waveforms = part.waveforms[:, part.peak_index - before : part.peak_index + after]
        for unit in part.unit_ids.tolist():
            mine = part.units == unit
            channel = sums.setdefault(part.ch_names[part.channels[mine][0]], {})
            channel[unit] = channel.get(unit, 0) + waveforms[mine].sum(axis=0)
            counts[unit] = counts.get(unit, 0) + mine.sum()
    return {name: {u: x / counts[u] for u, x in units.items()} for name, units in sums.items()}


def pair_units(first: Spikes, second: Spikes, max_distance: float = 0.5) -> pd.DataFrame:
    """Pair the units of two recordings one to one, by their mean waveforms.

    Only units on channels of the same name are paired. Fibres can share a shape, so a pair is a
    hint and not a proof.

    Parameters
    ----------
    first, second : Spikes
        Sorted spikes with waveforms, at one rate and in one unit of voltage.
    max_distance : float
        The largest norm of the waveforms' difference, over the mean of their norms.

    Returns
    -------
    pandas.DataFrame
        A row for each pair: channel, first and second (the units) and distance.
    """
    import pandas as pd

    require_number("max_distance", max_distance, above=0)
    both = spikes_list([first, second], "pair_units")
    before = min(spikes.peak_index for spikes in both)
    after = min(spikes[:0].waveforms.shape[1] - spikes.peak_index for spikes in both)
    if after < 1:
        raise ValueError("pair_units compares waveforms. Give it the Spikes of a sorter.")
    ours, theirs = (_centroids(spikes, before, after) for spikes in both)
    pairs = []
    for name in (name for name in first.ch_names if name in ours and name in theirs):
        a, b = (np.array(list(side[name].values())) for side in (ours, theirs))
        size = (np.linalg.norm(a, axis=1)[:, None] + np.linalg.norm(b, axis=1)) / 2
        distance = np.linalg.norm(a[:, None] - b, axis=2) / np.where(size > 0, size, 1)
        # Capped, so that a unit without a partner cannot break up a good pair.
        for i, j in zip(*linear_sum_assignment(distance.clip(max=max_distance)), strict=True):
            if distance[i, j] <= max_distance:
                pairs.append((name, list(ours[name])[i], list(theirs[name])[j], distance[i, j]))
    table = pd.DataFrame(pairs, columns=["channel", "first", "second", "distance"])
    return table.sort_values("first", ignore_index=True)
