"""The default sorter."""

from typing import Any

from sklearn.pipeline import Pipeline

from engkit import hookimpl
from engkit_plugins.spikes.sorting._sorter import MatchingSorter

__all__ = ["MatchingSorter"]


def spikes() -> Pipeline:
    """Sort spikes by whitened template matching, with no number of units given."""
    return Pipeline([("sort", MatchingSorter())])


@hookimpl
def engkit_stages() -> dict[str, type]:
    """Register the stages."""
    return {"matching_sorter": MatchingSorter}


@hookimpl
def engkit_recipes() -> dict[str, Any]:
    """Register the recipes."""
    return {"spikes": spikes}
