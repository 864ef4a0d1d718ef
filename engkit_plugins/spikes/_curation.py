"""Merge, drop and split units, as a stage that is saved with the model."""

from __future__ import annotations

import copy
import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.cluster import KMeans
from sklearn.pipeline import Pipeline

from engkit import Finding, Spikes, find_spikes
from engkit.base import named_steps, require_number
from engkit.containers import RawLike, is_many, robust_deviation
from engkit.metrics import locked_units
from engkit_plugins.spikes._features import principal_axes
from engkit_plugins.spikes._inputs import require_waveforms, sample, spikes_list
from engkit_plugins.spikes._relabelling import Relabeller, followed_by, unit_channels
from engkit_plugins.spikes._sorters import nearest

_FIT_SPIKES, _AXES, _MOST_PARTS = 4096, 4, 16
_FEWEST = 5  # spikes for each part of a split
_CLEAN = 0.9  # the share of a unit's waveforms that is taken to be no overlap


def _numbers(name: str, values: Any) -> list[int]:
    units = np.atleast_1d(np.asarray(values, dtype=object)).tolist()
    for unit in units:
        require_number(f"Each unit in {name}", unit, at_least=0, whole=True)
    return [int(unit) for unit in units]


def _fingerprint(recordings: list[Spikes]) -> str:
    digest = hashlib.sha256()
    for spikes in recordings:
        digest.update(spikes.samples.astype("<i8").tobytes() + spikes.units.astype("<i8").tobytes())
    return digest.hexdigest()[:16]


def _level(waves: np.ndarray) -> np.ndarray:
    """Take off each waveform's offset and slope, which the hum and the baseline give it."""
    line = np.linalg.qr(np.vander(np.linspace(-1, 1, waves.shape[1]), 2))[0]
    return waves - waves @ line @ line.T


