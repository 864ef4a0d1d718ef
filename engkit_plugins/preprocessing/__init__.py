"""Stages that clean a signal."""

from engkit import hookimpl
from engkit_plugins.preprocessing._band_pass import BandPass
from engkit_plugins.preprocessing._notch import MainsNotch

__all__ = ["BandPass", "MainsNotch"]


@hookimpl
def engkit_stages() -> dict[str, type]:
    """Register the stages."""
    return {"band_pass": BandPass, "mains_notch": MainsNotch}
