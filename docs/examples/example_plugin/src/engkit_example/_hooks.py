"""The hooks. Each imports what it offers, so that ``engkit --help`` stays instant."""

from collections.abc import Callable

import engkit


@engkit.hookimpl
def engkit_stages() -> dict[str, type]:
    """Register the stage."""
    from engkit_example._teager import TeagerEnergy

    return {"teager_energy": TeagerEnergy}


@engkit.hookimpl
def engkit_readers() -> dict[str, type]:
    """Register the reader."""
    from engkit_example._reader import RigReader

    return {"rig": RigReader}


@engkit.hookimpl
def engkit_recipes() -> dict[str, Callable[[], object]]:
    """Register the recipe."""
    from engkit_example._recipe import teager

    return {"teager": teager}


@engkit.hookimpl
def engkit_jobs() -> dict[str, type]:
    """Register the job."""
    from engkit_example._job import ActivityJob

    return {"activity": ActivityJob}
