"""The linear discriminant of the default recipes."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from engkit.base import require_number
from engkit_plugins.decoding._table import TableClassifier


def _oracle_shrinkage(cov: np.ndarray, count: float) -> float:
    """Return the shrinkage of `sklearn.covariance.oas`, which takes no weights."""
    if len(cov) == 1:
        return 0.0
    square, level = np.mean(cov**2), np.mean(np.diag(cov)) ** 2
    excess = (count + 1) * (square - level / len(cov))
    return min((square + level) / excess, 1.0) if excess > 0 else 1.0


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

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Train on the table ``X``. A row counts as often as its weight; classes stay balanced."""
        table, labels = self._examples(X, y)
        counts = np.asarray(1.0 if sample_weight is None else sample_weight, dtype=np.float64)
        if counts.shape not in ((), labels.shape):
            raise ValueError(f"sample_weight has shape {counts.shape} for {len(labels)} rows.")
        if not (np.isfinite(counts).all() and counts.min() >= 0 < counts.max()):
            raise ValueError("sample_weight must be finite and not negative, and not all zero.")
        counts = np.broadcast_to(counts, labels.shape)
        self._note_classes(labels[counts > 0])
        self._solve(table[counts > 0], labels[counts > 0], counts[counts > 0])
        return self

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Return each class's probability for each row."""
        return softmax(self._table(X) @ self.coef_.T + self.intercept_, axis=1)

    def _labels(self, X: np.ndarray) -> np.ndarray:
        return self.classes_[np.argmax(X @ self.coef_.T + self.intercept_, axis=1)]

    def _solve(self, X: np.ndarray, y: np.ndarray, counts: np.ndarray) -> None:
        codes, shares = np.searchsorted(self.classes_, y), counts / counts.sum()
        members = (codes == np.arange(len(self.classes_))[:, None]) * shares
        centre = shares @ X
        spread = np.sqrt(shares @ (X - centre) ** 2)
        means = centre + members @ (X - centre) / members.sum(axis=1, keepdims=True)
        scale = np.maximum(np.sqrt(shares @ (X - means[codes]) ** 2), 1e-3 * spread)
        scale[spread <= 1e-12 * np.abs(centre)] = np.inf  # a constant, as from a dead channel
        residuals, offsets = (X - means[codes]) / scale, (means - centre) / scale
        cov = residuals.T * shares @ residuals
        amount: Any = self.shrinkage
        if amount == "auto":
            amount = _oracle_shrinkage(cov, max(counts.sum(), len(X)))
        require_number('shrinkage, unless "auto",', amount, at_least=0, at_most=1)
        cov *= 1 - amount
        np.fill_diagonal(cov, 1 + 1e-10)
        weights = np.linalg.solve(cov, offsets.T).T
        self.shrinkage_, self.coef_ = float(amount), weights / scale
        self.intercept_ = -np.sum(weights * offsets, axis=1) / 2 - self.coef_ @ centre
