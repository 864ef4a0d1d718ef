from ._cwt import select_scales
from ._detectors import ThresholdDetector, WaveletDetector
from ._features import SpikePCA, SpikeWavelets
from ._length import LengthEstimator
from ._rates import firing_rates, unit_linearity
from ._sorters import KMeansSorter, TemplateSorter
from ._sorting._sorter import MatchingSorter
from ._units import count_units, pair_units

__all__ = [
    "KMeansSorter",
    "LengthEstimator",
    "MatchingSorter",
    "SpikePCA",
    "SpikeWavelets",
    "TemplateSorter",
    "ThresholdDetector",
    "WaveletDetector",
    "count_units",
    "firing_rates",
    "pair_units",
    "select_scales",
    "unit_linearity",
]
