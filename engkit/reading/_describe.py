"""A summary of what a file holds."""

import os
from pathlib import Path
from typing import Any

from engkit.reading._channels import Channel
from engkit.reading._options import ReadOptions
from engkit.reading._read import open_file
from engkit.reading._recording import Recording
from engkit.reading._units import is_unknown


def _channel(number: int, channel: Channel, kind: str | None) -> dict[str, Any]:
    use = "annotations" if channel.marks_events else "time" if channel.role == "time" else None
    unknown = "unknown" if use is None and not channel.is_text else ""
    return {
        "number": number,
        "name": channel.name,
        "read_as": kind or use or "left out",
        "unit": unknown if is_unknown(channel.unit) else channel.unit,
        "sfreq": channel.sfreq,
    }


def _recording(recording: Recording) -> dict[str, Any]:
    kinds = dict(zip(recording.kept, recording.types(), strict=True))
    events: dict[str, dict[str, Any]] = {}
    for annotation in recording.annotations():
        label = str(annotation["description"])
        event = events.setdefault(label, {"label": label, "count": 0, "duration": 0.0})
        event["count"] += 1
        event["duration"] += float(annotation["duration"])
    return {
        "name": recording.name,
        "sfreq": recording.lead.sfreq,
        "n_times": recording.n_times,
        "duration": recording.n_times / recording.lead.sfreq,
        "start": recording.lead.start,
        "channels": [_channel(i, c, kinds.get(c)) for i, c in enumerate(recording.channels)],
        "events": list(events.values()),
        "notes": list(dict.fromkeys(recording.notes)),
    }


def describe(path: str | os.PathLike, **options: Any) -> dict[str, Any]:
    """Return what ``engkit info`` shows of a file, as plain values.

    Parameters
    ----------
    path : path-like
        A file or folder.
    **options
        The keywords of `read_all`.

    Returns
    -------
    dict
        ``file``, ``reader`` and ``recordings``. Each recording has ``name``, ``sfreq``,
        ``n_times``, ``duration``, ``start`` (seconds on the file's clock), ``channels`` (those
        left out too), ``events`` and ``notes``.
    """
    reader, recordings = open_file(Path(path).expanduser(), ReadOptions(**options))
    return {"file": str(path), "reader": reader, "recordings": [*map(_recording, recordings)]}
