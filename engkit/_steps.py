"""Look into stock pipelines and searches."""

from typing import Any

from sklearn.pipeline import Pipeline


def named_steps(model: Any, name: str = "") -> list[tuple[str, Any]]:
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