def _learn_split(waves: np.ndarray, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """Return axes ``(times, axes)`` and the centres along them, the largest waveform first."""
    waves = _level(waves)
    misfit = np.linalg.norm(waves - np.median(waves, axis=0), axis=1)
    # Overlaps would make a part of their own. A rare, larger fibre also lies far out, so the
    # axes come from all but the strangest, and only what they do not span is taken for an overlap.
    usual = waves[misfit <= np.quantile(misfit, 0.99)]
    axes = principal_axes(usual - usual.mean(axis=0))[1][:_AXES].T
    centred = waves - usual.mean(axis=0)
    strange = np.linalg.norm(centred - centred @ axes @ axes.T, axis=1)
    waves = waves[strange <= np.quantile(strange, _CLEAN)]
    points = waves @ axes
    scale = float(robust_deviation(points[:, 0])) or 1.0
    labels = KMeans(parts, n_init=10, random_state=0).fit_predict(points / scale)
    means = np.array([np.median(waves[labels == k], axis=0) for k in np.unique(labels)])
    return axes, means[np.argsort(-np.linalg.norm(means, axis=1), kind="stable")] @ axes


class UnitEditor(Relabeller):
    """Merge, drop and split the units of the sorter before it. `curate` adds one to a model.

    Units that are not named keep their numbers.

    Parameters
    ----------
    merge : list of list of int
        Each group becomes one unit, with the lowest of its numbers. They must share a channel.
    drop : list of int
        The spikes of these units are left out.
    split : list of int, or dict
        Units to cut in two, or each unit and its number of parts. The cut is k-means on the
        waveforms' principal components. The largest waveform keeps the number, and the others
        get new ones.
    n_units : int, optional
        How many numbers the sorter uses. By default one more than the highest in `fit`.
    made_for : str, optional
        A digest of the spikes whose numbers these are, as `curate` sets it. `fit` refuses others.

    Attributes
    ----------
    n_units_ : int
        One more than the highest number that it gives.
    splits_ : list of dict
        For each split: the ``units`` that result, of which the first is the one that was cut, and
        their ``centres`` along the ``axes``.
    """

    def __init__(
        self,
        merge: Sequence[Sequence[int]] = (),
        drop: Sequence[int] = (),
        split: Sequence[int] | Mapping[int, int] = (),
        n_units: int | None = None,
        made_for: str | None = None,
    ) -> None:
        self.merge = merge
        self.drop = drop
        self.split = split
        self.n_units = n_units
        self.made_for = made_for

    def fit(self, X: Spikes | Sequence[Spikes], y: object = None) -> Self:
        """Check the edits against sorted `Spikes`, and learn where to split."""
        recordings = spikes_list(X, self)
        if self.made_for not in (None, _fingerprint(recordings)):
            raise ValueError(
                "These merges, drops and splits were made for another sort, whose units had other "
                "numbers. Fit the pipeline without that step, and curate its units anew."
            )
        channels, (merge, drop, split) = unit_channels(recordings), self._edits()
        self._check(merge, [*drop, *split], channels)
        self.sfreq_, self.ch_names_ = recordings[0].sfreq, list(recordings[0].ch_names)
        self.first_new_ = count = max(max(channels, default=-1) + 1, self.n_units or 0)
        self.merged_, self.dropped_, self.splits_ = merge, drop, list[dict[str, Any]]()
        for unit, parts in split.items():
            own = sample([spikes[spikes.units == unit] for spikes in recordings], _FIT_SPIKES)
            waves = np.vstack([require_waveforms(p.waveforms, self) for p in own if len(p)])
            if len(np.unique(waves, axis=0)) < _FEWEST * parts:
                raise ValueError(
                    f"Unit {unit} has too few distinct spikes for {parts} parts, which take "
                    f"{_FEWEST} each. Give more recordings."
                )
            axes, centres = _learn_split(waves, parts)
            units = np.array([unit, *range(count, count + len(centres) - 1)])
            self.splits_.append({"units": units, "axes": axes, "centres": centres})
            count += len(centres) - 1
        self.n_units_ = count
        for group in merge:
            _warn_of_doubles(max(recordings, key=len), group)
        return self

    def _edits(self) -> tuple[list[list[int]], list[int], dict[int, int]]:
        groups: Any = self.merge
        if len(groups) and all(np.ndim(group) == 0 for group in groups):
            groups = [groups]
        units = _numbers(
            "split", list(self.split) if isinstance(self.split, Mapping) else self.split
        )
        given = self.split if isinstance(self.split, Mapping) else {}
        split = {unit: given.get(unit, 2) for unit in units}
        for parts in split.values():
            require_number(
                "The parts of a split", parts, at_least=2, at_most=_MOST_PARTS, whole=True
            )
        if self.n_units is not None:
            require_number("n_units", self.n_units, at_least=0, whole=True)
        return [sorted(_numbers("merge", g)) for g in groups], _numbers("drop", self.drop), split

    def _check(self, merge: list[list[int]], others: list[int], channels: dict[int, str]) -> None:
        named = Counter([*others, *(unit for group in merge for unit in group)])
        if unknown := sorted(named.keys() - channels.keys()):
            raise ValueError(
                f"No spike has the units {unknown}. Choose from {sorted(channels)}, or give "
                "recordings in which they fire."
            )
        if twice := sorted(unit for unit, count in named.items() if count > 1):
            raise ValueError(f"The units {twice} are named twice. Make one change to each at once.")
        for group in merge:
            if len(group) < 2:
                raise ValueError(f"A merge takes two or more units, as in 0,1; got {group}.")
            if len({channels[unit] for unit in group}) > 1:
                raise ValueError(
                    f"The units {group} lie on different channels, so a merge would count each "
                    "spike twice. Drop one, or sort with --together (fibre_sorter in Python)."
                )

    def _relabel(self, spikes: Spikes) -> Spikes:
        given = spikes.units
        # A unit that was silent in fit must not fall together with a new part.
        units = np.where(given >= self.first_new_, given + self.n_units_ - self.first_new_, given)
        for group in self.merged_:
            units[np.isin(given, group)] = group[0]
        for split in self.splits_:
            own, labels = given == split["units"][0], []
            for part in spikes[own].batches("splitting") if own.any() else []:
                waves = require_waveforms(part.waveforms, self, len(split["axes"]))
                labels.append(nearest(_level(waves) @ split["axes"], split["centres"]))
            units[own] = split["units"][np.concatenate(labels)] if labels else []
        return replace(spikes, units=units)[~np.isin(given, self.dropped_)]


def _warn_of_doubles(spikes: Spikes, group: list[int]) -> None:
    for row in list(locked_units(spikes[np.isin(spikes.units, group)]).itertuples())[:1]:
        text = (
            f"Units {row.unit} and {row.other} mark the same spikes, {1e3 * abs(row.lag):.2g} ms "
            "apart, so their merge counts each twice."
        )
        Finding("echo", text, "Drop the smaller instead.", channel=row.channel).warn()


def _numbers_in_use(sorter: BaseEstimator) -> int:
    listed = [int(unit) for units in getattr(sorter, "units_", []) for unit in np.ravel(units)]
    return max(int(getattr(sorter, "n_units_", 0)), max(listed, default=-1) + 1)


def curate(
    model: BaseEstimator,
    recordings: RawLike | Sequence[RawLike],
    *,
    merge: Sequence[Sequence[int]] = (),
    drop: Sequence[int] = (),
    split: Sequence[int] | Mapping[int, int] = (),
) -> Pipeline:
    """Return a new fitted model in which some units are merged, dropped or split.

    It can be saved, applied, streamed and curated again.

    Parameters
    ----------
    model : estimator
        A fitted pipeline that ends in a sorter. It is not changed, and not fitted again.
    recordings : Raw or list of Raw
        Any in which those units fire. A split is learnt from them.
    merge, drop, split
        As for `UnitEditor`: ``merge=[[0, 1]], drop=[3], split=[2]``.
    """
    editor = UnitEditor(merge, drop, split, _numbers_in_use(named_steps(model)[-1][1]))
    edited = followed_by(copy.deepcopy(model), "curate", editor)
    given: Any = recordings
    found = [find_spikes(model, raw) for raw in (given if is_many(given) else [given])]
    editor.fit(found)
    parts = {int(one["units"][0]): len(one["units"]) for one in editor.splits_}
    # Plain numbers, whatever was given, so that the model can be saved.
    plain = {"merge": editor.merged_, "drop": editor.dropped_, "split": parts}
    editor.set_params(**plain, made_for=_fingerprint(found))
    return edited
