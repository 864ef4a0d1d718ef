"""A text table as people save it."""

import io
import os
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from engkit.reading._layout import MISSING, Layout, find_layout, is_number, split
from engkit.reading._text import MAX_LINE, read_text


@dataclass
class Table:
    """The columns of a text table.

    Attributes
    ----------
    names, units : list of str
        From the header and the units row. Empty strings where there are none.
    columns : list of ndarray
        Integers, floats with NaN for an empty cell, or objects (str) with ``""``.
    title : list of str
        The lines above the header.
    notes : list of str
        What the user should know, for `Block.notes`.
    """

    names: list[str]
    units: list[str]
    columns: list[np.ndarray]
    title: list[str]
    notes: list[str]


class _Undecoded:
    """Hands bytes straight to pandas' parser. It would decode and encode a `BytesIO` first."""

    def __init__(self, stream: io.BytesIO) -> None:
        self.read = stream.read

    def __iter__(self) -> Iterator:  # pandas wants it of a file, and never calls it
        return iter(())


class _Body:
    """The rows of data, and the way back from a row to its line."""

    def __init__(self, data: bytes, layout: Layout, first_line: int, notes: list[str]) -> None:
        self.first_line = first_line
        self.data, self.layout, self.start = data, layout, 0
        for _ in range(layout.first):
            self.start = data.index(b"\n", self.start) + 1
        end = len(data)
        while end > self.start:  # blank rows and remarks below the table
            begin = max(data.rfind(b"\n", self.start, end) + 1, self.start)
            line = data[begin:end].strip(b" \t,;|\0")
            if line and not (line.startswith(b"#") and line != b"#N/A"):
                break
            end = begin - 1
        if end == len(data) and begin > self.start:
            before = data[max(data.rfind(b"\n", 0, begin - 1) + 1, self.start) : begin - 1]
            last, whole = self.cells(data[begin:]), self.cells(before)
            due = [i for i, cell in enumerate(whole) if is_number(cell)]
            if due and (len(last) <= due[-1] or re.fullmatch(r"[-+]|.*\de[-+]?", last[due[-1]])):
                notes.append("the last line is cut short and was left out. The file is truncated.")
                end = begin - 1
        self.data = data if end >= len(data) - 1 else data[:end]
        if (nul := self.data.find(b"\0", self.start)) >= 0:
            line_number = data.count(b"\n", 0, nul) + first_line
            raise ValueError(f"line {line_number} holds a zero byte. The file is damaged.")

    def cells(self, line: bytes) -> list[str]:
        return split(line.decode().replace("\n", " "), self.layout.separator)

    def open(self) -> io.BytesIO:
        stream = io.BytesIO(self.data)
        stream.seek(self.start)
        return stream

    def lines(self) -> Iterator[tuple[int, bytes]]:
        """Yield each row with the number of its line. A quoted cell may span lines."""
        unclosed = re.compile(rb'(?:^|[\t,;| ])"(?:[^"]|"")*\Z')
        row, first = b"", 0
        for number, line in enumerate(self.open(), self.line_of(0)):
            row, first = row + line, first if row else number
            if row.count(b'"') % 2 == 0 or not unclosed.search(row) or len(row) > MAX_LINE:
                yield first, row.rstrip(b"\n")
                row = b""
        if row:
            raise ValueError(f"the quotation mark in line {first} is never closed. Remove it.")

    def line_of(self, row: int) -> int:
        return self.layout.first + int(row) + self.first_line

    def parse(self, **options: Any) -> Any:
        import pandas as pd

        layout = self.layout
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                return pd.read_csv(
                    _Undecoded(self.open()),
                    sep=r"\s+" if layout.separator == " " else layout.separator,
                    decimal="." if layout.decimal == layout.separator else layout.decimal,
                    header=None,
                    names=range(layout.width),
                    index_col=False,
                    skip_blank_lines=False,
                    skipinitialspace=self.data.find(b" ", self.start) >= 0,
                    keep_default_na=False,
                    na_values=MISSING,
                    dtype=dict.fromkeys(layout.worded, "category"),
                    **options,
                )
        except pd.errors.ParserError as error:
            if "usecols" in options or "EOF inside string" in str(error):
                raise ValueError("a quotation mark is never closed. Remove it.") from error
            return self.parse_ragged()

    def parse_ragged(self) -> Any:
        """Parse rows that run on: trailing separators, or remarks in an unnamed last column."""
        layout, width = self.layout, self.layout.width
        marker = None if layout.separator == " " else layout.separator.encode()
        for number, line in self.lines():
            if len(line.split(marker)) > width and any(extra := self.cells(line)[width:]):
                if any(extra[1:]) or is_number(extra[0]):
                    raise ValueError(
                        f"line {number} has {width + len(extra)} cells where the others have "
                        f"{width}. Correct or delete it."
                    )
                if layout.width == width:
                    layout.width += 1
                    layout.names.append("")
                    layout.units.append("")
        return self.parse(usecols=range(layout.width))


def _numbers(cells: Any, decimal: str) -> np.ndarray:
    """Return the cells that the fast parser left as text, with NaN for those that are no number."""
    import pandas as pd

    mark, group = re.escape(decimal), r"\." if decimal == "," else ","
    text = cells.str.normalize("NFKC").str.replace("−", "-")
    apart = rf"[{group} '’]"
    grouped = text.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({apart}\d{{3}})+({mark}\d*)?")
    text = text.where(~grouped, text.str.replace(apart, "", regex=True))
    if decimal == ",":
        text = text.where(~text.str.contains(".", regex=False), "").str.replace(",", ".")
    return pd.to_numeric(text, errors="coerce").to_numpy(float, na_value=np.nan)


