"""``engkit live``."""

import shutil
import sys
import time
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from engkit.cli._options import JobName, Json, Overwrite, Rename, Trust, parse_renames
from engkit.cli._print import print_json, print_warning

Network = Annotated[
    bool,
    typer.Option(
        "--network", help="Reach other computers, by your LSL settings. LSL has no authentication."
    ),
]


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


class _Display:
    """Keeps one line of a terminal up to date. A log gets a line a second, and each new state."""

    def __init__(self, reports: bool) -> None:
        self.reports = reports
        self.terminal, self.due, self.state, self.width = sys.stderr.isatty(), 0.0, "", 0

    def update(self, update: Any) -> None:
        if time.monotonic() < self.due and update.state == self.state:
            return
        self.due, self.state = time.monotonic() + (0.1 if self.terminal else 1.0), update.state
        if self.terminal:
            line = str(update)[: shutil.get_terminal_size().columns - 1]
            typer.echo(f"\r{line:<{self.width}}", err=True, nl=update.state == "ended")
            self.width = 0 if update.state == "ended" else len(line)
        else:
            typer.echo(str(update), err=True)
        if update.state == "ended" and self.reports:
            typer.echo("The data are saved. Writing the report; Ctrl-C leaves it out.", err=True)

    def clear(self) -> None:
        if self.width:
            typer.echo(f"\r{'':<{self.width}}\r", err=True, nl=False)
        self.width = 0

    def warn(self, message: Any, *_: Any, **__: Any) -> None:
        self.clear()
        print_warning(message)


def live(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A saved model.")],
    stream: Annotated[str, _option("NAME", "The amplifier's LSL stream.")],
    duration: Annotated[
        float | None, _option("SECONDS", "How long to run. By default until Ctrl-C.")
    ] = None,
    out: Annotated[
        Path | None, _option("DIR", "Keep the results and the signal received here.")
    ] = None,
    publish: Annotated[
        str | None, _option("NAME", "The results' stream. By default the input's with -engkit.")
    ] = None,
    events: Annotated[
        str | None, _option("NAME", "A stream of markers to keep. By default that with -events.")
    ] = None,
    rename: Rename = None,
    unit: Annotated[
        str | None,
        typer.Option("--unit", metavar="UNIT", help="The nerve channels' unit, such as uV."),
    ] = None,
    gain: Annotated[float | None, _option("X", "Multiply the nerve channels by this.")] = None,
    jitter: Annotated[
        float | None, _option("SECONDS", "The largest jump of the time stamps that is no loss.")
    ] = None,
    max_backlog: Annotated[
        float, _option("SECONDS", "Skip ahead once samples have waited this long.")
    ] = 5.0,
    wait: Annotated[float, _option("SECONDS", "How long to wait for the stream.")] = 30.0,
    bad: Annotated[
        list[str] | None, _option("NAME", "A channel to do without. Repeatable.")
    ] = None,
    track: Annotated[
        bool, typer.Option("--track", help="Follow slow drift of spike units, or of the gain.")
    ] = False,
    network: Network = False,
    no_report: Annotated[
        bool, typer.Option("--no-report", help="End at once, without the report.")
    ] = False,
    overwrite: Overwrite = False,
    job: JobName = None,
    trust: Trust = None,
    as_json: Json = False,
) -> None:
    """Run a saved model on an amplifier's Lab Streaming Layer stream.

    The results and the state of the input go out as LSL streams, for a stimulator or a prosthesis.
    """
    from engkit.live import run

    display = _Display(reports=out is not None and not no_report)
    warnings.showwarning = display.warn  # main puts its own back
    try:
        result = run(
            model,
            stream,
            display.update,
            duration=duration,
            out=out,
            publish=publish,
            events=events,
            rename=parse_renames(rename),
            unit=unit,
            gain=gain,
            jitter=jitter,
            max_backlog=max_backlog,
            wait=wait,
            bads=bad or (),
            track=track,
            network=network,
            report=not no_report,
            overwrite=overwrite,
            job=job,
            trusted=trust or (),
        )
    finally:
        display.clear()
    if as_json:
        print_json(result.summary | {"findings": [asdict(one) for one in result.findings]})
    else:
        typer.echo(str(result))
    if out is not None and result.summary:
        typer.echo(f"The results and the signal received are in {out}.", err=True)
