"""From a file's blocks to recordings: the choice of channels, and the `Raw`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from engkit.containers import lazy_raw
from engkit.reading._channels import Channel, find, listing, nerve_channels
from engkit.reading._contents import Marker
from engkit.reading._disk import require_memory
from engkit.reading._options import ReadOptions
from engkit.reading._triggers import episodes
from engkit.reading._units import volts_per

_BRIEF = 0.01  # seconds: a pulse no longer than this marks an instant


def _in_step(channel: Channel, lead: Channel) -> bool:
    """Return whether the two are sampled together, give or take a multiplexer's delay."""
    return (
        math.isclose(channel.sfreq, lead.sfreq, rel_tol=1e-9)
        and abs(channel.start - lead.start) * lead.sfreq < 0.999
        and abs(channel.n_times - lead.n_times) <= 1
    )


def _missing(channel: Channel) -> int:
    """Return the number of NaN and infinite values in a channel that is loaded."""
    if not isinstance(channel.data, np.ndarray) or channel.data.dtype.kind != "f":
        return 0
    return channel.n_times - int(np.count_nonzero(np.isfinite(channel.stored(0, channel.n_times))))


class _Source:
    """Gives channels in their final unit, on the clock of ``lead``."""

    def __init__(self, channels: Sequence[Channel], lead: Channel) -> None:
        self.channels, self.lead = list(channels), lead

    def __call__(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        data = np.empty((len(rows), stop - start))
        together: dict[int, list[tuple[int, Channel]]] = {}
        for place, row in enumerate(rows):
            channel = self.channels[row]
            if _in_step(channel, self.lead):
                together.setdefault(id(channel.data), []).append((place, channel))
            else:
                data[place] = self._interpolate(channel, start, stop)
        for members in together.values():
            stored = members[0][1].stored(start, stop, [channel.row for _, channel in members])
            for (place, channel), values in zip(members, stored, strict=True):
                gain, offset = channel.scale
                np.multiply(values, gain, out=data[place], dtype=float)
                if offset:
                    data[place] += offset
        return data

    def _interpolate(self, channel: Channel, start: int, stop: int) -> np.ndarray:
        times = self.lead.start - channel.start + np.arange(start, stop) / self.lead.sfreq
        at = times * channel.sfreq
        first = int(np.clip(np.floor(at[0]), 0, channel.n_times - 1))
        last = int(np.clip(np.ceil(at[-1]), first, channel.n_times - 1))
        values = channel.values(first, last + 1) * (volts_per(channel.unit) or 1.0)
        between = np.floor(at + 1e-6) if channel.marks_events else at
        values = np.interp(between, np.arange(first, last + 1), values)
        return np.where((at < -1) | (at > channel.n_times + 1), np.nan, values)


@dataclass
class Recording:
    """One block of a file, with every channel that it holds.

    ``original`` is the reader's own `Raw`, where it gave one. `choose` sets ``kept``, the
    channels that go into the `Raw`, and ``lead``, the one whose clock it takes.
    """

    name: str
    channels: list[Channel]
    markers: list[Marker]
    notes: list[str]
    trigger_name: str | None = None
    original: Any = None
    kept: list[Channel] = field(init=False)
    lead: Channel = field(init=False)

    def choose(self, keys: Any) -> None:
        """Keep the channels named, or else those sampled with the fastest nerve channel."""
        if keys is not None:
            offered = find(keys, self.channels)
        elif self.original is not None:
            offered = self.channels
        else:
            offered = self._usable()
        if words := [channel.name for channel in offered if channel.is_text]:
            raise ValueError(f"{listing(words)} holds text and cannot be a channel.")
        offered = [channel for channel in offered if channel.n_times]
        if not offered:
            raise ValueError("it holds no signal: there are no samples, or only times and labels.")
        rivals = offered if keys is not None else nerve_channels(offered) or offered
        nerves = nerve_channels(rivals)
        self.lead = max(rivals, key=lambda c: (c.sfreq, c in nerves, c.n_times))
        self.kept = [c for c in offered if keys is not None or _in_step(c, self.lead)]
        if left := [f"{c.name} ({c.sfreq:g} Hz)" for c in offered if c not in self.kept]:
            self.notes.append(
                f"read at {self.lead.sfreq:g} Hz, and left out {listing(left)}, sampled at other "
                "times. Choose with channels= (--channels)."
            )

        for channel in self.kept:
            if channel.role == "signal" and (missing := _missing(channel)):
                self.notes.append(
                    f"{channel.name!r} lacks {missing:,} of its {channel.n_times:,} values, which "
                    "are NaN or infinite."
                )

    def _usable(self) -> list[Channel]:
        """Return the signals, and any trigger that is a row of their array, so rows stay put."""
        signals = [c for c in self.channels if c.role in ("signal", "auxiliary")]
        void = [c for c in signals if c.n_times and _missing(c) == c.n_times]
        void += [c for c in self.channels if c.is_text and not c.marks_events]
        if void:
            names = listing(repr(channel.name) for channel in void)
            self.notes.append(
                f"left out {names}, with no numbers. If it holds labels, name it with labels= "
                "(--label-column)."
            )
        arrays = {id(channel.data) for channel in signals}
        return [
            c
            for c in self.channels
            if id(c.data) in arrays and c.role not in ("time", "index") and c not in void
        ]

    @property
    def n_times(self) -> int:
        """The length in samples."""
        return min(channel.n_times for channel in self.kept if _in_step(channel, self.lead))

    def types(self) -> list[str]:
        """Return the MNE type of each kept channel."""
        if self.original is not None:
            own = self.original.get_channel_types()
            return ["stim" if c.marks_events else own[c.row] for c in self.kept]
        nerves = nerve_channels([c for c in self.kept if _in_step(c, self.lead)])
        return ["stim" if c.marks_events else "seeg" if c in nerves else "misc" for c in self.kept]

    def label(self, options: ReadOptions, table: list[Marker] | None) -> None:
        """Settle the markers. Label columns or a table that the user names replace the file's."""
        sources = [channel for channel in self.channels if channel.marks_events]
        if options.labels is not None or options.events is not None:
            sources = [] if options.labels is None else find(options.labels, self.channels)
            self.markers = [m for m in self.markers if m.label.lower().startswith(("bad", "edge"))]
        elif table is not None or (self.original is not None and self.markers):
            sources = []  # they would say the same again
        name = self.trigger_name if len(sources) == 1 else None
        for channel in sources:
            self.markers += episodes(channel, name, self.notes) if channel.n_times else []
        self.markers = list(dict.fromkeys([*self.markers, *(table or [])]))
        if options.duration is not None:
            brief = max(_BRIEF, 1 / self.lead.sfreq) * (1 + 1e-6)
            self.markers = [
                m._replace(duration=options.duration)
                if m.duration <= brief and not m.label.lower().startswith(("bad", "edge"))
                else m
                for m in self.markers
            ]

    def covers(self, marker: Marker) -> bool:
        """Return whether any of a marker lies within the samples."""
        onset, slack = marker.onset - self.lead.start, 0.5 / self.lead.sfreq
        within = onset <= self.n_times / self.lead.sfreq
        return within and (onset >= -slack or onset + marker.duration > slack)

    def annotations(self) -> mne.Annotations:
        """Return the markers, timed from the first sample and cut to the recording."""
        markers = [marker for marker in self.markers if self.covers(marker)]
        onsets = np.array([marker.onset for marker in markers]) - self.lead.start
        stops = onsets + [marker.duration for marker in markers]
        onsets, stops = np.clip([onsets, stops], 0, self.n_times / self.lead.sfreq)
        return mne.Annotations(onsets, stops - onsets, [marker.label for marker in markers])

    def _info(self) -> mne.Info:
        if self.original is not None:
            info = mne.pick_info(self.original.info, [channel.row for channel in self.kept])
        else:
            info = mne.create_info([c.name for c in self.kept], self.lead.sfreq, self.types())
        for channel, kind, entry in zip(self.kept, self.types(), info["chs"], strict=True):
            if kind == "stim":
                entry["kind"] = FIFF.FIFFV_STIM_CH
            if volts_per(channel.unit):
                entry["unit"] = FIFF.FIFF_UNIT_V
            elif self.original is None:
                entry["unit"] = FIFF.FIFF_UNIT_NONE
        return info

    def to_raw(self, path: Path, options: ReadOptions) -> mne.io.BaseRaw:
        """Return the `Raw`, which is preloaded only if the reader had to load the samples."""
        source = _Source(self.kept, self.lead)
        as_given = (options.unit, options.gain, options.labels) == (None, None, None)
        if self.original is not None and as_given:
            raw = self.original
            if self.kept != self.channels:
                raw = raw.copy().pick([channel.row for channel in self.kept])
        elif all(isinstance(channel.data, np.ndarray) for channel in self.kept):
            require_memory(8 * len(self.kept) * self.n_times)
            data = source(np.arange(len(self.kept)), 0, self.n_times)
            raw = mne.io.RawArray(data, self._info(), verbose=False)
        else:
            first = 0 if self.original is None else self.original.first_samp
            raw = lazy_raw(source, self._info(), self.n_times, first, path.absolute())
        # Its own annotations may carry channel names and extras, which markers do not.
        if raw is not self.original or self.markers != markers_of(raw):
            raw.set_annotations(self.annotations(), emit_warning=False, verbose=False)
        raw.info["description"] = self.name
        return raw


def markers_of(raw: mne.io.BaseRaw) -> list[Marker]:
    """Return a `Raw`'s annotations, timed from its first sample."""
    return [
        Marker(float(a["onset"] - raw.first_time), float(a["duration"]), str(a["description"]))
        for a in raw.annotations
    ]
