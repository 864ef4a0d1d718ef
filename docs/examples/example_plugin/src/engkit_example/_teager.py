"""A feature stage."""

from typing import Any

import numpy as np

from engkit.base import FeatureStage, require_number


class TeagerEnergy(FeatureStage):
    """The mean Teager-Kaiser energy: x[n]² - x[n - lag] x[n + lag].

    Parameters
    ----------
    lag : int
        In samples. The longer it is, the lower the frequencies that count most.
    picks : str, int or list, optional
        The channels. By default the good nerve channels.
    """

    def __init__(self, lag: int = 1, picks: Any = None) -> None:
        self.lag = lag
        self.picks = picks

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Check the lag."""
        require_number("lag", self.lag, at_least=1, whole=True)

    def min_times(self) -> int:
        """Return the shortest window: one sample with both of its neighbours."""
        return 2 * self.lag + 1

    def feature_names(self) -> list[str]:
        """Return the one feature's name."""
        return ["teager"]

    def compute(self, x: np.ndarray) -> np.ndarray:
        """Return ``(windows, channels)`` for ``(windows, channels, times)``."""
        lag = self.lag
        return np.mean(x[..., lag:-lag] ** 2 - x[..., : -2 * lag] * x[..., 2 * lag :], axis=-1)
