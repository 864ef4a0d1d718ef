"""An example plugin for engkit: a stage, a reader and a recipe."""

from collections.abc import Callable

from sklearn.pipeline import Pipeline

import engkit
from engkit_example._reader import RigReader
from engkit_example._teager import TeagerEnergy

__all__ = ["TeagerEnergy"]


def teager() -> Pipeline:
    """Decode stimuli from the Teager energy between 800 and 2200 Hz."""
    classifier = Pipeline([("features", TeagerEnergy()), ("classify", engkit.make("balanced_lda"))])
    band = engkit.make("band_pass", low=800.0, high=2200.0)
    return Pipeline([("band", band), ("decode", engkit.WindowDecoder(classifier))])


@engkit.hookimpl
def engkit_stages() -> dict[str, type]:
    """Register the stage."""
    return {"teager_energy": TeagerEnergy}


@engkit.hookimpl
def engkit_readers() -> dict[str, type]:
    """Register the reader."""
    return {"rig": RigReader}


@engkit.hookimpl
def engkit_recipes() -> dict[str, Callable[[], Pipeline]]:
    """Register the recipe."""
    return {"teager": teager}
