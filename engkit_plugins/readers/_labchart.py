"""ADInstruments LabChart, exported as text or to MATLAB."""

import csv
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from engkit.reading import Block, ChannelGroup, Marker, Reader, ReadOptions, read_table, read_text
from engkit_plugins.readers._delimited import text_head
from engkit_plugins.readers._samples import excerpt
from engkit_plugins.readers._variables import texts

_FIRST_LINE = re.compile(r'^ *"?Interval= *"? *([\t;,])', re.MULTILINE | re.IGNORECASE)
_HEADER_LINE = re.compile(rb'[ \t;,"]*(?:\n|([A-Za-z]+)=[^\n]*(?:\n|$))')
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "min": 60.0}


def _block_starts(data: bytes) -> list[int]:
    starts, at = [], -1
    while (at := data.find(b"=", at + 1)) >= 0:  # far faster than a pattern on every line
        line = data.rfind(b"\n", 0, at) + 1
        if data[line:at].strip(b' "').lower() == b"interval":
            starts.append(line)
    return starts


def _header(data: bytes, at: int, stop: int, separator: str) -> tuple[dict[str, list[str]], int]:
    """Return the cells of each header line by its key, and where the samples begin."""
    header = {}
    while at < stop and (line := _HEADER_LINE.match(data, at, stop)):
        if line[1]:
            cells = next(csv.reader([line[0].decode()], delimiter=separator, skipinitialspace=True))
            header[line[1].decode().lower()] = [cell.strip() for cell in cells[1:]]
        at = line.end()
    return header, at


def _take_comments(body: bytes, separator: str) -> tuple[list[bytes], list[tuple[int, str]]]:
    """Return the text between the comments, and each comment with its row."""
    pieces, comments, done, row = [], [], 0, 0
    while (at := body.find(b"#", done)) >= 0:
        end = body.find(b"\n", at) % (len(body) + 1)
        piece = body[done:at].rstrip(b' "').removesuffix(separator.encode())
        row += piece.count(b"\n") - len(re.findall(rb"\n(?=[ \t;,]*\n)", piece))
        text = body[at:end].decode().rstrip(f'" {separator}')
        comments += [(row, part.strip()) for part in re.split(r"(?:^|\s)#(?:\*|\d+) ?", text)[1:]]
        pieces.append(piece)
        done = end
    return [*pieces, body[done:]], comments


def _units(header: Mapping[str, list[str]], count: int) -> list[str]:
    """Return ``UnitName``, which is that of a conversion, or else the unit of ``Range``."""
    ranges = [*header.get("range", []), *[""] * count][:count]
    names = [*header.get("unitname", ["*"] * count), *[""] * count][:count]
    return [
        re.sub(r"^[-+±\d.,]+(e[-+]?\d+)?\s*", "", span) if name == "*" else name
        for name, span in zip(names, ranges, strict=True)
    ]


def _interval(header: Mapping[str, list[str]]) -> float:
    stated = re.fullmatch(r"([\d.,]+(?:e[-+]?\d+)?) *(\S*)", "".join(header["interval"]).lower())
    if not stated or (stated[2] or "s") not in _SECONDS or not stated[1].strip("0.,"):
        raise ValueError(f"its Interval, {''.join(header['interval'])!r}, is no time.")
    return float(stated[1].replace(",", ".")) * _SECONDS[stated[2] or "s"]


