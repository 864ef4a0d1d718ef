"""The family's hooks."""

from collections.abc import Callable

from engkit import hookimpl
from engkit_plugins import evoked


@hookimpl
def engkit_stages() -> dict[str, type]:
    """Register the stages."""
    return {
        "average_sweeps": evoked.AverageSweeps,
        "cut_sweeps": evoked.CutSweeps,
        "filter_averages": evoked.FilterAverages,
        "reject_sweeps": evoked.RejectSweeps,
        "remove_artefacts": evoked.RemoveArtefacts,
        "response_measures": evoked.ResponseMeasures,
    }


@hookimpl
def engkit_recipes() -> dict[str, Callable[[], object]]:
    """Register the recipe."""
    from engkit_plugins.evoked import _recipes

    return {"evoked": _recipes.evoked}


@hookimpl
def engkit_jobs() -> dict[str, type]:
    """Register the job."""
    from engkit_plugins.evoked._job import EvokedJob

    return {"evoked": EvokedJob}
