"""How a text table is laid out: separator, decimal mark, title, header and units."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import islice, zip_longest

from engkit.reading._channels import MAX_CHANNELS
from engkit.reading._units import is_unit, seconds_per, volts_per

MISSING = ("", "nan", "NaN", "NAN", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None")
_NUMBER = re.compile(
    r"[-+−]?(\d[\d.,'’]*( \d{3}[\d.,]*)*|[.,]\d+)(e[-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE
)
_CLOCK = re.compile(r"\d+(:\d\d?){1,2}([.,]\d+)?")
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")
_DOTTED = re.compile(r"[-+−]?[1-9]\d{0,2}\.\d{3}")
_SPOILT = re.compile(r"#[A-Z/0]+[!?]|.*\d[.,]\d.*")
_SEPARATORS = ("\t", ";", "|", ",", " ")
_HEAD_LINES = 400


@dataclass
class Layout:
    """A table's form.

    ``first`` is the line, from 0, of the first row of data. ``hollow`` are the lines between the
    header and that row which may be missing samples. ``worded`` are columns seen to hold text.
    """

    separator: str
    decimal: str
    first: int
    width: int
    names: list[str]
    units: list[str]
    title: list[str]
    hollow: list[int]
    worded: list[int]


def _is_value(cell: str) -> bool:
    """Return whether a cell is a number or a time such as ``1:05``, and so is no heading."""
    return is_number(cell) or bool(_CLOCK.fullmatch(cell))


def is_number(cell: str) -> bool:
    """Return whether a cell is a number in anybody's notation."""
    return bool(_NUMBER.fullmatch(unicodedata.normalize("NFKC", cell)))


def split(line: str, separator: str) -> list[str]:
    """Return the cells of a line, without their quotes and padding."""
    if '"' not in line:
        cells = line.split(None if separator == " " else separator)
    else:
        line = line.strip() if separator == " " else line
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _filled(cells: list[str]) -> int:
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count


