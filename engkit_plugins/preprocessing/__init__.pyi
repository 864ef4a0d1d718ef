from ._band_pass import BandPass
from ._blanking import BlankArtefacts
from ._denoise import WaveletDenoise
from ._iir import IIRFilter
from ._notch import MainsNotch
from ._reference import Rereference
from ._resample import Resample

__all__ = [
    "BandPass",
    "BlankArtefacts",
    "IIRFilter",
    "MainsNotch",
    "Rereference",
    "Resample",
    "WaveletDenoise",
]
