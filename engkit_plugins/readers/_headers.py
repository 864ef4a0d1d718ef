"""What instruments write around a table of samples: rates, units, and names of devices."""

import csv
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from engkit.reading import Marker

NUMBER = r"(?>[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[-+]?\d+)?)"
_HERTZ = r"[kmg]?(?:hz|sa?/s|sps|samples?(?:/| per )s(?:ec(?:ond)?)?)"
_SECONDS = r"[muµμn]?s(?:ec(?:ond)?s?)?"
# What lies between a key and its value, which may name a channel as in "CH1:0.001".
_BETWEEN = r"\W+?(?:ch\d:)?"
_RATE = re.compile(
    r"(?:^|\W)(?:(?:sampl\w*|scan|acquisition|data)[ _]?(?:rate|freq\w*)|sfreq|fs|srate"
    rf"|^\W*(?:rate|frequency(?=\W+\d+\W*$)))(?:[ _(\[]+({_HERTZ}))?{_BETWEEN}({NUMBER})"
    rf"(?![.,]?\d)[\s,;\"]*({_HERTZ})?",
    re.IGNORECASE,
)
_INTERVAL = re.compile(
    r"(?:^|\W)(?:sampl\w*[ _]?(?:interval|period)|delta[ _]?[xt]|dt|[xt][ _]?inc(?:rement)?"
    rf"|time[ _]?(?:step|increment))(?:[ _(\[]+({_SECONDS})\b)?{_BETWEEN}({NUMBER})"
    rf"(?![.,]?\d)[\s,;\"]*({_SECONDS}\b)?",
    re.IGNORECASE,
)
_PER_SAMPLE = re.compile(rf"^()\W*({NUMBER}) *({_SECONDS})/sample", re.IGNORECASE)
_UNITS = re.compile(r"^\W*(?:vertical|y)[ _]?units?\W+", re.IGNORECASE)
_TITLE_LINES = 10  # that somebody may have put above a header
_LINES = 100  # a header is looked for in this many


@dataclass
class Stated:
    """What a header says. ``rates`` and ``names`` are empty, or have an entry for each column."""

    sfreq: float | None = None
    start: float = 0.0
    rates: list[float] = field(default_factory=list)
    channel_units: list[str] = field(default_factory=list)
    named_rates: dict[str, float] = field(default_factory=dict)
    markers: list[Marker] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)


