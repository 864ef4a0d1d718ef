"""CSV, TSV and other tables of samples."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from engkit.reading import Block, ChannelGroup, Reader, ReadOptions, read_table, read_text

_RATE = re.compile(
    r"\W*(?:sampl\w*[ _]?(?:rate|freq\w*)|sfreq|fs|srate)\W+?(?:(k?hz)\W+)?"
    r"(\d+(?:\.\d+)?)\s*(k?hz)?[\s,;\"]*",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"(\d{4}-\d\d-\d\d[T ])?\d\d?:\d\d:\d\d([.,]\d+)?(Z|[-+][\d:]+)?")
_COUNTERS = ("", "#", "n", "index", "sample", "samples", "row", "unnamed: 0")


def text_head(path: Path) -> str | None:
    """Return the beginning of a file, or None if it is not text."""
    try:
        head = read_text(path, size=4096).decode() if path.is_file() else "\0"
    except ValueError:
        return None
    controls = re.findall(r"[\0-\x08\x0e-\x19]", head.rstrip("\0") or head)
    return head if len(controls) <= len(head) / 200 else None


def _stated_rate(title: list[str]) -> float | None:
    for match in filter(None, map(_RATE.fullmatch, title)):
        kilo = (match[1] or match[3] or "").lower() == "khz"
        if kilo or not re.fullmatch(r"\d{1,2}\.\d{3}", match[2]):  # 20.000 may be 20 kHz
            return float(match[2]) * (1000 if kilo else 1)
    return None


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
        times = pd.to_timedelta(text, errors="coerce")
    return (times - times[0]).dt.total_seconds().to_numpy()


class DelimitedReader(Reader):
    """CSV, TSV and other text tables, with a row for each sample."""

    extensions = (".csv", ".tsv", ".txt")
    fallback = True

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether the file is text."""
        return text_head(path) is not None

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield the table as one block."""
        table = read_table(path, options.encoding, options.decimal)
        sfreq = _stated_rate(table.title)
        groups = [
            ChannelGroup(values, sfreq, names=name, unit=unit)
            for name, unit, values in zip(table.names, table.units, table.columns, strict=True)
        ]
        if len(groups) > 1 and any(table.names) and _counts_rows(table.names[0], table.columns[0]):
            groups[0].role = "index"
        for group in groups:
            if (times := _clock_times(group.data)) is not None:
                group.data, group.unit, group.role = times, "s", "time"
        yield Block(groups, notes=table.notes)
