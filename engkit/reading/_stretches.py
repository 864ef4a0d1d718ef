"""Cut a block at the pauses of its leading channel, and put the others on that clock."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engkit.reading._channels import Channel, fastest, find, nerve_channels
from engkit.reading._triggers import never_changes

# Recorders write each channel in chunks, so the ends differ. These are seconds.
_SLIGHTLY_RAGGED, _MOST_RAGGED = 0.1, 1.0


@dataclass
class Patched:
    """The stretches of one channel on an even clock, with NaN where it was not recorded."""

    parts: list[tuple[int, Channel]]
    shape: tuple[int, int]

    @property
    def missing(self) -> int:
        """The number of samples that are NaN."""
        held = (min(at + c.n_times, self.shape[1]) - max(at, 0) for at, c in self.parts)
        return max(self.shape[1] - sum(held), 0)

    def read(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        """Return the stored values as ``(1, stop - start)``."""
        data = np.full((1, stop - start), np.nan)
        for at, part in self.parts:
            first, last = max(at, start), min(at + part.n_times, stop)
            if first < last:
                data[:, first - start : last - start] = part.stored(first - at, last - at)
        return data


class _Parts:
    """The stretches of a channel."""

    def __init__(self, channel: Channel) -> None:
        starts = channel.starts or [(0, channel.start)]
        idle = channel.role == "digital" and never_changes(channel)
        self.channel = replace(channel, starts=None, idle=idle)
        self.firsts = np.array([first for first, _ in starts])
        self.lengths = np.diff(self.firsts, append=channel.n_times)
        self.begins = np.array([time for _, time in starts])
        self.ends = self.begins + self.lengths / channel.sfreq

    def __len__(self) -> int:
        return len(self.firsts)

    def __getitem__(self, index: int) -> Channel:
        first, length = self.channel.first + int(self.firsts[index]), int(self.lengths[index])
        return replace(self.channel, first=first, n_times=length, start=float(self.begins[index]))

    def during(self, lead: Channel, index: int, count: int) -> Channel:
        """Return what was recorded during ``lead``, which is stretch ``index`` of ``count``."""
        sfreq = self.channel.sfreq
        shared = np.minimum(self.ends, lead.end) - np.maximum(self.begins, lead.start)
        within = np.flatnonzero(shared > 0.5 / max(sfreq, lead.sfreq))
        # A clock that restarts makes stretches overlap, and then their order pairs them.
        paired = len(self) == count and (self.begins[1:] < self.ends[:-1] - 1 / sfreq).any()
        if paired or (len(self) == count and within.tolist() == [index]):
            within = np.array([index])
        if not len(within):
            return replace(self.channel, n_times=0, start=lead.start)
        parts = [self[i] for i in within.tolist()]
        same_rate = math.isclose(sfreq, lead.sfreq, rel_tol=1e-9)
        if len(parts) == 1 and (not same_rate or parts[0].in_step(lead)):
            return parts[0]
        start = lead.start if same_rate else parts[0].start
        placed = [(round((part.start - start) * sfreq), part) for part in parts]
        n_times = lead.n_times if same_rate else placed[-1][0] + parts[-1].n_times
        data = Patched(placed, (1, n_times))
        return replace(self.channel, data=data, row=0, first=0, n_times=n_times, start=start)


def even_out(channels: list[Channel], notes: list[str]) -> list[Channel]:
    """Return the channels, with those that began together and end nearly so cut to one length."""
    signals = [c for c in channels if c.role in ("signal", "auxiliary") and c.n_times]
    if len({channel.n_times for channel in signals}) < 2:
        return channels
    lead = fastest(nerve_channels(signals) or signals)
    least = lead.n_times - min(_MOST_RAGGED * lead.sfreq, lead.n_times / 10)
    alike = [c for c in signals if replace(c, n_times=lead.n_times).in_step(lead)]
    alike = [channel for channel in alike if channel.n_times >= least]
    n_times = min(channel.n_times for channel in alike)
    if (lost := (lead.n_times - n_times) / lead.sfreq) > _SLIGHTLY_RAGGED:
        notes.append(f"left out the last {lost:.3g} s, which only some of the channels have.")
    return [replace(c, n_times=n_times) if c in alike else c for c in channels]


def split_stretches(channels: list[Channel], keys: Any) -> list[list[Channel]]:
    """Return the channels once for each stretch of the fastest among ``keys``, or among all."""
    if not any(len(channel.starts or ()) > 1 for channel in channels):
        return [
            [replace(c, start=c.starts[0][1], starts=None) if c.starts else c for c in channels]
        ]
    signals = [c for c in channels if c.role in ("signal", "auxiliary") and c.n_times]
    rivals = nerve_channels(signals) or signals or channels
    with suppress(ValueError):  # a wrong name is refused later, if this block is wanted
        rivals = rivals if keys is None else find(keys, channels) or rivals
    every = [_Parts(channel) for channel in channels]
    leads = every[channels.index(fastest(rivals))]
    return [
        [parts.during(leads[index], index, len(leads)) for parts in every]
        for index in range(len(leads))
        if leads.lengths[index]
    ]
