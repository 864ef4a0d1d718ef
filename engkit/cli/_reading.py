"""The options of every command that reads recordings."""

from __future__ import annotations

import functools
import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any

import typer

# name: (type, metavar, help). The names are the keywords of engkit.read_all.
_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "sfreq": (float, "HZ", "The sampling rate, for a file that states none."),
    "channels": (list[str], "A,B", "The channels to read: names, or numbers from 0, as in 0-7."),
    "unit": (list[str], "[NAME=]UNIT", "The unit of the nerve channels (uV), or of one channel."),
    "gain": (list[str], "[NAME=]X", "Multiply the nerve channels, or one channel, by this."),
    "labels": (list[str], "COLUMN", "The trigger or label column: a name, or a number from 0."),
    "events": (str, "FILE", "A table of events. {stem} stands for each recording's name."),
    "duration": (float, "SECONDS", "The length to give markers that have none."),
    "block": (str, "NAME", "The only block or recording to read: a name, or a number from 0."),
    "variable": (list[str], "NAME", "The signal in a .mat, .npz or NWB file that has several."),
    "encoding": (str, "NAME", "A text file's encoding, such as cp1251."),
    "decimal": (str, "MARK", "A text file's decimal mark, where it is ambiguous."),
    "reader": (str, "NAME", "The reader to use, in place of the one that the content suggests."),
}
_FLAGS = {"labels": "--label-column", "duration": "--marker-duration"}


@dataclass(frozen=True)
class ReadFile:
    """Returns the recordings of a file as a list of `Raw`, read with the user's options."""

    options: dict[str, Any] = field(default_factory=dict)

    def __call__(self, path: str | os.PathLike) -> list[Any]:
        from engkit.reading import read_all

        return read_all(path, **self.options)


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


def _read_file(given: dict[str, Any]) -> ReadFile:
    options = {name: value for name, value in given.items() if value not in (None, [])}
    for name in options.keys() & {"channels", "labels", "variable"}:
        options[name] = _items(options[name])
    for name, convert in (("unit", str), ("gain", float)):
        if name in options:
            options[name] = _all_or_each(name, options[name], convert)
    return ReadFile(options)


def reads_files(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the reading options to a command, which receives them as ``read``, a `ReadFile`."""
    signature = inspect.signature(command, eval_str=True)
    parameters = [p for p in signature.parameters.values() if p.name != "read"]
    for name, (kind, metavar, text) in _OPTIONS.items():
        option = typer.Option(_FLAGS.get(name, f"--{name}"), metavar=metavar, help=text)
        parameters.append(
            inspect.Parameter(
                f"read_{name}",
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[kind | None, option],
            )
        )

    @functools.wraps(command)
    def run(*args: Any, **kwargs: Any) -> Any:
        read = _read_file({name: kwargs.pop(f"read_{name}", None) for name in _OPTIONS})
        return command(*args, **{"read": read, **kwargs})

    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run
