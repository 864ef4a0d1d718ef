"""Estimate muscle length from the units whose rate is linear in it."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, ClassVar, Self, overload

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from engkit import Estimates, Spikes
from engkit.base import Processor, require_choice, require_number, window_samples
from engkit.containers import predictions
from engkit_plugins.spikes import _rates
from engkit_plugins.spikes._inputs import spikes_list


class LengthEstimator(RegressorMixin, BaseEstimator):
    """Estimate a covariate, such as muscle length, from the firing rates of sorted units.

    It ends a `Pipeline` after a sorter. A window's target is the covariate's mean over it. Only
    `fit`, `truth` and `score` read that channel. Windows that touch ``BAD_*`` time are left out.

    Parameters
    ----------
    target : str
        The covariate's channel.
    window : float
        The seconds over which a rate is counted.
    overlap : float
        The fraction of a window that the next one shares. The default updates every 100 ms.
    units : {"linear", "all", "pooled"} or list of int
        The inputs: the rates of the units that are linear in the covariate, of all units, or of
        those listed; or the one rate of all spikes together, sorted or not.
    min_linearity, min_r2 : float
        What a linear unit must reach: see `unit_linearity`. If none does, the unit with the best
        line is used, with a warning.
    stretch_only : bool
        Judge linearity only where the covariate rises. The regression still uses all windows.
    estimator : regressor, optional
        Takes the rates ``(windows, inputs)`` in hertz. By default least squares.

    Attributes
    ----------
    units_ : ndarray
        The units in use.
    candidates_, r2_, linearity_ : ndarray
        Every unit seen in `fit`, and how linear it is.
    estimator_ : regressor or None
        The fitted copy. Without any spike it is None, and the estimate is ``mean_``.
    size_, step_ : int
        The window's length, and the distance between windows, in samples.
    """

    kind: ClassVar[str] = "spike model"

    def __init__(
        self,
        target: str = "length",
        window: float = 0.4,
        overlap: float = 0.75,
        units: str | Sequence[int] = "linear",
        min_linearity: float = 0.9,
        min_r2: float = 0.1,
        stretch_only: bool = False,
        estimator: BaseEstimator | None = None,
    ) -> None:
        self.target = target
        self.window = window
        self.overlap = overlap
        self.units = units
        self.min_linearity = min_linearity
        self.min_r2 = min_r2
        self.stretch_only = stretch_only
        self.estimator = estimator

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        return tags

    def fit(self, X: Spikes | Sequence[Spikes], y: ArrayLike | None = None) -> Self:
        """Choose the units and fit the regression, on `Spikes` or a list. ``y`` stays None."""
        _refuse(y)
        for name in ("min_linearity", "min_r2"):
            require_number(name, getattr(self, name), at_least=0, at_most=1)
        if isinstance(self.units, str):
            require_choice("units, unless it is a list,", self.units, ["linear", "all", "pooled"])
        recordings = spikes_list(X, self)
        self.sfreq_, self.ch_names_ = recordings[0].sfreq, list(recordings[0].ch_names)
        self.size_, self.step_ = window_samples(self.window, self.overlap, self.sfreq_)
        self.pooled_ = isinstance(self.units, str) and self.units == "pooled"
        seen = np.unique(np.concatenate([np.unique(one.units) for one in recordings]))
        self.candidates_ = seen if self.pooled_ else seen[seen >= 0]
        if len(seen) and not len(self.candidates_):
            raise ValueError(
                "The spikes are not sorted. Put a sorter before LengthEstimator, or set "
                "units='pooled' to use all spikes together."
            )
        rates, level, rise = _rates.rates_and_covariate(
            self._accept(X), self.target, self.window, self.overlap, self.candidates_
        )
        used = rise > 0 if self.stretch_only else slice(None)
        lines = _rates.fit_lines(rates[used], level[used], rise[used], self.overlap)
        self.r2_, self.linearity_ = lines.r2, lines.linearity
        self.units_, self.mean_ = self._choose(), float(level.mean())
        self.estimator_ = None
        if len(self.units_):
            inputs = rates[:, np.searchsorted(self.candidates_, self.units_)]
            estimator = LinearRegression() if self.estimator is None else clone(self.estimator)
            inputs = inputs.sum(axis=1, keepdims=True) if self.pooled_ else inputs
            self.estimator_ = estimator.fit(inputs, level)
        return self

    @overload
    def decide(self, X: Spikes) -> Estimates: ...
    @overload
    def decide(self, X: Sequence[Spikes]) -> list[Estimates]: ...
    def decide(self, X: Any) -> Any:
        """Return the `Estimates` with their times: one, or a list for a list."""
        check_is_fitted(self, "estimator_")
        results = [self._answer(s.samples, s.units, self._starts(s)) for s in self._accept(X)]
        return results[0] if isinstance(X, Spikes) else results

    @overload
    def truth(self, X: Spikes, y: ArrayLike | None = None) -> Estimates: ...
    @overload
    def truth(self, X: Sequence[Spikes], y: ArrayLike | None = None) -> list[Estimates]: ...
    def truth(self, X: Any, y: ArrayLike | None = None) -> Any:
        """Return the covariate in the windows of `decide`, in the same form."""
        check_is_fitted(self, "estimator_")
        _refuse(y)
        results = []
        for spikes in self._accept(X):
            start = self._starts(spikes)
            level, _ = _rates.covariate(spikes, self.target, start, self.size_)
            results.append(self._result(start, level))
        return results[0] if isinstance(X, Spikes) else results

    def predict(self, X: Spikes | Sequence[Spikes]) -> np.ndarray:
        """Return an estimate for each window; for a list, an object array of such arrays."""
        return predictions(self.decide(X))

    def score(self, X: Spikes | Sequence[Spikes], y: ArrayLike | None = None) -> float:
        """Return R² over all windows."""
        X = spikes_list(X, self)
        true, given = Estimates.concatenate(self.truth(X, y)), Estimates.concatenate(self.decide(X))
        return float(r2_score(true.values, given.values))

    def stream(self, ch_names: Sequence[str] | None = None) -> Processor:
        """Return a `Processor` that turns successive `Spikes` into `Estimates`."""
        check_is_fitted(self, "estimator_")
        return _LengthProcessor(self)

    def _choose(self) -> np.ndarray:
        seen = self.candidates_
        if not isinstance(self.units, str):
            listed = np.unique(self.units)
            if not len(listed) or not np.isin(listed, seen).all():
                raise ValueError(f"units must be some of {seen.tolist()}; got {self.units!r}.")
            return listed.astype(np.int64)
        if not len(seen):
            warnings.warn(
                f"There are no spikes, so the estimate is the mean of {self.target!r}. Check the "
                "recording and the detector's threshold.",
                stacklevel=3,
            )
        if self.units != "linear" or not len(seen):
            return seen
        linear = (self.linearity_ >= self.min_linearity) & (self.r2_ >= self.min_r2)
        if linear.any():
            return seen[linear]
        best = self.r2_.argmax()
        warnings.warn(
            f"No unit is linear in {self.target!r}, so the best is used: unit {seen[best]}, with "
            f"R² {self.r2_[best]:.2f}. Try a longer window, stretch_only=True or units='all'.",
            stacklevel=3,
        )
        return seen[[best]]

    def _accept(self, X: Any) -> list[Spikes]:
        recordings = spikes_list(X, self, self.sfreq_)
        for spikes in recordings:
            if set(spikes.ch_names) != set(self.ch_names_):
                raise ValueError(
                    f"LengthEstimator was fitted on channels {self.ch_names_}, but these spikes "
                    f"have {spikes.ch_names}. Rename the channels, or fit it again."
                )
            if spikes.span[1] - spikes.span[0] < self.size_:
                raise ValueError(
                    f"The recording is too short: it has {spikes.duration:.3g} s, and a window "
                    f"is {self.window:g} s. Use a longer recording or a shorter window."
                )
        return recordings

    def _starts(self, spikes: Spikes) -> np.ndarray:
        return _rates.starts_in(spikes, self.size_, self.step_)

    def _result(self, start: np.ndarray, values: np.ndarray) -> Estimates:
        return Estimates(start, start + self.size_, values, self.sfreq_, self.size_ / self.sfreq_)

    def _answer(self, samples: np.ndarray, labels: np.ndarray, start: np.ndarray) -> Estimates:
        if self.estimator_ is None or not len(start):
            return self._result(start, np.full(len(start), self.mean_))
        labels, units = (0 * labels, np.zeros(1)) if self.pooled_ else (labels, self.units_)
        counts = _rates.count_spikes(samples, labels, units, start, self.size_)
        return self._result(start, self.estimator_.predict(counts / (self.size_ / self.sfreq_)))


def _refuse(y: Any) -> None:
    if y is not None:
        raise ValueError("LengthEstimator reads its target from a channel. Leave y None.")


class _LengthProcessor:
    ch_names: list[str] | None = None

    def __init__(self, model: LengthEstimator) -> None:
        self.model, self.delay = model, model.size_ / model.sfreq_
        self.held = np.empty((2, 0), dtype=np.int64)  # samples and units, of open windows
        self.next = 0

    def push(self, chunk: Spikes, final: bool = False) -> Estimates:
        model, held = self.model, np.hstack([self.held, [chunk.samples, chunk.units]])
        start = np.arange(self.next, chunk.span[1] - model.size_ + 1, model.step_)
        self.next += len(start) * model.step_
        self.held = held[:, held[0] >= self.next]
        return model._answer(held[0], held[1], start)