def to_number(text: str) -> float:
    """Return a number that may have a decimal comma."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise ValueError(f"it has {text!r:.40} where a number is expected.") from None


def cells_of(line: str) -> list[str]:
    """Return the cells of a line of a header."""
    separator = next((mark for mark in "\t;" if mark in line), ",")
    row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in row]


def _prefix(unit: str) -> float:
    small = {"m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}
    sizes = {"k": 1e3, "m": 1e6, "g": 1e9} if re.fullmatch(_HERTZ, unit.lower()) else small
    return sizes.get(unit[:1].lower(), 1.0)


def read_title(lines: Iterable[str], stated: Stated) -> None:
    """Add the rate and the units that lines such as ``Sample Interval,2e-06`` give."""
    rates, intervals = [], []
    for line in lines:
        if re.search(r"\D,", line):  # its commas part cells, unless they may mark thousands
            line = re.sub(r"(\b\d{1,3},\d{3}\b)|,", lambda comma: comma[1] or "; ", line)
        if found_units := _UNITS.match(line):
            cells = re.split(r"[\t,;]| (?=CH)", line[found_units.end() :])
            cells = [re.sub(r"CH\d:|(?i:vertical units?)", "", cell).strip('" ') for cell in cells]
            stated.channel_units = list(filter(None, cells))
        elif line.lstrip('"').startswith("Label: "):
            continue  # a channel's own rate
        elif match := _RATE.search(line):
            size = _prefix(match[1] or match[3] or "")
            if size > 1 or not re.fullmatch(
                r"\d{1,2}\.\d{3}|\d{1,3},\d{3}", match[2]
            ):  # 20.000 may be 20 kHz
                rates.append(to_number(match[2]) * size)
        elif match := _INTERVAL.search(line) or _PER_SAMPLE.search(line):
            intervals.append(to_number(match[2]) * _prefix(match[1] or match[3] or ""))
    found = {rate for rate in rates if rate > 0} or {1 / step for step in intervals if step > 0}
    if len(found) == 1 and stated.sfreq is None:
        stated.sfreq = found.pop()


def _settings_beside(lines: list[str], stated: Stated) -> None:
    """Take the settings that Tektronix puts in three columns left of each time and channel."""
    first = cells_of(lines[0])
    if (
        len(first) < 5
        or first[0].lower() != "record length"
        or not re.fullmatch(NUMBER, first[4], re.I)
    ):
        return
    rows = [cells_of(line) for line in lines]
    separator = next((mark for mark in "\t;" if mark in lines[0]), ",")
    for left in range(0, len(first) - 4, 6):
        settings = {row[left]: row[left + 1] for row in rows if len(row) > left + 1}
        unit = settings.get("Vertical Units", "V")
        stated.names += ["time (s)", f"{settings.get('Source') or f'CH{left // 6 + 1}'} ({unit})"]
    lines[:] = [separator.join(c * (i % 6 > 2) for i, c in enumerate(row)) for row in rows]


def _settings_in_headings(lines: list[str], stated: Stated) -> None:
    """Take the start and the interval that Rigol puts to the right of the headings."""
    top = re.search(r'([,;\t])\W*Start[" ]*\1\W*Increment\W*$', lines[0], re.IGNORECASE)
    inline = re.search(rf"[,;\t] *t0 *= *({NUMBER})\W+tInc *= *({NUMBER}).*", lines[0], re.I)
    if top and len(lines) > 1:
        count, below = len(cells_of(lines[0][: top.start()])), cells_of(lines[1])
        start, step = below[count : count + 2]
        lines[:2] = lines[0][: top.start()], top[1].join(below[:count])
    elif inline:
        (start, step), lines[0] = inline.groups(), lines[0][: inline.start()]
    else:
        return
    stated.start, stated.sfreq = to_number(start), 1 / to_number(step)


def _list_of_channels(lines: list[str], stated: Stated) -> None:
    """Take AcqKnowledge's list of names and units, and its row of lengths below the headings."""
    count = re.fullmatch(r"\W*(\d+) channels?\W*", "".join(lines[1:2]))
    if not (count and _PER_SAMPLE.search(lines[0])):
        return
    end = 2 + 2 * int(count[1])
    if end + 1 >= len(lines) or not (headings := list(filter(None, cells_of(lines[end])))):
        return
    read_title(lines[:1], stated)
    listed = [text.strip('\t,;" ') for text in lines[2:end]]
    times = [f"time ({unit})" for unit in headings[: len(headings) - int(count[1])]]
    stated.names = times + listed[::2]
    stated.units = dict(zip(listed[::2], listed[1::2], strict=True))
    lines[: end + 2] = [""] * (end + 2)


def take_header(data: bytes) -> tuple[bytes, Stated]:
    """Return a text without what would be mistaken for samples, and what that said."""
    size = min(len(data), 2**18)
    pieces = data[:size].split(b"\n", _LINES)[: -1 if size < len(data) else None][:_LINES]
    lines, stated = [piece.decode() for piece in pieces], Stated()
    before = list(lines)
    for take in (_settings_beside, _settings_in_headings, _list_of_channels):
        for top in range(min(len(lines), _TITLE_LINES)):
            own = lines[top:]
            take(own, stated)
            lines[top:] = own
    if lines == before:
        return data, stated
    return "\n".join(lines).encode() + data[len(b"\n".join(pieces)) :], stated


def devices(title: list[str], names: list[str]) -> list[str]:
    """Return names that repeat with that of their device, from a row above that spans columns."""
    named = [name for name in names if name]
    for cells in map(cells_of, title[:-3:-1] if len(set(named)) < len(named) else ()):
        filled = [cell for cell in cells if cell]
        if len(set(filled)) == len(filled) > 1 and not any(re.search(": |:$", c) for c in filled):
            spans = ([""] + [c for c in cells[: i + 1] if c] for i in range(len(names)))
            return [f"{span[-1]} {name}".strip() for span, name in zip(spans, names, strict=False)]
    return names
