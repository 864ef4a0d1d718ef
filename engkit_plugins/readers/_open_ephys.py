"""Open Ephys's binary format, as the GUI has written it since version 0.4."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from engkit.reading import Block, ChannelGroup, DiskArray, Marker, Reader, ReadOptions
from engkit_plugins.readers._companions import within
from engkit_plugins.readers._notes import TRUNCATED
from engkit_plugins.readers._numpy import open_npy
from engkit_plugins.readers._samples import FIRST_ROW, excerpt
from engkit_plugins.readers._stretches import counter_starts, pulses, retimed

_INPUT = re.compile(r"(.*[ _-])?(adc|aux|ai)[ _]?\d*|.*sync", re.IGNORECASE)
# No amplifier resolves so few microvolts, so a smaller step is in volts, whatever the file says.
_FINEST_MICROVOLTS = 0.005
# What the program itself writes among the user's messages.
ROUTINE = re.compile(r"Software time|Start Time for|Processor: .* start time|TTL Line=", re.I)
_LANDMARKS = 200  # samples at which a stream's clock is compared with the common one


def unit_of(name: str, step: float, stated: str = "") -> str:
    """Return the unit of a channel's ``bit_volts``, which the GUI often omits or misstates."""
    if name.lower().endswith("sync"):
        return ""
    doubtful = stated in ("", "uV") or _INPUT.fullmatch(name)
    return "V" if doubtful and step < _FINEST_MICROVOLTS else stated or "uV"


def set_inputs_aside(groups: Sequence[ChannelGroup]) -> None:
    """Make the boards' inputs auxiliary, unless there are no electrodes."""
    inputs = [
        [u != "uV" and bool(u == "V" or _INPUT.fullmatch(n)) for n, u in own]
        for own in (zip(group.names or (), group.unit, strict=True) for group in groups)
    ]
    if not all(map(all, inputs)):
        for group, own in zip(groups, inputs, strict=True):
            group.role = ["auxiliary" if is_input else None for is_input in own]


def _clocks(folder: Path) -> tuple[Any, Any]:
    """Return the sample numbers and the synchronised seconds, each None if it is missing."""
    names = ("sample_numbers", "timestamps", "synchronized_timestamps")
    arrays = [open_npy(path) for name in names if (path := folder / f"{name}.npy").exists()]
    # Until version 0.6, timestamps.npy held the sample numbers.
    whole, seconds = ([a for a in arrays if a.dtype.kind in kinds] for kinds in ("iu", "f"))
    return next(iter(whole), None), next(iter(seconds), None)


def _all(array: Any) -> np.ndarray:
    return np.empty(0) if array is None else array.read(FIRST_ROW, 0, array.shape[1])[0]


@dataclass
class _Stream:
    """A device's channels, and some instants on its ``own`` clock and on the ``common`` one."""

    name: str
    group: ChannelGroup
    sfreq: float
    begin: float
    own: np.ndarray
    common: np.ndarray

    def to(self, lead: "_Stream", markers: Sequence[Marker]) -> list[Marker]:
        """Return markers on the clock of ``lead``. Without a common one, both began together."""
        if self is lead:
            return list(markers)
        if len(self.common) and len(lead.common):
            return retimed(retimed(markers, self.own, self.common), lead.common, lead.own)
        return retimed(markers, np.array([self.begin]), np.array([lead.begin]))


def _stream(folder: Path, entry: dict, notes: list[str]) -> _Stream:
    channels, sfreq = entry["channels"], float(entry["sample_rate"])
    samples = DiskArray(folder / "continuous.dat", "<i2", len(channels))
    ticks, seconds = _clocks(folder)
    n_times = min(samples.shape[1], samples.shape[1] if ticks is None else ticks.shape[1])
    if samples.path.stat().st_size % (2 * len(channels)) or (ticks and ticks.shape[1] > n_times):
        notes.append(TRUNCATED)
    starts, own, common = [(0, 0.0)], np.empty(0), np.empty(0)
    if ticks is not None and n_times:
        starts = counter_starts(excerpt(ticks, 0, n_times), sfreq)
        if seconds is not None and seconds.shape[1] >= n_times:
            at = np.unique(np.linspace(0, n_times - 1, _LANDMARKS).astype(int))
            own, common = (
                np.array([a.read(FIRST_ROW, i, i + 1)[0, 0] for i in at]) for a in (ticks, seconds)
            )
            known = (common >= 0) & (
                np.ptp(common) > 0
            )  # it is -1 until the stream is synchronised
            own, common = own[known] / sfreq, common[known]
    group = ChannelGroup(
        samples,
        sfreq,
        names=[channel["channel_name"] for channel in channels],
        unit=[unit_of(c["channel_name"], c["bit_volts"], c.get("units", "")) for c in channels],
        gain=[channel["bit_volts"] for channel in channels],
        starts=starts,
    )
    return _Stream(folder.name, group, sfreq, starts[0][1], own, common)


