"""Spike2's export as text, which lists one channel after another."""

import csv
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from engkit.reading import Block, ChannelGroup, Marker, Reader, ReadOptions, read_text
from engkit_plugins.readers._delimited import text_head
from engkit_plugins.readers._headers import to_number
from engkit_plugins.readers._spike2 import code_label
from engkit_plugins.readers._stretches import pulses

_SECTION = re.compile(r'^ *"?CHANNEL"? *([,\t; ]) *"?(\w+)"?[\t,; ]*$', re.MULTILINE)
_BEGINNING = re.compile(
    r'\W*(INFORMATION|SUMMARY)"?[\t,; ]*\n|\W*CHANNEL"?\W+\w+\W+(Evt|Wave|Mark)'
)
_DATA = re.compile(r'^ *("?(START|HIGH|LOW)\b|"?[-+]?[\d.])', re.MULTILINE | re.IGNORECASE)
_STRETCH = re.compile(r'^ *"?(?:START|GAP)\b.*', re.MULTILINE)
_LINES_ABOVE = 4  # the section's own line, the channel's kind, its comment and its title


def _rows(text: str, separator: str) -> list[list[str]]:
    rows = csv.reader(text.split("\n"), delimiter=separator, skipinitialspace=True)
    return [[cell.strip() for cell in row] for row in rows if any(map(str.strip, row))]


def _waveform(title: str, unit: str, body: str, separator: str) -> ChannelGroup:
    lines = list(_STRETCH.finditer(body))
    if not lines:
        raise ValueError(f"its channel {title!r} has no START line. Export it again.")
    parts, starts, count = [], [], 0
    for line, stop in zip(lines, [*(line.start() for line in lines[1:]), None], strict=True):
        _, time, interval, *_ = _rows(line[0], separator)[0]
        cells = re.sub(f'["{separator}]', " ", body[line.end() : stop]).replace(",", ".").split()
        parts.append(np.array(cells, float))
        starts.append((count, to_number(time)))
        count += len(cells)
    sfreq = 1 / to_number(interval)
    return ChannelGroup(np.concatenate(parts), sfreq, names=title, unit=unit, starts=starts)


def _events(kind: str, title: str, rows: list[list[str]]) -> list[Marker]:
    if kind == "evt+-":
        high = bool(rows) and rows[0][0].upper() == "HIGH"
        times = [to_number(row[0]) for row in rows if row[0].upper() not in ("HIGH", "LOW")]
        return pulses([(t, i % 2 == high) for i, t in enumerate(times)], title, 0.0)
    markers = []
    for time, *rest in rows:
        label = title
        if kind == "marker" and len(rest) > 1:  # the codes as letters, and then as numbers
            label = code_label(title, int(to_number(rest[1])))
        elif kind == "textmark":
            label = next(filter(None, rest[5:]), title)
        markers.append(Marker(to_number(time), 0.0, label))
    return markers


class Spike2TextReader(Reader):
    """Spike2 text exports: waveforms, or events for a recording beside it."""

    extensions = (".txt",)

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether the file begins with one of Spike2's sections."""
        text = text_head(path) or ""
        return any(_BEGINNING.match(text, line.end()) for line in re.finditer("(?m)^", text[:400]))

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield the channels."""
        text = read_text(path, options.encoding).decode()
        sections = list(_SECTION.finditer(text))
        if not sections:
            raise ValueError("it has no CHANNEL section. Export it from Spike2 with the data.")
        separator = sections[0][1]
        summary = {row[0]: row for row in _rows(text[: sections[0].start()], separator)}
        groups, markers, notes = [], [], []
        edges = pairwise([*(section.start() for section in sections), len(text)])
        for section, (start, stop) in zip(sections, edges, strict=True):
            *above, body = re.split(r"\n+", text[start:stop] + "\n", maxsplit=_LINES_ABOVE)
            _, kind, _, title = ((_rows(line, separator) or [[""]])[0][0] for line in above)
            kind, title = kind.lower(), title or f"channel {section[2]}"
            first = found.start() if (found := _DATA.search(body)) else len(body)
            if kind in ("waveform", "realwave"):
                stated = summary.get(section[2], [])[3:4] or [_rows(body[:200], separator)[0][0]]
                groups.append(_waveform(title, stated[0], body, separator))
            elif kind == "wavemark":
                notes.append(f"left out {title}, which holds sorted spikes.")
            else:
                markers += _events(kind, title, _rows(body[first:], separator))
        yield Block(groups, markers, notes=notes)
