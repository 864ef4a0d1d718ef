"""Markers from a table of events."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from engkit.reading._channels import label_of
from engkit.reading._contents import Block, Marker
from engkit.reading._options import ReadOptions
from engkit.reading._reader import choose_reader
from engkit.reading._sheets import is_workbook, read_sheets
from engkit.reading._table import Table, read_table
from engkit.reading._text import read_text
from engkit.reading._units import is_unknown, plain, seconds_per, split_unit

# Headings, best first.
_ONSET = ("onset", "start", "start time", "onset time", "begin", "time", "timestamp", "t")
_STOP = ("stop", "end", "offset", "stop time", "end time")
_LABEL: tuple[str, ...]
_LABEL = ("trial type", "label", "description", "event", "stimulus", "condition", "class")
_LABEL += ("type", "name", "marker", "comment", "value", "code")
_CLOCK = re.compile(r"(?:(?:(\d+):)?(\d+):(?=[0-5]?\d(?!\d)))?(\d+(?:[.,]\d*)?)")
_CLOCK_UNIT = re.compile(r" ?[(\[]?\b(h+:)?m+(in)?:s+(ec)?(\.\w+)?\b[)\]]?$")
_LONG = 2**15  # bytes
_HEADING = re.compile(rb"(?im)^(?:[^\n]*[\t,;|\"])? *(onset|start|begin|time|t\b)")


@dataclass
class Events:
    """The markers of a table, and the recording that each names, if it has that column.

    Onsets count from the first sample, unless they are ``absolute``: on the file's own clock.
    """

    markers: list[Marker]
    recordings: list[str] | None = None
    absolute: bool = False


def table_beside(path: Path) -> Path | None:
    """Return the BIDS ``events.tsv`` that belongs to a recording, if there is one."""
    stems = [path.stem, re.sub(r"_(i?eeg|emg|meg|physio)$", "", path.stem)]
    tables = (path.parent / f"{stem}_events.tsv" for stem in stems)
    return next((table for table in tables if table.is_file()), None)


def _from_text(value: Any, heading: str, scale: float) -> float:
    """Return the seconds in ``mm:ss``, ``hh:mm:ss`` or a plain number."""
    text = label_of(value) if not isinstance(value, float) else repr(value)
    if plain(text) in ("", "nan", "n/a"):
        return np.nan
    if not (match := _CLOCK.fullmatch(text)):
        raise ValueError(
            f"the column {heading!r} holds text, {text!r:.40}. Give times in seconds or as mm:ss."
        )
    seconds = float(match[3].replace(",", "."))
    return 3600 * int(match[1] or 0) + 60 * int(match[2]) + seconds if match[2] else seconds * scale


def _events(table: Table) -> Events:
    columns = {}
    for heading, unit, values in zip(table.names, table.units, table.columns, strict=True):
        name, suffix = split_unit(_CLOCK_UNIT.sub("", plain(heading)))
        words = name.replace("_", " ").split()
        if len(words) > 1 and seconds_per(words[-1]):
            suffix = words.pop()
        columns[" ".join(words)] = values, suffix or unit

    def seconds(headings: tuple[str, ...]) -> np.ndarray | None:
        for heading in filter(columns.__contains__, headings):
            values, unit = columns[heading]
            if not (seconds_per(unit) or is_unknown(unit)):
                raise ValueError(f"the column {heading!r} is in {unit!r}. Give it in s or ms.")
            scale = seconds_per(unit) or 1.0
            if values.dtype.kind == "O":
                return np.array([_from_text(value, heading, scale) for value in values])
            return values * scale
        return None

    onsets, durations, stops = seconds(_ONSET), seconds(("duration",)), seconds(_STOP)
    if onsets is None:
        raise ValueError(
            f"it has no column 'onset' among {table.names}. Head the columns onset, duration "
            "and label, with times in seconds."
        )
    if durations is None:
        durations = np.zeros(len(onsets)) if stops is None else stops - onsets
    for fault, rows in (("no onset", ~np.isfinite(onsets)), ("a negative length", durations < 0)):
        if rows.any():
            raise ValueError(f"event {rows.argmax() + 1} has {fault}. Correct or delete its row.")
    spoken_for = (*_ONSET, *_STOP, "duration", "recording")
    texts = [
        v for name, (v, _) in columns.items() if v.dtype.kind == "O" and name not in spoken_for
    ]
    named = [columns[heading][0] for heading in _LABEL if heading in columns] or texts[:1]
    markers = []
    for row, (onset, duration) in enumerate(zip(onsets, np.nan_to_num(durations), strict=True)):
        labels = (label_of(values[row]) for values in named)
        label = next((text for text in labels if text not in ("", "nan", "n/a")), "event")
        markers.append(Marker(float(onset), float(duration), label))
    if "recording" not in columns:
        return Events(markers)
    return Events(markers, [label_of(name) for name in columns["recording"][0].tolist()])


def _from_frame(frame: Any) -> Events:
    def values(column: Any) -> np.ndarray:
        if column.dtype.kind == "m":
            column = column.dt.total_seconds()
        if column.dtype.kind in "fiu":
            return column.to_numpy(float, na_value=np.nan)
        return column.to_numpy(object, na_value="")

    names = [str(name) for name in frame.columns]
    return _events(Table(names, [""] * len(names), [values(c) for _, c in frame.items()], [], []))


def _from_file(path: Path, options: ReadOptions) -> Events:
    if is_workbook(path):
        sheets = list(read_sheets(path).values()) or [b""]
        headed = [text for text in sheets if _HEADING.search(text[:4096])] or sheets
        # A sheet of samples may have a column of times too, but is longer.
        text = min(headed, key=lambda text: len(text) > _LONG)
        return _events(read_table(text, decimal=options.decimal if b"," in text else "."))
    try:
        _, reader = choose_reader(path, None)
    except ValueError:
        reader = None
    if reader is not None and not reader.fallback:  # a recorder's own file of events
        items = reader.read(path, ReadOptions(encoding=options.encoding))
        markers = [m for item in items if isinstance(item, Block) for m in item.markers]
        if not markers:
            raise ValueError("it holds no events.")
        return Events(list(dict.fromkeys(markers)), absolute=True)
    text = read_text(path, options.encoding)
    if re.fullmatch(rb"\W*onset[^\n]*\s*", text, re.IGNORECASE):
        return Events([])  # a header with no events
    return _events(read_table(text, decimal=options.decimal))


def read_events(events: Any, recording: Path, options: ReadOptions) -> Events:
    """Return the events of a file or a data frame."""
    try:
        if hasattr(events, "columns"):
            frame, events = events, "given"
            return _from_frame(frame)
        if not isinstance(events, str | os.PathLike):
            events = type(events).__name__
            raise ValueError("it must be a file or a data frame.")
        if "{stem}" in str(events):
            events = recording.parent / str(events).replace("{stem}", recording.stem)
        return _from_file(Path(events).expanduser(), options)
    except ValueError as error:
        raise ValueError(f"events table {events}: {error}") from error