def _events(folder: Path, times: np.ndarray, begin: float, notes: list[str]) -> list[Marker]:
    if (path := folder / "text.npy").exists():
        texts = (
            t.decode(errors="replace") if isinstance(t, bytes) else t for t in _all(open_npy(path))
        )
        said = zip(times.tolist(), (text.strip("\0 \n") for text in texts), strict=False)
        return [Marker(time, 0.0, text) for time, text in said if text and not ROUTINE.match(text)]
    for name in ("states.npy", "channel_states.npy"):
        if (folder / name).exists():  # a line's number as it rises, and minus that as it falls
            states = _all(open_npy(folder / name))[: len(times)]
            markers = []
            for line in np.unique(np.abs(states)).tolist():
                own = np.flatnonzero(np.abs(states) == line)
                edges = zip(times[own].tolist(), states[own] > 0, strict=True)
                markers += pulses(edges, f"TTL {line}", begin)
            return markers
    if len(times):
        notes.append(
            f"left out the {len(times)} events of {folder.name}, which are no TTL or text."
        )
    return []


def _markers(
    folder: Path, entry: dict, streams: dict[str, _Stream], lead: _Stream, notes: list[str]
) -> list[Marker]:
    """Return the events of a folder, on the clock of ``lead``."""
    stream = streams.get(Path(entry["folder_name"]).parts[0])
    ticks, seconds = map(_all, _clocks(folder))
    synchronised = len(seconds) and seconds.min() >= 0 and len(lead.common)
    if stream is not None and len(ticks):
        markers = stream.to(lead, _events(folder, ticks / stream.sfreq, stream.begin, notes))
        if markers and stream is not lead and not (len(stream.common) and len(lead.common)):
            notes.append(
                f"{stream.name} is not synchronised with {lead.name}. Its events are timed from "
                "its own first sample, and may be some milliseconds out."
            )
        return markers
    if synchronised:
        return retimed(_events(folder, seconds, lead.common[0], notes), lead.common, lead.own)
    times = ticks / float(entry.get("sample_rate") or lead.sfreq) if len(ticks) else seconds
    return _events(folder, times, lead.begin, notes)


def _block(structures: list[Path]) -> Block:
    """Return one recording, from its ``structure.oebin`` in each record node."""
    streams: dict[str, _Stream] = {}
    lists: dict[str, tuple[Path, dict]] = {}
    notes: list[str] = []
    for path in structures:
        structure = json.loads(path.read_bytes().decode(errors="replace"))
        for entry in structure.get("continuous", []):
            folder = path.parent / "continuous" / entry["folder_name"]
            if folder.name in streams:
                node = path.parents[2].name
                notes.append(f"left out {folder.name} of {node}. Name that folder to read it.")
            elif not (folder / "continuous.dat").exists():
                notes.append(f"left out {folder.name}, whose continuous.dat is missing.")
            else:
                streams[folder.name] = _stream(folder, entry, notes)
        for entry in structure.get("events", []):
            lists.setdefault(entry["folder_name"], (path.parent / "events", entry))
    if not streams:
        return Block([])
    set_inputs_aside([stream.group for stream in streams.values()])
    lead = max(streams.values(), key=lambda stream: ("uV" in stream.group.unit, stream.sfreq))
    found = {
        name: _markers(folder / name, entry, streams, lead, notes)
        for name, (folder, entry) in lists.items()
    }
    markers: list[Marker] = []
    for name in sorted(found, key=lambda name: not name.startswith(lead.name)):
        taken, device = {marker.label for marker in markers}, Path(name).parts[0]
        markers += [
            m._replace(label=f"{device} {m.label}") if m.label in taken else m for m in found[name]
        ]
    for stream in streams.values():
        starts = stream.group.starts or []
        moved = stream.to(lead, [Marker(time, 0.0, "") for _, time in starts])
        stream.group.starts = [(at, m.onset) for (at, _), m in zip(starts, moved, strict=True)]
    return Block([stream.group for stream in streams.values()], markers, notes=notes)


class OpenEphysReader(Reader):
    """Open Ephys binary folders, with their TTL lines and messages."""

    extensions = (".oebin",)

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether it is such a folder, its ``structure.oebin`` or its ``continuous.dat``."""
        if path.is_dir():
            return any(within(path, "structure.oebin", 3))
        return path.name.lower() in ("structure.oebin", "continuous.dat")

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield each recording below the folder."""
        path = path.absolute()
        if path.is_dir():
            structures = list(within(path, "structure.oebin", 3))
        else:
            above = (folder / "structure.oebin" for folder in path.parents[:3])
            structures = [structure for structure in above if structure.exists()][:1]
        if not structures:
            raise ValueError("its structure.oebin is missing. Keep the whole folder together.")
        recordings: dict[tuple, list[Path]] = {}
        for structure in structures:
            key = tuple(part for part in structure.parts if not part.startswith("Record Node"))
            recordings.setdefault(key, []).append(structure)
        yield from map(_block, recordings.values())
