"""scikit-learn's classifiers, set up for decoding."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC
from sklearn.utils import resample
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from engkit.base import require_number

# The search of `GridSVM` sees at most this many windows: its cost grows with their square.
_SEARCH_WINDOWS = 1500


class _Prepared(ClassifierMixin, BaseEstimator):
    """A classifier that hands its work to the one that `_train` returns."""

    _gives_proba = True

    def _train(self, X: np.ndarray, y: np.ndarray) -> Any:
        raise NotImplementedError

    def fit(self, X: Any, y: Any) -> Self:
        """Train on the table ``X`` and the labels ``y``."""
        X, y = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(y)
        self.classes_ = np.unique(y)
        if len(self.classes_) < 2:
            raise ValueError("The labels hold only one class. Training needs at least two.")
        self.estimator_ = self._train(X, y)
        return self

    def _table(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return validate_data(self, X, dtype=np.float64, reset=False)

    def predict(self, X: Any) -> np.ndarray:
        """Return a label for each row."""
        X = self._table(X)
        return self.estimator_.predict(X)

    @available_if(lambda self: self._gives_proba)
    def predict_proba(self, X: Any) -> np.ndarray:
        """Return each class's probability for each row."""
        X = self._table(X)
        return self.estimator_.predict_proba(X)


class GridSVM(_Prepared):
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

    _gives_proba = False

    def __init__(
        self, points: int = 5, cv: int = 4, random_state: int | None = 0, n_jobs: int | None = None
    ) -> None:
        self.points = points
        self.cv = cv
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _train(self, X: np.ndarray, y: np.ndarray) -> SVC:
        require_number("points", self.points, at_least=2, whole=True)
        require_number("cv", self.cv, at_least=2, whole=True)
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
        return SVC(**best).fit(X, y)


class BackpropNetwork(_Prepared):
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

    def _train(self, X: np.ndarray, y: np.ndarray) -> MLPClassifier:
        network = MLPClassifier(
            self.hidden,
            activation="tanh",
            solver="lbfgs",
            max_iter=self.max_iter,
            random_state=self.random_state,
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            network.fit(X, y)
        self.n_iter_ = network.n_iter_
        return network


class BalancedLDA(_Prepared):
    """Shrinkage linear discriminant that takes all classes as equally likely.

    Its probabilities are then proportional to likelihoods, which `HMMSmoother` expects.

    Parameters
    ----------
    shrinkage : float, "auto" or None
        From 0 to 1; "auto" is the Ledoit-Wolf estimate.

    Attributes
    ----------
    estimator_ : sklearn.discriminant_analysis.LinearDiscriminantAnalysis
        The trained discriminant.
    """

    def __init__(self, shrinkage: float | str | None = "auto") -> None:
        self.shrinkage = shrinkage

    def _train(self, X: np.ndarray, y: np.ndarray) -> LinearDiscriminantAnalysis:
        lda = LinearDiscriminantAnalysis("lsqr", shrinkage=self.shrinkage)
        with warnings.catch_warnings():  # the other classes supply the covariance
            warnings.filterwarnings("ignore", "Only one sample available")
            lda.fit(X, y)
        # Equal priors given to the fit would also give a rare class's covariance an equal say.
        log_priors = np.log(lda.priors_)
        lda.intercept_ -= np.diff(log_priors) if len(log_priors) == 2 else log_priors
        return lda
