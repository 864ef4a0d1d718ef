"""The folder of ``--out``, which gets all of its files or none."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from engkit.files import atomic_write

REPORT, MODEL = "report.html", "model.skops"


def require_room(out: Path | None, overwrite: bool) -> None:
    """Raise before the work begins if its results would have nowhere to go."""
    if out is None:
        return
    nearest = next(folder for folder in (out, *out.parents) if folder.exists())
    if not nearest.is_dir():
        raise NotADirectoryError(f"{nearest} is a file. Give --out a folder.")
    if not overwrite and any((out / name).exists() for name in (REPORT, MODEL)):
        raise FileExistsError(f"{out} holds earlier results. Add --overwrite, or choose another.")


@contextmanager
def results_folder(out: Path, model: Any, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch folder that holds the model. Its files then move to ``out``."""
    from engkit import save

    with atomic_write(out / REPORT, overwrite) as report:
        save(model, report.with_name(MODEL))
        yield report.parent
    typer.echo(f"Wrote {out / REPORT}, with the results and the model beside it.", err=True)


def recording_names(recordings: list[Any]) -> list[str]:
    """Return each recording's name, numbered where names repeat."""
    names = [raw.info["description"] or "recording" for raw in recordings]
    return [f"{n} {i}" if names.count(n) > 1 else n for i, n in enumerate(names)]


def file_prefixes(recordings: list[Any]) -> list[str]:
    """Return a start of a file name for each recording, or nothing if there is only one."""
    names = [raw.info["description"] or "recording" for raw in recordings]
    safe = [re.sub(r"[^\w-]+", "_", name)[:60].strip("_") for name in names]
    return [f"{i}_{name}_" for i, name in enumerate(safe)] if len(names) > 1 else [""]
