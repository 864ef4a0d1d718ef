"""Spike2's export to MATLAB."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from engkit.reading import Block, ChannelGroup, Marker
from engkit_plugins.readers._spike2 import code_label
from engkit_plugins.readers._stretches import find_starts, pulses
from engkit_plugins.readers._variables import loaded, texts


def is_spike2_channel(value: Any) -> bool:
    """Return whether a MATLAB variable is a channel as Spike2 exports it."""
    fields = value.keys() if isinstance(value, Mapping) else set()
    return "title" in fields and ("times" in fields or {"interval", "values"} <= fields)


def _waveform(title: str, fields: Mapping) -> ChannelGroup:
    values, sfreq = fields["values"], 1 / float(fields["interval"])
    unit = (texts(fields.get("units")) or [""])[0]
    group = ChannelGroup(values, sfreq, names=title, unit=unit, start=float(fields.get("start", 0)))
    if values.dtype == np.int16:  # exported as reals, they are scaled already
        group.gain, group.offset = float(fields.get("scale", 1)), float(fields.get("offset", 0))
    times = loaded(fields.get("times", []))
    group.starts = find_starts(times, 1, sfreq) or None
    return group


def _events(title: str, fields: Mapping) -> list[Marker]:
    if "times" in fields:
        times = loaded(fields["times"]).tolist()
    else:  # a count in each bin
        bins = np.flatnonzero(loaded(fields["values"]))
        times = (float(fields.get("start", 0)) + bins * float(fields["interval"])).tolist()
    if "level" in fields:
        return pulses(zip(times, loaded(fields["level"]) != 0, strict=True), title, 0.0)
    labels = [title] * len(times)
    if words := texts(fields.get("text")):
        labels = [word.strip("\0 ") or title for word in words]
    elif times and "codes" in fields and "times" in fields:
        codes = np.reshape(fields["codes"], (len(times), -1))[:, 0]
        labels = [code_label(title, int(code)) for code in codes]
    return [Marker(time, 0.0, label) for time, label in zip(times, labels, strict=True)]


def spike2_blocks(variables: Mapping[str, Any]) -> list[Block]:
    """Return the blocks of an export to MATLAB, which has a struct for each channel."""
    groups, markers = [], []
    for name, fields in variables.items():
        if not is_spike2_channel(fields) or {"codes", "values", "times"} <= fields.keys():
            continue  # the second kind are sorted spike shapes
        title = (texts(fields["title"]) or [""])[0] or name
        if "values" not in fields or not {"units", "scale"} & fields.keys():
            markers += _events(title, fields)
        elif hasattr(fields["values"], "shape") and fields["values"].shape[-1]:
            groups.append(_waveform(title, fields))
    return [Block(groups, markers)]