def _text_block(
    header: Mapping[str, list[str]], body: bytes, separator: str, line: int, decimal: str | None
) -> Block:
    interval = _interval(header)
    titles = list(header.get("channeltitle", []))
    while titles and not titles[-1]:
        titles.pop()
    if not titles:
        raise ValueError(f"the header above line {line} has no ChannelTitle. It is damaged.")
    pieces, comments = _take_comments(body, separator)
    head = b"".join(piece[: 2**14] for piece in pieces[:20])[: 2**14]
    rows = head.decode(errors="ignore").split("\n", 20)[:20]
    width = max(
        len(next(csv.reader([r.rstrip(f" {separator}")], delimiter=separator))) for r in rows
    )
    lead = max(width - len(titles), 0)  # the time, and perhaps the date
    if decimal is None and "," in "".join(header["interval"]):
        decimal = ","
    headings = separator.join(f"c{i}" for i in range(lead + len(titles)))
    top = f"sep={separator}\n{headings}\n".encode()
    table = read_table(b"".join([top, *pieces]), decimal=decimal, first_line=line - 2)
    columns = table.columns[lead : lead + len(titles)]
    groups = [
        ChannelGroup(values, 1 / interval, names=title, unit=unit)
        for title, unit, values in zip(titles, _units(header, len(titles)), columns, strict=True)
    ]
    times = np.arange(len(columns[0]) if comments else 0) * interval
    for column in (c for c in table.columns[:lead] if c.dtype.kind != "O" and len(c) > 1):
        in_ms = np.nanmedian(np.diff(column[:1000])) > 500 * interval
        times = column * 1e-3 if in_ms else column
        groups.append(ChannelGroup(times, 1 / interval, names="time", unit="s", role="time"))
        break
    markers = [Marker(times[i], 0.0, text or "comment") for i, text in comments if i < len(times)]
    return Block(groups, markers, notes=table.notes)


class LabChartTextReader(Reader):
    """LabChart text exports, with their blocks and comments."""

    extensions = (".txt",)

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether the file has LabChart's header."""
        return bool(_FIRST_LINE.search(text_head(path) or ""))

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield each block."""
        data = read_text(path, options.encoding)
        first = _FIRST_LINE.search(data[:8192].decode(errors="ignore"))
        if not first:
            raise ValueError("it has no Interval= line. Export it with the block header.")
        starts, line, counted = _block_starts(data), 1, 0
        blocks, notes = [], []
        for start, stop in zip(starts, [*starts[1:], len(data)], strict=True):
            header, at = _header(data, start, stop, first[1])
            line, counted = line + data.count(b"\n", counted, at), at
            if data.find(b"\n", at, stop) < 0 and stop == len(data):
                notes.append("its last block has no whole row. The file is truncated.")
            elif at < stop:
                blocks.append(_text_block(header, data[at:stop], first[1], line, options.decimal))
        for block in blocks:
            block.notes = [*block.notes, *notes]
            yield block


def is_labchart(variables: Mapping[str, Any]) -> bool:
    """Return whether MATLAB variables are LabChart's export."""
    return {"data", "datastart", "dataend", "samplerate", "titles"} <= variables.keys()


def labchart_blocks(variables: Mapping[str, Any]) -> Iterator[Block]:
    """Yield the blocks of an export to MATLAB, where one vector holds every channel in turn."""
    titles, data = texts(variables["titles"]) or [""], variables["data"]
    units = texts(variables.get("unittext")) or []
    comments = texts(variables.get("comtext")) or []
    shape = np.reshape(variables["datastart"], (len(titles), -1)).shape

    def table(name: str, default: float) -> np.ndarray:
        values = np.asarray(variables.get(name, default), float)
        return np.full(shape, values) if values.size == 1 else values.reshape(shape)

    firsts, lasts, rates = table("datastart", -1), table("dataend", -1), table("samplerate", 0)
    gains, offsets, unit_rows = (
        table("scaleunits", 1),
        table("scaleoffset", 0),
        table("unittextmap", -1),
    )
    if lasts.max() > data.shape[-1]:
        raise ValueError("dataend points beyond the end of data. It is truncated or damaged.")
    ticks = np.broadcast_to(np.ravel(variables.get("tickrate", rates.max(axis=0))), shape[1])
    # A comment's row has its channel, block, tick, kind and text. MATLAB counts from 1.
    remarks = np.reshape(variables.get("com", []), (-1, 5)).astype(np.int64)
    for block in range(shape[1]):
        groups = [
            ChannelGroup(
                excerpt(data, int(firsts[at]) - 1, int(lasts[at])),
                float(rates[at]),
                names=titles[at[0]],
                unit=units[int(unit_rows[at]) - 1] if unit_rows[at] > 0 and units else "",
                gain=float(gains[at]),
                offset=float(offsets[at] * gains[at]),
            )
            for at in ((row, block) for row in range(shape[0]))
            if firsts[at] > 0
        ]
        markers = [
            Marker(tick / float(ticks[block]), 0.0, comments[text - 1] if comments else "comment")
            for _, _, tick, _, text in remarks[remarks[:, 1] == block + 1]
        ]
        yield Block(groups, markers)
