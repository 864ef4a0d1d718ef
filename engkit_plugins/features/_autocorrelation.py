"""The shape of the autocorrelation function."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from engkit.base import FeatureStage
from engkit.containers import Picks
from engkit_plugins.features._shared import chosen

_FACTORS = ("zero_time", "min_time", "min_value", "max_time", "max_value")


def autocorrelation_factors(x: np.ndarray, sfreq: float) -> dict[str, np.ndarray]:
    """Return the five factors of `AcorrFeatures` along the last axis, by name."""
    n = x.shape[-1]
    size = fft.next_fast_len(n + n // 2 + 1, real=True)
    centred = x - x[..., :1]  # exactly zero on a flat window
    spectrum = fft.rfft(centred - centred.mean(axis=-1, keepdims=True), size)
    r = fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[..., : n // 2 + 2] / n
    rising, r = np.diff(r) > 0, r[..., :-1]

    def value_at(lag: np.ndarray) -> np.ndarray:
        return np.where(lag > 0, np.take_along_axis(r, lag[..., None], axis=-1)[..., 0], 0.0)

    # argmax finds the first true lag, and gives 0 where there is none.
    zero = np.argmax(r < 0, axis=-1)
    low = np.argmax((r < 0) & rising, axis=-1)
    high = np.argmax((np.arange(r.shape[-1]) > low[..., None]) & ~rising, axis=-1) * (low > 0)
    last, first = value_at(zero - 1) + (zero == 1) * r[..., 0], value_at(zero)
    crossing = zero + first / np.where(zero > 0, last - first, 1.0)
    values = (crossing / sfreq, low / sfreq, value_at(low), high / sfreq, value_at(high))
    return dict(zip(_FACTORS, values, strict=True))


class AcorrFeatures(FeatureStage):
    """The autocorrelation's first zero crossing, first negative trough and the peak after it.

    ``r(τ) = sum(x[n] x[n+τ]) / N`` of the centred window is searched up to half the window.
    Times are in seconds, the crossing's interpolated. A factor that is not found is 0.

    Parameters
    ----------
    features : str or list of str
        Any of "zero_time", "min_time", "min_value", "max_time" and "max_value".
    picks : str, int or list, optional
        The channels. By default the good nerve channels.
    sfreq : float, optional
        The sampling rate of bare arrays.
    """

    needs_sfreq = True

    def __init__(
        self,
        features: str | Sequence[str] = _FACTORS,
        picks: Picks = None,
        sfreq: float | None = None,
    ) -> None:
        self.features = features
        self.picks = picks
        self.sfreq = sfreq

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Check the names."""
        self.features_ = chosen(self.features, _FACTORS)

    def min_times(self) -> int:
        """Return the fewest samples that can show a trough and a peak."""
        return 8

    def feature_names(self) -> list[str]:
        """Return the factors' names."""
        return [f"acorr_{name}" for name in self.features_]

    def compute(self, x: np.ndarray) -> np.ndarray:
        """Return ``(windows, channels, factors)``."""
        factors = autocorrelation_factors(x, self.sfreq_)
        return np.stack([factors[name] for name in self.features_], axis=-1)
