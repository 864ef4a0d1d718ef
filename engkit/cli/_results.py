"""Run any fitted model on a recording, and write what it gives."""

from pathlib import Path
from typing import Any, Literal

import mne
import numpy as np
from tqdm.auto import tqdm

from engkit._decisions import Decisions, Estimates
from engkit._decode import decode
from engkit._spikes import Spikes
from engkit._steps import named_steps
from engkit.cli._print import counted
from engkit.containers import rewrap_raw
from engkit.containers._lazy import LazyRaw
from engkit.files import atomic_write, write_csv
from engkit.metrics._spike_scorer import find_spikes
from engkit.plugins import stage_kind

_TABLES = {Decisions: "decisions.csv", Estimates: "estimates.csv", Spikes: "spikes.csv"}


def output_kind(model: Any) -> Literal["windows", "spikes", "signal"]:
    """Return what a model gives for a continuous recording. Raise if it takes none."""
    steps = [step for _, step in named_steps(model)]
    kinds = set(map(stage_kind, steps))
    if hasattr(steps[-1], "decide"):
        return "windows"
    if kinds & {"detector", "sorter"}:
        return "spikes"
    if kinds <= {"signal", "transformer"}:
        return "signal"
    raise ValueError(
        f"The model ends in {type(steps[-1]).__name__} and takes windows or a table, not a "
        "continuous recording. Put its features and classifier inside a WindowDecoder."
    )


def run_model(model: Any, raw: Any) -> Any:
    """Return a fitted model's `Decisions`, `Estimates`, `Spikes` or `Raw` for one recording."""
    kind = output_kind(model)
    if kind == "signal":
        return model.transform(raw)
    return decode(model, raw) if kind == "windows" else find_spikes(model, raw)


class _Untimed(LazyRaw):
    """For `save` alone, which builds every sample's time (0.9 GB an hour) just to count them."""

    @property
    def times(self) -> np.ndarray:
        return np.broadcast_to(0.0, self.n_times)


def _write_fif(raw: mne.io.BaseRaw, path: Path, overwrite: bool) -> None:
    bar = tqdm(desc="writing", total=raw.n_times, unit_scale=True, delay=1.0, leave=False)

    def source(rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        bar.update(max(stop - bar.n, 0))
        return raw.get_data(rows, start, stop, verbose=False)

    counted = rewrap_raw(raw, source)
    counted.__class__ = _Untimed
    with bar, atomic_write(path, overwrite) as scratch:
        counted.save(scratch, buffer_size_sec=2.0, verbose="error")


def write_result(result: Any, folder: Path, prefix: str = "", overwrite: bool = False) -> Path:
    """Write a model's output for one recording into a folder, atomically, and return the file.

    Parameters
    ----------
    result : Decisions, Estimates, Spikes or Raw
        They become ``decisions.csv``, ``estimates.csv``, ``spikes.csv`` and ``signal_raw.fif``.
        A `Raw` that is not preloaded is written chunk by chunk.
    folder : Path
        It is made if it is missing.
    prefix : str
        Goes before the file's name, to tell recordings apart.
    overwrite : bool
        Whether an existing file may be replaced.
    """
    if isinstance(result, mne.io.BaseRaw):
        path = folder / f"{prefix}signal_raw.fif"
        _write_fif(result, path, overwrite)
        return path
    for kind, name in _TABLES.items():
        if isinstance(result, kind):
            write_csv(result.to_data_frame(), folder / f"{prefix}{name}", overwrite)  # type: ignore[attr-defined]
            return folder / f"{prefix}{name}"
    raise ValueError(
        f"The model gives {type(result).__name__}, which has no file format. End it in a "
        "WindowDecoder, a WindowRegressor, a detector, a sorter or a signal stage."
    )


def describe_result(result: Any) -> str:
    """Return a few words on a result of `run_model`."""
    if isinstance(result, Spikes):
        return f"{counted(len(result), 'spike')}, {counted(len(result.unit_ids), 'unit')}"
    if isinstance(result, Decisions):
        counts = zip(*np.unique(result.labels, return_counts=True), strict=True)
        return f"{len(result)} windows ({', '.join(f'{label}: {n}' for label, n in counts)})"
    if isinstance(result, Estimates):
        return f"{len(result)} windows"
    return f"{len(result.ch_names)} channels, {result.n_times / result.info['sfreq']:.4g} s"
