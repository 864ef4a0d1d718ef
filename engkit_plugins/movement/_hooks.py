"""The family's hooks."""

from collections.abc import Callable

from engkit import hookimpl
from engkit_plugins import movement


@hookimpl
def engkit_stages() -> dict[str, type]:
    """Register the stages."""
    return {
        "covariance_features": movement.CovarianceFeatures,
        "dwt_features": movement.DWTFeatures,
        "genetic_network": movement.GeneticNetwork,
        "noise_augmenter": movement.NoiseAugmenter,
    }


@hookimpl
def engkit_recipes() -> dict[str, Callable[[], object]]:
    """Register the recipes."""
    from engkit_plugins.movement._recipes import movement, movement_paper

    return {"movement": movement, "movement-paper": movement_paper}
