"""CSV, TSV and other tables of samples, as text or in a workbook."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from engkit.reading import (
    Block,
    ChannelGroup,
    Reader,
    ReadOptions,
    Table,
    read_sheets,
    read_table,
    read_text,
)
from engkit_plugins.readers._delsys import take_rates
from engkit_plugins.readers._headers import Stated, devices, read_title, take_header
from engkit_plugins.readers._vicon import vicon_section

_CLOCK = re.compile(r"(\d{4}-\d\d-\d\d[T ])?(\d\d?:)?\d\d?:\d\d([.,]\d+)?(Z|[-+][\d:]+)?")
_COUNTERS = ("", "#", "n", "x", "index", "sample", "samples", "row", "unnamed: 0")
_OF_EVENTS = re.compile(
    r"(onset|start|begin|stop|end|offset|duration|time|label|trial type|event|description|code"
    r"|type|name|comment|recording|marker|value|sample)\b.*"
)
_ONLY_OF_EVENTS = re.compile(r"(onset|start|duration|label|trial type|event|description|code)\b.*")
_SUBJECT = re.compile(r"(curve|subject|participant|patient|animal)( id)?")
_NO_SAMPLES = "it is no table of samples"


def text_head(path: Path) -> str | None:
    """Return the beginning of a file, or None if it is not text."""
    try:
        head = read_text(path, size=4096).decode() if path.is_file() else "\0"
    except ValueError:
        return None
    controls = re.findall(r"[\0-\x08\x0e-\x19]", head.rstrip("\0") or head)
    return head if len(controls) <= len(head) / 200 else None


def _is_text_throughout(path: Path) -> bool:
    """Return whether the middle is text too, as that of a binary file with a text header is not."""
    with path.open("rb") as file:
        wide = b"\0" in file.read(16)
        file.seek(path.stat().st_size // 2)
        middle = file.read(4096)
    return wide or len(re.findall(rb"[\1-\x08\x0e-\x19]", middle)) <= len(middle) / 100


def _counts_rows(name: str, values: np.ndarray) -> bool:
    if name.lower() not in _COUNTERS or values.dtype.kind == "O" or len(values) < 3:
        return False
    return bool((np.diff(values) == 1).all())


def _clock_times(values: np.ndarray) -> np.ndarray | None:
    """Return a column of times of day, or of ISO dates with times, in seconds from the first."""
    import pandas as pd

    clock = values.dtype.kind == "O" and _CLOCK.fullmatch(values[0])
    if not clock:
        return None
    text = pd.Series(values).str.replace(",", ".")
    if clock[1]:
        times = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
    else:
        times = pd.to_timedelta(text if clock[2] else "0:" + text, errors="coerce")
    return (times - times[0]).dt.total_seconds().to_numpy()


def _require_samples(table: Table) -> None:
    """Refuse events, results and prose, to which a sampling rate would give a false meaning."""
    names = [" ".join(re.findall(r"[a-z]+", name.lower())) for name in table.names]
    columns, n_rows = dict(zip(names, table.columns, strict=True)), len(table.columns[0])
    measured = [n for n in names if n.startswith("value") and len(set(columns[n])) > 256]
    of_events = all(map(_OF_EVENTS.fullmatch, names)) and any(map(_ONLY_OF_EVENTS.fullmatch, names))
    timed = any(name.startswith(("onset", "start", "duration")) for name in names)
    if (
        of_events
        and (timed or not any(name.startswith("value") for name in names))
        and not measured
    ):
        raise ValueError(
            f"{_NO_SAMPLES}, but one of events. Name the recording, and give this file with "
            "events= (--events)."
        )
    clocked = any(re.match(r"(t|time\w*|sample)\b", name) for name in names)
    if any(map(_SUBJECT.fullmatch, names)) and not clocked:
        subjects = next(values for name, values in columns.items() if _SUBJECT.fullmatch(name))
        if len(set(subjects.tolist())) > 1:
            raise ValueError(f"{_NO_SAMPLES}: its rows are results, and nothing gives their times.")
    numeric = [values for values in table.columns if values.dtype.kind != "O"]
    filled = max((np.isfinite(values).mean() for values in numeric), default=0)
    worded = [
        set(v.tolist()) for v in table.columns if v.dtype.kind == "O" and not _CLOCK.search(v[0])
    ]
    varied = any(len(words) > n_rows / 2 for words in worded)
    prose = varied and len(worded) + (n_rows > 2) > len(numeric)
    if filled < 0.5 or prose or n_rows < len(table.title) / 2:
        raise ValueError(f"{_NO_SAMPLES}: most of it is words. Name the file with the recording.")


def _without_padding(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind != "f":
        return values
    return values[: np.flatnonzero(~np.isnan(values)).max(initial=-1) + 1]


def _groups(table: Table, stated: Stated) -> list[ChannelGroup]:
    read_title(table.title, stated)
    names = devices(table.title, table.names)
    names = stated.names if len(stated.names) == len(names) else names
    groups = [
        ChannelGroup(
            values,
            stated.sfreq,
            names=name,
            unit=unit or stated.units.get(name, ""),
            start=stated.start,
        )
        for name, unit, values in zip(names, table.units, table.columns, strict=True)
    ]
    if len(groups) > 1 and any(names) and _counts_rows(names[0], table.columns[0]):
        groups[0].role = "index"
    for group in groups:
        if (times := _clock_times(group.data)) is not None:
            group.data, group.unit, group.role = times, "s", "time"
    # An oscilloscope's first column is its time.
    channels = [g for g in groups[1:] if not str(g.names).lower().startswith("time")]
    units = stated.channel_units * (len(channels) if len(set(stated.channel_units)) == 1 else 1)
    for group, unit in zip(channels, units, strict=False):
        group.unit = group.unit or unit
    for before, group in pairwise(groups):
        if sfreq := stated.named_rates.get(re.sub(r" *\[.*", "", str(group.names))):
            group.sfreq, before.sfreq = sfreq, before.sfreq or sfreq
    for group, sfreq in zip(groups, stated.rates, strict=False):
        group.sfreq = sfreq
    if len(set(stated.rates)) > 1:  # slower columns end sooner
        for group in groups:
            group.data = _without_padding(group.data)
    return groups


def table_block(data: bytes, decimal: str | None, name: str | None = None) -> Block:
    """Return the samples in what `read_text` or `read_sheets` gives."""
    if re.match(rb'\s*(<[?!a-zA-Z]|\{\s*"|\[\s*[\[{])', data[:200]):
        raise ValueError(f"{_NO_SAMPLES}, but XML or JSON. Name the file with the recording.")
    section = vicon_section(data)
    data, stated = take_header(section.text if section else data)
    table = read_table(take_rates(data, stated), decimal=decimal)
    _require_samples(table)
    block = Block(_groups(table, stated), stated.markers, name, table.notes)
    return section.complete(block) if section else block


class DelimitedReader(Reader):
    """CSV, TSV and other text tables, also from oscilloscopes, Delsys, Vicon and AcqKnowledge."""

    extensions = (".csv", ".tsv", ".txt")
    fallback = True

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether the file is text."""
        return text_head(path) is not None and _is_text_throughout(path)

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield the table as one block."""
        yield table_block(read_text(path, options.encoding), options.decimal)


class ExcelReader(Reader):
    """Excel workbooks, in which each sheet of samples is a recording."""

    extensions = (".xlsx", ".xlsm")

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether the file is a zip archive with a workbook's parts."""
        named = path.suffix.lower() in self.extensions
        return head.startswith(b"PK\x03\x04") and (named or b"xl/" in head)

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield each sheet that holds samples."""
        sheets, blocks, faults = read_sheets(path), [], []
        for name, text in sheets.items():
            try:
                # Numbers have a point, unless they were entered as text.
                decimal = options.decimal or (None if re.search(rb"\d,\d", text) else ".")
                blocks.append(table_block(text, decimal, name))
            except ValueError as error:
                faults.append(f"the sheet {name!r}: {error}")
        if faults and not blocks:
            raise ValueError(faults[0])
        for block in blocks:
            block.name = block.name if len(blocks) > 1 else None
            block.notes = [*block.notes, *(f"left out {fault}" for fault in faults)]
            yield block
