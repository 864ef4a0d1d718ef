"""``engkit replay``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from engkit.cli._commands.live import Network
from engkit.cli._reading import reads_files


@reads_files
def replay(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording.")],
    stream: Annotated[
        str | None, typer.Option(metavar="NAME", help="The stream's name. By default the file's.")
    ] = None,
    speed: Annotated[
        float, typer.Option(metavar="X", help="Play this many times as fast as it was recorded.")
    ] = 1.0,
    chunk: Annotated[
        float, typer.Option(metavar="SECONDS", help="The signal that is sent at once.")
    ] = 0.005,
    loop: Annotated[bool, typer.Option("--loop", help="Repeat it until Ctrl-C.")] = False,
    no_wait: Annotated[
        bool, typer.Option("--no-wait", help="Start before any program reads the stream.")
    ] = False,
    network: Network = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Play a file as a Lab Streaming Layer stream, to rehearse with no hardware.

    It starts once a program reads the stream. The file's events go out as a second stream.
    """
    import engkit.live

    def ready(name: str) -> None:
        when = "" if no_wait else " as soon as a program reads it"
        typer.echo(f"Playing the stream {name!r}{when}. Ctrl-C ends it.", err=True)

    seconds = engkit.live.replay(
        file,
        stream,
        speed=speed,
        chunk=chunk,
        loop=loop,
        wait=not no_wait,
        network=network,
        reading=reading,
        ready=ready,
    )
    typer.echo(f"Played {seconds:.1f} s.")
