from ._baselines import Beamformer, ContactAverage
from ._champagne import Champagne
from ._eigen import EigenFilter
from ._factors import factor_analysis
from ._ica import IcaSources
from ._solver import solve_champagne
from ._velocity import DelayAndAdd

__all__ = [
    "Beamformer",
    "Champagne",
    "ContactAverage",
    "DelayAndAdd",
    "EigenFilter",
    "IcaSources",
    "factor_analysis",
    "solve_champagne",
]
