"""A recipe."""

from sklearn.pipeline import Pipeline

import engkit
from engkit_example._teager import TeagerEnergy


def teager() -> Pipeline:
    """Decode stimuli from the Teager energy between 800 and 2200 Hz."""
    classifier = Pipeline([("features", TeagerEnergy()), ("classify", engkit.make("balanced_lda"))])
    band = engkit.make("band_pass", low=800.0, high=2200.0)
    return Pipeline([("band", band), ("decode", engkit.WindowDecoder(classifier))])
