"""The family's hooks."""

from collections.abc import Callable

from engkit import hookimpl
from engkit_plugins import spatial


@hookimpl
def engkit_stages() -> dict[str, type]:
    """Register the stages."""
    return {
        "beamformer": spatial.Beamformer,
        "champagne": spatial.Champagne,
        "contact_average": spatial.ContactAverage,
        "delay_and_add": spatial.DelayAndAdd,
        "eigen_filter": spatial.EigenFilter,
        "ica_sources": spatial.IcaSources,
    }


@hookimpl
def engkit_recipes() -> dict[str, Callable[[], object]]:
    """Register the recipes."""
    from engkit_plugins.spatial._recipes import sources, sources_paper

    return {"sources": sources, "sources-paper": sources_paper}


@hookimpl
def engkit_jobs() -> dict[str, type]:
    """Register the job."""
    from engkit_plugins.spatial._job import SeparateJob

    return {"separate": SeparateJob}
