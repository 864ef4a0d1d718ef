"""Pipelines that decode intended movements."""

from sklearn.pipeline import Pipeline

from engkit import WindowDecoder
from engkit_plugins.decoding import BalancedLDA, HMMSmoother
from engkit_plugins.movement._augment import NoiseAugmenter
from engkit_plugins.movement._covariance import CovarianceFeatures
from engkit_plugins.movement._dwt import DWTFeatures
from engkit_plugins.movement._genetic import GeneticNetwork


def movement_paper() -> Pipeline:
    """Decode movements as published: wavelet singular values, noisy copies, genetic network."""
    network = Pipeline([("features", DWTFeatures()), ("classify", GeneticNetwork(random_state=0))])
    augmented = NoiseAugmenter(network, random_state=0)
    return Pipeline([("decode", WindowDecoder(augmented, window=128 / 5000, overlap=35 / 128))])


def movement() -> Pipeline:
    """Decode movements: covariance, band powers and time domain, balanced LDA, HMM smoother."""
    features = CovarianceFeatures(time_domain=True)
    classifier = Pipeline([("features", features), ("classify", BalancedLDA())])
    # Just under 300 ms, so that rounding to whole samples never passes that.
    smoother = HMMSmoother(delay=0.29)
    decoder = WindowDecoder(classifier, window=0.1, overlap=0.5, smoother=smoother, jitter=0.2)
    return Pipeline([("decode", decoder)])
