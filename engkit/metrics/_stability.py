"""See whether a sorter finds the same units again."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from sklearn.base import BaseEstimator, clone

from engkit.base import require_choice
from engkit.containers import RawLike, Signal, Spikes, piece, unwrap
from engkit.metrics._locking import thinned
from engkit.metrics._spike_matching import compare_units
from engkit.models._running import find_spikes

if TYPE_CHECKING:
    import pandas as pd

# Alternate stretches make the halves, so that both see every condition of the experiment.
_PIECES, _MOST_PIECES, _PIECE_SECONDS = 8, 16, 7.5
_OTHER_LOBE, _OTHER_CONTACT = 0.004, 0.03  # seconds by which another sort may mark a spike
_SEEDS = (101, 102)

Stretch = tuple[Signal, int, int]


def _stretches(signals: list[Signal], sfreq: float) -> list[Stretch]:
    total = sum(signal.n_times for signal in signals)
    size, found = min(total / _PIECES, _PIECE_SECONDS * sfreq), []
    for signal in signals:
        edges = np.linspace(0, signal.n_times, max(round(signal.n_times / size), 1) + 1).astype(int)
        good = np.reshape(signal.good_stretches(), (-1, 2))
        for start, stop in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
            if np.diff(good.clip(start, stop)).sum() > (stop - start) / 4:
                found.append((signal, start, stop))
    if len(found) < 2:
        raise ValueError("The recordings have too little good time to be halved. Give more.")
    return [found[index] for index in thinned(np.arange(len(found)), _MOST_PIECES)]


def _sort(model: BaseEstimator, stretches: list[Stretch]) -> Spikes:
    """Return the spikes of all stretches, end to end and without their waveforms."""
    parts, offset = [], 0
    for stretch in stretches:
        found = find_spikes(model, piece(*stretch))
        keys = {key: getattr(found, key) for key in ("sfreq", "units", "channels", "ch_names")}
        parts.append(Spikes(found.samples + offset, **keys))
        offset += found.span[1]
    return Spikes.concatenate(parts)


def _rivals(
    model: BaseEstimator, signals: list[Signal], stretches: list[Stretch], across: str
) -> Iterator[BaseEstimator]:
    if across == "halves":
        for half in (stretches[::2], stretches[1::2]):
            yield clone(model).fit([piece(*stretch) for stretch in half])
        return
    keys = [key for key in model.get_params() if key.endswith("random_state")]
    for seed in _SEEDS:
        seeded = clone(model).set_params(**dict.fromkeys(keys, seed))
        yield seeded.fit([signal.container for signal in signals])


def _found_again(ours: Spikes, theirs: Spikes) -> np.ndarray:
    table = compare_units(ours, theirs, max_lag=_OTHER_LOBE)
    lost, accuracy = (table["match"] < 0) | (table["accuracy"] < 0.1), table["accuracy"].to_numpy()
    if not lost.any() or len(ours.ch_names) == 1:
        return accuracy
    # A fibre that is sorted across contacts may be reported on another of them.
    left = ours[np.isin(ours.units, table["unit"][lost])]
    free = theirs[~np.isin(theirs.units, table["match"][~lost])]
    left, free = (replace(side, channels=np.zeros_like(side.channels)) for side in (left, free))
    moved = compare_units(left, free, max_lag=_OTHER_CONTACT)["accuracy"]
    return np.maximum(accuracy, np.bincount(np.flatnonzero(lost), moved, len(table)))


def unit_stability(
    model: BaseEstimator, recordings: RawLike | Sequence[RawLike], across: str = "halves"
) -> pd.DataFrame:
    """Fit a sorter twice more, and return how well each of its units is found again.

    Parameters
    ----------
    model : estimator
        A fitted pipeline that sorts spikes. It is not changed.
    recordings : Raw or list of Raw
        Those that it was fitted on. The sorts are compared on up to two minutes spread over them.
    across : {"halves", "seeds"}
        Fit on each half of that time, taken in alternate stretches, or on everything with two
        other values of each ``random_state``.

    Returns
    -------
    pandas.DataFrame
        A row for each ``unit`` that fires in that time. Its ``stability`` is its mean accuracy in
        `compare_units` against the two sorts, at a constant lag of up to 4 ms.
    """
    import pandas as pd

    require_choice("across", across, ["halves", "seeds"])
    signals = unwrap(recordings)
    if signals[0].sfreq is None or any(signal.windowed for signal in signals):
        raise ValueError("unit_stability takes a Raw or a list of them. mne.io.RawArray makes one.")
    stretches = _stretches(signals, signals[0].sfreq)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the first fit gave them
        ours = _sort(model, stretches)
        rivals = _rivals(model, signals, stretches, across) if len(ours.unit_ids) else []
        scores = [_found_again(ours, _sort(rival, stretches)) for rival in rivals]
    stability = np.mean(scores, axis=0) if scores else np.empty(0)
    return pd.DataFrame({"unit": ours.unit_ids, "stability": stability})
