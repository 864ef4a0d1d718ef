"""The ``engkit`` command. Each command's module imports heavy libraries only when it runs."""

import os
import pkgutil
import sys
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

import typer

from engkit.cli._demo import demo_command
from engkit.cli._job import job_command
from engkit.cli._print import warning_printer
from engkit.cli._search import search_command
from engkit.plugins import PluginWarning, catalogue

__all__ = ["main"]

_FIXED = {
    name.replace("_", "-"): getattr(import_module(f"engkit.cli._commands.{name}"), name)
    for _, name, _ in pkgutil.iter_modules([str(Path(__file__).with_name("_commands"))])
}


def _show_version(asked: bool) -> None:
    if asked:
        import engkit

        typer.echo(f"engkit {engkit.__version__}")
        raise typer.Exit


def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    pass


def _job_commands() -> dict[str, Any]:
    found, jobs, commands = catalogue("job"), {}, {}
    for entry in found.entries:
        try:
            if entry.name in ("demo", "search", *_FIXED):
                raise ValueError("engkit has a command of that name. Rename the job.")
            job = entry.target()
            command = job_command(entry.name, job)
            if entry.package != "engkit":  # a fault in its options must not stop other commands
                _application({"own": command, "search": search_command([job])}, check=True)
            jobs[entry.name], commands[entry.name] = job, command
        except Exception as error:
            message = f"The job {entry.name!r} of package {entry.package} has no command: {error}"
            warnings.warn(message, PluginWarning, stacklevel=2)
    return {
        "demo": demo_command(jobs.values()),
        **dict(sorted(commands.items())),
        "search": search_command(jobs.values()),
    }


def _application(commands: dict[str, Any], check: bool = False) -> typer.Typer:
    app = typer.Typer(
        help="Turn peripheral-nerve recordings into spikes, stimuli, movements and sources.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for name, command in commands.items():
        app.command(name)(command)
    if check:
        typer.main.get_command(app)
    return app


def build_app(wanted: str | None = None) -> typer.Typer:
    """Return the application. The jobs are not looked for if the command ``wanted`` needs none."""
    return _application(_FIXED if wanted in _FIXED else _job_commands() | _FIXED)


def _spread_tests(args: list[str]) -> list[str]:
    """Give each file after ``--test`` its own flag, so that a shell's glob is not trained on."""
    spread: list[str] = []
    for arg in args:
        if spread[-2:-1] == ["--test"] and not arg.startswith("-"):
            spread.append("--test")
        spread += arg.split("=", 1) if arg.startswith("--test=") else [arg]
    return spread


def main(args: list[str] | None = None) -> None:
    """Run the command line, and exit. A user's mistake gives one line and exit status 1."""
    with warnings.catch_warnings():
        warnings.showwarning = warning_printer()
        try:
            args = sys.argv[1:] if args is None else args
            build_app(args[0] if args else None)(_spread_tests(args), prog_name="engkit")
        except (ValueError, OSError, ImportError, MemoryError) as error:
            if os.environ.get("ENGKIT_DEBUG"):
                raise
            advice = "Use a shorter recording, fewer channels or fewer --jobs."
            memory = f"there is not enough memory. {error} {advice}".replace("  ", " ")
            typer.echo(f"error: {memory if isinstance(error, MemoryError) else error}", err=True)
            sys.exit(1)
