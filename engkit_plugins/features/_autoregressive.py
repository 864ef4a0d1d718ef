"""Autoregressive and cepstral coefficients."""

import numpy as np

from engkit.base import FeatureStage, require_number
from engkit.containers import Picks
from engkit_plugins.features._shared import MOST_ORDER, lagged_sums


def ar_coefficients(x: np.ndarray, order: int) -> np.ndarray:
    """Fit ``x[n] = -sum(a[k] * x[n - k]) + e`` along the last axis, forwards and backwards."""
    # gram[i, j] sums x[n - i] * x[n - j] over the n that have a whole past. With zeros around the
    # window that is a Toeplitz matrix; the rows that touch the zeros are then taken out.
    lag = np.arange(order + 1)
    gram = lagged_sums(x, x, order + 1)[..., np.abs(lag[:, None] - lag)]
    back = np.arange(order)[:, None] - lag
    head = x[..., back] * (back >= 0)
    tail = x[..., back] * (back < 0)
    gram -= head.mT @ head + tail.mT @ tail
    gram = gram + gram[..., ::-1, ::-1]
    power = gram[..., :1, :1]
    gram = gram / np.where(power > 0, power, 1.0)
    # The ridge is at the level of rounding. It makes a flat window or a pure tone solvable.
    return -np.linalg.solve(gram[..., 1:, 1:] + 1e-14 * np.eye(order), gram[..., 1:, :1])[..., 0]


def cepstrum(a: np.ndarray) -> np.ndarray:
    """Return the cepstral coefficients of the AR coefficients along the last axis."""
    c = -a
    for i in range(2, a.shape[-1] + 1):
        n = np.arange(1, i)
        c[..., i - 1] -= np.sum((1 - n / i) * a[..., n - 1] * c[..., i - n - 1], axis=-1)
    return c


class ARFeatures(FeatureStage):
    """Autoregressive coefficients, by forward-backward least squares.

    The model is ``x[n] = -(a1 x[n-1] + ... + ap x[n-p]) + e[n]``.

    Parameters
    ----------
    order : int
        The number of coefficients.
    picks : str, int or list, optional
        The channels. By default the good nerve channels.
    """

    def __init__(self, order: int = 4, picks: Picks = None) -> None:
        self.order = order
        self.picks = picks

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Check the order."""
        require_number("order", self.order, at_least=1, at_most=MOST_ORDER, whole=True)

    def min_times(self) -> int:
        """Return twice the order, and one."""
        return 2 * self.order + 1

    def feature_names(self) -> list[str]:
        """Return ``ar1``, ``ar2``, ..."""
        return [f"ar{k + 1}" for k in range(self.order)]

    def compute(self, x: np.ndarray) -> np.ndarray:
        """Return ``(windows, channels, order)``."""
        return ar_coefficients(x, self.order)


class CepstralFeatures(ARFeatures):
    """Cepstral coefficients of the autoregressive model.

    ``c1 = -a1`` and ``ci = -ai - sum((1 - n/i) an c(i-n))`` over n below i.

    Parameters
    ----------
    order : int
        The number of coefficients.
    picks : str, int or list, optional
        The channels. By default the good nerve channels.
    """

    def feature_names(self) -> list[str]:
        """Return ``ceps1``, ``ceps2``, ..."""
        return [f"ceps{k + 1}" for k in range(self.order)]

    def compute(self, x: np.ndarray) -> np.ndarray:
        """Return ``(windows, channels, order)``."""
        return cepstrum(ar_coefficients(x, self.order))
