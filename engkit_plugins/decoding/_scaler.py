"""Scaling by the maximum."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data


class MaxScaler(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Divide each feature by its largest magnitude in training, however small that is.

    scikit-learn's `MaxAbsScaler` leaves a column below 2e-15 as it is, and a third cumulant in
    volts is about 1e-18.

    Attributes
    ----------
    scale_ : ndarray (features,)
        The divisors; 1 for a column of zeros.
    """

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Find the maxima of the table ``X``."""
        largest = np.abs(validate_data(self, X, dtype=np.float64)).max(axis=0)
        self.scale_ = np.where(largest > 0, largest, 1.0)
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Return the scaled table."""
        check_is_fitted(self)
        return validate_data(self, X, dtype=np.float64, reset=False) / self.scale_
