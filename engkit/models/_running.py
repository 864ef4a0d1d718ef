"""Apply a fitted model and keep the times of its answers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from engkit.base._steps import named_steps, run_up_to_last
from engkit.containers import Decisions, Estimates, RawLike, Spikes


def deciding_step(model: Any, X: Any) -> tuple[Any, Any, float]:
    """Return `run_up_to_last`, for a model whose last step decides window by window."""
    last, X, delay = run_up_to_last(model, X)
    if not hasattr(last, "decide"):
        raise ValueError(
            f"The model ends in {type(last).__name__}, which does not decide window by window. "
            "End it in a WindowDecoder or a WindowRegressor."
        )
    return last, X, delay


@overload
def decode(model: BaseEstimator, raw: RawLike | Spikes) -> Decisions | Estimates: ...
@overload
def decode(model: BaseEstimator, raw: Sequence[RawLike]) -> list[Decisions | Estimates]: ...
@overload
def decode(model: BaseEstimator, raw: np.ndarray) -> Decisions | Estimates: ...
def decode(model: BaseEstimator, raw: Any) -> Any:
    """Return what a fitted model says about each window of a recording, with the times.

    Parameters
    ----------
    model : estimator
        A fitted `Pipeline` that ends in a `WindowDecoder` or a `WindowRegressor`, such a step
        by itself, or a search over one.
    raw : Raw or list of Raw
        The recordings.

    Returns
    -------
    Decisions, Estimates or a list of them
        The labels or values are those of ``model.predict``. The delay includes the filters'.
    """
    last, X, delay = deciding_step(model, raw)
    result = last.decide(X)
    if isinstance(result, list):
        return [replace(one, delay=one.delay + delay) for one in result]
    return replace(result, delay=result.delay + delay)


@overload
def truth(
    model: BaseEstimator, raw: RawLike | Spikes, y: ArrayLike | None = None
) -> Decisions | Estimates: ...
@overload
def truth(
    model: BaseEstimator, raw: Sequence[RawLike], y: ArrayLike | None = None
) -> list[Decisions | Estimates]: ...
@overload
def truth(
    model: BaseEstimator, raw: np.ndarray, y: ArrayLike | None = None
) -> Decisions | Estimates: ...
def truth(model: BaseEstimator, raw: Any, y: ArrayLike | None = None) -> Any:
    """Return the true answers for the windows of `decode`, in the same form.

    Parameters
    ----------
    model, raw
        As for `decode`.
    y : list, optional
        For trials: one label for each recording. By default the annotations are the truth.
    """
    last, X, _ = deciding_step(model, raw)
    return last.truth(X, y)


def find_spikes(model: BaseEstimator, raw: RawLike) -> Spikes:
    """Run a fitted pipeline on one recording. A clusterer at its end gives the units."""
    X: Any = raw
    spikes, steps = None, [step for _, step in named_steps(model)]
    for step in steps:
        if isinstance(X, Spikes):
            spikes = X
        if spikes is not None and not len(spikes):
            return spikes
        labels = step is steps[-1] and not isinstance(X, Spikes) and hasattr(step, "predict")
        if not labels and not hasattr(step, "transform"):
            break
        X = step.predict(X) if labels else step.transform(X)
    if isinstance(X, Spikes):
        return X
    if spikes is None:
        raise ValueError("The pipeline finds no spikes: it needs a detector or a sorter as a step.")
    if np.shape(X) != (len(spikes),):
        return spikes
    clusters = np.unique(X, return_inverse=True)[1]
    return replace(spikes, units=spikes.channels * (clusters.max() + 1) + clusters)
