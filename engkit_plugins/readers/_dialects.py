"""Text formats with a header of their own: Axon ATF, LabVIEW and OpenSignals."""

import json
import re
from collections.abc import Iterator
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from engkit.reading import (
    Block,
    ChannelGroup,
    Marker,
    Reader,
    ReadOptions,
    Table,
    read_table,
    read_text,
)
from engkit_plugins.readers._delimited import text_head
from engkit_plugins.readers._headers import cells_of, to_number

_END_OF_HEADER = re.compile(rb'^"?\*\*\*End_of_Header\*\*\*.*\n', re.MULTILINE)
_SEGMENT = re.compile(rb'^(Notes[\t,;].*\n)?"?Channels"?[\t,;]', re.MULTILINE)
_TITLE_LINES = 10
_ROUNDED = 0.01  # how far Delta_X, which has six decimals, may be out
_OF_ELECTRODES = re.compile(r"EMG.*|ENG.*|RAW|CUSTOM.*", re.IGNORECASE)


def _table(data: bytes, start: int, stop: int, width: int, decimal: str | None) -> Table:
    """Return the rows between two positions, whose columns are all kept, even if empty."""
    head = data[start : start + 4096]
    separator = next((mark for mark in (b"\t", b";", b",") if mark in head), b"\t")
    top = b"sep=%s\n%s\n" % (separator, separator.join(b"c%d" % i for i in range(width)))
    line = data.count(b"\n", 0, start) + 1
    return read_table(top + data[start:stop], decimal=decimal, first_line=line - 2)


class _Dialect(Reader):
    """A text format that is known by the line that it begins with, perhaps below a title."""

    begins: re.Pattern

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether the file begins as this format does."""
        return any(map(self.begins.match, (text_head(path) or "").split("\n")[:_TITLE_LINES]))


class AtfReader(_Dialect):
    """Axon Text Format. Each sweep is a block."""

    extensions = (".atf",)
    begins = re.compile(r'\W*ATF"?[\t,; ]+"?\d[.,]?\d*\W*$')

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield each sweep, whose columns stand beside those of the others."""
        data = read_text(path, options.encoding)
        begun = re.search(rb"ATF.*\n\W*(\d+)\W+(\d+).*\n", data)
        n_records, width = map(int, begun.groups()) if begun else (0, 0)
        lines = re.compile(rb"[^\n]*\w[^\n]*\n").finditer(data, begun.end() if begun else len(data))
        records = list(islice(lines, n_records))
        if (top := next(lines, None)) is None:
            raise ValueError("it ends within its header. It is truncated.")
        header = {}
        for first, *rest in (cells_of(record[0].decode()) for record in records):
            key, _, value = first.partition("=")
            header[key] = [cell for cell in (value, *rest) if cell]
        titles = [re.fullmatch(r"(.*?) *(?:\((.*)\))?", c) for c in cells_of(top[0].decode())]
        headings = [(title[1], title[2] or "") for title in titles if title][:width]
        table = _table(data, top.end(), len(data), width, options.decimal)
        signals = header.get("Signals", [])
        sweeps: dict[str, list[ChannelGroup]] = {}
        for i, (name, unit) in enumerate(headings[1:]):
            trace = re.match(r"(?:Trace|Section|Sweep) *[#\[]?(\d+)", name)
            name = signals[i] if len(signals) == width - 1 else "" if trace else name
            group = ChannelGroup(table.columns[i + 1], names=name, unit=unit)
            sweeps.setdefault(trace[1] if trace else "", []).append(group)
        listed = re.findall(r"\d+\.?\d*", ",".join(header.get("SweepStartTimesMS", [])))
        starts = np.array(listed, float) / 1e3 if len(listed) == len(sweeps) else None
        name, unit = headings[0]
        for index, groups in enumerate(sweeps.values()):
            times = table.columns[0]
            if starts is not None and unit in ("s", "ms"):
                times = times + starts[index] * (1e3 if unit == "ms" else 1)
            time = ChannelGroup(times, names=name, unit=unit, role="time")
            yield Block([time, *groups], notes=table.notes)


def _keys(text: bytes) -> dict[str, list[str]]:
    return {row[0].lower(): row[1:] for row in map(cells_of, text.decode().split("\n")) if row}


def _time_of_day(header: dict[str, list[str]]) -> float:
    """Return the seconds at which a segment began, for one whose X0 does not say."""
    parts = re.fullmatch(r"(\d+):(\d+):([\d.,]+)", "".join(header.get("time", [])[:1]))
    return 3600 * int(parts[1]) + 60 * int(parts[2]) + to_number(parts[3]) if parts else 0.0


