"""``engkit info``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from engkit.cli._options import Json
from engkit.cli._print import print_json, print_table
from engkit.cli._reading import reads_files

_MOST_ROWS = 20
_LONGEST_LABEL = 90


def _short(label: str) -> str:
    return label if len(label) <= _LONGEST_LABEL else f"{label[: _LONGEST_LABEL - 3]}..."


def _print_rows(rows: list[dict[str, Any]], what: str) -> None:
    typer.echo()
    print_table(list(rows[0]), [list(row.values()) for row in rows[:_MOST_ROWS]])
    if len(rows) > _MOST_ROWS:
        typer.echo(f"and {len(rows) - _MOST_ROWS} more {what}, which --json lists")


def _channel_rows(channels: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return a row for each channel, or for each run of alike channels if they are many."""
    rows: list[dict[str, Any]] = []
    first = channels[0]
    for channel in channels:
        row = {
            "number": str(channel["number"]),
            "channel": channel["name"],
            "read as": channel["read_as"],
            "unit in file": channel["unit"],
            "rate (Hz)": f"{channel['sfreq']:.10g}",
        }
        alike = all(channel[key] == first[key] for key in ("read_as", "unit", "sfreq"))
        if rows and alike and len(channels) > _MOST_ROWS:
            rows[-1]["number"] = f"{first['number']}-{channel['number']}"
            rows[-1]["channel"] = f"{first['name']} to {channel['name']}"
        else:
            rows.append(row)
            first = channel
    return rows


def print_info(summary: dict[str, Any]) -> None:
    """Print what `engkit.reading.describe` returns."""
    recordings = summary["recordings"]
    print_table(["file", "reader"], [[summary["file"], summary["reader"]]])
    blocks = [
        {
            "recording": recording["name"],
            "rate (Hz)": f"{recording['sfreq']:.10g}",
            "samples": recording["n_times"],
            "length (s)": recording["duration"],
            "events": sum(event["count"] for event in recording["events"]),
        }
        for recording in recordings
    ]
    _print_rows(blocks, "recordings")
    shown: list = []
    for recording in recordings:
        if (rows := _channel_rows(recording["channels"])) not in shown:
            if shown:
                typer.echo(f"\nThe channels differ in {recording['name']!r}:")
            _print_rows(rows, "kinds of channel")
            shown.append(rows)
    totals: dict[str, dict[str, Any]] = {}
    for event in (event for recording in recordings for event in recording["events"]):
        row = totals.setdefault(event["label"], {"label": _short(event["label"]), "count": 0})
        row["count"] += event["count"]
        row["total (s)"] = row.get("total (s)", 0.0) + event["duration"]
    if totals:
        _print_rows(list(totals.values()), "labels")
    channels = (channel for recording in recordings for channel in recording["channels"])
    if any(channel["unit"] == "unknown" and channel["read_as"] == "seeg" for channel in channels):
        typer.echo("\nThe unit is unknown, so values are as stored. --unit and --gain give volts.")
        typer.echo("In Python, raw.plot(scalings=engkit.reading.scalings(raw)) shows it.")


@reads_files
def info(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings or folders.")],
    as_json: Json = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Show a file's recordings, rates, channels, units and events."""
    from engkit.reading import describe

    summaries, failed = [], False
    for path in files:
        try:
            summaries.append(describe(path, **reading))
        except (ValueError, OSError, ImportError) as error:
            if len(files) == 1:
                raise
            typer.echo(f"error: {error}", err=True)
            failed = True
    if as_json:
        print_json(summaries if len(files) > 1 else summaries[0])
    for index, summary in enumerate([] if as_json else summaries):
        typer.echo("\n" * bool(index), nl=False)
        print_info(summary)
    if failed:
        raise typer.Exit(1)
