from ._curation import UnitEditor, curate
from ._cwt import select_scales
from ._detectors import ThresholdDetector, WaveletDetector
from ._features import SpikePCA, SpikeWavelets
from ._fibres._sorter import FibreSorter
from ._length import LengthEstimator
from ._rates import firing_rates, unit_linearity
from ._sorters import KMeansSorter, TemplateSorter
from ._sorting._sorter import MatchingSorter
from ._spikeinterface import from_spikeinterface, to_spikeinterface
from ._units import count_units, pair_units

__all__ = [
    "FibreSorter",
    "KMeansSorter",
    "LengthEstimator",
    "MatchingSorter",
    "SpikePCA",
    "SpikeWavelets",
    "TemplateSorter",
    "ThresholdDetector",
    "UnitEditor",
    "WaveletDetector",
    "count_units",
    "curate",
    "firing_rates",
    "from_spikeinterface",
    "pair_units",
    "select_scales",
    "to_spikeinterface",
    "unit_linearity",
]
