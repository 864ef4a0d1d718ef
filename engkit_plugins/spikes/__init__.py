"""Spike detection and sorting, and muscle length from the units."""

from collections.abc import Callable

from sklearn.pipeline import Pipeline

from engkit import hookimpl
from engkit_plugins.preprocessing import BandPass, MainsNotch
from engkit_plugins.spikes._cwt import select_scales
from engkit_plugins.spikes._detectors import ThresholdDetector, WaveletDetector
from engkit_plugins.spikes._features import SpikePCA, SpikeWavelets
from engkit_plugins.spikes._length import LengthEstimator
from engkit_plugins.spikes._rates import firing_rates, unit_linearity
from engkit_plugins.spikes._sorters import KMeansSorter, TemplateSorter
from engkit_plugins.spikes._sorting._sorter import MatchingSorter
from engkit_plugins.spikes._units import count_units, pair_units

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


def _spikes() -> Pipeline:
    """Sort spikes by whitened template matching, with no number of units given."""
    return Pipeline([("sort", MatchingSorter())])


def _spikes_paper() -> Pipeline:
    """Detect spikes with the cgau1 wavelet and sort them by k-means (Djilas et al. 2010)."""
    return Pipeline(
        [
            ("notch", MainsNotch()),
            ("band", BandPass(low=300.0, high=None, transition=200.0)),
            ("detect", WaveletDetector()),
            ("sort", KMeansSorter(SpikeWavelets())),
        ]
    )


@hookimpl
def engkit_stages() -> dict[str, type]:
    """Register the stages."""
    return {
        "kmeans_sorter": KMeansSorter,
        "length_estimator": LengthEstimator,
        "matching_sorter": MatchingSorter,
        "spike_pca": SpikePCA,
        "spike_wavelets": SpikeWavelets,
        "template_sorter": TemplateSorter,
        "threshold_detector": ThresholdDetector,
        "wavelet_detector": WaveletDetector,
    }


@hookimpl
def engkit_recipes() -> dict[str, Callable[[], Pipeline]]:
    """Register the recipes."""
    return {"spikes": _spikes, "spikes-paper": _spikes_paper}
