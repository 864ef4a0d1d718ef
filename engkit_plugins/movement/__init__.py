"""Stages and recipes that decode intended movements."""

from collections.abc import Callable
from typing import Any

from engkit import hookimpl
from engkit_plugins.movement import _recipes
from engkit_plugins.movement._augment import NoiseAugmenter
from engkit_plugins.movement._covariance import CovarianceFeatures
from engkit_plugins.movement._dwt import DWTFeatures
from engkit_plugins.movement._genetic import GeneticNetwork

__all__ = ["CovarianceFeatures", "DWTFeatures", "GeneticNetwork", "NoiseAugmenter"]


@hookimpl
def engkit_stages() -> dict[str, type]:
    """Register the stages."""
    return {
        "covariance_features": CovarianceFeatures,
        "dwt_features": DWTFeatures,
        "genetic_network": GeneticNetwork,
        "noise_augmenter": NoiseAugmenter,
    }


@hookimpl
def engkit_recipes() -> dict[str, Callable[[], Any]]:
    """Register the recipes."""
    return {"movement": _recipes.movement, "movement-paper": _recipes.movement_paper}
