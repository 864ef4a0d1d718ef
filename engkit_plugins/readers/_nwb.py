"""Neurodata Without Borders, through the optional pynwb."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from engkit.reading import Block, ChannelGroup, Marker, Reader, ReadOptions, require_memory
from engkit_plugins.readers._companions import needed
from engkit_plugins.readers._hdf5 import Hdf5Array
from engkit_plugins.readers._notes import noting
from engkit_plugins.readers._stretches import find_starts, pulses

_HDF5 = b"\x89HDF\r\n\x1a\n"
_LABELS = ("label", "trial_type", "stimulus", "condition", "event_type", "annotation", "tags")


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
    for column in (name for name in ("channel_name", "label") if name in table.colnames):
        return np.asarray(table[column].data[:])[rows].astype(str).tolist()
    return [f"ch{number}" for number in table.id.data[:][rows]]


def _group(series: Any, nerve: bool) -> ChannelGroup | None:
    """Return a series, or None if it is not evenly sampled."""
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
        return group
    require_memory(32 * len(series.timestamps))
    times = series.timestamps[:]
    steps = np.diff(times)
    usual = np.abs(steps - np.median(steps)) < np.median(steps) / 2
    if usual.mean() < 0.9:
        return None
    group.sfreq = float(f"{1 / steps[usual].mean():.9g}")
    group.start, group.starts = float(times[0]), find_starts(times, 1, group.sfreq)
    return group


def _overlap(a: ChannelGroup, b: ChannelGroup) -> float:
    """Return the seconds that two series share."""

    def end(group: ChannelGroup) -> float:
        first, time = (group.starts or [(0, group.start)])[-1]
        return time + (group.data.shape[1] - first) / (group.sfreq or np.inf)

    return min(end(a), end(b)) - max(a.start, b.start)


def _text(value: Any) -> str:
    if isinstance(value, list | np.ndarray):
        return " ".join(map(_text, value))
    return value.decode() if isinstance(value, bytes) else str(value)


def _rows(table: Any) -> list[Marker]:
    """Return a table of intervals or of events, labelled by its most telling column."""
    if "start_time" in table.colnames:
        starts = table["start_time"].data[:]
        lengths = table["stop_time"].data[:] - starts
    else:
        starts = table["timestamp"].data[:]
        lengths = table["duration"].data[:] if "duration" in table.colnames else 0 * starts
    worded = [name for name in table.colnames if len(table) and isinstance(table[name][0], str)]
    columns = [table[name][:] for name in [*_LABELS, *worded] if name in table.colnames]
    columns = [column for column in columns if not hasattr(column, "columns")]  # other tables' rows
    labels = map(_text, columns[0]) if columns else [table.name] * len(starts)
    if table.name == "invalid_times":
        labels = ["BAD_invalid"] * len(starts)
    return [
        Marker(float(start), float(np.nan_to_num(length)), label or table.name)
        for start, length, label in zip(starts, lengths, labels, strict=True)
    ]


def _events(item: Any) -> list[Marker] | None:
    """Return the events of an object, or None if it is of no kind that holds any."""
    columns, kind = set(getattr(item, "colnames", None) or ()), type(item).__name__
    if {"start_time", "stop_time"} <= columns or "timestamp" in columns:
        return _rows(item)
    if "event_times" in columns:  # the rest, but for the two series, are from ndx-events
        rows = zip(item["event_times"][:], item["label"][:], strict=True)
        return [Marker(float(time), 0.0, _text(label)) for times, label in rows for time in times]
    if kind not in ("AnnotationSeries", "IntervalSeries", "Events", "LabeledEvents", "TTLs"):
        return None
    times = np.asarray(item.timestamps[:], float).tolist()
    values = [item.name] * len(times) if kind == "Events" else item.data[:]
    if kind == "IntervalSeries":  # a positive code begins an interval, and its negative ends it
        codes, markers = np.unique(np.abs(values)).tolist(), []
        for code in codes:
            edges = [(t, v > 0) for t, v in zip(times, values, strict=True) if abs(v) == code]
            markers += pulses(edges, f"{item.name} {code}" if len(codes) > 1 else item.name, 0.0)
        return markers
    if (names := getattr(item, "labels", getattr(item, "data__labels", None))) is not None:
        values = [names[int(value)] for value in values]
    return [Marker(time, 0.0, _text(value)) for time, value in zip(times, values, strict=True)]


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

    markers, sampled = [], []
    for item in sorted(nwb.objects.values(), key=lambda item: (item.name, item.object_id)):
        if (events := _events(item)) is not None:
            markers += events
        elif isinstance(item, TimeSeries) and _is_sampled(item):
            sampled.append(item)
    nerves = _choose(nwb, sampled, options.variable)
    others = [item for item in sampled if item not in nerves]
    if unused := [item.name for item in others if hasattr(item, "electrodes")]:
        if options.variable is None:
            notes.append(f"left out {', '.join(unused)}. Choose with variable= (--variable).")
        others = [item for item in others if not hasattr(item, "electrodes")]
    every: list[list[ChannelGroup]] = []
    for series in nerves + others:
        if (group := _group(series, series in nerves)) is None:
            notes.append(f"left out {series.name}, which is not evenly sampled.")
            continue
        twins = [t for t in every if (t[0].names, t[0].sfreq) == (group.names, group.sfreq)]
        if not twins:
            every.append([group])
        elif all(_overlap(twin, group) <= 1e-6 for twin in twins[0]):
            twins[0].append(group)  # another trial
        else:
            raise ValueError(
                f"several series hold the same electrodes: {', '.join(s.name for s in nerves)}. "
                "Choose with variable= (--variable)."
            )
    leads = max(every, key=lambda own: (own[0].role is None, own[0].sfreq or 0), default=[])
    return [
        Block([max(own, key=partial(_overlap, lead)) for own in every], markers, notes=notes)
        for lead in sorted(leads, key=lambda group: group.start)
    ]


class NwbReader(Reader):
    """NWB 2, with its trials, epochs, events and annotations. Needs the nwb extra."""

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
        pynwb = needed("pynwb", path, "NWB")
        # What pynwb warns of concerns the schema, and not the samples.
        with noting([]), pynwb.NWBHDF5IO(path, "r") as io:
            blocks = _blocks(io.read(), options, [])
        yield from blocks