def _column(cells: Any, name: str, body: _Body) -> np.ndarray:
    import pandas as pd

    if cells.dtype.kind in "fiub":
        return cells.to_numpy(None if cells.dtype.kind == "i" else float)
    codes, distinct = pd.factorize(cells)
    distinct = [*distinct, ""]  # the code of an empty cell is -1
    decimal = body.layout.decimal
    # In a long file the fast parser may have turned a part of the column into numbers.
    spelt = [x if isinstance(x, str) else str(float(x)).replace(".", decimal) for x in distinct]
    words = pd.Series(spelt, dtype=object).str.strip().str.normalize("NFC")
    words = words.where(~words.isin(MISSING), "")
    numbers = _numbers(words, decimal)
    wrong = (np.isnan(numbers) & (words != "").to_numpy())[codes]
    if not wrong.any():
        return numbers[codes]
    # Labels are mostly words, or have a single number such as 0 for rest.
    numeric = np.array([is_number(word) for word in words])
    clock = words.str.fullmatch(r"\d+(:\d\d?)+([.,]\d+)?").any()  # as 45 beside 1:05
    if clock or numeric.sum() <= 1 or numeric[codes].sum() < (~numeric[codes] & wrong).sum():
        return words.to_numpy(object)[codes]
    row = int(wrong.argmax())
    hint = " The decimal mark is taken to be " + repr(decimal) + "; decimal= (--decimal) sets it."
    raise ValueError(
        f"line {body.line_of(row)} has {words[codes[row]]!r:.60} in column {name}, where a number "
        f"is expected. Correct it, or leave the cell empty.{hint * is_number(words[codes[row]])}"
    )


def _empty(column: np.ndarray) -> np.ndarray:
    if column.dtype.kind == "i":
        return np.zeros(len(column), bool)
    return column == "" if column.dtype.kind == "O" else np.isnan(column)


def _drop_blank_rows(columns: list[np.ndarray], body: _Body, notes: list[str]) -> list[np.ndarray]:
    """Return the columns without blank rows, having checked that no row lacks a cell."""
    sparse = [
        c.dtype.kind == "O" or np.isnan(c[:: len(c) // 997 + 1]).mean() > 0.5 for c in columns
    ]
    last = max((i for i, is_sparse in enumerate(sparse) if not is_sparse), default=0)
    suspects = np.flatnonzero(_empty(columns[last])).tolist()
    blank, lines, seen = [], body.lines(), 0
    hollow = [line + body.first_line for line in body.layout.hollow]
    for row in suspects:
        number, line = next(islice(lines, row - seen, None), (0, b""))
        seen = row + 1
        cells = body.cells(line)
        if not any(cells) and line.strip() != b'""':
            blank.append(row)
            hollow += [number] * (len(cells) > 1)
        elif len(cells) <= last:
            raise ValueError(
                f"line {number} has {len(cells)} cells where the others have {last + 1}, so it "
                "is unclear which is missing. Correct it, leaving an empty cell for the value."
            )
    spaced = blank == list(range(1, len(columns[0]), 2)) and len(blank) > 1
    if blank and len(columns) == 1 and not spaced:
        raise ValueError(
            f"line {body.line_of(blank[0])} is blank, which in a single column may be a missing "
            "sample. Delete the line, or write NaN in it."
        )
    columns = [np.delete(column, blank) for column in columns] if blank else columns
    # A first column that only rises is a clock, which shows by itself whether samples are lost.
    timed = hollow and len(columns) > 1 and columns[0].dtype.kind != "O"
    if hollow and not spaced and not (timed and (np.diff(columns[0]) > 0).all()):
        notes.append(
            f"skipped the empty rows, {len(hollow)} in all from line {hollow[0]} on. If these are "
            "missing samples, write NaN in them."
        )
    return columns


def read_table(
    source: str | os.PathLike | bytes,
    encoding: str | None = None,
    decimal: str | None = None,
    *,
    first_line: int = 1,
) -> Table:
    """Read a delimited table, working out its separator, header, units row and title.

    Parameters
    ----------
    source : path-like or bytes
        The file, or a part of what `read_text` returns.
    encoding, decimal : str, optional
        As in `read_all`.
    first_line : int
        The number that messages give to the first line.
    """
    data = source if isinstance(source, bytes) else read_text(source, encoding)
    layout = find_layout(data, decimal)
    notes: list[str] = []
    body = _Body(data, layout, first_line, notes)
    head = next(body.lines())[1]
    # pandas takes surplus cells in the first row for an index, without a word.
    frame = body.parse_ragged() if len(body.cells(head)) > layout.width else body.parse()
    titles = [repr(name) if name else str(i) for i, name in enumerate(layout.names)]
    columns = [_column(frame[i], title, body) for i, title in enumerate(titles)]
    columns = _drop_blank_rows(columns, body, notes)
    used = [i for i, column in enumerate(columns) if layout.names[i] or not _empty(column).all()]
    names, units = ([cells[i] for i in used] for cells in (layout.names, layout.units))
    return Table(names, units, [columns[i] for i in used], layout.title, notes)
