"""Stages that clean a signal."""

from engkit import hookimpl
from engkit_plugins.preprocessing._band_pass import BandPass
from engkit_plugins.preprocessing._blanking import BlankArtefacts
from engkit_plugins.preprocessing._denoise import WaveletDenoise
from engkit_plugins.preprocessing._notch import MainsNotch
from engkit_plugins.preprocessing._reference import Rereference
from engkit_plugins.preprocessing._resample import Resample

__all__ = ["BandPass", "BlankArtefacts", "MainsNotch", "Rereference", "Resample", "WaveletDenoise"]


@hookimpl
def engkit_stages() -> dict[str, type]:
    """Register the stages."""
    return {
        "band_pass": BandPass,
        "blank_artefacts": BlankArtefacts,
        "mains_notch": MainsNotch,
        "rereference": Rereference,
        "resample": Resample,
        "wavelet_denoise": WaveletDenoise,
    }
