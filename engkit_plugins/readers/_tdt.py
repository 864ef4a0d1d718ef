"""Tucker-Davis Technologies blocks and tanks.

The ``.tsq`` is an index of records, which point into the ``.tev``. The ``.Tbk`` describes the
stores. TDT's own Python reader comes with the GPL, so the layout is read here.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from engkit.reading import Block, ChannelGroup, Marker, Reader, ReadOptions, require_memory
from engkit_plugins.readers._companions import beside, within
from engkit_plugins.readers._notes import TRUNCATED
from engkit_plugins.readers._samples import Scattered, record_type
from engkit_plugins.readers._stretches import Starts, find_starts
from engkit_plugins.readers._tdt_sev import FORMATS, Sev, logged_starts, read_stores

_ON, _OFF, _SCALAR, _STREAM, _MARK = 0x101, 0x102, 0x201, 0x8101, 0x8801
_KIND, _IN_SEV = 0xFF0F, 0x10  # bits of a record's type
_RECORD = record_type(
    40,
    words=("<i4", 0),
    kind=("<i4", 4),
    store=("S4", 8),
    channel=("<u2", 12),
    closes=("S4", 12),  # the store that an offset ends
    time=("<f8", 16),
    position=("<i8", 24),
    value=("<f8", 24),
    form=("<i4", 32),
    sfreq=("<f4", 36),
)
_INDEX, _SEV = "*.[tT][sS][qQ]", "*.[sS][eE][vV]"
_STIMULATOR = re.compile(r"Mon.|eS\d.|IZ..|sSig|sOut")  # the stores that Synapse names so
Settings = dict[str, dict[str, str]]


def _indexes(path: Path) -> list[Path]:
    """Return the ``.tsq`` of the block that ``path`` is or lies in, or of each block of a tank."""
    if path.is_dir():
        return list(within(path, _INDEX, 0)) or list(within(path, _INDEX, 1))
    if path.suffix.lower() == ".sev":
        return list(within(path.parent, _INDEX, 0))
    return [index] if path.is_file() and (index := beside(path, ".tsq")) else []


def _settings(index: Path) -> Settings:
    path = beside(index, ".tbk")
    stores: Settings = {}
    own: dict[str, str] = {}
    text = path.read_text("latin-1") if path else ""
    for key, value in re.findall(r"NAME=(\w+);TYPE=\w*;VALUE=([^;]*);", text):
        own = stores.setdefault(value, {}) if key == "StoreName" else own
        own[key] = value
    return stores


def _group(
    name: str, number: int, data: Any, dtype: str, sfreq: float, starts: Any
) -> ChannelGroup:
    """Return a channel. Floats are volts, and integers have a scale that no file states."""
    return ChannelGroup(
        data,
        sfreq,
        names=f"{name} {number}",
        unit="V" if np.dtype(dtype).kind == "f" else "",
        role="auxiliary" if _STIMULATOR.fullmatch(name) else None,
        starts=starts,
    )


def _chunk(records: np.ndarray, dtype: str, settings: dict[str, str]) -> int:
    """Return the samples in a record, whose stated size includes its own 40 bytes."""
    size = (4 * int(records["words"][0]) - _RECORD.itemsize) // np.dtype(dtype).itemsize
    return size if size > 0 else int(settings.get("NumPoints", 0))


def _tev_store(
    name: str, records: np.ndarray, tev: Path, settings: dict[str, str], notes: list[str]
) -> Iterator[ChannelGroup]:
    dtype, sfreq = FORMATS[records["form"][0]], float(records["sfreq"][0])
    size = _chunk(records, dtype, settings)
    held = records["position"] + size * np.dtype(dtype).itemsize <= tev.stat().st_size
    notes += [TRUNCATED] * (not held.all())
    channels = {n: records[held & (records["channel"] == n)] for n in np.unique(records["channel"])}
    end = min(own["time"].max(initial=-np.inf) for own in channels.values()) + 0.5 / sfreq
    for number, own in channels.items():
        own = own if held.all() else own[own["time"] <= end]
        samples = Scattered(tev, dtype, own["position"], size)
        yield _group(name, number, samples, dtype, sfreq, find_starts(own["time"], size, sfreq))


def _sev_store(
    name: str, channels: dict[int, Sev], records: np.ndarray, folder: Path, settings: dict[str, str]
) -> Iterator[ChannelGroup]:
    first = next(iter(channels.values()))
    listed = records["sfreq"][0] if len(records) else settings.get("SampleFreq", 0)
    if not (sfreq := float(listed) or first.sfreq):
        raise ValueError(f"nothing states the rate of {name}. Put the block's .tsq beside it.")
    starts: Starts | None = logged_starts(folder, name, sfreq)
    if starts is None and len(records):
        times = records["time"][records["channel"] == records["channel"][0]]
        size = _chunk(records, first.dtype, settings)
        starts = find_starts(times, size, sfreq) if size else [(0, float(times[0]))]
    for number, sev in channels.items():
        own = [start for start in starts or () if start[0] < sev.samples.shape[1]]
        yield _group(name, number, sev.samples, sev.dtype, sfreq, own or None)


def _epocs(records: np.ndarray, settings: Settings) -> list[Marker]:
    """Return the epocs, labelled with their store and, unless it counts, their value."""
    onsets, offsets = (records[records["kind"] == kind] for kind in (_ON, _OFF))
    markers: list[Marker] = []
    for store in sorted({*onsets["store"].tolist(), *offsets["closes"].tolist()} - {b"Tick", b""}):
        own, name = onsets[onsets["store"] == store], store.decode("latin-1")
        # A secondary epoc ends with its primary, which closes the name of its heading.
        _, secondary, primary = settings.get(name, {}).get("HeadName", "").rpartition("|")
        stops = offsets["time"][offsets["closes"] == store]
        if secondary and not len(stops):
            stops = offsets["time"][offsets["closes"] == primary[-4:].encode("latin-1")]
        starts, values = own["time"], own["value"]
        counting = len(values) > 2 and (np.diff(values) == 1).all()
        labels = [name if counting else f"{name} {value:g}" for value in values]
        if len(stops) and stops[0] < starts.min(initial=np.inf):  # it was on at the start
            starts, labels = np.r_[0.0, starts], [*(labels[:1] or [name]), *labels]
        ends = starts  # a store that records no offsets marks instants
        if (
            len(stops)
            and len(starts) - len(stops) in (0, 1)
            and (stops >= starts[: len(stops)]).all()
        ):
            ends = np.r_[stops, np.inf][: len(starts)]
        elif len(stops):
            ends = np.r_[stops, np.inf][stops.searchsorted(starts, "right")]
        markers += map(Marker, starts.tolist(), (ends - starts).tolist(), labels)
    scalars = records[records["kind"] == _SCALAR]  # such as the settings of each stimulus
    instants = dict.fromkeys(scalars[["time", "store"]].tolist())
    return markers + [Marker(time, 0.0, store.decode("latin-1")) for time, store in instants]


def _records(index: Path | None, notes: list[str]) -> np.ndarray:
    """Return the index, timed from the start of the block."""
    if index is None:
        return np.empty(0, _RECORD)
    require_memory(3 * index.stat().st_size)
    count, spare = divmod(index.stat().st_size, _RECORD.itemsize)
    notes += [TRUNCATED] * bool(spare)
    records = np.fromfile(index, _RECORD, count)
    marks = records["time"][(records["kind"] == _MARK) & (records["store"] == b"\1")]
    if not len(marks):
        raise ValueError("its index has no start mark. It is damaged.")
    records["time"] -= marks[0]
    return records


def _block(folder: Path, index: Path | None) -> Block:
    notes: list[str] = []
    records, settings = _records(index, notes), _settings(index) if index else {}
    streams, sevs = records[records["kind"] & _KIND == _STREAM], read_stores(folder, notes)
    names = {store.decode("latin-1") for store in np.unique(streams["store"])} | set(sevs)
    groups: list[ChannelGroup] = []
    for name in [*(name for name in settings if name in names), *sorted(names - set(settings))]:
        own, tev = (
            streams[streams["store"] == name.encode("latin-1")],
            index and beside(index, ".tev"),
        )
        if name in sevs:
            groups += _sev_store(name, sevs[name], own, folder, settings.get(name, {}))
        elif own["kind"][0] & _IN_SEV or not tev:
            notes.append(f"left out {name}, whose {'.sev' if tev else '.tev'} file is missing.")
        elif own["form"][0] >= len(FORMATS):
            notes.append(f"left out {name}, whose packed format engkit does not know.")
        else:
            groups += _tev_store(name, own, tev, settings.get(name, {}), notes)
    if notes and not groups:
        raise ValueError(f"it holds no signal: {notes[0]}")
    return Block(groups, _epocs(records, settings), notes=notes)


class TdtReader(Reader):
    """TDT blocks and tanks, with their epocs."""

    extensions = (".tsq", ".tev", ".tbk", ".tdx", ".sev")

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether it is a block's or a tank's folder, or a file of a block."""
        if head[8:11] == b"SEV" or (path.is_dir() and any(within(path, _SEV, 0))):
            return True
        return (path.is_dir() or super().recognises(path, head)) and bool(_indexes(path))

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield the blocks in the order of their names."""
        blocks = [_block(index.parent, index) for index in _indexes(path)]
        yield from blocks or [_block(path if path.is_dir() else path.parent, None)]
