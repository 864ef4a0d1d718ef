"""Stages that describe windows by numbers."""

from engkit import hookimpl
from engkit_plugins.features._autocorrelation import AcorrFeatures
from engkit_plugins.features._autoregressive import ARFeatures, CepstralFeatures
from engkit_plugins.features._band_power import BandPowerFeatures
from engkit_plugins.features._function import FunctionFeatures
from engkit_plugins.features._hos import HOSFeatures
from engkit_plugins.features._sets import CuffFeatures
from engkit_plugins.features._time import TimeFeatures
from engkit_plugins.features._wden import WDENFeatures

__all__ = [
    "ARFeatures",
    "AcorrFeatures",
    "BandPowerFeatures",
    "CepstralFeatures",
    "CuffFeatures",
    "FunctionFeatures",
    "HOSFeatures",
    "TimeFeatures",
    "WDENFeatures",
]


@hookimpl
def engkit_stages() -> dict[str, type]:
    """Register the stages."""
    return {
        "acorr_features": AcorrFeatures,
        "ar_features": ARFeatures,
        "band_power_features": BandPowerFeatures,
        "cepstral_features": CepstralFeatures,
        "cuff_features": CuffFeatures,
        "function_features": FunctionFeatures,
        "hos_features": HOSFeatures,
        "time_features": TimeFeatures,
        "wden_features": WDENFeatures,
    }
