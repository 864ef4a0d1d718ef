"""``engkit apply``."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from engkit.cli._options import (
    JobName,
    Jobs,
    Json,
    Overwrite,
    Rename,
    Scheduler,
    Trust,
    parse_renames,
)
from engkit.cli._print import print_json, print_table, print_warning
from engkit.cli._reading import reads_files


def _print_outcomes(outcomes: list[Any], out: Path) -> None:
    rows = [
        [
            one.file,
            one.status,
            *([one.outputs[0].parent.name, one.summary] if one.outputs else "--"),
        ]
        for one in outcomes
    ]
    print_table(["file", "status", "folder", "result"], rows)
    counts = Counter(one.status for one in outcomes)
    typer.echo(
        f"\n{counts['done']} done, {counts['skipped']} skipped as finished, {counts['failed']} "
        "failed." + f" The results are in {out}." * (counts["failed"] < len(outcomes))
    )


@reads_files
def apply(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A saved model.")],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Each file gets a folder of results here.")
    ] = Path("engkit-results"),
    rename: Rename = None,
    own_options: Annotated[
        bool,
        typer.Option("--own-options", help="Read without the options that the model remembers."),
    ] = False,
    no_report: Annotated[
        bool, typer.Option("--no-report", help="Write no report, which takes 5 MB a file.")
    ] = False,
    overwrite: Overwrite = False,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    job: JobName = None,
    trust: Trust = None,
    as_json: Json = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Run a saved model on recordings. A rerun skips those that are finished.

    A file with labels is scored. A file that fails does not stop the others, and makes the exit
    status 1.
    """
    from engkit.jobs import apply_to_files

    names = parse_renames(rename)
    outcomes = apply_to_files(
        model,
        files,
        out,
        reading=reading,
        remember=not own_options,
        rename=names,
        report=not no_report,
        overwrite=overwrite,
        jobs=jobs,
        scheduler=scheduler,
        job=job,
        trusted=trust or (),
    )
    if as_json:
        print_json([asdict(outcome) for outcome in outcomes])
    else:
        _print_outcomes(outcomes, out)
    for outcome in outcomes:
        for warning in outcome.warnings:
            print_warning(f"{outcome.file}: {warning}")
        if outcome.status == "failed":
            typer.echo(f"error: {outcome.file}: {outcome.summary}", err=True)
    if any(outcome.status == "failed" for outcome in outcomes):
        raise typer.Exit(1)
