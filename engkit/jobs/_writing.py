"""Write a result's files."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import mne
import numpy as np
from tqdm.auto import tqdm

from engkit.containers import Finding, rewrap_raw
from engkit.containers._lazy import LazyRaw
from engkit.files import atomic_write, write_csv

REPORT, MODEL = "report.html", "model.skops"


def require_room(out: Path | None, overwrite: bool, names: Iterable[str] = (REPORT, MODEL)) -> None:
    """Raise, before the work begins, if files of these names could not be written."""
    if out is None:
        return
    nearest = next(folder for folder in (out, *out.parents) if folder.exists())
    if not nearest.is_dir():
        raise NotADirectoryError(f"{nearest} is a file. Give --out a folder.")
    for name in names:
        if not overwrite and (out / name).exists():
            raise FileExistsError(
                f"{out / name} exists. Choose another folder, or replace it with overwrite=True "
                "(--overwrite on the command line)."
            )


class _Untimed(LazyRaw):
    """For `save` alone, which builds every sample's time (0.9 GB an hour) just to count them."""

    @property
    def times(self) -> np.ndarray:
        return np.broadcast_to(0.0, self.n_times)


def _write_fif(raw: mne.io.BaseRaw, path: Path) -> None:
    bar = tqdm(desc="writing", total=raw.n_times, unit_scale=True, delay=1.0, leave=False)

    def source(rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        bar.update(max(stop - bar.n, 0))
        return raw.get_data(rows, start, stop, verbose=False)

    counted = rewrap_raw(raw, source)
    if escaped := {
        n: n.encode("ascii", "backslashreplace").decode() for n in raw.ch_names if not n.isascii()
    }:
        counted.rename_channels(escaped, verbose=False)
        text = (
            f"FIF takes only ASCII names, so {path.name} has the channels {list(escaped.values())}."
        )
        Finding("renamed", text, "Use ASCII names to keep them.").warn()
    counted.__class__ = _Untimed
    with bar, atomic_write(path) as scratch:
        counted.save(scratch, buffer_size_sec=2.0, verbose="error")


def write_file(content: Any, path: Path) -> None:
    """Write a data frame as CSV, text as UTF-8, or a `Raw` as FIF, chunk by chunk if it is long."""
    if isinstance(content, mne.io.BaseRaw):
        _write_fif(content, path)
    elif isinstance(content, str):
        with atomic_write(path) as scratch:
            scratch.write_text(content, encoding="utf-8")
    elif hasattr(content, "to_csv"):
        write_csv(content, path)
    else:
        raise ValueError(
            f"{path.name} would hold a {type(content).__name__}, which has no file format. A job's "
            "files are data frames, Raw or text."
        )
