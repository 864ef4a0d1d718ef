"""``engkit recalibrate``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from engkit.cli._options import JobName, Json, Overwrite, Rename, Trust, parse_renames
from engkit.cli._print import deliver
from engkit.cli._reading import reads_files


@reads_files
def recalibrate(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A saved model.")],
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Rest, or labelled data, of the new day."),
    ],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Write the new model and a report here.")
    ],
    label: Annotated[
        str | None,
        typer.Option(metavar="folder|name", help="Each file is one trial, labelled by this."),
    ] = None,
    name: Annotated[
        list[str] | None,
        typer.Option(metavar="SOURCE", help="For spatial filters: each file's source, in order."),
    ] = None,
    bad: Annotated[
        list[str] | None,
        typer.Option(metavar="CHANNEL", help="A contact to do without. Repeatable."),
    ] = None,
    rename: Rename = None,
    overwrite: Overwrite = False,
    job: JobName = None,
    trust: Trust = None,
    as_json: Json = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Bring a saved model to a later day, from rest or a few labelled seconds.

    Unannotated time is rest. The files are read with the options of training.
    """
    from engkit import jobs
    from engkit.jobs._writing import require_room

    require_room(out, overwrite)
    options: dict[str, Any] = {k: v for k, v in {"label": label, "names": name}.items() if v}
    result = jobs.recalibrate(
        model,
        files,
        reading=reading,
        rename=parse_renames(rename),
        bads=bad or (),
        job=job,
        trusted=trust or (),
        **options,
    )
    deliver(result, as_json, out, overwrite)