def _segment(data: bytes, start: int, stop: int, decimal: str | None, names: list[str]) -> Block:
    """Return a segment of a LabVIEW file. ``names`` are the last headings, for one with none."""
    end = _END_OF_HEADER.search(data, start, stop)
    header, at = (_keys(data[start : end.start()]), end.end()) if end else ({}, start)
    if top := re.compile(rb'[\s,;]*("?X_Value.*)\n').match(data, at, stop):
        names[:], at = cells_of(top[1].decode().rstrip("\t,; ")), top.end()
    if not re.compile(rb"\d").search(data, at, stop):
        return Block([])
    table = _table(data, at, stop, len(names), decimal)
    groups, comments = [], []
    for i, (name, values) in enumerate(zip(names, table.columns, strict=False)):
        # A header's row has its key where the table has its first X_Value.
        step, first, unit = (
            "".join(header.get(key, [])[i - 1 : i]) for key in ("delta_x", "x0", "y_unit_label")
        )
        if name == "Comment" and i == len(names) - 1:
            comments = [(row, text) for row, text in enumerate(values) if text and text == text]
        elif name != "X_Value":
            # LabVIEW writes an interval of 1 for samples that it knows no times of.
            sfreq = 1 / to_number(step) if step and to_number(step) not in (0, 1) else None
            groups.append(ChannelGroup(values, sfreq, names=name, unit=unit))
            groups[-1].start = to_number(first or "0") or _time_of_day(header)
        elif np.isfinite(values).any():
            groups.append(ChannelGroup(values, names=name, unit="s", role="time"))
    lead = groups[0]
    times: Any = lead.start + np.arange(len(lead.data)) / (lead.sfreq or np.nan)
    if lead.role == "time" and len(groups) > 1:
        times = lead.data
        if groups[1].sfreq is None and (np.diff(times) == 1).all():
            lead.role, lead.unit = "index", ""
        for time, signal in pairwise(groups):
            time.sfreq = signal.sfreq if time.role == "time" else time.sfreq
    markers = [Marker(times[row], 0.0, str(text)) for row, text in comments if times[row] >= 0]
    return Block(groups, markers, notes=table.notes)


def _continues(block: Block, following: Block) -> bool:
    """Return whether a segment is the next turn of the loop that wrote the one before."""
    if [g.names for g in block.groups] != [g.names for g in following.groups]:
        return False
    before, after = block.groups[0], following.groups[0]
    if before.role == "time":
        return bool(after.data[0] > before.data[-1])  # the column shows any gap
    sfreq = before.sfreq or 1.0
    step = (after.start - before.start) * sfreq
    return abs(step - len(before.data)) < 0.5 + _ROUNDED * len(before.data)


class LabViewReader(_Dialect):
    """LabVIEW measurement files, with their comments."""

    extensions = (".lvm",)
    begins = re.compile(r"\W*LabVIEW Measurement")

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield the segments, joined where one goes on from another."""
        data = read_text(path, options.encoding)
        data = re.sub(rb"(?s)\*\*\*Start_Special.*?End_Special\*\*\*[^\n]*\n", b"", data)
        if not (end := _END_OF_HEADER.search(data)):
            raise ValueError("it ends within its header. It is truncated.")
        comma = re.search(rb'Decimal_Separator"?[\t;]"?,', data[: end.start()])
        decimal = options.decimal or ("," if comma else None)
        starts = [match.start() for match in _SEGMENT.finditer(data, end.end())] or [end.end()]
        names: list[str] = []
        runs: list[list[Block]] = []
        for start, stop in pairwise([*starts, len(data)]):
            if (block := _segment(data, start, stop, decimal, names)).groups:
                runs += [] if runs and _continues(runs[-1][-1], block) else [[]]
                runs[-1].append(block)
        for run in runs:
            for i, group in enumerate(run[0].groups):
                group.data = np.concatenate([block.groups[i].data for block in run])
            markers = [marker for block in run for marker in block.markers]
            yield Block(run[0].groups, markers, notes=[n for block in run for n in block.notes])


class OpenSignalsReader(_Dialect):
    """OpenSignals text from BITalino and biosignalsplux, with its digital lines."""

    extensions = (".txt",)
    begins = re.compile(r"\W*OpenSignals")

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield the devices' columns as stored, since their units depend on each sensor."""
        data = read_text(path, options.encoding)
        described, end = re.search(rb"\{.*\}", data[: 2**16]), re.search(rb"EndOfHeader.*\n", data)
        if not (described and end):
            raise ValueError("it ends within its header. It is truncated.")
        text = described[0].decode()
        text = text.replace('""', '"') if text.startswith('{""') else text  # saved by a spreadsheet
        boxes = sorted(json.loads(text).values(), key=lambda box: box.get("position", 0))
        width = sum(len(box["column"]) for box in boxes)
        table = _table(data, end.end(), len(data), width, options.decimal)
        columns, groups, sensors = iter(table.columns), [], []
        for box in boxes:
            count = len(box["column"]) - len(box["label"])
            for i, name in enumerate(box["column"]):
                group = ChannelGroup(next(columns), float(box["sampling rate"]), names=name)
                if i < count:
                    group.role = "index" if name.lower() == "nseq" else "digital"
                else:
                    sensors.append((group, _OF_ELECTRODES.fullmatch(box["sensor"][i - count])))
                groups.append(group)
        for group, of_electrodes in sensors:
            group.role = (
                "auxiliary" if not of_electrodes and any(s for _, s in sensors) else "signal"
            )
        yield Block(groups, notes=table.notes)
