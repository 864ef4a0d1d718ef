"""Features from the singular values of second- and third-order statistics."""

from collections.abc import Sequence

import numpy as np

from engkit.base import FeatureStage, require_number
from engkit.containers import Picks
from engkit_plugins.features._shared import MOST_ORDER, chosen, lagged_sums


def _toeplitz_singular_values(column: np.ndarray) -> np.ndarray:
    lag = np.arange(column.shape[-1])
    return np.abs(np.linalg.eigvalsh(column[..., np.abs(lag[:, None] - lag)]))


def hos2(x: np.ndarray, order: int) -> np.ndarray:
    """Return the range of the singular values of the Toeplitz autocorrelation matrix."""
    x = x - x.mean(axis=-1, keepdims=True)
    return np.ptp(_toeplitz_singular_values(lagged_sums(x, x, order) / x.shape[-1]), axis=-1)


def hos3(x: np.ndarray, order: int) -> np.ndarray:
    """Return the largest singular value of the Toeplitz third-cumulant matrix."""
    x = x - x.mean(axis=-1, keepdims=True)
    cumulant = lagged_sums(x, x * x, order) / (x.shape[-1] - np.arange(order))
    return _toeplitz_singular_values(cumulant).max(axis=-1)


_FEATURES = {"hos2": hos2, "hos3": hos3}


class HOSFeatures(FeatureStage):
    """Singular values of the autocorrelation (HOS2) and third-cumulant (HOS3) matrices.

    Both are symmetric Toeplitz matrices of the centred window. "hos2" is the largest minus the
    smallest singular value for ``r(τ) = sum(x[n] x[n+τ]) / N``. "hos3" is the largest one for
    ``c(τ) = mean(x[n] x[n+τ]²)``.

    Parameters
    ----------
    features : str or list of str
        "hos2", "hos3" or both.
    order : int
        The size of the matrices: τ runs from 0 to ``order - 1`` samples.
    picks : str, int or list, optional
        The channels. By default the good nerve channels.
    """

    def __init__(
        self, features: str | Sequence[str] = ("hos2", "hos3"), order: int = 10, picks: Picks = None
    ) -> None:
        self.features = features
        self.order = order
        self.picks = picks

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Check the parameters."""
        require_number("order", self.order, at_least=2, at_most=MOST_ORDER, whole=True)
        self.features_ = chosen(self.features, _FEATURES)

    def min_times(self) -> int:
        """Return the order, and one."""
        return self.order + 1

    def feature_names(self) -> list[str]:
        """Return the features' names."""
        return self.features_

    def compute(self, x: np.ndarray) -> np.ndarray:
        """Return ``(windows, channels, features)``."""
        return np.stack([_FEATURES[name](x, self.order) for name in self.features_], axis=-1)
