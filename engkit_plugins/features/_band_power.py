"""Log power in a bank of frequency bands."""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import fft
from scipy.signal.windows import tukey

from engkit.base import FeatureStage, require_number
from engkit.containers import Picks
from engkit_plugins.features._shared import log_floor, noise_level

# Bands end at this fraction of the Nyquist frequency, where anti-aliasing filters take over.
_USABLE = 0.95
# A silent part of a window counts as this share of the mean power, to keep burstiness bounded.
_LEAST_SHARE = 1e-3
# In samples.
_LONGEST_WINDOW = 2**30


@lru_cache(maxsize=16)
def _bank(
    n_times: int, sfreq: float, edges: tuple[float, ...]
) -> tuple[np.ndarray, slice, np.ndarray]:
    taper = tukey(n_times, 0.1, sym=False)
    freqs = fft.rfftfreq(n_times, 1 / sfreq)[:, None] * (1 + 1e-6)  # a bin on an edge goes up
    member = (freqs >= edges[:-1]) & (freqs < edges[1:])
    within = slice(*np.searchsorted(freqs[:, 0], [edges[0], edges[-1]]))
    return taper, within, member[within] * (2 / (n_times * np.sum(taper**2)))


def _spectrum(x: np.ndarray, sfreq: float, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the bins within the bank, and the weights that sum their power into bands."""
    taper, within, weights = _bank(x.shape[-1], sfreq, tuple(edges))
    centred = np.subtract(x, x.sum(axis=-1, keepdims=True) / x.shape[-1], dtype=float)
    centred *= taper
    return fft.rfft(centred)[..., within], weights


def _power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def band_power(x: np.ndarray, sfreq: float, edges: np.ndarray) -> np.ndarray:
    """Return the mean square of ``(..., times)`` between successive ``edges``, in hertz."""
    spectrum, weights = _spectrum(x, sfreq, edges)
    return _power(spectrum) @ weights


def _burstiness(spectrum: np.ndarray, parts: int) -> np.ndarray:
    """Return the log of the arithmetic over the geometric mean of the power in equal parts."""
    each = fft.next_fast_len(-(-spectrum.shape[-1] // parts))
    envelope = fft.ifft(spectrum, parts * each).view(float)
    envelope = envelope.reshape(*envelope.shape[:-1], parts, 2 * each)
    power = np.vecdot(envelope, envelope)
    mean = power.sum(axis=-1, keepdims=True) / parts
    shares = np.divide(power, mean, out=np.ones_like(power), where=mean > 0)
    return -np.log(np.maximum(shares, _LEAST_SHARE)).sum(axis=-1, keepdims=True) / parts


class BandPowerFeatures(FeatureStage):
    """Log power in a bank of adjacent bands, spaced geometrically.

    Each band sums the periodogram of the window, which is centred and has 5% of each end
    tapered.

    Parameters
    ----------
    low, high : float
        The bank's outer edges in hertz. ``high`` comes down to 0.95 of the Nyquist frequency
        where it lies above that, so that one setting serves every rate.
    n_bands : int
        The number of bands.
    picks : str, int or list, optional
        The channels. By default the good nerve channels.
    sfreq : float, optional
        The sampling rate of bare arrays.
    burst_parts : int, optional
        Adds the feature ``burstiness``. The window is cut into this many parts, and the feature is
        the log of the arithmetic over the geometric mean of their power within the bank. It is
        near 0 for steady activity, and does not depend on the gain.

    Attributes
    ----------
    edges_ : ndarray (n_bands + 1,)
        The edges in use.
    """

    needs_sfreq = True

    def __init__(
        self,
        low: float = 800.0,
        high: float = 3000.0,
        n_bands: int = 4,
        picks: Picks = None,
        sfreq: float | None = None,
        burst_parts: int | None = None,
    ) -> None:
        self.low = low
        self.high = high
        self.n_bands = n_bands
        self.picks = picks
        self.sfreq = sfreq
        self.burst_parts = burst_parts

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Lay out the bands."""
        require_number("low", self.low, above=0)
        require_number("high", self.high, above=self.low)
        require_number("n_bands", self.n_bands, at_least=1, at_most=1000, whole=True)
        if self.burst_parts is not None:
            require_number("burst_parts", self.burst_parts, at_least=2, at_most=1000, whole=True)
        top = min(self.high, _USABLE * self.sfreq_ / 2)
        if top <= self.low:
            raise ValueError(
                f"low={self.low:g} Hz leaves no band below the Nyquist frequency, "
                f"{self.sfreq_ / 2:g} Hz. Lower it."
            )
        self.edges_ = np.geomspace(self.low, top, self.n_bands + 1)
        if (width := self.edges_[1] - self.edges_[0]) * _LONGEST_WINDOW < self.sfreq_:
            raise ValueError(
                f"The lowest band is only {width:.3g} Hz wide, which no window can resolve. Move "
                "low away from 0 Hz and from high, or lower n_bands."
            )
        self.floor_ = log_floor(noise_level(excerpts)) ** 2

    def min_times(self) -> int:
        """Return the length that puts a frequency bin in the narrowest band."""
        return int(np.ceil(self.sfreq_ / (self.edges_[1] - self.edges_[0])))

    def feature_names(self) -> list[str]:
        """Return names such as ``power_800-1113Hz``."""
        names = [f"power_{low:.4g}-{high:.4g}Hz" for low, high in pairwise(self.edges_)]
        return [*names, "burstiness"] if self.burst_parts else names

    def compute(self, x: np.ndarray) -> np.ndarray:
        """Return ``(windows, channels, features)``."""
        spectrum, weights = _spectrum(x, self.sfreq_, self.edges_)
        logs = np.log(np.maximum(_power(spectrum) @ weights, self.floor_))
        if not self.burst_parts:
            return logs
        return np.concatenate([logs, _burstiness(spectrum, self.burst_parts)], axis=-1)
