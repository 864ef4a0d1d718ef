"""Pipelines that decode stimuli from a cuff."""

from sklearn.pipeline import Pipeline

from engkit import WindowDecoder
from engkit_plugins.decoding._classifiers import GridSVM
from engkit_plugins.decoding._episodes import EpisodeSmoother
from engkit_plugins.decoding._lda import BalancedLDA
from engkit_plugins.decoding._scaler import MaxScaler
from engkit_plugins.decoding._vote import MajorityVote
from engkit_plugins.features import BandPowerFeatures, CuffFeatures
from engkit_plugins.interference import LineRemover
from engkit_plugins.preprocessing import BandPass


def cuff_paper() -> Pipeline:
    """Decode stimuli as published: 800-2200 Hz, MULTI3, RBF SVM, vote of five."""
    classifier = Pipeline(
        [("features", CuffFeatures("MULTI3")), ("scale", MaxScaler()), ("classify", GridSVM())]
    )
    decoder = WindowDecoder(classifier, window=0.1, smoother=MajorityVote(k=2))
    return Pipeline([("band", BandPass(800.0, 2200.0)), ("decode", decoder)])


def cuff() -> Pipeline:
    """Decode stimuli from a cuff: lines removed, band powers, balanced LDA, episode smoother."""
    features = BandPowerFeatures(700.0, 3000.0, n_bands=8, burst_parts=5)
    classifier = Pipeline([("features", features), ("classify", BalancedLDA())])
    decoder = WindowDecoder(classifier, window=0.1, smoother=EpisodeSmoother(delay=0.3))
    # The features set the upper edge, which follows the rate. This filter stops by 525 Hz.
    band = BandPass(700.0, None)
    return Pipeline([("band", band), ("lines", LineRemover(low=525.0)), ("decode", decoder)])
