"""The command that each job gets."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from engkit.cli._options import Json, Out, Overwrite, Recipe, Settings, parse_settings
from engkit.cli._print import deliver
from engkit.cli._reading import reads_files
from engkit.cli._signature import job_parameter, parameter, with_parameters
from engkit.jobs._job import Job, keywords


def job_command(name: str, job: Job) -> Callable[..., Any]:
    """Return the command: the job's docstring and options, then those that all jobs have."""

    def command(
        files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings.")],
        out: Out = None,
        overwrite: Overwrite = False,
        as_json: Json = False,
        *,
        reading: dict[str, Any],
        **options: Any,
    ) -> None:
        from engkit.jobs import run
        from engkit.jobs._writing import require_room

        require_room(out, overwrite)
        settings = parse_settings(options.pop("settings", None))
        result = run(name, files, settings=settings, reading=reading, **options)
        deliver(result, as_json, out, overwrite)

    command.__doc__ = inspect.getdoc(job)
    added = [job_parameter(*item) for item in keywords(job.run).items()]
    if job.recipe is not None:
        added += [parameter("recipe", Recipe, job.recipe), parameter("settings", Settings)]
    return reads_files(with_parameters(command, added, at=1))
