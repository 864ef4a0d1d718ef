"""Write files whole or not at all, and never over another unasked."""

from __future__ import annotations

import math
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["atomic_write", "write_csv"]


@contextmanager
def atomic_write(path: str | os.PathLike, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path of the same name, and move it to ``path`` if all goes well.

    Files made beside it, such as the parts of a large FIF, are moved too, before it.

    Parameters
    ----------
    path : path-like
        The file to make. Missing folders are made.
    overwrite : bool
        Whether an existing file may be replaced.
    """
    path = Path(path)

    def require_free(path: Path) -> None:
        if os.path.lexists(path) and not overwrite:
            raise FileExistsError(
                f"{path} exists. Choose another name, or replace it with overwrite=True "
                "(--overwrite on the command line)."
            )

    require_free(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=".engkit-", dir=path.parent))
    try:
        yield scratch / path.name
        made = sorted(scratch.iterdir(), key=lambda file: file.name == path.name)
        for file in made:
            require_free(path.parent / file.name)
        for file in made:
            file.replace(path.parent / file.name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def as_text(value: Any) -> Any:
    """Return a value, with an apostrophe in front if a spreadsheet would run it."""
    formula = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r"))
    return f"'{value}" if formula else value


def inert(table: pd.DataFrame) -> pd.DataFrame:
    """Return a copy in which no text would run as a spreadsheet's formula."""
    table = table.rename(columns=as_text)
    for column in table.select_dtypes(exclude=["number", "bool"]):
        table[column] = table[column].map(as_text)
    return table


def write_csv(table: pd.DataFrame, path: str | os.PathLike, overwrite: bool = False) -> None:
    """Write a data frame as UTF-8 CSV, atomically and without its index.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    with atomic_write(path, overwrite) as scratch:
        inert(table).to_csv(scratch, index=False, encoding="utf-8")


def plain_json(value: Any) -> Any:
    """Return a value as strict JSON holds it, with null for NaN and infinity."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
