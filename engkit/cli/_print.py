"""Print results, tables, JSON and warnings."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from engkit.files import plain_json
from engkit.jobs._parts import Table, cell

if TYPE_CHECKING:
    from engkit.jobs import Result

_MOST_OF_A_KIND = 6


def print_warning(message: Any, *_: Any, **__: Any) -> None:
    """Stand in for `warnings.showwarning`: one line, with no source file."""
    typer.echo(f"warning: {cell(' '.join(str(message).splitlines()))}", err=True)


def warning_printer() -> Callable[..., None]:
    """Return a `print_warning` that stops after a few findings of one kind, and says so."""
    seen = Counter[str]()

    def show(message: Any, *_: Any, **__: Any) -> None:
        kind = getattr(getattr(message, "finding", None), "kind", "")
        seen[kind] += 1
        if not kind or seen[kind] <= _MOST_OF_A_KIND:
            print_warning(message)
        elif seen[kind] == _MOST_OF_A_KIND + 1:
            print_warning(f"There are more of the kind {kind!r}. The report of --out has them all.")

    return show


def print_table(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
    """Print aligned columns: numbers to the right, text to the left."""
    typer.echo(str(Table(header, list(rows))))


def print_json(result: Any) -> None:
    """Print strict JSON, in which NaN and infinity are null."""
    typer.echo(json.dumps(plain_json(result), indent=2, default=str))


def deliver(result: Result, as_json: bool, out: Path | None, overwrite: bool) -> None:
    """Print a result, and save it if there is a folder for it."""
    if as_json:
        print_json(result.summary)
    else:
        typer.echo(str(result))
    if out is not None:
        typer.echo(f"Wrote {result.save(out, overwrite)}, with the results beside it.", err=True)
