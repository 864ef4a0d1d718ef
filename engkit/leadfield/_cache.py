"""Keep computed arrays on disk. A cache that is damaged or cannot be written only costs time."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from engkit.files import atomic_write


def cache_folder() -> Path | None:
    """Return the folder, or None if ``ENGKIT_CACHE`` is empty or there is no home."""
    if (chosen := os.environ.get("ENGKIT_CACHE")) is not None:
        return Path(os.path.expanduser(chosen)) if chosen else None  # noqa: PTH111 (never raises)
    shared = Path(os.environ.get("XDG_CACHE_HOME", ""))
    try:
        return (shared if shared.is_absolute() else Path.home() / ".cache") / "engkit"
    except RuntimeError:
        return None


def cached(key: str, shape: tuple[int, ...], compute: Callable[[], np.ndarray]) -> np.ndarray:
    """Return the array stored under ``key``, or compute and store it."""
    folder = cache_folder()
    if folder is None:
        return compute()
    path = folder / f"leadfield-{hashlib.sha256(key.encode()).hexdigest()[:24]}.npz"
    # The archive's checksum finds changed bytes. Damage shows as many kinds of error.
    with suppress(Exception), path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        matrix = stored["matrix"]
        if stored["key"] == key and matrix.shape == shape and np.isfinite(matrix).all():
            return matrix
    matrix = compute()
    with suppress(OSError), atomic_write(path, overwrite=True) as scratch:
        np.savez(scratch, key=key, matrix=matrix)
    return matrix
