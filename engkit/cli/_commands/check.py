"""``engkit check``."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from engkit.cli._options import Json
from engkit.cli._print import print_json
from engkit.cli._reading import reads_files
from engkit.jobs._parts import cell, counted


@reads_files
def check(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings or folders.")],
    as_json: Json = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Find flat, noisy and clipped channels, dropouts, hum, other lines and ECG."""
    from engkit import health
    from engkit.jobs._recordings import gather

    checked, findings, errors = [], [], []
    for path in files:  # one by one, so that only one is in memory and a bad one stops no other
        try:
            recordings = gather(path, reading)
            names = [f"{path} {name}" for name in recordings.names]
            names = names if len(names) > 1 else [str(path)]
            findings += health.check(recordings, names)
            checked += names
        except (ValueError, OSError, ImportError) as error:
            if len(files) == 1:
                raise
            typer.echo(f"error: {cell(error)}", err=True)
            errors.append(str(error))
    if as_json:
        print_json({"recordings": checked, "findings": [*map(asdict, findings)], "errors": errors})
    else:
        for finding in findings:
            typer.echo(f"{cell(finding.place)}: {cell(finding.text)}\n    {finding.remedy}")
        count = counted(len(findings), "finding") if findings else "No findings"
        typer.echo(f"{count} in {counted(len(checked), 'recording')}.")
    if errors:
        raise typer.Exit(1)
