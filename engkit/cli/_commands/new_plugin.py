"""``engkit new-plugin``."""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def new_plugin(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="The package, as in engkit-soft-clip.")
    ],
    into: Annotated[
        Path, typer.Option(metavar="DIR", help="Where to make the folder NAME.")
    ] = Path(),
    kind: Annotated[
        str,
        typer.Option(
            "--kind",
            metavar="KIND",
            help="What it offers: stage, stateful, feature, detector, reader, recipe or job.",
        ),
    ] = "stage",
) -> None:
    """Write a small plugin package, whose tests pass at once."""
    from engkit import testing

    folder = testing.new_plugin(name, into, kind)
    (module,) = (folder / "src").iterdir()
    typer.echo(
        f"Wrote {folder}, with its code in src/{module.name}.\n\n"
        f"  cd {shlex.quote(str(folder))}\n"
        '  python -m pip install -e ".[test]"\n'
        "  python -m pytest\n"
        "  engkit plugins"
    )
