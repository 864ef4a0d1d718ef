"""XDF, in which Lab Streaming Layer's streams are recorded, through the optional pyxdf."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from engkit.reading import Block, ChannelGroup, Marker, Reader, ReadOptions, require_memory
from engkit_plugins.readers._companions import needed
from engkit_plugins.readers._notes import noting
from engkit_plugins.readers._stretches import retimed

_ELECTRODES = re.compile(r"e[enmx]g|ecog|ieeg|seeg|lfp|nerve|ephys", re.IGNORECASE)
_SURE_GAP = 1.0  # seconds, which no jitter explains
_LEAST_STRETCH = 200  # samples: breaks that come more often are the edges of chunks
_RATE_SLACK = 0.01


def _first(node: Any, *keys: str) -> Any:
    """Return the first element down a path of pyxdf's XML, or None."""
    for key in keys:
        node = (node.get(key) or [None])[0] if isinstance(node, dict) else None
    return node


def _breaks(stamps: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the samples that follow a gap. Jitter shows its size in early stamps."""
    late = np.diff(stamps) - 1 / sfreq
    jitter = max(-late.min(initial=0), 0)
    found = np.flatnonzero(np.abs(late) > min(max(0.9 / sfreq, 3 * jitter), _SURE_GAP + 2 / sfreq))
    if len(found) > max(len(stamps) / _LEAST_STRETCH, 2):
        found = np.flatnonzero(np.abs(late) > _SURE_GAP + 2 / sfreq)
    return found + 1


def _signal(stream: dict, notes: list[str]) -> tuple[ChannelGroup, np.ndarray, np.ndarray]:
    """Return the channels, and the ends of their stretches as stamped and at the nominal rate."""
    info, stamps, data = stream["info"], stream["time_stamps"], stream["time_series"].T
    sfreq, name = float(_first(info, "nominal_srate")), _first(info, "name")
    starts, stamped = [], []
    even: list[float] = []
    for samples in np.split(np.arange(len(stamps)), _breaks(stamps, sfreq)):
        counted, own = samples - samples[0], stamps[samples]
        step, begin = np.polyfit(counted, own, 1) if len(own) > 1 else (1 / sfreq, own[0])
        if abs(step * sfreq - 1) > _RATE_SLACK and len(own) > _LEAST_STRETCH:
            notes.append(
                f"{name} states {sfreq:g} Hz, which was used, but delivered {1 / step:.4g} samples "
                "a second. Samples may be missing."
            )
        # A stretch must not begin before the last one has ended at the nominal rate.
        start = max(float(begin), even[-1] + 1 / sfreq if even else -np.inf)
        starts.append((int(samples[0]), start))
        stamped += [begin, begin + step * len(own)]
        even += [start, start + len(own) / sfreq]
    group = ChannelGroup(data, sfreq, starts=starts)
    listed = (_first(info, "desc", "channels") or {}).get("channel") or []
    if len(listed) == len(data):
        group.names = [_first(channel, "label") or "" for channel in listed]
        group.unit = [_first(channel, "unit") or "" for channel in listed]
    return group, np.array(stamped), np.array(even)


def _markers(stream: dict) -> list[Marker]:
    def text(value: Any) -> str:
        return " ".join(value.split()) if isinstance(value, str) else f"{value:g}"

    labels = (" ".join(map(text, row)).strip() for row in stream["time_series"])
    times, name = stream["time_stamps"].tolist(), _first(stream["info"], "name")
    return [Marker(time, 0.0, label or name) for time, label in zip(times, labels, strict=True)]


class XdfReader(Reader):
    """XDF from Lab Streaming Layer, with its marker streams. Needs the xdf extra."""

    extensions = (".xdf",)
    magic = (b"XDF:",)

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield the streams, on the clock of the fastest one of electrodes."""
        pyxdf = needed("pyxdf", path, "XDF")
        require_memory(3 * path.stat().st_size)
        notes: list[str] = []
        with noting(notes, "clock-segments|[Cc]lock offsets"), path.open("rb") as file:
            streams, _ = pyxdf.load_xdf(file, dejitter_timestamps=False)
        markers, signals, electrodes = [], [], []
        for stream in (stream for stream in streams if len(stream["time_stamps"])):
            info = stream["info"]
            if float(_first(info, "nominal_srate")) and _first(info, "channel_format") != "string":
                signals.append(_signal(stream, notes))
                electrodes.append(bool(_ELECTRODES.search(_first(info, "type") or "")))
            else:
                markers += _markers(stream)
        groups = [group for group, _, _ in signals]
        if signals:
            lead = max(range(len(groups)), key=lambda i: (electrodes[i], groups[i].sfreq))
            markers = retimed(markers, *signals[lead][1:])
        for group, of_electrodes in zip(groups, electrodes, strict=True):
            group.role = None if of_electrodes or not any(electrodes) else "auxiliary"
        yield Block(groups, markers, notes=notes)
