"""The sheets of an Excel workbook, as text for the one parser of tables."""

import datetime as dt
import os
import warnings
import zipfile
from pathlib import Path
from typing import Any

from engkit.reading._disk import require_memory


def is_workbook(path: Path) -> bool:
    """Return whether the file is an ``.xlsx`` or ``.xlsm`` workbook, whatever its name."""
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        # Excel takes a typed 1:05 for hours and minutes. It is kept as it was typed and shows.
        end = f":{seconds:09.6f}" if "s" in cell.number_format.lower() else ""
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}{end}"
    if isinstance(value, str):
        text = " ".join(value.split())
        return '"{}"'.format(text.replace('"', '""')) if '"' in text else text
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)


def read_sheets(path: str | os.PathLike) -> dict[str, bytes]:
    """Return each sheet of an Excel workbook that is not empty, as text for `read_table`.

    Parameters
    ----------
    path : path-like
        An ``.xlsx`` or ``.xlsm`` file. A formula gives the value that was saved with it.
    """
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        require_memory(sum(member.file_size for member in archive.infolist()))
    sheets = {}
    # What openpyxl warns of concerns styles and charts.
    with Path(path).open("rb") as file, warnings.catch_warnings(action="ignore"):
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs declare a wrong size
            rows = [[_text(cell) for cell in row] for row in sheet.iter_rows()]
            width = max(map(len, rows), default=0)
            lines = ("\t".join(row + [""] * (width - len(row))) if any(row) else "" for row in rows)
            if text := "\n".join(lines).rstrip("\n"):
                sheets[sheet.title] = f"{text}\n".encode()
    return sheets
