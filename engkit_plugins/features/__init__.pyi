from ._autocorrelation import AcorrFeatures
from ._autoregressive import ARFeatures, CepstralFeatures
from ._band_power import BandPowerFeatures
from ._function import FunctionFeatures
from ._hos import HOSFeatures
from ._sets import CuffFeatures
from ._time import TimeFeatures
from ._wden import WDENFeatures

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
