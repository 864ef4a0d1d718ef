"""The amplitude that survives wavelet denoising."""

import numpy as np

from engkit.base import FeatureStage
from engkit.containers import Picks
from engkit_plugins.features._time import mav
from engkit_plugins.preprocessing._denoise import (
    denoise,
    minimax_threshold,
    wavelet_length,
    wavelet_noise,
)


class WDENFeatures(FeatureStage):
    """The mean absolute value of the wavelet-denoised window (WDEN).

    Details are hard-thresholded at ``σ (0.3936 + 0.1829 log2 N)`` for a window of N samples.

    Parameters
    ----------
    wavelet : str
        A discrete wavelet of PyWavelets.
    level : int
        The number of detail levels.
    picks : str, int or list, optional
        The channels. By default the good nerve channels.

    Attributes
    ----------
    noise_ : ndarray (level, channels)
        σ: the robust deviation of each level in the training windows, coarsest first.
    """

    def __init__(self, wavelet: str = "sym7", level: int = 4, picks: Picks = None) -> None:
        self.wavelet = wavelet
        self.level = level
        self.picks = picks

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Measure the noise."""
        self.noise_ = wavelet_noise(excerpts, self.wavelet, self.level)

    def min_times(self) -> int:
        """Return the coarsest wavelet's length."""
        return wavelet_length(self.wavelet, self.level)

    def feature_names(self) -> list[str]:
        """Return the feature's name."""
        return ["wden"]

    def compute(self, x: np.ndarray) -> np.ndarray:
        """Return ``(windows, channels)``."""
        return mav(denoise(x, self.wavelet, minimax_threshold(x.shape[-1]) * self.noise_))
