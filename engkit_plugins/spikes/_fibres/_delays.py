"""Find the fixed delays between two contacts, and the speeds among several."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from engkit.containers import robust_deviation
from engkit_plugins.spikes._fibres._matching import Marks

FEWEST = 8  # spikes that make a delay
_CHANCE = 1e-7  # for one lag, of which there are thousands
_JITTER, _SLOWING = 0.0005, 0.02  # a delay varies by up to so many seconds, or this share of it
_SHOULDER = 0.2  # a peak has ended where its sides hold less than this share of it
TRAVELS = 3  # samples from the first contact to the last, from which a velocity is a mark
# Two speeds differ by so many samples from end to end, and by so many deviations.
_RESOLVED, _DISTINCT = 2.0, 5.0


class Peak(NamedTuple):
    """A delay and its half width in samples, and its pairs of spikes beyond chance."""

    lag: int
    half: int
    excess: float


@dataclass
class Route:
    """Some spikes of one unit, and for each its partner on every channel, or -1."""

    anchor: int
    home: int
    members: np.ndarray
    prior: float

    def lags(self, marks: Marks) -> np.ndarray:
        """Return the samples from each spike to its partners, or NaN."""
        lags = marks.at[self.members] - marks.at[self.members[:, self.home], None]
        return np.where(self.members >= 0, lags, np.nan)

    def delays(self, marks: Marks) -> np.ndarray:
        """Return the mean lag on each channel, or NaN."""
        seen = (self.members >= 0).sum(axis=0)
        return np.nansum(self.lags(marks), axis=0) / np.where(seen, seen, np.nan)

    def by_speed(self, marks: Marks, least: float) -> Iterator[Route]:
        """Yield it, or its parts if all contacts together show two speeds where none does alone."""
        delays, lags = self.delays(marks), self.lags(marks)
        rows = np.flatnonzero(np.isfinite(lags).sum(axis=1) >= 3)
        if len(rows) >= 2 * least and span(delays) >= TRAVELS:
            along = np.where(np.isfinite(lags[rows]), delays, np.nan)
            along -= np.nanmean(along, axis=1, keepdims=True)
            spread = np.nansum(along**2, axis=1) + 1e-9
            travel = span(delays) * np.nansum(along * lags[rows], axis=1) / spread
            slow = travel > np.mean(np.quantile(travel, [0.05, 0.95]))
            if min(slow.sum(), (~slow).sum()) >= least:
                gap = np.median(travel[slow]) - np.median(travel[~slow])
                scatter = max(float(robust_deviation(travel[side])) for side in (slow, ~slow))
                if gap >= max(_RESOLVED, _DISTINCT * scatter):
                    for side in (slow, ~slow):
                        part = replace(self, members=self.members[rows[side]])
                        yield from part.by_speed(marks, least)
                    return
        yield self


def sharp_peaks(counts: np.ndarray, sfreq: float) -> Iterator[Peak]:
    """Yield a correlogram's sharp peaks, the highest first, each as narrow as it can be."""
    counts, reach = counts.astype(float), len(counts) // 2
    while counts.sum() >= FEWEST:
        half, peak = 1, None
        while peak is None:
            middle = int(np.convolve(counts, np.bartlett(2 * half + 3), "same").argmax())
            widest = max(_JITTER * sfreq, _SLOWING * abs(middle - reach), 1)
            if half > 1.5 * widest:
                return
            away = np.abs(np.arange(len(counts)) - middle)
            inside, beside = away <= half, (away > half) & (away <= 2 * half + 1)
            around = counts[(away > 2 * half + 1) & (away <= 10 * widest)]
            level = max(np.median(around), around.clip(max=np.quantile(around, 0.9) + 1).mean())
            level = max(level, 1 / len(around))
            count = (counts[inside] - level).sum()
            ended = (counts[beside] - level).sum() <= _SHOULDER * count
            chance = pdtrc(max(counts[inside].sum() - 1, 0), level * inside.sum())
            if ended and count >= FEWEST and chance < _CHANCE:
                peak = Peak(middle - reach, half, count)
            half += (half + 1) // 2
        yield peak
        counts[inside | beside] = np.minimum(counts[inside | beside], level)


def span(delays: np.ndarray) -> float:
    """Return the samples from the first contact to the last."""
    return float(np.nanmax(delays) - np.nanmin(delays))
