"""Markers from a table of events."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from engkit.reading._contents import Marker
from engkit.reading._options import ReadOptions
from engkit.reading._table import Table, read_table
from engkit.reading._text import read_text
from engkit.reading._triggers import label_of
from engkit.reading._units import is_unknown, plain, seconds_per, split_unit

# Headings, best first.
_ONSET = ("onset", "start", "start time", "onset time", "begin", "time", "timestamp", "t")
_STOP = ("stop", "end", "offset", "stop time", "end time")
_LABEL: tuple[str, ...]
_LABEL = ("trial type", "label", "description", "event", "stimulus", "condition", "class")
_LABEL += ("type", "name", "marker", "comment", "value", "code")


def table_beside(path: Path) -> Path | None:
    """Return the BIDS ``events.tsv`` that belongs to a recording, if there is one."""
    stems = [path.stem, re.sub(r"_(i?eeg|emg|meg|physio)$", "", path.stem)]
    tables = (path.parent / f"{stem}_events.tsv" for stem in stems)
    return next((table for table in tables if table.is_file()), None)


def _markers(table: Table) -> list[Marker]:
    columns = {}
    for heading, unit, values in zip(table.names, table.units, table.columns, strict=True):
        name, suffix = split_unit(heading)
        words = plain(name).replace("_", " ").split()
        if len(words) > 1 and seconds_per(words[-1]):
            suffix = words.pop()
        columns[" ".join(words)] = values, suffix or unit

    def seconds(headings: tuple[str, ...]) -> np.ndarray | None:
        for heading in filter(columns.__contains__, headings):
            values, unit = columns[heading]
            if values.dtype.kind == "O" and any(values):
                raise ValueError(f"the column {heading!r} holds text. Give times in seconds.")
            if not (seconds_per(unit) or is_unknown(unit)):
                raise ValueError(f"the column {heading!r} is in {unit!r}. Give it in s or ms.")
            return values * (seconds_per(unit) or 1.0)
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
    texts = [values for values, _ in columns.values() if values.dtype.kind == "O"]
    named = [columns[heading][0] for heading in _LABEL if heading in columns] or texts[:1]
    markers = []
    for row, (onset, duration) in enumerate(zip(onsets, np.nan_to_num(durations), strict=True)):
        labels = (label_of(values[row]) for values in named)
        label = next((text for text in labels if text not in ("", "nan", "n/a")), "event")
        markers.append(Marker(float(onset), float(duration), label))
    return markers


def read_events(events: Any, recording: Path, options: ReadOptions) -> list[Marker]:
    """Return the markers of a file or a data frame, timed from the recording's first sample."""
    try:
        if hasattr(events, "columns"):
            names = [str(name) for name in events.columns]
            columns = [
                c.to_numpy(float, na_value=np.nan)
                if c.dtype.kind in "fiu"
                else c.to_numpy(object, na_value="")
                for _, c in events.items()
            ]
            events = "given"
            return _markers(Table(names, [""] * len(names), columns, [], []))
        if not isinstance(events, str | os.PathLike):
            events = type(events).__name__
            raise ValueError("it must be a file or a data frame.")
        if "{stem}" in str(events):
            events = recording.parent / str(events).replace("{stem}", recording.stem)
        text = read_text(events, options.encoding)
        if re.fullmatch(rb"\W*onset[^\n]*\s*", text, re.IGNORECASE):
            return []  # a header with no events
        return _markers(read_table(text, decimal=options.decimal))
    except ValueError as error:
        raise ValueError(f"events table {events}: {error}") from error
