"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Recipe = Annotated[
    str, typer.Option("--recipe", metavar="NAME", help="A recipe's name, or a TOML pipeline file.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="PARAM=VALUE", help="Change a parameter, as in band__low=600. Repeatable."
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Write a report, the results and the fitted model here."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace existing output files.")]
