"""The features and feature sets of Raspopovic et al. 2010, by their published names."""

import numpy as np

from engkit.base import FeatureStage, require_choice
from engkit.containers import Picks, Windows
from engkit_plugins.features._autocorrelation import AcorrFeatures
from engkit_plugins.features._autoregressive import ARFeatures, CepstralFeatures
from engkit_plugins.features._hos import HOSFeatures
from engkit_plugins.features._time import TimeFeatures
from engkit_plugins.features._wden import WDENFeatures


def _sets() -> dict[str, list[FeatureStage]]:
    return {
        **{name: [TimeFeatures(name)] for name in ("MAV", "VAR", "WL", "DFT")},
        "WDEN": [WDENFeatures()],
        "AR": [ARFeatures()],
        "CEPS": [CepstralFeatures()],
        "HOS2": [HOSFeatures("hos2")],
        "HOS3": [HOSFeatures("hos3")],
        "ACORR": [AcorrFeatures("min_value")],
        "MULTI1": [TimeFeatures(["mav", "wl"])],
        "MULTI2": [TimeFeatures(["mav", "var", "wl"])],
        "MULTI3": [TimeFeatures(["mav", "var", "wl", "dft"])],
        "MULTI4": [TimeFeatures(["mav", "wl"]), HOSFeatures("hos3")],
    }


class CuffFeatures(FeatureStage):
    """A feature or set of Raspopovic et al. 2010, chosen by one searchable name.

    Parameters
    ----------
    name : str
        MAV, VAR, WL, DFT, WDEN, AR, CEPS, HOS2, HOS3, ACORR (the first minimum), MULTI1 (MAV and
        WL), MULTI2 (MAV, VAR, WL), MULTI3 (MAV, VAR, WL, DFT) or MULTI4 (MAV, WL, HOS3).
    picks : str, int or list, optional
        The channels. By default the good nerve channels.
    sfreq : float, optional
        The sampling rate of bare arrays, for ACORR.

    Attributes
    ----------
    parts_ : list of FeatureStage
        The fitted stages that compute the set.
    """

    def __init__(
        self, name: str = "MULTI3", picks: Picks = None, sfreq: float | None = None
    ) -> None:
        self.name = name
        self.picks = picks
        self.sfreq = sfreq

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Fit the set's parts."""
        sets, name = _sets(), str(self.name).upper()
        require_choice("name", name, sets)
        shortest = min(x.shape[-1] for x in excerpts)
        windows = Windows([x[:, :shortest] for x in excerpts], self.sfreq_, self.ch_names_)
        self.parts_ = [part.fit(windows) for part in sets[name]]

    def min_times(self) -> int:
        """Return the most that any part needs."""
        return max(part.min_times() for part in self.parts_)

    def feature_names(self) -> list[str]:
        """Return the features' names."""
        return [name for part in self.parts_ for name in part.feature_names()]

    def compute(self, x: np.ndarray) -> np.ndarray:
        """Return ``(windows, channels, features)``."""
        return np.dstack([part.compute(x) for part in self.parts_])
