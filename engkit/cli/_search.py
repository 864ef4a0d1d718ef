"""``engkit search``."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from engkit.cli._options import JobName, Jobs, Json, Overwrite, Scheduler
from engkit.cli._print import deliver
from engkit.cli._reading import reads_files
from engkit.cli._signature import job_parameter, with_parameters
from engkit.jobs._job import Job, keywords


def search_command(installed: Iterable[Job]) -> Callable[..., Any]:
    """Return the command, with each job's options that say what is true."""
    known = {name: keyword for job in installed for name, keyword in keywords(job.truths).items()}
    # Another job's pipeline must not need them.
    known = {name: k._replace(default=None) if k.required else k for name, k in known.items()}

    def search(
        pipeline: Annotated[
            Path, typer.Argument(metavar="PIPELINE.toml", help="A pipeline and a grid.")
        ],
        files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings.")],
        test: Annotated[
            list[Path] | None,
            typer.Option(
                metavar="FILE...", help="Test the winner on these, and not on each recording's end."
            ),
        ] = None,
        folds: Annotated[
            int | None, typer.Option(min=2, metavar="N", help="By default the file's, else 4.")
        ] = None,
        out: Annotated[
            Path | None,
            typer.Option(metavar="DIR", help="Write model.skops, best.toml and search.csv here."),
        ] = None,
        overwrite: Overwrite = False,
        jobs: Jobs = 1,
        scheduler: Scheduler = None,
        job: JobName = None,
        as_json: Json = False,
        *,
        reading: dict[str, Any],
        **options: Any,
    ) -> None:
        """Search a grid on folds that are contiguous in time, and test the winner on new data."""
        from engkit.jobs import _search
        from engkit.jobs._writing import MODEL, REPORT, require_room

        require_room(out, overwrite, [MODEL, REPORT, *_search.FILES])  # not after hours of work
        given = {name: value for name, value in options.items() if value != known[name].default}
        given |= {"test": test, "folds": folds, "jobs": jobs, "scheduler": scheduler, "job": job}
        deliver(_search.search(pipeline, files, reading=reading, **given), as_json, out, overwrite)

    added = [job_parameter(*item) for item in known.items()]
    return reads_files(with_parameters(search, added, at=4))
