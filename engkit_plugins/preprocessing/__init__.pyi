from ._band_pass import BandPass
from ._blanking import BlankArtefacts
from ._denoise import WaveletDenoise
from ._notch import MainsNotch
from ._reference import Rereference
from ._resample import Resample

__all__ = ["BandPass", "BlankArtefacts", "MainsNotch", "Rereference", "Resample", "WaveletDenoise"]
