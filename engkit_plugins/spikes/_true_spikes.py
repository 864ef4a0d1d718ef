"""Read the true spikes of a recording from a table, and score a search with or without them."""

from pathlib import Path
from typing import Any

import numpy as np

from engkit.base import nerve_channels
from engkit.containers import Spikes
from engkit.reading import read_table


def _samples(columns: dict[str, np.ndarray], raw: Any) -> np.ndarray:
    name = next((name for name in ("sample", "time") if name in columns), None)
    if name is None:
        raise ValueError(f"it needs a column 'sample' or 'time', and has {list(columns)}.")
    if columns[name].dtype.kind not in "fiu" or not np.isfinite(columns[name]).all():
        raise ValueError(f"the column {name!r} must hold a number in every row.")
    samples = columns[name] if name == "sample" else np.rint(columns[name] * raw.info["sfreq"])
    if not len(samples) or samples.min() < 0 or samples.max() >= raw.n_times:
        raise ValueError(
            "its spikes do not lie within the recording. Count samples, or seconds, from 0 at "
            "its first sample."
        )
    return samples


def _channels(values: np.ndarray, raw: Any) -> np.ndarray:
    known = {str(index): index for index in range(len(raw.ch_names))}
    known |= {name: index for index, name in enumerate(raw.ch_names)}
    texts = [value if isinstance(value, str) else f"{value:g}" for value in values]
    if unknown := sorted(set(texts) - known.keys()):
        raise ValueError(f"its channels {unknown} are not among {raw.ch_names}.")
    return np.array([known[text] for text in texts])


def read_true_spikes(path: Path, raw: Any) -> Spikes:
    """Return the spikes of a table: ``sample`` or ``time`` (s), and maybe ``unit``, ``channel``."""
    try:
        table = read_table(path)
        names = [name.strip().lower() for name in table.names]
        columns = dict(zip(names, table.columns, strict=True))
        samples = _samples(columns, raw)
        units = columns.get("unit", np.full(len(samples), -1))
        if units.dtype.kind == "O":
            units = np.unique(units.astype(str), return_inverse=True)[1]
        if "channel" in columns:
            channels, ch_names = _channels(columns["channel"], raw), raw.ch_names
        else:
            ch_names = nerve_channels(raw).ch_names
            if len(ch_names) > 1:
                raise ValueError(f"it needs a column 'channel', to choose among {ch_names}.")
            channels = np.zeros(len(samples))
        # On the clock of first_samp, by which the scorer places each piece.
        return Spikes(
            samples + raw.first_samp,
            sfreq=raw.info["sfreq"],
            units=units,
            channels=channels,
            ch_names=ch_names,
        )
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
