"""Stages that combine the contacts of a cuff, to separate sources or conduction velocities."""

from collections.abc import Callable
from typing import Any

from engkit import hookimpl
from engkit_plugins.spatial._baselines import Beamformer, ContactAverage
from engkit_plugins.spatial._champagne import Champagne
from engkit_plugins.spatial._eigen import EigenFilter
from engkit_plugins.spatial._factors import factor_analysis
from engkit_plugins.spatial._ica import IcaSources
from engkit_plugins.spatial._recipes import sources, sources_paper
from engkit_plugins.spatial._solver import solve_champagne
from engkit_plugins.spatial._velocity import DelayAndAdd

__all__ = [
    "Beamformer",
    "Champagne",
    "ContactAverage",
    "DelayAndAdd",
    "EigenFilter",
    "IcaSources",
    "factor_analysis",
    "solve_champagne",
]


@hookimpl
def engkit_stages() -> dict[str, type]:
    """Register the stages."""
    return {
        "beamformer": Beamformer,
        "champagne": Champagne,
        "contact_average": ContactAverage,
        "delay_and_add": DelayAndAdd,
        "eigen_filter": EigenFilter,
        "ica_sources": IcaSources,
    }


@hookimpl
def engkit_recipes() -> dict[str, Callable[[], Any]]:
    """Register the recipes."""
    return {"sources": sources, "sources-paper": sources_paper}
