"""Wavelet denoising by hard thresholds."""

import numpy as np
import pywt

from engkit.base import Reach, SignalStage, require_number
from engkit.containers import Picks, filtered_deviation


def minimax_threshold(n_times: float) -> float:
    """Return the minimax threshold for ``n_times`` samples, in noise deviations."""
    return float(0.3936 + 0.1829 * np.log2(n_times))


def wavelet_length(wavelet: str, level: int) -> int:
    """Return the fewest samples on which ``level`` levels of a discrete wavelet make sense."""
    require_number("level", level, at_least=1, at_most=24, whole=True)
    if wavelet not in pywt.wavelist(kind="discrete"):
        raise ValueError(f"{wavelet!r} is no discrete wavelet. Use one such as 'sym7' or 'db4'.")
    return (pywt.Wavelet(wavelet).dec_len - 1) * 2**level


def wavelet_noise(excerpts: list[np.ndarray], wavelet: str, level: int) -> np.ndarray:
    """Return the robust deviation ``(level, channels)`` of each detail level, coarsest first."""
    needed = wavelet_length(wavelet, level)
    if (longest := max(x.shape[-1] for x in excerpts)) < needed:
        raise ValueError(
            f"The signal is too short for {level} levels of {wavelet}: it has {longest} samples "
            f"and needs {needed}. Lower level, or use a longer recording or window."
        )
    usable = [x for x in excerpts if x.shape[-1] >= needed]

    def details(x: np.ndarray) -> list[np.ndarray]:
        return pywt.wavedec(np.array(x), wavelet, level=level)[1:]

    return np.transpose(
        [filtered_deviation(rows, details, 0.0) for rows in zip(*usable, strict=True)]
    )


def denoise(x: np.ndarray, wavelet: str, limits: np.ndarray) -> np.ndarray:
    """Zero the details of ``(..., channels, times)`` that are within ``(level, channels)``."""
    coarse, *details = pywt.wavedec(np.array(x), wavelet, level=len(limits))
    kept = [d * (np.abs(d) > limit[:, None]) for d, limit in zip(details, limits, strict=True)]
    return pywt.waverec([coarse, *kept], wavelet)[..., : x.shape[-1]]


class WaveletDenoise(SignalStage):
    """Wavelet denoising: zero the detail coefficients that do not stand out of the noise.

    The noise is measured in `fit` for each level and channel, so it may be coloured. What lies
    below ``sfreq / 2 ** (level + 1)`` is kept as it is.

    Parameters
    ----------
    wavelet : str
        A discrete wavelet of PyWavelets.
    level : int
        The number of detail levels.
    threshold : float, optional
        The hard threshold in noise deviations. By default the minimax value for 100 ms.
    picks : str, int or list, optional
        The channels. By default the good nerve channels.
    sfreq : float, optional
        The sampling rate of bare arrays.

    Attributes
    ----------
    noise_ : ndarray (level, channels)
        The noise's deviation, coarsest level first.
    threshold_ : float
        The threshold in use.
    """

    tolerates_bads = True

    def __init__(
        self,
        wavelet: str = "sym7",
        level: int = 4,
        threshold: float | None = None,
        picks: Picks = None,
        sfreq: float | None = None,
    ) -> None:
        self.wavelet = wavelet
        self.level = level
        self.threshold = threshold
        self.picks = picks
        self.sfreq = sfreq

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Measure the noise."""
        default = minimax_threshold(0.1 * self.sfreq_)
        self.threshold_ = default if self.threshold is None else self.threshold
        require_number("threshold", self.threshold_, at_least=0)
        self.noise_ = wavelet_noise(excerpts, self.wavelet, self.level)

    def reach(self) -> Reach:
        """Return the coarsest wavelet's length on each side, on the grid of its shifts."""
        length = wavelet_length(self.wavelet, self.level)
        return Reach(past=length, future=length, step=2**self.level, min_times=length)

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Denoise ``(channels, times)``."""
        return denoise(x, self.wavelet, self.threshold_ * self.noise_)
