"""Train on noisy copies of the windows (Zhang et al. 2005)."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain
from typing import Any, Self

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, MetaEstimatorMixin, clone
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import check_random_state
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from engkit.base import fit_head_and_tail, require_number
from engkit.containers import Seed, Signals, Windows, is_many, rewrap_raw, unwrap


def add_noise(x: np.ndarray, noise: float, axis: int, rng: np.random.RandomState) -> np.ndarray:
    """Return ``x`` plus white noise of ``noise`` times its standard deviation along ``axis``."""
    return x + noise * x.std(axis=axis, keepdims=True) * rng.standard_normal(x.shape)


def _holds_windows(X: Any) -> bool:
    if isinstance(X, mne.BaseEpochs) or getattr(X, "ndim", None) == 3:
        return True
    return is_many(X) and len(X) > 0


def _noisy_windows(X: Any, noise: float, rng: np.random.RandomState) -> Any:
    """Return a noisy copy in the same kind of container."""
    copies = []
    for signal in unwrap(X):
        given, data = signal.container, add_noise(signal.read(check=False), noise, -1, rng)
        if isinstance(given, mne.io.BaseRaw):
            data = rewrap_raw(given, data)
        elif isinstance(given, mne.BaseEpochs):
            data = mne.EpochsArray(data, given.info, tmin=given.tmin, proj=False, verbose=False)
        copies.append(data)
    return copies if is_many(X) else _like(X, copies[0])


def _like(X: Any, data: Any) -> Any:
    return Windows(data, X.sfreq, X.ch_names) if isinstance(X, Windows) else data


def _join(parts: list[Any]) -> Any:
    if is_many(parts[0]):
        return list(chain(*parts))
    if isinstance(parts[0], mne.BaseEpochs):
        return parts
    return _like(parts[0], np.concatenate(parts))


def _fit_on_copies(estimator: Any, X: Any, y: np.ndarray, copies: Iterable[Any]) -> Any:
    """Fit on ``X`` and the copies. A pipeline's features shrink each copy before the next."""

    def everything(head: Pipeline, table: Any) -> tuple[np.ndarray, np.ndarray]:
        tables = [table, *map(head.transform, copies)]
        return np.concatenate(tables), np.tile(y, len(tables))

    if _holds_windows(X) and fit_head_and_tail(estimator, X, y, everything)[0] is not None:
        return estimator
    stacks = [X, *copies]
    return estimator.fit(_join(stacks), np.tile(y, len(stacks)))


def _estimator_has(method: str) -> Any:
    return available_if(lambda self: hasattr(self._inner(), method))


class NoiseAugmenter(MetaEstimatorMixin, ClassifierMixin, BaseEstimator):
    """Train a classifier on its data and on noisy copies of them.

    The copies exist in `fit` only, so no split can put one in a test set. Where the classifier
    is a `Pipeline`, the steps that turn windows into a table learn from the originals, and the
    later steps from the copies too.

    Parameters
    ----------
    estimator : classifier, optional
        Takes windows, as a feature stage does, or a table ``(samples, features)``. By default a
        scaler and logistic regression, for tables.
    copies : int
        How many copies join each original. Nine make the set ten times as large, as published.
    noise : float
        The white noise's standard deviation, as a fraction of that of each channel in each
        window, or of each column of a table.
    random_state : int or RandomState, optional
        The seed.

    Attributes
    ----------
    estimator_ : classifier
        The fitted copy.
    classes_ : ndarray
        The labels.
    """

    # A windowed model may so refit the steps of ``estimator_`` that follow the features.
    predicts_as_estimator = True

    def __init__(
        self,
        estimator: BaseEstimator | None = None,
        copies: int = 9,
        noise: float = 0.05,
        random_state: Seed = None,
    ) -> None:
        self.estimator = estimator
        self.copies = copies
        self.noise = noise
        self.random_state = random_state

    def fit(self, X: Signals, y: ArrayLike) -> Self:
        """Train on windows or a table ``X``, with a label for each."""
        require_number("copies", self.copies, at_least=0, at_most=1000, whole=True)
        require_number("noise", self.noise, at_least=0)
        rng, rounds = check_random_state(self.random_state), range(self.copies)
        if _holds_windows(X):
            if self.estimator is None:
                raise ValueError(
                    "The default estimator of NoiseAugmenter takes a table. For windows, give it "
                    "a Pipeline of features and a classifier."
                )
            y = column_or_1d(y, warn=True)
            copies = (_noisy_windows(X, self.noise, rng) for _ in rounds)
        else:
            X, y = validate_data(self, X, y, dtype=np.float64)
            copies = (add_noise(np.asarray(X), self.noise, 0, rng) for _ in rounds)
        self.estimator_ = _fit_on_copies(clone(self._template()), X, np.asarray(y), copies)
        self.classes_ = self.estimator_.classes_
        return self

    def predict(self, X: Signals) -> np.ndarray:
        """Return the labels of ``X``, to which nothing is added."""
        return self._ask("predict", X)

    @_estimator_has("predict_proba")
    def predict_proba(self, X: Signals) -> np.ndarray:
        """Return the classifier's probabilities."""
        return self._ask("predict_proba", X)

    @_estimator_has("decision_function")
    def decision_function(self, X: Signals) -> np.ndarray:
        """Return the classifier's scores."""
        return self._ask("decision_function", X)

    def _ask(self, method: str, X: Any) -> np.ndarray:
        check_is_fitted(self, "estimator_")
        if not _holds_windows(X):
            X = validate_data(self, X, dtype=np.float64, reset=False)
        return getattr(self.estimator_, method)(X)

    def _template(self) -> Any:
        if self.estimator is None:
            return make_pipeline(StandardScaler(), LogisticRegression())
        return self.estimator

    def _inner(self) -> Any:
        return self.estimator_ if hasattr(self, "estimator_") else self._template()
