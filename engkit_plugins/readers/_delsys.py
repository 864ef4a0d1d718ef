"""Delsys Trigno's exports, whose channels each have their own rate."""

import re

from engkit.reading import Marker
from engkit_plugins.readers._headers import NUMBER, Stated, cells_of, to_number

_LISTED = re.compile(
    rf"^\W*Label: (.+?) Sampling frequency: ({NUMBER}) .* Unit: (\S+) Domain.*", re.I | re.MULTILINE
)
_RATES = re.compile(rb'^[ ,;\t"]*(?:[\d.,]+ *k?Hz[ ,;\t"]*)+$', re.MULTILINE)
_INTERVALS = re.compile(rb'\n+[ ,;\t"]*[\d.,eE-]+ *[sS]\b.*')
_HEAD_BYTES = 2**17


def _marks(body: bytes, separator: bytes, width: int, headings: list[str]) -> tuple[bytes, list]:
    """Return the samples without the table of markers to their right, and those markers."""
    rows = [line.split(separator, width) for line in body.split(b"\n")]
    markers = []
    for beside in (row[width] for row in rows if len(row) > width and row[width].strip(b' ,;\t"')):
        cells = dict(zip(map(str.lower, headings), cells_of(beside.decode()), strict=False))
        if re.fullmatch(NUMBER, time := cells.get("time (s)", ""), re.IGNORECASE):
            label = cells.get("label") or cells.get("name") or "marker"
            markers.append(Marker(to_number(time), 0.0, label))
    return b"\n".join(separator.join(row[:width]) for row in rows), markers


def take_rates(data: bytes, stated: Stated) -> bytes:
    """Return a text without the rates that are listed above its headings, or set below them."""
    head = data[:_HEAD_BYTES]
    if b"Sampling frequency: " in head:
        for name, sfreq, unit in _LISTED.findall(head.decode(errors="ignore")):
            stated.named_rates[name], stated.units[name] = to_number(sfreq), unit
    row = _RATES.search(head) if b"Hz" in head else None
    if row is None or not row.start():
        return data
    cells = cells_of(row[0].decode().rstrip(' ,;\t"') + '"' * (b'"' in row[0]))
    for cell in reversed(cells):  # a column of times has the rate of the channel beside it
        size = to_number(cell.rstrip("kHz ")) * (1e3 if "k" in cell else 1) if cell else None
        stated.rates.insert(0, size or stated.rates[0])
    below = _INTERVALS.match(data, row.end())
    body = data[(below or row).end() :]
    if below and any(headings := cells_of(below[0].decode().strip("\n"))[len(cells) :]):
        separator = next((mark for mark in (b"\t", b";") if mark in below[0]), b",")
        body, stated.markers = _marks(body, separator, len(cells), headings)
    return data[: row.start()] + b"\n" * bool(below) + body
