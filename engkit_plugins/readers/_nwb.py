"""Neurodata Without Borders, through the optional pynwb."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from engkit.reading import Block, ChannelGroup, Marker, Reader, ReadOptions, require_memory
from engkit_plugins.readers._hdf5 import Hdf5Array
from engkit_plugins.readers._notes import noting
from engkit_plugins.readers._stretches import as_blocks, cut, find_starts, overlap

_HDF5 = b"\x89HDF\r\n\x1a\n"
_LABELS = ("label", "trial_type", "stimulus", "condition", "tags")


def _is_sampled(series: Any) -> bool:
    data = series.data
    numeric = hasattr(data, "file") and data.dtype.kind in "fiub"
    return numeric and data.ndim in (1, 2) and len(data) > 1


def _names(series: Any, count: int) -> list[str]:
    if not hasattr(series, "electrodes"):
        return [series.name] if count == 1 else [f"{series.name} {i}" for i in range(count)]
    table, rows = series.electrodes.table, series.electrodes.data[:]
    if len(rows) != count:
        raise ValueError(f"{series.name} has {count} columns for {len(rows)} electrodes.")
    for column in {"channel_name", "label"}.intersection(table.colnames):
        return np.asarray(table[column].data[:])[rows].astype(str).tolist()
    return [f"ch{number}" for number in table.id.data[:][rows]]


def _stretches(series: Any, nerve: bool) -> list[ChannelGroup]:
    """Return a series between its pauses, or nothing if it is not evenly sampled."""
    data = Hdf5Array(series.data, time_axis=0)
    each = getattr(series, "channel_conversion", None)
    group = ChannelGroup(
        data,
        series.rate and float(series.rate),
        names=_names(series, data.shape[0]),
        unit=series.unit,
        gain=float(series.conversion) * (1.0 if each is None else np.asarray(each, float)),
        offset=float(series.offset),
        start=float(series.starting_time or 0),
        role=None if nerve else "auxiliary",
    )
    if series.rate:
        return [group]
    require_memory(32 * len(series.timestamps))
    times = series.timestamps[:]
    steps = np.diff(times)
    usual = np.abs(steps - np.median(steps)) < np.median(steps) / 2
    if usual.mean() < 0.9:
        return []
    group.sfreq = float(f"{1 / steps[usual].mean():.9g}")
    return cut(group, find_starts(times, 1, group.sfreq))


def _text(value: Any) -> str:
    if isinstance(value, list | np.ndarray):
        return " ".join(map(_text, value))
    return value.decode() if isinstance(value, bytes) else str(value)


def _intervals(table: Any) -> list[Marker]:
    starts, stops = table["start_time"].data[:], table["stop_time"].data[:]
    worded = [name for name in table.colnames if len(table) and isinstance(table[name][0], str)]
    columns = [name for name in _LABELS if name in table.colnames] + worded
    labels = map(_text, table[columns[0]][:]) if columns else [table.name] * len(starts)
    if table.name == "invalid_times":
        labels = ["BAD_invalid"] * len(starts)
    return [
        Marker(float(start), float(np.nan_to_num(stop - start)), label or table.name)
        for start, stop, label in zip(starts, stops, labels, strict=True)
    ]


def _choose(nwb: Any, sampled: list, variable: Any) -> list:
    """Return the series that may be nerve: acquired ones before those derived from them."""
    from pynwb.ecephys import ElectricalSeries, SpikeEventSeries

    if variable is not None:
        wanted = [variable] if isinstance(variable, str) else variable
        names = [series.name for series in sampled]
        for name in set(wanted) - set(names):
            raise ValueError(f"it has no series {name!r}. Choose from {', '.join(names)}.")
        return [series for series in sampled if series.name in wanted]
    electrical = [
        s
        for s in sampled
        if isinstance(s, ElectricalSeries) and not isinstance(s, SpikeEventSeries)
    ]
    acquired = [series for series in sampled if series.data.name.startswith("/acquisition/")]
    return [series for series in electrical if series in acquired] or electrical or acquired


def _blocks(nwb: Any, options: ReadOptions, notes: list[str]) -> list[Block]:
    from pynwb import TimeSeries
    from pynwb.epoch import TimeIntervals
    from pynwb.misc import AnnotationSeries

    objects = sorted(nwb.objects.values(), key=lambda item: item.name)
    markers = [
        m for table in objects if isinstance(table, TimeIntervals) for m in _intervals(table)
    ]
    for series in (item for item in objects if isinstance(item, AnnotationSeries)):
        pairs = zip(series.timestamps[:], series.data[:], strict=True)
        markers += [Marker(float(time), 0.0, _text(text)) for time, text in pairs]
    sampled = [item for item in objects if isinstance(item, TimeSeries) and _is_sampled(item)]
    nerves = _choose(nwb, sampled, options.variable)
    others = [item for item in sampled if item not in nerves]
    if unused := [item.name for item in others if hasattr(item, "electrodes")]:
        if options.variable is None:
            notes.append(f"left out {', '.join(unused)}. Choose with variable= (--variable).")
        others = [item for item in others if not hasattr(item, "electrodes")]
    every: list[list[ChannelGroup]] = []
    for series in nerves + others:
        parts = _stretches(series, series in nerves)
        if not parts:
            notes.append(f"left out {series.name}, which is not evenly sampled.")
            continue
        twins = [t for t in every if (t[0].names, t[0].sfreq) == (parts[0].names, parts[0].sfreq)]
        if not twins:
            every.append(parts)
        elif all(overlap(a, b) <= 1e-6 for a in twins[0] for b in parts):
            twins[0][:] = sorted(twins[0] + parts, key=lambda part: part.start)  # a later trial
        else:
            raise ValueError(
                f"several series hold the same electrodes: {', '.join(s.name for s in nerves)}. "
                "Choose with variable= (--variable)."
            )
    return as_blocks(every, markers, notes)


class NwbReader(Reader):
    """NWB 2, with its trials, epochs and annotations. Needs the nwb extra."""

    extensions = (".nwb",)

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether the file is HDF5 and states an NWB version."""
        if not head.startswith(_HDF5):
            return False
        import h5py

        with h5py.File(path, "r") as file:
            return "nwb_version" in file.attrs

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield each stretch of the electrical series, with the other series of that time."""
        try:
            import pynwb
        except ImportError as error:
            raise ImportError(
                f"{path}: reading NWB needs pynwb. Install it with: pip install pynwb"
            ) from error
        # What pynwb warns of concerns the schema, and not the samples.
        with noting([]), pynwb.NWBHDF5IO(path, "r") as io:
            blocks = _blocks(io.read(), options, [])
        yield from blocks
