"""The part of a sort's report that shows each channel: its trace, and its units."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import mne
import numpy as np

from engkit import Spikes
from engkit.base import nerve_channels
from engkit.jobs import Picture, Trace
from engkit.plots import plot_units

_MOST_CHANNELS = 16
_POINTS = 1_200_000  # what a page's traces hold together
_COARSEST = 2  # a recording up to so many times too long is shown whole, as its envelope


def _busiest(samples: np.ndarray, size: int, n_times: int) -> int:
    """Return the start of the stretch with the most spikes."""
    if not len(samples):
        return 0
    first = samples[(np.searchsorted(samples, samples + size) - np.arange(len(samples))).argmax()]
    return int(np.clip(first - size // 50, 0, n_times - size))


def _trace(name: str, spikes: Spikes, channel: int, labels: Sequence[str], room: int) -> Trace:
    raw, title, sfreq = spikes.recording, spikes.ch_names[channel], spikes.sfreq
    signal, rows = nerve_channels(raw, title), np.flatnonzero(spikes.channels == channel)
    samples, units = spikes.samples[rows], spikes.units[rows]
    start, stop, caption = 0, signal.n_times, f"{name}, channel {title}, with its spikes marked"
    if signal.n_times > _COARSEST * room:
        start = _busiest(samples, room, signal.n_times)
        stop, caption = start + room, f"{caption}: the busiest {room / sfreq:.3g} s"
        info = mne.pick_info(raw.info, signal.rows, verbose=False)
        raw = mne.io.RawArray(signal.read(start, stop, check=False).copy(), info, verbose=False)
    inside = (samples >= start) & (samples < stop)
    marks = {
        f"unit {unit}" if unit >= 0 else "unsorted": (samples[inside & (units == unit)] - start)
        / sfreq
        for unit in sorted(np.unique(units).tolist(), key=lambda unit: unit < 0)
    }
    notes = [
        (
            (max(one.start, start) - start) / sfreq,
            (min(one.stop, stop) - max(one.start, start)) / sfreq,
            one.label,
        )
        for one in signal.episodes()
        if (one.bad or one.label in labels) and one.stop >= start and one.start < stop
    ]
    bars = {"events": mne.Annotations(*zip(*notes, strict=True))} if notes else {}
    return Trace(caption, raw, [title], bars, marks, start=start / sfreq)


def _units(spikes: Spikes, channel: int, ax: Any) -> None:
    plot_units(spikes[spikes.channels == channel], ax=ax)


def channel_parts(
    names: Sequence[str], found: Sequence[Spikes], labels: Sequence[Sequence[str]]
) -> list[str | Picture | Trace]:
    """Return the trace and the units of the first channels, those with spikes before the rest."""
    every = [
        (index, channel, count > 0)
        for index, spikes in enumerate(found)
        for channel, count in enumerate(
            np.bincount(spikes.channels, minlength=len(spikes.ch_names))
        )
    ]
    shown = sorted(sorted(every, key=lambda one: not one[2])[:_MOST_CHANNELS])
    parts: list[str | Picture | Trace] = []
    for index, channel, fires in shown:
        name, spikes = names[index], found[index]
        if spikes.recording is not None:
            parts.append(_trace(name, spikes, channel, labels[index], _POINTS // len(shown)))
        if fires:
            caption = f"{name}, channel {spikes.ch_names[channel]}"
            parts.append(Picture(caption, partial(_units, spikes, channel), (10, 5.5)))
    if left := len(every) - len(shown):
        parts.append(f"{left} more channels have no picture.")
    return parts
