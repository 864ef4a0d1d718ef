"""The command line's words for a run, so that a report can say how to repeat it."""

import shlex
from collections.abc import Mapping
from typing import Any

from engkit.jobs._job import Keyword

# keyword of engkit.read_all: (flag, type, metavar, help)
READING: dict[str, tuple[str, Any, str, str]] = {
    "sfreq": ("--sfreq", float, "HZ", "The sampling rate, for a file that states none."),
    "channels": (
        "--channels",
        list[str],
        "A,B",
        "The channels to read: names, or numbers from 0, as in 0-7.",
    ),
    "unit": (
        "--unit",
        list[str],
        "[NAME=]UNIT",
        "The unit of the nerve channels (uV), or of one channel.",
    ),
    "gain": (
        "--gain",
        list[str],
        "[NAME=]X",
        "Multiply the nerve channels, or one channel, by this.",
    ),
    "labels": (
        "--label-column",
        list[str],
        "COLUMN",
        "The trigger or label column: a name, or a number from 0.",
    ),
    "events": (
        "--events",
        str,
        "FILE",
        "A table of events. {stem} stands for each recording's name.",
    ),
    "duration": (
        "--marker-duration",
        float,
        "SECONDS",
        "The length to give markers that have none.",
    ),
    "block": (
        "--block",
        str,
        "NAME",
        "The only block or recording to read: a name, or a number from 0.",
    ),
    "variable": (
        "--variable",
        list[str],
        "NAME",
        "The signal in a .mat, .npz or NWB file that has several.",
    ),
    "encoding": ("--encoding", str, "NAME", "A text file's encoding, such as cp1251."),
    "decimal": ("--decimal", str, "MARK", "A text file's decimal mark, where it is ambiguous."),
    "reader": (
        "--reader",
        str,
        "NAME",
        "The reader to use, in place of the one that the content suggests.",
    ),
    "keep_events": (
        "--keep-events",
        bool,
        "",
        "Let --events and --label-column add to the file's own events.",
    ),
    "trial_axis": ("--trial-axis", int, "AXIS", "The axis of a 3-D array's trials: 0, 1 or 2."),
}


def _word(value: Any) -> str:
    if hasattr(value, "columns") or hasattr(value, "get_params"):
        return f"<{type(value).__name__}>"
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def words(flag: str, value: Any) -> list[str]:
    """Return an option as it is typed, with the flag repeated for each of several values."""
    if value is None or isinstance(value, bool):
        return [flag] * bool(value)
    if isinstance(value, Mapping):
        value = [f"{key}={_word(item)}" for key, item in value.items()]
    values = value if isinstance(value, list | tuple | range) else [value]
    return [word for one in values for word in (flag, _word(one))]


def reading_words(options: Mapping[str, Any]) -> list[str]:
    """Return the flags that mean these keywords of `engkit.read_all`."""
    return [word for name, value in options.items() for word in words(READING[name][0], value)]


def option_words(known: Mapping[str, Keyword], options: Mapping[str, Any]) -> list[str]:
    """Return the flags for those of a job's options that are not at their default."""
    found = []
    for name, value in options.items():
        if known[name].takes_recordings and value is not None:
            value = [file for file, _ in value.by_file()]
        if value is False and known[name].default is True:
            found.append(f"--no-{known[name].flag[2:]}")
        elif value != known[name].default:
            found += words(known[name].flag, value)
    return found


def typed(line: list[Any]) -> str:
    """Return words as one line for a shell."""
    return shlex.join(map(str, line))
