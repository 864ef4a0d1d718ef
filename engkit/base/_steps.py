"""Look into stock pipelines and searches, and fit them in parts."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline


def named_steps(model: BaseEstimator | None, name: str = "") -> list[tuple[str, BaseEstimator]]:
    """Return the working steps in order, opening searches and nested pipelines."""
    if model is None or isinstance(model, str):
        return []
    if isinstance(model, Pipeline):
        return [found for key, step in model.steps for found in named_steps(step, key)]
    if hasattr(model, "best_estimator_"):
        return named_steps(model.best_estimator_, name)
    return [(name or type(model).__name__, model)]


def run_up_to_last(model: Any, X: Any) -> tuple[Any, Any, float]:
    """Return the last step, its input, and the delay of the steps before it."""
    *head, last = [step for _, step in named_steps(model)]
    for step in head:
        X = step.transform(X)
    return last, X, sum(getattr(step, "delay_", 0.0) for step in head)


def fit_head_and_tail(
    estimator: BaseEstimator,
    sample: Any,
    y: np.ndarray,
    everything: Callable[[Pipeline, Any], tuple[np.ndarray, np.ndarray]],
) -> tuple[Pipeline | None, Any]:
    """Fit a pipeline on more windows than can be held at once.

    Its head, the steps that turn windows into a table, learns from ``sample`` and ``y``. Its tail
    learns from the table and the targets that ``everything(head, table_of_the_sample)`` returns.

    Returns
    -------
    tail, table
        If no step gives a table: None, and the sample as the last step, still unfitted, gets it.
    """
    count, sample = fit_head(estimator, sample, y)
    if not count:
        return None, sample
    pipeline: Any = estimator
    table, targets = everything(pipeline[:count], sample)
    tail = pipeline[count:].fit(table, targets)
    pipeline.steps[count:] = tail.steps
    return tail, table


def fit_head(estimator: BaseEstimator, sample: Any, y: np.ndarray) -> tuple[int, Any]:
    """Fit early steps until one gives a table. Return their number, or 0, and their output."""
    steps = estimator.steps[:-1] if isinstance(estimator, Pipeline) else []
    for count, (_, step) in enumerate(steps, start=1):
        if step is not None and not isinstance(step, str):
            sample = step.fit_transform(sample, y)
        if getattr(sample, "ndim", None) == 2:
            return count, sample
    return 0, sample
