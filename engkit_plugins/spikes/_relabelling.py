"""What the stages share that follow a sorter and change its units."""

from collections.abc import Sequence
from typing import Any, ClassVar, overload

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from engkit import Spikes
from engkit.base import named_steps, stage_kind
from engkit_plugins.spikes._inputs import spikes_list


class Relabeller(TransformerMixin, BaseEstimator):
    """Base of stages that turn sorted `Spikes` into sorted `Spikes`."""

    kind: ClassVar[str] = "sorter"
    sfreq_: float
    ch_names_: list[str]

    def _relabel(self, spikes: Spikes) -> Spikes:
        raise NotImplementedError

    @overload
    def transform(self, X: Spikes) -> Spikes: ...
    @overload
    def transform(self, X: Sequence[Spikes]) -> list[Spikes]: ...
    def transform(self, X: Any) -> Any:
        """Return the spikes with their new units, or a list of them for a list."""
        check_is_fitted(self, "n_units_")
        results = list(map(self._relabel, spikes_list(X, self, self.sfreq_)))
        return results[0] if isinstance(X, Spikes) else results

    def _require_channels(self, names: Sequence[str]) -> np.ndarray:
        """Return where channels were in `fit`."""
        if unknown := sorted(set(names) - set(self.ch_names_)):
            raise ValueError(
                f"{type(self).__name__} knows the channels {self.ch_names_}, and not {unknown}. "
                "Rename the channels, or fit it again."
            )
        return np.array([self.ch_names_.index(name) for name in names], dtype=np.int64)


def unit_channels(recordings: Sequence[Spikes]) -> dict[int, str]:
    """Return the channel of each unit that has a spike."""
    found: dict[int, str] = {}
    for spikes in recordings:
        units, first = np.unique(spikes.units, return_index=True)
        pairs = zip(units.tolist(), spikes.channels[first], strict=True)
        found |= {unit: spikes.ch_names[channel] for unit, channel in pairs if unit >= 0}
    return found


def sorts(model: BaseEstimator) -> bool:
    """Return whether a pipeline ends in units. A detector that tracks drift has units to track."""
    last = named_steps(model)[-1][1]
    return stage_kind(last) != "detector" or getattr(last, "tracks_drift", False)


def followed_by(model: BaseEstimator, name: str, stage: Relabeller) -> Pipeline:
    """Return a pipeline of the same steps, and then ``stage`` under a name that is free."""
    steps = named_steps(model)
    if stage_kind(steps[-1][1]) not in ("detector", "sorter"):
        raise ValueError(
            f"The pipeline ends in {type(steps[-1][1]).__name__}, which gives no spikes to work "
            "on. End it in a sorter, such as matching_sorter or kmeans_sorter."
        )
    named: dict[str, BaseEstimator] = {}
    for key, step in [*steps, (name, stage)]:
        free = (f"{key}{count or ''}" for count in range(len(steps) + 1) if count != 1)
        named[next((one for one in free if one not in named), f"{key}{len(steps) + 1}")] = step
    return Pipeline(list(named.items()))
