"""From a file's blocks to recordings: the choice of channels, and the `Raw`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from engkit.containers import REST, lazy_raw
from engkit.reading._channels import Channel, fastest, find, listing, nerve_channels
from engkit.reading._contents import Marker
from engkit.reading._disk import require_memory
from engkit.reading._options import ReadOptions
from engkit.reading._stretches import Patched
from engkit.reading._triggers import episodes
from engkit.reading._units import plain, volts_per

_BRIEF = 0.01  # seconds: a pulse no longer than this marks an instant
TIME_ZERO = "time zero"


def is_bad(marker: Marker) -> bool:
    """Return whether a marker is no event, but rules time out."""
    return marker.label.lower().startswith(("bad", "edge"))


def _missing(channel: Channel) -> int:
    """Return the number of NaN and infinite values in a channel that is loaded."""
    if isinstance(channel.data, Patched):
        return channel.data.missing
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
            if channel.in_step(self.lead):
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

    ``original`` is the reader's own `Raw`, where it gave one. ``setting`` labels a sweep's
    stimulus. It is ``followed`` if the next begins as it ends, and so owns that instant.
    `choose` sets ``kept``, the channels that go into the `Raw`, and ``lead``, the one
    whose clock it takes.
    """

    name: str
    channels: list[Channel]
    markers: list[Marker]
    notes: list[str]
    trigger_name: str | None = None
    original: Any = None
    setting: str | None = None
    followed: bool = False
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
        absent = [channel.name for channel in offered if not channel.n_times]
        offered = [channel for channel in offered if channel.n_times]
        if absent and keys is not None:
            self.notes.append(f"left out {listing(absent)} from blocks in which it has no samples.")
        if not offered:
            raise ValueError("it holds no signal: there are no samples, or only times and labels.")
        self.lead = fastest(offered if keys is not None else nerve_channels(offered) or offered)
        self.kept = [c for c in offered if keys is not None or c.in_step(self.lead)]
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
        return min(channel.n_times for channel in self.kept if channel.in_step(self.lead))

    def types(self) -> list[str]:
        """Return the MNE type of each kept channel."""
        if self.original is not None:
            own = self.original.get_channel_types()
            return ["stim" if c.marks_events else own[c.row] for c in self.kept]
        nerves = nerve_channels([c for c in self.kept if c.in_step(self.lead)])
        return ["stim" if c.marks_events else "seeg" if c in nerves else "misc" for c in self.kept]

    def _own_markers(self, options: ReadOptions, table: list[Marker] | None) -> list[Marker]:
        """Return the file's events. Label columns or a table that the user names replace them."""
        sources = [channel for channel in self.channels if channel.marks_events]
        named = [] if options.labels is None else find(options.labels, self.channels)
        markers, setting = self._held(self.markers), self.setting
        if not options.keep_events and (options.labels is not None or options.events is not None):
            markers, sources, setting = [*filter(is_bad, markers)], named, None
        elif table is not None and not options.keep_events:
            sources = []  # they would say the same again
        name = setting or (self.trigger_name if len(sources) == 1 else None)
        found = {c: episodes(c, name, self.notes) for c in sources if c.n_times}
        if self.original is not None and not all(map(is_bad, markers)):
            self._drop_repeats(found, named, markers)
        if setting and not any(found[channel] for channel in found if channel.role == "trigger"):
            markers.append(Marker(0.0 if self.covers(0.0, 0.0) else self.lead.start, 0.0, setting))
        return markers + [marker for own in found.values() for marker in own]

    def _drop_repeats(
        self, found: dict[Channel, list[Marker]], named: list[Channel], markers: list[Marker]
    ) -> None:
        """Let the annotations of a `Raw` stand for its stim channels, and say if they differ."""
        known = {round(m.onset * self.lead.sfreq) + i for m in markers for i in (-1, 0, 1)}
        for channel in [channel for channel in found if channel not in named]:
            onsets = (round(marker.onset * self.lead.sfreq) for marker in found.pop(channel))
            if count := sum(onset not in known for onset in onsets):
                self.notes.append(
                    f"its annotations were read, and not the {count} other events in "
                    f"{channel.name!r}. Name it with labels= (--label-column) to read those."
                )

    def label(self, options: ReadOptions, table: list[Marker] | None) -> None:
        """Settle the markers."""
        markers = [*self._own_markers(options, table), *self._held(table or [])]
        timed = any(channel.role == "time" for channel in self.channels)
        if timed and not markers and table is None and self.lead.start < 0 < self.lead.end:
            markers = [Marker(0.0, 0.0, TIME_ZERO)]  # the trigger of a sweep or an oscilloscope
        markers = [m._replace(label=REST) if plain(m.label) == REST else m for m in markers]
        self.markers = list(dict.fromkeys(markers))
        if options.duration is not None:
            brief = max(_BRIEF, 1 / self.lead.sfreq) * (1 + 1e-6)
            self.markers = [
                m._replace(duration=options.duration)
                if m.duration <= brief and not is_bad(m)
                else m
                for m in self.markers
            ]

    def covers(self, onset: Any, duration: Any) -> Any:
        """Return whether any of a marker, or of each of several, lies within the samples."""
        onset, slack = onset - self.lead.start, 0.5 / self.lead.sfreq
        within = onset <= self.n_times / self.lead.sfreq + (
            -slack if self.followed else slack / 100
        )
        return within & ((onset >= -slack) | (onset + duration > slack))

    def _held(self, markers: list[Marker]) -> list[Marker]:
        onsets, lengths = (np.array([marker[i] for marker in markers]) for i in (0, 1))
        return [markers[i] for i in np.flatnonzero(self.covers(onsets, lengths))]

    def annotations(self) -> mne.Annotations:
        """Return the markers, timed from the first sample and cut to the recording."""
        markers = self._held(self.markers)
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
