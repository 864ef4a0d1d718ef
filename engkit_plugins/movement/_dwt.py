"""Features of the discrete wavelet transform (Zhang et al. 2005)."""

from collections.abc import Callable, Sequence

import numpy as np
import pywt

from engkit.base import FeatureStage, require_choice, require_number
from engkit.containers import Picks


def coefficient_matrix(scales: Sequence[np.ndarray]) -> np.ndarray:
    """Return ``(..., scales, coefficients)``: a row for each scale, padded with zeros."""
    width = max(scale.shape[-1] for scale in scales)
    matrix = np.zeros((*scales[0].shape[:-1], len(scales), width))
    for row, scale in enumerate(scales):
        matrix[..., row, : scale.shape[-1]] = scale
    return matrix


_OF_ONE_SCALE: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "mav": lambda c: np.abs(c).mean(axis=-1),
    "energy": lambda c: np.square(c).sum(axis=-1) / 2,
    "max": lambda c: np.abs(c).max(axis=-1),
}


def dwt_features(
    x: np.ndarray, features: Sequence[str], wavelet: str, level: int, mode: str
) -> np.ndarray:
    """Return ``level + 1`` values of each feature in turn, for signals ``(..., times)``."""
    scales = pywt.wavedec(np.array(x), wavelet, mode, level)  # it needs a writable array
    columns = [
        np.linalg.svd(coefficient_matrix(scales), compute_uv=False)
        if name == "svd"
        else np.stack([_OF_ONE_SCALE[name](scale) for scale in scales], axis=-1)
        for name in features
    ]
    return np.concatenate(columns, axis=-1)


class DWTFeatures(FeatureStage):
    """Summaries of each channel's wavelet coefficients (Zhang et al. 2005).

    The scales are the last approximation and the details, coarse to fine. Each feature gives
    ``level + 1`` values for a channel, so the defaults give 12 for three channels. A window needs
    ``(filter length - 1) * 2**level`` samples: 56 by default.

    Parameters
    ----------
    features : str or list of str
        ``"mav"``, ``"energy"`` and ``"max"`` are the mean of ``|c|``, half the sum of ``c²`` and
        the largest ``|c|`` of each scale. ``"svd"`` is the singular values, largest first, of
        the matrix that has a scale in each row, padded with zeros.
    wavelet : str
        A discrete wavelet of PyWavelets.
    level : int
        The depth of the decomposition.
    mode : str
        How PyWavelets extends a window past its ends.
    picks : str, int or list, optional
        The channels. By default the good nerve channels.
    """

    def __init__(
        self,
        features: str | Sequence[str] = "svd",
        wavelet: str = "db4",
        level: int = 3,
        mode: str = "symmetric",
        picks: Picks = None,
    ) -> None:
        self.features = features
        self.wavelet = wavelet
        self.level = level
        self.mode = mode
        self.picks = picks

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Check the parameters."""
        self.features_ = np.atleast_1d(np.asarray(self.features, dtype=object)).tolist()
        for name in self.features_:
            require_choice("features", name, [*_OF_ONE_SCALE, "svd"])
        if not self.features_ or len(set(self.features_)) < len(self.features_):
            raise ValueError(f"features must name one or more, each once; got {self.features!r}.")
        if self.wavelet not in pywt.wavelist(kind="discrete"):
            raise ValueError(
                f"wavelet={self.wavelet!r} is not a discrete wavelet. Choose one such as 'db4' "
                "from pywt.wavelist(kind='discrete')."
            )
        require_number("level", self.level, at_least=1, at_most=24, whole=True)
        require_choice("mode", self.mode, pywt.Modes.modes)

    def min_times(self) -> int:
        """Return the length below which every coefficient of the last level feels the ends."""
        # The second bound gives the matrix as many singular values as it has rows.
        return int(max((pywt.Wavelet(self.wavelet).dec_len - 1) << self.level, 2 * self.level + 2))

    def compute(self, x: np.ndarray) -> np.ndarray:
        """Return the features of each window and channel."""
        return dwt_features(x, self.features_, self.wavelet, self.level, self.mode)

    def feature_names(self) -> list[str]:
        """Return names such as ``dwt_mav_a3``, ``dwt_mav_d1`` and ``dwt_svd_1``."""
        scales = [f"a{self.level}", *(f"d{level}" for level in range(self.level, 0, -1))]
        return [
            f"dwt_{name}_{rank if name == 'svd' else scale}"
            for name in self.features_
            for rank, scale in enumerate(scales, start=1)
        ]
