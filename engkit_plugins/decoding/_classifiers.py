"""The two classifiers of Raspopovic et al. 2010, from scikit-learn."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC
from sklearn.utils import resample

from engkit.base import require_number
from engkit_plugins.decoding._table import TableClassifier

# The search of `GridSVM` sees at most this many windows: its cost grows with their square.
_SEARCH_WINDOWS = 1500
# The most values of each parameter, folds, and units in all hidden layers.
_MOST_POINTS, _MOST_FOLDS, _MOST_UNITS = 33, 100, 4096


class GridSVM(TableClassifier):
    """RBF support vector machine whose C and gamma come from a coarse, then a fine grid.

    The coarse grid spans C from 2⁻³ to 2¹³ and gamma from 2⁻⁹ to 2⁷. The fine one spans half a
    coarse step on each side of the winner. Both are scored by shuffled, stratified folds.

    Parameters
    ----------
    points : int
        The values of each parameter in each grid.
    cv : int
        The number of folds, lowered to the size of the rarest class.
    random_state : int, optional
        Seeds the folds.
    n_jobs : int, optional
        Processes for the searches.

    Attributes
    ----------
    best_params_ : dict
        The chosen C and gamma.
    estimator_ : sklearn.svm.SVC
        Trained with them on all the data.
    """

    def __init__(
        self, points: int = 5, cv: int = 4, random_state: int | None = 0, n_jobs: int | None = None
    ) -> None:
        self.points = points
        self.cv = cv
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _train(self, X: np.ndarray, y: np.ndarray) -> None:
        require_number("points", self.points, at_least=2, whole=True)
        require_number("cv", self.cv, at_least=2, whole=True)
        require_number("points", self.points, at_most=_MOST_POINTS)
        require_number("cv", self.cv, at_most=_MOST_FOLDS)
        rows = np.arange(len(y))
        if len(y) > _SEARCH_WINDOWS:
            seed = self.random_state
            rows = resample(
                rows, replace=False, n_samples=_SEARCH_WINDOWS, stratify=y, random_state=seed
            )
        labels, counts = np.unique(y[rows], return_counts=True)
        rows = rows[np.isin(y[rows], labels[counts > 1])]  # one example cannot be held out
        best, span = {"C": 2.0**5, "gamma": 2.0**-1}, 8.0
        if np.sum(counts > 1) > 1:
            n_folds = min(self.cv, counts[counts > 1].min())
            folds = StratifiedKFold(n_folds, shuffle=True, random_state=self.random_state)
            for _ in ("coarse", "fine"):
                steps = 2 ** np.linspace(-span, span, self.points)
                grid = {name: (value * steps).tolist() for name, value in best.items()}
                search = GridSearchCV(SVC(), grid, cv=folds, n_jobs=self.n_jobs, refit=False)
                best, span = search.fit(X[rows], y[rows]).best_params_, span / (self.points - 1)
        self.best_params_ = best
        self.estimator_ = SVC(**best).fit(X, y)

    def _labels(self, X: np.ndarray) -> np.ndarray:
        return self.estimator_.predict(X)


class BackpropNetwork(TableClassifier):
    """Feed-forward network with two hidden layers of ten, trained by back-propagation.

    Parameters
    ----------
    hidden : tuple of int
        The sizes of the hidden layers, whose units are tanh.
    max_iter : int
        The budget of L-BFGS steps. Using it up is no fault and gives no warning.
    random_state : int, optional
        Seeds the first weights.

    Attributes
    ----------
    estimator_ : sklearn.neural_network.MLPClassifier
        The trained network.
    """

    def __init__(
        self, hidden: tuple[int, ...] = (10, 10), max_iter: int = 200, random_state: int | None = 0
    ) -> None:
        self.hidden = hidden
        self.max_iter = max_iter
        self.random_state = random_state

    def _train(self, X: np.ndarray, y: np.ndarray) -> None:
        if np.asarray(self.hidden).dtype.kind in "iu":  # scikit-learn refuses the rest
            require_number("The sum of hidden", int(np.sum(self.hidden)), at_most=_MOST_UNITS)
        network = MLPClassifier(
            self.hidden,
            activation="tanh",
            solver="lbfgs",
            max_iter=self.max_iter,
            random_state=self.random_state,
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            network.fit(X, y)
        self.estimator_, self.n_iter_ = network, network.n_iter_

    def _labels(self, X: np.ndarray) -> np.ndarray:
        return self.estimator_.predict(X)

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Return each class's probability for each row."""
        X = self._table(X)
        return self.estimator_.predict_proba(X)