def _separator(lines: list[str], decimal: str | None) -> str:
    tail = lines[len(lines) // 2 :][-20:]
    for separator in _SEPARATORS:
        if separator == decimal or (separator == "\t" and all(",\t" in line for line in tail)):
            continue
        rows = [split(line, separator) for line in tail]
        good = sum(len(row) > 1 and any(map(_is_value, row)) for row in rows)
        # Commas that only ever stand between digits, in cells parted by spaces, are decimal.
        spaced = all(re.fullmatch(r"\s*(-?\d+,\d+\s+)+-?\d+(,\d+)?\s*", line) for line in tail)
        if good >= len(rows) / 2 and not (separator == "," and spaced):
            return separator
    return ";" if decimal == "," else ","


def _decimal(rows: list[list[str]], separator: str) -> str:
    cells = [cell for row in rows for cell in row]
    marked = (cell for cell in cells if "," in cell and cell.rfind(",") > cell.rfind("."))
    commas = list(islice(filter(is_number, marked), 200))
    if not commas:
        for column in zip_longest(*rows, fillvalue="") if separator in ";\t" else ():
            dotted = [cell for cell in column if "." in cell]
            whole = (cell for cell in column if re.fullmatch(r"-?[1-9]\d{1,2}", cell))
            if dotted and all(map(_DOTTED.fullmatch, dotted)) and len(list(whole)) > 1:
                raise _ambiguous("point", dotted[0])
        return "."
    if not all(map(_GROUPED.fullmatch, commas)):
        return "." if any(cell.count(",") > 1 for cell in commas) else ","
    if any("." in cell and is_number(cell) for cell in cells):
        return "."
    if separator == ";":
        return ","
    raise _ambiguous("comma", commas[0])


def _ambiguous(mark: str, cell: str) -> ValueError:
    return ValueError(
        f"the {mark} in {cell!r} may mark decimals or thousands. Give the decimal mark, as "
        "decimal=',' or decimal='.' (--decimal)."
    )


def _counts_columns(row: list[str]) -> bool:
    """Return whether the numbers in a row are 0, 1, 2, ... or 1, 2, 3, ..., as headings are."""
    numbers = [cell for cell in row if is_number(cell)]
    return any(numbers == [str(i + base) for i in range(len(numbers))] for base in (0, 1))


def _first_row(rows: list[list[str]]) -> int:
    """Return the first row that has numbers where the later rows have them."""
    rows = [["0.0" if _CLOCK.fullmatch(cell) else cell for cell in row] for row in rows]
    tail = [row for row in rows[len(rows) // 2 :][-20:] if any(map(is_number, row))]
    if not tail:
        tail = [row for row in rows if any(map(is_number, row))]
    if not tail:
        raise ValueError("it holds no rows of numbers. It is empty, or no table of samples.")
    numbers = Counter(i for row in tail for i, cell in enumerate(row) if is_number(cell))
    numeric = [i for i, count in numbers.items() if count >= len(tail) / 2] or list(numbers)

    def is_data(row: list[str]) -> bool:
        cells = [row[i] for i in numeric if i < len(row) and row[i] not in MISSING]
        blank = not cells and (any(row) or len(row) == 1) and all(cell in MISSING for cell in row)
        return blank or (bool(cells) and all(map(is_number, cells)) and row[0][:1] != "#")

    def is_setting(row: list[str]) -> bool:  # as in "Rate, 20000"
        return 0 in numeric and not is_number(row[0]) and row[0] not in MISSING

    first = next((i for i, row in enumerate(rows) if is_data(row)), len(rows) - 1)
    # A title may be a bare number or hold one, but then a full header follows it.
    for i in range(first + 1, min(first + 30, len(rows) - 1)):
        header = _filled(rows[i]) > max(numeric) and not any(map(is_number, rows[i]))
        short = all(_filled(row) <= max(numeric) or is_setting(row) for row in rows[first:i])
        if header and short and not is_data(rows[i]):
            first = next((j for j in range(i, len(rows)) if is_data(rows[j])), first)
            break
    # A bad cell must not make a header of its row, which would lose the row without a word.
    while first and _filled(row := rows[first - 1]) > max(numeric) and row[0][:2] != "# ":
        cells = [row[i] for i in numeric]
        spoilt = first > 1 and all(map(_SPOILT.fullmatch, cells))
        setting = len(cells) == 2 and re.fullmatch(r"[^\d#]+", cells[0])
        numbered = sum(map(is_number, cells)) >= len(cells) / 2 and not _counts_columns(cells)
        # A heading that is 0 or 1 may count columns, but not below a full row of headings.
        above = rows[first - 2] if first > 1 else []
        headed = _filled(above) >= len(row) and not any(map(is_number, above))
        begun = headed and is_number(cells[0]) and len(numeric) > 1 and cells[0] == row[0]
        if not (spoilt or begun or (numbered and not setting)):
            break
        first -= 1
    return 1 if first == 0 and _heads_by_number(rows) else first


def _heads_by_number(rows: list[list[str]]) -> bool:
    """Return whether the first row is the 0, 1, 2, ... that pandas puts over unnamed columns."""
    indexed = rows[0][0] == ""
    headings = rows[0][indexed:]
    if len(rows) < 2 or headings != [str(i) for i in range(len(headings))]:
        return False
    decimals = all("." in cell for row in rows[1:50] for cell in row[indexed:] if cell)
    return len(headings) > 4 or (decimals and len(headings) + indexed > 1)


def _headings(line: str, separator: str, width: int) -> list[str]:
    line = re.sub(r"^\s*(#+|%(?=\s*\w))[ ]*(?=[^,;\t ])", "", line)
    if separator == " ":
        line = re.sub(r"(?<=[^\s)\]]) +(?=[(\[])", "", line)
        wide = re.split(r"\s{2,}|\t", line.strip())
        if len(wide) == width and '"' not in line:
            return wide
    return split(line, separator)


def _is_one_column(lines: list[str], headed: bool) -> bool:
    """Return whether lines such as ``12,5`` are single numbers with a decimal comma."""
    pairs = [re.fullmatch(r"\s*(-?\d+)(?:,(\d+))?([eE][-+]?\d+)?\s*", line) for line in lines]
    parts = [(pair[1], pair[2] or "") for pair in pairs if pair]
    if len(parts) < len(lines):
        return False
    if headed or any(whole == "-0" or re.match(r"0\d", rest) for whole, rest in parts):
        return True
    if any(whole[0] == "-" for whole, _ in parts) and len({rest for _, rest in parts}) > 20:
        raise ValueError(
            f"{lines[0].strip()!r} may be two columns, or one with a decimal comma. Give the "
            "decimal mark, as decimal=',' or decimal='.' (--decimal)."
        )
    return False


def find_layout(data: bytes, decimal: str | None) -> Layout:
    """Return the layout of a table, judged from its first lines."""
    pieces = data[: 2**21].split(b"\n", _HEAD_LINES)
    if len(pieces) > _HEAD_LINES or len(data) > 2**21:
        pieces.pop()
    numbered = [
        (i, piece.decode())
        for i, piece in enumerate(pieces)
        if piece.strip(b' \t,;|"') or piece == b'""'
    ]
    stated = numbered and re.fullmatch(r'"?sep=(.)"?\s*', numbered[0][1])
    numbered = numbered[bool(stated) :]
    lines = [line for _, line in numbered]
    if any(max(map(line.count, "\t;,")) > 2 * MAX_CHANNELS for line in lines[-2:]):
        raise _too_wide()
    separator = stated[1] if stated else _separator(lines, decimal)
    rows = [split(line, separator) for line in lines]
    first = _first_row(rows)
    # Cells beyond those of most rows are remarks or faults, which the parser tells apart.
    most = Counter(map(len, rows[first:])).most_common(1)[0][0]
    width = min(max(map(_filled, rows[first:])), most)
    if width > MAX_CHANNELS:
        raise _too_wide()
    usual = Counter(map(_filled, rows[first:])).most_common(1)[0][0]
    above = [_headings(line, separator, usual) for line in lines[:first]]

    def is_header(row: list[str]) -> bool:
        return len(row) >= usual and sum(map(bool, row)) >= max(usual - 1, min(usual, 2) - 1, 1)

    names: list[str] = []
    units: list[str] = []
    if len(above) > 1 and is_header(above[-2]):
        cells = [cell.strip("()[] ") for cell in above[-1]]
        filled = [cell for cell in cells if cell]
        plain = usual > 1 and any(volts_per(cell) or seconds_per(cell) for cell in filled)
        mostly = sum(map(is_unit, filled)) > len(filled) / 2
        if (mostly or (plain and all(above[-2][:usual]))) and len(cells) <= len(above[-2]):
            units = cells
            above.pop()
    if above and (is_header(above[-1]) or len(above[-1]) >= usual > 2 * above[-1].count("")):
        names = above.pop()
    pairs = not names and (separator, usual, decimal) == (",", 2, None)
    if pairs and _is_one_column(lines[first:], headed=bool(above)):
        return find_layout(data, ",")
    width = max(width, _filled(names))
    decimal = decimal or _decimal(rows[first:], separator)
    names, units = ([*cells, *[""] * width][:width] for cells in (names, units))
    start = numbered[first][0]
    between = range(numbered[first - 1][0] + 1, start) if first else ()
    hollow = [i for i in between if width == 1 or separator.encode() in pieces[i]]
    worded = [i for i, c in enumerate(rows[-1][:width]) if c not in MISSING and not is_number(c)]
    title = lines[: len(above)]
    return Layout(separator, decimal, start, width, names, units, title, hollow, worded)


def _too_wide() -> ValueError:
    return ValueError(
        f"it has over {MAX_CHANNELS} columns, which is the limit. Write one sample a row and one "
        "channel a column."
    )
