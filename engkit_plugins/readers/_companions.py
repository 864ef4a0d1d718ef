"""The files that belong with a recording, and the libraries that a format needs."""

import importlib
import re
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType


def beside(path: Path, suffix: str) -> Path | None:
    """Return the file of the same name with another ending, in any letter case."""
    wanted = f"{path.stem}{suffix}".lower()
    return next((p for p in sorted(path.parent.iterdir()) if p.name.lower() == wanted), None)


def in_order(name: object) -> list:
    """Return a key that sorts ``CH2`` before ``CH10``."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", str(name)))]


def within(folder: Path, pattern: str, depth: int) -> Iterator[Path]:
    """Yield the files that match, down to ``depth`` folders below, but not macOS's shadows."""
    for level in range(depth + 1):
        found = folder.glob("*/" * level + pattern)
        yield from sorted((path for path in found if not path.name.startswith("._")), key=in_order)


def needed(module: str, path: Path, what: str) -> ModuleType:
    """Return a library of one of the extras, or raise with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{path}: reading {what} needs {module}. Install it with: pip install {module}"
        ) from error
