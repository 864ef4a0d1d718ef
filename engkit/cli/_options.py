"""Options that several commands share."""

import ast
from pathlib import Path
from typing import Annotated, Any

import typer

Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Recipe = Annotated[
    str, typer.Option("--recipe", metavar="NAME", help="A recipe's name, or a TOML pipeline file.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="PARAM=VALUE",
        help="Change a parameter (band__low=600), or put a filter first (notch=mains_notch).",
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Write a report, the results and the fitted model here."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace existing output files.")]
Rename = Annotated[
    list[str] | None,
    typer.Option(metavar="OLD=NEW", help="Give a channel its name in training. Repeatable."),
]
Trust = Annotated[
    list[str] | None,
    typer.Option(
        metavar="MODULE.CLASS", help="A further class that the model may hold. Repeatable."
    ),
]
JobName = Annotated[
    str | None,
    typer.Option("--job", metavar="NAME", help="The job, where several take the pipeline."),
]
Jobs = Annotated[
    int, typer.Option("--jobs", "-j", metavar="N", help="Processes to use; -1 is every core.")
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="Use every worker of this Dask scheduler, as in tcp://127.0.0.1:8786, and not --jobs.",
    ),
]


def _value(text: str) -> Any:
    words = {"true": True, "false": False, "none": None, "null": None}
    try:
        return words[text.lower()] if text.lower() in words else ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        return text


def parse_settings(settings: list[str] | None) -> dict[str, Any]:
    """Return each ``PARAM=VALUE`` of ``--set``, under scikit-learn's name for the parameter."""
    parsed = {}
    for setting in settings or []:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise ValueError(f"--set takes PARAM=VALUE, as in band__low=600; got {setting!r}.")
        parsed[key.replace(".", "__")] = _value(text)
    return parsed


def parse_renames(rename: list[str] | None) -> dict[str, str]:
    """Return each ``OLD=NEW`` of ``--rename``."""
    if wrong := [text for text in rename or [] if "=" not in text]:
        raise ValueError(f"--rename takes OLD=NEW, as in ch0=nerve; got {wrong[0]!r}.")
    return dict(text.split("=", 1) for text in rename or [])
