"""The family's hooks."""

from engkit import hookimpl
from engkit_plugins import features


@hookimpl
def engkit_stages() -> dict[str, type]:
    """Register the stages."""
    return {
        "acorr_features": features.AcorrFeatures,
        "ar_features": features.ARFeatures,
        "band_power_features": features.BandPowerFeatures,
        "cepstral_features": features.CepstralFeatures,
        "cuff_features": features.CuffFeatures,
        "function_features": features.FunctionFeatures,
        "hos_features": features.HOSFeatures,
        "time_features": features.TimeFeatures,
        "wden_features": features.WDENFeatures,
    }
