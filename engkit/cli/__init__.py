"""The ``engkit`` command. Each command's module imports heavy libraries only when it runs."""

import os
import sys
import warnings

import typer

from engkit.cli import _plugins

__all__ = ["main"]

app = typer.Typer(
    help="Turn peripheral-nerve recordings into spikes, stimuli, movements and sources.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("plugins")(_plugins.plugins)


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


def main(args: list[str] | None = None) -> None:
    """Run the command line, and exit. A user's mistake gives one line and exit status 1."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: typer.echo(f"warning: {message}", err=True)
        try:
            app(args, prog_name="engkit")
        except (ValueError, OSError, ImportError, MemoryError) as error:
            if os.environ.get("ENGKIT_DEBUG"):
                raise
            typer.echo(f"error: {error}", err=True)
            sys.exit(1)
