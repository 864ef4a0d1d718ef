"""Score a windowed model with any scikit-learn metric."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.metrics import get_scorer, get_scorer_names, make_scorer

from engkit.containers import is_many
from engkit.models._running import deciding_step
from engkit.plugins import suggest


class _Replay(BaseEstimator):
    """Stands in for a model whose answers are known, so that a stock scorer can judge them."""

    def __init__(self, results: list[Any]) -> None:
        self.results = results

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.estimator_type = "classifier" if hasattr(self.results[0], "labels") else "regressor"
        return tags

    @property
    def classes_(self) -> np.ndarray:
        return self.results[0].classes

    def predict(self, X: Any = None) -> np.ndarray:
        return np.concatenate(
            [r.labels if hasattr(r, "labels") else r.values for r in self.results]
        )

    def predict_proba(self, X: Any) -> np.ndarray:
        parts = [result.proba for result in self.results if len(result)]
        if any(part is None for part in parts):
            raise ValueError("This metric needs probabilities, and the classifier gives none.")
        return np.concatenate(parts)


class _WindowScorer:
    def __init__(self, scorer: Any) -> None:
        self.scorer = scorer

    def __call__(self, model: Any, X: Any, y: Any = None) -> float:
        last, X, _ = deciding_step(model, X if is_many(X) else [X])
        return float(self.scorer(_Replay(last.decide(X)), X, _Replay(last.truth(X, y)).predict()))

    def __repr__(self) -> str:
        return f"window_scorer({self.scorer!r})"


def window_scorer(metric: str | Callable[..., float], **options: Any) -> Callable[..., float]:
    """Return a scorer for `GridSearchCV` that judges all windows of all recordings together.

    Parameters
    ----------
    metric : str or callable
        The name of a scikit-learn scorer, such as ``"balanced_accuracy"`` or ``"r2"``, or a
        function ``metric(y_true, y_pred)``.
    **options
        For a function: passed to `sklearn.metrics.make_scorer`, such as ``average="macro"`` or
        ``greater_is_better=False``.

    Returns
    -------
    callable
        ``scorer(model, recordings, y=None)``, for a model that ends in a windowed step.
    """
    if callable(metric):
        return _WindowScorer(make_scorer(metric, **options))
    if metric not in get_scorer_names():
        raise ValueError(f"No metric is named {metric!r}. {suggest(metric, get_scorer_names())}")
    if options:
        raise ValueError(f"The options {list(options)} need the metric's function, not its name.")
    return _WindowScorer(get_scorer(metric))
