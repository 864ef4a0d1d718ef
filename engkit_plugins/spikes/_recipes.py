"""Pipelines that sort spikes."""

from sklearn.pipeline import Pipeline

from engkit_plugins.preprocessing import BandPass, MainsNotch
from engkit_plugins.spikes._detectors import WaveletDetector
from engkit_plugins.spikes._features import SpikeWavelets
from engkit_plugins.spikes._sorters import KMeansSorter
from engkit_plugins.spikes._sorting._sorter import MatchingSorter


def spikes() -> Pipeline:
    """Sort spikes by whitened template matching, with no number of units given."""
    return Pipeline([("sort", MatchingSorter())])


def spikes_paper() -> Pipeline:
    """Detect spikes with the cgau1 wavelet and sort them by k-means (Djilas et al. 2010)."""
    return Pipeline(
        [
            ("notch", MainsNotch()),
            ("band", BandPass(low=300.0, high=None, transition=200.0)),
            ("detect", WaveletDetector()),
            ("sort", KMeansSorter(SpikeWavelets())),
        ]
    )
