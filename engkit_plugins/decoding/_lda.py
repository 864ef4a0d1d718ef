"""The linear discriminant of the default recipes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.covariance import oas

from engkit.base import require_number
from engkit_plugins.decoding._table import TableClassifier


class BalancedLDA(TableClassifier):
    """Shrinkage linear discriminant that takes all classes as equally likely.

    Its probabilities are proportional to likelihoods, which `HMMSmoother` expects. The covariance
    is pooled over all windows before it is shrunk, so a class may have as few as one.

    Parameters
    ----------
    shrinkage : float or "auto"
        How far the features' correlations shrink towards zero, from 0 to 1. "auto" is the oracle
        approximating estimate.

    Attributes
    ----------
    coef_, intercept_ : ndarray
        Each class's log likelihood is ``X @ coef_.T + intercept_``, but for a shared term.
    shrinkage_ : float
        The value in use.
    """

    def __init__(self, shrinkage: float | str = "auto") -> None:
        self.shrinkage = shrinkage

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Return each class's probability for each row."""
        return softmax(self._table(X) @ self.coef_.T + self.intercept_, axis=1)

    def _labels(self, X: np.ndarray) -> np.ndarray:
        return self.classes_[np.argmax(X @ self.coef_.T + self.intercept_, axis=1)]

    def _train(self, X: np.ndarray, y: np.ndarray) -> None:
        codes, centre, spread = np.searchsorted(self.classes_, y), X.mean(axis=0), X.std(axis=0)
        means = np.array([X[codes == k].mean(axis=0) for k in range(len(self.classes_))])
        scale = np.maximum((X - means[codes]).std(axis=0), 1e-3 * spread)
        scale[spread <= 1e-12 * np.abs(centre)] = np.inf  # a constant, as from a dead channel
        residuals, offsets = (X - means[codes]) / scale, (means - centre) / scale
        amount: Any = self.shrinkage
        if amount == "auto":
            amount = oas(residuals, assume_centered=True)[1]
        require_number('shrinkage, unless "auto",', amount, at_least=0, at_most=1)
        cov = (1 - amount) * (residuals.T @ residuals) / len(X)
        np.fill_diagonal(cov, 1 + 1e-10)
        weights = np.linalg.solve(cov, offsets.T).T
        self.shrinkage_, self.coef_ = float(amount), weights / scale
        self.intercept_ = -np.sum(weights * offsets, axis=1) / 2 - self.coef_ @ centre
