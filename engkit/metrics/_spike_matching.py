"""Score detected and sorted spikes against the true ones."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import linear_sum_assignment

from engkit.base import require_number
from engkit.containers import Spikes
from engkit.metrics._locking import correlogram, thinned

if TYPE_CHECKING:
    import pandas as pd


def _pair_samples(a: np.ndarray, b: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of as many one-to-one pairs as two sorted trains have within reach."""
    first, last = np.searchsorted(b, a - reach), np.searchsorted(b, a + reach, "right")
    rows = np.flatnonzero(last > first)
    first, last = first[rows], last[rows]
    # Only a spike that shares candidates with the one before it can be left without its first.
    for k in (np.flatnonzero(first[1:] < last[:-1]) + 1).tolist():
        first[k] = max(first[k], min(first[k - 1] + 1, last[k - 1]))
    paired = first < last
    return rows[paired], first[paired]


def _pair_nearest(a: np.ndarray, b: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Return as many pairs as `_pair_samples`, chosen so that the partners are closest."""
    rows, columns = _pair_samples(a, b, reach)
    count = np.searchsorted(b, a + reach, "right") - np.searchsorted(b, a - reach)
    rivals = np.searchsorted(a, b + reach, "right") - np.searchsorted(a, b - reach)
    # Spikes that are chained by gaps within reach form one contest.
    times = np.sort(np.concatenate([a, b]))
    starts = times[np.diff(times, prepend=-np.inf) > reach]
    contests = np.searchsorted(starts, a[rows], "right") - 1
    disputed = np.unique(contests[(count[rows] > 1) | (rivals[columns] > 1)])
    edges_a, edges_b, slots = (
        np.append(np.searchsorted(train, starts), len(train)) for train in (a, b, a[rows])
    )
    for k in disputed.tolist():
        gaps = np.abs(a[edges_a[k] : edges_a[k + 1], None] - b[edges_b[k] : edges_b[k + 1]])
        if gaps.size <= 10_000:
            i, j = linear_sum_assignment(np.where(gaps <= reach, gaps, (reach + 1) * gaps.size))
            near, slot = gaps[i, j] <= reach, slice(slots[k], slots[k + 1])
            rows[slot], columns[slot] = edges_a[k] + i[near], edges_b[k] + j[near]
    return rows, columns


def _on_channels(truth: Spikes, found: Spikes) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the indices of the true and the found spikes of each channel of the truth."""
    if not np.isclose(truth.sfreq, found.sfreq, rtol=1e-6):
        raise ValueError(
            f"The true spikes count samples at {truth.sfreq:g} Hz and the found ones at "
            f"{found.sfreq:g} Hz. Give both at one rate."
        )
    names = truth.ch_names if len(truth.ch_names) == len(found.ch_names) == 1 else found.ch_names
    if not set(names) & set(truth.ch_names):
        raise ValueError(
            f"The true spikes are on channels {truth.ch_names} and the found ones on "
            f"{found.ch_names}. Channels are matched by name: give the truth its ch_names."
        )
    return [
        (
            np.flatnonzero(truth.channels == channel),
            np.flatnonzero(found.channels == (names.index(name) if name in names else -1)),
        )
        for channel, name in enumerate(truth.ch_names)
    ]


def _reach(tolerance: float, sfreq: float) -> int:
    require_number("tolerance", tolerance, at_least=0)
    return int(tolerance * sfreq + 1e-6)


def match_spikes(
    truth: Spikes, found: Spikes, tolerance: float = 0.0005
) -> tuple[np.ndarray, np.ndarray]:
    """Pair true and found spikes of the same channel one to one, whatever their units.

    Parameters
    ----------
    truth, found : Spikes
        The spikes of one recording.
    tolerance : float
        The most seconds between two partners.

    Returns
    -------
    true_index, found_index : ndarray of int
        The pairs: as many as possible, and then as close as possible. The true spikes that are
        left were missed, and the found ones that are left are false.
    """
    reach, pairs = _reach(tolerance, truth.sfreq), []
    for ours, theirs in _on_channels(truth, found):
        rows, columns = _pair_nearest(truth.samples[ours], found.samples[theirs], reach)
        pairs.append([ours[rows], theirs[columns]])
    true_index, found_index = np.concatenate(pairs, axis=1)
    order = np.argsort(true_index)
    return true_index[order], found_index[order]


def detection_accuracy(truth: Spikes, found: Spikes, tolerance: float = 0.0005) -> float:
    """Return hits / (hits + false + missed) over all spikes, whatever their units.

    Hits are the pairs of `match_spikes`. No spike found where there is none scores 1.
    """
    hits = len(match_spikes(truth, found, tolerance)[0])
    total = len(truth) + len(found) - hits
    return hits / total if total else 1.0


def _hits(a: np.ndarray, b: np.ndarray, reach: int, max_lag: int) -> int:
    """Return the pairs of two trains, as they are or at their commonest lag."""
    lags = {0}
    if max_lag:
        counts = correlogram(thinned(a, 2000), b, max_lag + reach)
        lags.add(int(np.convolve(counts, np.ones(2 * reach + 1), "valid").argmax()) - max_lag)
    return max(len(_pair_samples(a + lag, b, reach)[0]) for lag in lags)


def compare_units(
    truth: Spikes, found: Spikes, tolerance: float = 0.0005, max_lag: float = 0.0
) -> pd.DataFrame:
    """Pair true and found units one to one so that the summed accuracy is largest.

    Parameters
    ----------
    truth, found : Spikes
        The spikes of one recording. Unsorted ones (unit -1) are left out.
    tolerance : float
        The most seconds between a true spike and the found one that counts as it.
    max_lag : float
        Each pair of units is compared at its best constant lag of up to so many seconds, for
        marks that lie on different lobes of a waveform.

    Returns
    -------
    pandas.DataFrame
        A row for each true ``unit``, with its ``match`` among the found units (-1 for none),
        the counts ``hits``, ``false`` and ``missed``, and ``accuracy`` (hits over the sum of
        the three), ``precision`` and ``recall``.
    """
    import pandas as pd

    require_number("max_lag, in seconds,", max_lag, at_least=0, at_most=0.1)
    reach, shift, rows = _reach(tolerance, truth.sfreq), round(max_lag * truth.sfreq), []
    for ours, theirs in _on_channels(truth, found):
        true, other = _trains(truth, ours), _trains(found, theirs)
        hits = np.zeros((len(true), len(other)), dtype=int)
        for i, a in enumerate(true.values()):
            hits[i] = [_hits(a, b, reach, shift) for b in other.values()]
        n_true, n_found = ([len(train) for train in side.values()] for side in (true, other))
        agreement = hits / (np.add.outer(n_true, n_found) - hits)
        partner = dict(zip(*linear_sum_assignment(agreement, maximize=True), strict=True))
        for i, unit in enumerate(true):
            j = partner.get(i)
            if j is None or not hits[i, j]:
                rows.append([unit, -1, 0, 0, n_true[i]])
            else:
                both = hits[i, j]
                rows.append([unit, list(other)[j], both, n_found[j] - both, n_true[i] - both])
    table = pd.DataFrame(sorted(rows), columns=["unit", "match", "hits", "false", "missed"])
    table = table.astype(int)
    table["accuracy"] = table["hits"] / (table["hits"] + table["false"] + table["missed"])
    table["precision"] = table["hits"] / (table["hits"] + table["false"]).clip(lower=1)
    table["recall"] = table["hits"] / (table["hits"] + table["missed"])
    return table


def _trains(spikes: Spikes, rows: np.ndarray) -> dict[int, np.ndarray]:
    samples, units = spikes.samples[rows], spikes.units[rows]
    return {unit: samples[units == unit] for unit in np.unique(units[units >= 0]).tolist()}


def _sorted_truth(truth: Spikes) -> Spikes:
    if len(truth) and not len(truth.unit_ids):
        raise ValueError("The true spikes have no units. Give them units=, or score detection.")
    return truth


def sorting_accuracy(
    truth: Spikes, found: Spikes, tolerance: float = 0.0005, max_lag: float = 0.0
) -> float:
    """Return the mean over the true units of their accuracy in `compare_units`.

    Surplus units cost nothing here, so it suits a truth that marks only some of the units. Where
    there is no true unit, finding none scores 1 and finding any scores 0.
    """
    table = compare_units(_sorted_truth(truth), found, tolerance, max_lag)
    return float(table["accuracy"].mean()) if len(table) else float(not len(found.unit_ids))


def sorting_agreement(
    truth: Spikes, found: Spikes, tolerance: float = 0.0005, max_lag: float = 0.0
) -> float:
    """Return `sorting_accuracy` with each surplus unit counted as an accuracy of 0.

    It is the sum of the accuracies in `compare_units` over the number of true or of found units,
    whichever is larger. So it also compares two sorts, in either order. Channels that the truth
    does not name are left out, and no unit on either side scores 1.
    """
    table = compare_units(_sorted_truth(truth), found, tolerance, max_lag)
    units = np.concatenate([found.units[rows] for _, rows in _on_channels(truth, found)])
    count = max(len(table), len(np.unique(units[units >= 0])))
    return float(table["accuracy"].sum() / count) if count else 1.0
