"""Amplitude and counting features of a window."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg.blas import dasum

from engkit.base import FeatureStage, require_number
from engkit.containers import Picks
from engkit_plugins.features._shared import (
    centred_energy,
    chosen,
    log_floor,
    noise_level,
    row_means,
)

# From this many samples on, one pass of BLAS over each row beats two of NumPy over them all.
_LONG_ROW = 1000


def mav(x: np.ndarray) -> np.ndarray:
    """Return the mean absolute value along the last axis."""
    if x.shape[-1] < _LONG_ROW:
        return row_means(np.abs(x))
    sums = np.fromiter(map(dasum, x.reshape(-1, x.shape[-1])), float)
    return sums.reshape(x.shape[:-1]) / x.shape[-1]


def variance(x: np.ndarray) -> np.ndarray:
    """Return the unbiased variance along the last axis."""
    return centred_energy(x) / (x.shape[-1] - 1)


def wave_length(x: np.ndarray) -> np.ndarray:
    """Return the mean absolute first difference along the last axis."""
    flat, steps = x.ravel(), np.empty(x.shape)
    # One long subtraction is three times as fast as one for each row.
    np.subtract(flat[1:], flat[:-1], out=steps.ravel()[:-1])
    return mav(steps[..., :-1])


def dft_energy(x: np.ndarray) -> np.ndarray:
    """Return the mean squared magnitude of the DFT: by Parseval, the sum of squares."""
    return np.vecdot(x, x)


def rms(x: np.ndarray) -> np.ndarray:
    """Return the root mean square along the last axis."""
    return np.sqrt(dft_energy(x) / x.shape[-1])


def zero_crossings(x: np.ndarray, deadband: Any = 0.0) -> np.ndarray:
    """Count the neighbours of opposite sign that differ by at least ``deadband``."""
    sign = np.sign(x)
    return np.sum((sign[..., 1:] * sign[..., :-1] < 0) & (np.abs(np.diff(x)) >= deadband), axis=-1)


def slope_changes(x: np.ndarray, deadband: Any = 0.0) -> np.ndarray:
    """Count the peaks and troughs that differ from a neighbour by at least ``deadband``."""
    steps = np.diff(x)
    sign, large = np.sign(steps), np.abs(steps) >= deadband
    turns = sign[..., 1:] * sign[..., :-1] < 0
    return np.sum(turns & (large[..., 1:] | large[..., :-1]), axis=-1)


# Each amplitude feature, with the power of the signal's unit that it has.
_AMPLITUDES = {
    "mav": (mav, 1),
    "var": (variance, 2),
    "wl": (wave_length, 1),
    "dft": (dft_energy, 2),
    "rms": (rms, 1),
}
_COUNTS = {"zc": zero_crossings, "ssc": slope_changes}


class TimeFeatures(FeatureStage):
    """MAV, variance, wave length, DFT energy, RMS, zero crossings and slope changes.

    Parameters
    ----------
    features : str or list of str
        Any of "mav" (mean of ``|x|``), "var" (unbiased), "wl" (mean of ``|x[n] - x[n-1]|``),
        "dft" (mean of ``|X[k]|²``), "rms", "zc" and "ssc" (both counts per window).
    log : bool
        Take the natural logarithm of amplitudes, and of one plus the counts.
    deadband : float
        Steps below this multiple of the noise level count for neither "zc" nor "ssc".
    picks : str, int or list, optional
        The channels. By default the good nerve channels.

    Attributes
    ----------
    noise_ : ndarray (channels,)
        The median deviation of the training windows.
    """

    batch_values = 2**18  # few temporaries, so the calls cost more than the cache saves

    def __init__(
        self,
        features: str | Sequence[str] = ("mav", "var", "wl"),
        log: bool = False,
        deadband: float = 0.0,
        picks: Picks = None,
    ) -> None:
        self.features = features
        self.log = log
        self.deadband = deadband
        self.picks = picks

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Measure the noise level."""
        require_number("deadband", self.deadband, at_least=0)
        self.features_ = chosen(self.features, [*_AMPLITUDES, *_COUNTS])
        self.noise_ = noise_level(excerpts)

    def feature_names(self) -> list[str]:
        """Return the features' names."""
        return [f"log_{name}" if self.log else name for name in self.features_]

    def compute(self, x: np.ndarray) -> np.ndarray:
        """Return ``(windows, channels, features)``."""
        out = np.empty((*x.shape[:2], len(self.features_)))
        for column, name in enumerate(self.features_):
            if name in _COUNTS:
                value = _COUNTS[name](x, self.deadband * self.noise_[:, None])
                out[..., column] = np.log1p(value) if self.log else value
            else:
                function, power = _AMPLITUDES[name]
                value = function(x)
                if self.log:
                    value = np.log(np.maximum(value, log_floor(self.noise_) ** power))
                out[..., column] = value
        return out
