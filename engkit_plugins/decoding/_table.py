"""The checks that the classifiers share."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data


class TableClassifier(ClassifierMixin, BaseEstimator):
    """Validates its input, and leaves the work to `_train` and `_labels`."""

    def fit(self, X: Any, y: Any) -> Self:
        """Train on the table ``X`` and the labels ``y``."""
        X, y = self._examples(X, y)
        self._note_classes(y)
        self._train(X, y)
        return self

    def _examples(self, X: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
        X, y = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(y)
        return X, y

    def _note_classes(self, y: np.ndarray) -> None:
        self.classes_ = np.unique(y)
        if len(self.classes_) < 2:
            raise ValueError("The labels hold only one class. Training needs at least two.")

    def predict(self, X: Any) -> np.ndarray:
        """Return a label for each row."""
        return self._labels(self._table(X))

    def _table(self, X: Any) -> np.ndarray:
        # Live, scikit-learn's validation of one row would cost more than classifying it.
        plain = type(X) is np.ndarray and X.dtype == np.float64 and X.size
        fits = plain and X.shape[1:] == (getattr(self, "n_features_in_", None),)
        if fits and not hasattr(self, "feature_names_in_") and np.isfinite(X).all():
            return X
        check_is_fitted(self)
        return validate_data(self, X, dtype=np.float64, reset=False)

    def _train(self, X: np.ndarray, y: np.ndarray) -> None:
        raise NotImplementedError

    def _labels(self, X: np.ndarray) -> np.ndarray:
        raise NotImplementedError
