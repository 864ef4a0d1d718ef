"""The family's hooks."""

from engkit import hookimpl
from engkit_plugins import preprocessing


@hookimpl
def engkit_stages() -> dict[str, type]:
    """Register the stages."""
    return {
        "band_pass": preprocessing.BandPass,
        "blank_artefacts": preprocessing.BlankArtefacts,
        "iir_filter": preprocessing.IIRFilter,
        "mains_notch": preprocessing.MainsNotch,
        "rereference": preprocessing.Rereference,
        "resample": preprocessing.Resample,
        "wavelet_denoise": preprocessing.WaveletDenoise,
    }
