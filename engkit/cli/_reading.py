"""The options of every command that reads recordings."""

import functools
from collections.abc import Callable
from typing import Annotated, Any

import typer

from engkit.cli._signature import parameter, with_parameters
from engkit.jobs._command import READING


def _items(texts: list[str]) -> list[str]:
    return [item.strip() for text in texts for item in text.split(",") if item.strip()]


def _all_or_each(name: str, texts: list[str], convert: Callable[[str], Any]) -> Any:
    pairs = [text.rpartition("=") for text in texts]
    try:
        values = {channel: convert(value) for channel, _, value in pairs}
    except ValueError:
        raise ValueError(f"--{name} takes a number; got {' '.join(texts)}.") from None
    if "" in values and len(pairs) > 1:
        raise ValueError(f"Give --{name} once for all channels, or as NAME=VALUE for each.")
    return values.get("", values)


def _keywords(given: dict[str, Any]) -> dict[str, Any]:
    options = {name: value for name, value in given.items() if value not in (None, [])}
    for name in options.keys() & {"channels", "labels", "variable"}:
        options[name] = _items(options[name])
    for name, convert in (("unit", str), ("gain", float)):
        if name in options:
            options[name] = _all_or_each(name, options[name], convert)
    return options


def reads_files(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the reading options to a command, which gets ``reading``: keywords of `read_all`."""

    @functools.wraps(command)
    def run(*args: Any, **kwargs: Any) -> Any:
        reading = _keywords({name: kwargs.pop(f"read_{name}", None) for name in READING})
        return command(*args, **kwargs, reading=reading)

    added = [
        parameter(f"read_{name}", Annotated[kind | None, typer.Option(flag, metavar=m, help=text)])
        for name, (flag, kind, m, text) in READING.items()
    ]
    return with_parameters(run, added, without=["reading"])
