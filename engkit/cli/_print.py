"""Print tables and JSON."""

import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

import typer

# A paragraph, or a table's header and rows. The terminal and the report show the same parts.
Part = str | tuple[Sequence[Any], Sequence[Sequence[Any]]]


# The warnings of the running command, which its report repeats.
warned: list[str] = []


def print_warning(message: Any, *_: Any, **__: Any) -> None:
    """Stand in for `warnings.showwarning`: one line, with no source file."""
    warned.append(str(message))
    typer.echo(f"warning: {message}", err=True)


def cell(value: Any) -> str:
    """Return a value as one line of text."""
    if isinstance(value, float):
        return f"{value:.3f}" if math.isfinite(value) else "-"
    # Escaping keeps a label from moving the cursor or breaking a row.
    text = "-" if value is None else str(value)
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def print_table(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
    """Print aligned columns: numbers to the right, text to the left."""
    body = [list(row) for row in rows]
    cells = [[cell(value) for value in row] for row in [header, *body]]
    columns = range(len(header))
    widths = [max(len(row[i]) for row in cells) for i in columns]
    right = [any(isinstance(row[i], int | float) for row in body) for i in columns]
    for row in cells:
        padded = [(row[i].rjust if right[i] else row[i].ljust)(widths[i]) for i in columns]
        typer.echo("  ".join(padded).rstrip())


def print_parts(parts: Iterable[Part]) -> None:
    """Print paragraphs and tables, with a blank line between them."""
    for index, part in enumerate(parts):
        if index:
            typer.echo()
        if isinstance(part, str):
            typer.echo(part)
        else:
            print_table(*part)


def counted(number: int, noun: str) -> str:
    """Return the number with the noun, singular or plural."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(result: Any) -> None:
    """Print strict JSON, in which NaN and infinity are null."""
    typer.echo(json.dumps(_plain(result), indent=2, default=str))
