"""The ``engkit`` command. Each command's module imports heavy libraries only when it runs."""

import os
import sys
import warnings

import typer

from engkit.cli._apply import apply
from engkit.cli._decode import decode
from engkit.cli._demo import demo
from engkit.cli._info import info
from engkit.cli._new_plugin import new_plugin
from engkit.cli._plugins import plugins
from engkit.cli._print import print_warning, warned
from engkit.cli._search import search
from engkit.cli._separate import separate
from engkit.cli._sort import sort

__all__ = ["main"]

app = typer.Typer(
    help="Turn peripheral-nerve recordings into spikes, stimuli, movements and sources.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (demo, info, decode, sort, separate, search, apply, plugins, new_plugin):
    app.command()(_command)


def _show_version(asked: bool) -> None:
    if asked:
        import engkit

        typer.echo(f"engkit {engkit.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    pass


def build_app() -> typer.Typer:
    """Return the application with every command."""
    return app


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
        warned.clear()
        warnings.showwarning = print_warning
        try:
            app(_spread_tests(sys.argv[1:] if args is None else args), prog_name="engkit")
        except (ValueError, OSError, ImportError, MemoryError) as error:
            if os.environ.get("ENGKIT_DEBUG"):
                raise
            typer.echo(f"error: {error}", err=True)
            sys.exit(1)
