"""``engkit plugins``."""

import warnings

import typer

from engkit.cli._options import Json
from engkit.cli._print import print_json, print_table


def plugins(as_json: Json = False) -> None:
    """List the installed stages, readers, recipes and jobs."""
    from engkit.plugins import PluginWarning, catalogue

    with warnings.catch_warnings(action="ignore", category=PluginWarning):
        found = catalogue()
    header = ["name", "kind", "package", "version", "summary"]
    entries = sorted(found.entries, key=lambda e: (e.group != "stage", e.kind, e.name))
    rows = [[getattr(entry, field) for field in header] for entry in entries]
    if as_json:
        print_json([dict(zip(header, row, strict=True)) for row in rows])
    else:
        print_table(header, rows)
    for failure in found.failures:
        typer.echo(f"warning: {failure}", err=True)
    if found.conflicts:
        raise ValueError(" ".join(found.conflicts.values()))
