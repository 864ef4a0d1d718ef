"""Score a windowed model with any scikit-learn metric."""

import copy
import inspect
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.metrics import get_scorer, get_scorer_names, make_scorer

from engkit.base._fingerprint import unchanging
from engkit.containers import REST, is_many
from engkit.models._running import deciding_step
from engkit.models._weights import window_weights
from engkit.models._window_base import WindowModel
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


class WindowScorer:
    """What `window_scorer` returns."""

    def __init__(self, scorer: Any) -> None:
        self.scorer = scorer

    def __call__(self, model: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        last, X, _ = deciding_step(model, X if is_many(X) else [X])
        with unchanging(X if isinstance(last, WindowModel) else []):
            given, true = last.decide(X), last.truth(X, y)
        weights = window_weights(sample_weight, list(map(len, true)))
        options = {} if weights is None else {"sample_weight": weights}
        scorer = self.for_classes(getattr(given[0], "classes", None))
        return float(scorer(_Replay(given), X, _Replay(true).predict(), **options))

    def __repr__(self) -> str:
        return f"window_scorer({self.scorer!r})"

    def for_classes(self, classes: np.ndarray | None) -> Any:
        """Return the stock scorer. Where it needs a positive class, that is the stimulus."""
        metric, options = self.scorer._score_func, self.scorer._kwargs
        known = inspect.signature(metric).parameters
        names = [] if classes is None else classes.tolist()
        if "pos_label" not in known or "pos_label" in options or not names:
            return self.scorer
        average = options.get("average", getattr(known.get("average"), "default", None))
        if average != "binary" and ("average" in options or len(names) > 2):
            return self.scorer
        stimuli = [name for name in names if name != REST]
        if len(names) == 2 and not isinstance(names[0], str):
            return self.scorer
        if len(stimuli) > 1:
            raise ValueError(
                f"{self!r} needs one stimulus and rest, and the classes are {names}. Use an "
                "average such as 'f1_macro', or for two classes give the metric's function and "
                "pos_label=."
            )
        scorer = copy.copy(self.scorer)
        scorer._kwargs = options | {"pos_label": stimuli[0]}
        return scorer

    def set_score_request(self, *, sample_weight: bool | str | None) -> Self:
        """Ask scikit-learn's metadata routing for the recordings' weights."""
        self.scorer.set_score_request(sample_weight=sample_weight)
        return self

    def get_metadata_routing(self) -> Any:
        """Return the stock scorer's requests."""
        return self.scorer.get_metadata_routing()

    def _accept_sample_weight(self) -> bool:  # a search asks this where routing is off
        return "sample_weight" in inspect.signature(self.scorer._score_func).parameters


def window_scorer(metric: str | Callable[..., float], **options: Any) -> WindowScorer:
    """Return a scorer for `GridSearchCV` that judges all windows of all recordings together.

    Parameters
    ----------
    metric : str or callable
        The name of a scikit-learn scorer, such as ``"balanced_accuracy"`` or ``"r2"``, a result
        of `sklearn.metrics.make_scorer`, or a function ``metric(y_true, y_pred)``. A binary metric
        such as ``"f1"`` takes the stimulus as positive.
    **options
        For a function: passed to `sklearn.metrics.make_scorer`, such as ``average="macro"`` or
        ``greater_is_better=False``.

    Returns
    -------
    callable
        ``scorer(model, recordings, y=None, sample_weight=None)``, for a model that ends in a
        windowed step.
    """
    given: Any = metric.scorer if isinstance(metric, WindowScorer) else metric
    if hasattr(given, "_score_func"):
        if options:
            raise ValueError(f"Give the options {list(options)} to make_scorer itself.")
        return WindowScorer(copy.copy(given))
    if callable(metric):
        return WindowScorer(make_scorer(metric, **options))
    if metric not in get_scorer_names():
        raise ValueError(f"No metric is named {metric!r}. {suggest(metric, get_scorer_names())}")
    if options:
        raise ValueError(f"The options {list(options)} need the metric's function, not its name.")
    return WindowScorer(get_scorer(metric))
