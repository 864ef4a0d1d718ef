"""Stages and recipes that decode intended movements."""

from engkit import hookimpl
from engkit_plugins.movement._augment import NoiseAugmenter
from engkit_plugins.movement._dwt import DWTFeatures
from engkit_plugins.movement._genetic import GeneticNetwork

__all__ = ["DWTFeatures", "GeneticNetwork", "NoiseAugmenter"]


@hookimpl
def engkit_stages() -> dict[str, type]:
    """Register the stages."""
    return {
        "dwt_features": DWTFeatures,
        "genetic_network": GeneticNetwork,
        "noise_augmenter": NoiseAugmenter,
    }
