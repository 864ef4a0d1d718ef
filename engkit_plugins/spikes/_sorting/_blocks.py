"""Cut signals into blocks that are matched apart, so that any chunking gives the same spikes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engkit.base import Reach
from engkit_plugins.spikes._sorting._arrays import correlate, windows
from engkit_plugins.spikes._sorting._events import quiet_level
from engkit_plugins.spikes._sorting._matching import Sites, find_sites
from engkit_plugins.spikes._sorting._model import Model


def _lags(model: Model) -> tuple[int, int]:
    """Return the fewest and most working samples from a site's start to a spike's peak in it."""
    peaks = np.append(model["peaks"], model["lag"]) // model["stride"]
    return int(peaks.min()), int(peaks.max()) + 4 * model["radius"] + 2


def _width(model: Model) -> int:
    return model["filters"].shape[1] + 2 * model["radius"]


def reach_of(models: Sequence[Model]) -> Reach:
    """Return the stretch of the recording that settles a spike on any of the channels."""
    past = future = 0
    for m in models:
        (early, late), around = _lags(m), m["margin"] + m["radius"] + 2
        blocks = math.ceil((late - early) / m["block"])
        past = max(past, (blocks * m["block"] + early + around) * m["stride"])
        future = max(future, (around + _width(m) - early) * m["stride"] + len(m["taps"]))
    return Reach(past, future, step=math.lcm(*(m["block"] * m["stride"] for m in models)))


class Blocks(NamedTuple):
    """Copies of the blocks that hold sites, each with its margins.

    Attributes
    ----------
    rows : ndarray (blocks, samples)
        The whitened signal. The sites' starts count through all rows.
    offsets : ndarray of int
        For each site, what to add to such a count to count from its channel's start.
    inside : ndarray of bool
        Whether the site lies in its block and not in a margin.
    lengths : ndarray of int
        For each channel, the samples of a block and its margins.
    """

    rows: np.ndarray
    sites: Sites
    offsets: np.ndarray
    inside: np.ndarray
    lengths: np.ndarray

    def levels(self, sites: np.ndarray) -> np.ndarray:
        """Return the `quiet_level` of the blocks in which some sites lie."""
        channels, levels = self.sites.channels[sites], np.empty(len(sites))
        rows = self.sites.starts[sites] // self.rows.shape[1]
        for channel in set(channels.tolist()):
            own = channels == channel
            levels[own] = quiet_level(self.rows[rows[own], : self.lengths[channel]])
        return levels


class Cutter:
    """Makes the `Blocks` of some channels.

    ``finders`` holds for each channel the filters that find its sites, after their first column.
    """

    def __init__(self, models: Sequence[Model], finders: list[tuple[int, np.ndarray]]) -> None:
        self._models, self._finders = models, finders
        self._table = np.array(
            [(m["stride"], m["block"], m["margin"], *_lags(m)) for m in models]
        ).T
        self._lengths = self._table[1] + 2 * self._table[2]
        self._gap = np.zeros(self._lengths.max() + max(map(_width, models)))

    def _whiten(self, rows: Sequence[np.ndarray]) -> tuple[np.ndarray, Sites, np.ndarray]:
        """Return the whitened channels with gaps around, their sites, and where each begins."""
        gap = self._gap
        parts, starts, heights, origins, end = [gap], [], [], [], len(gap)
        for x, m, (first, filters) in zip(rows, self._models, self._finders, strict=True):
            width = _width(m)  # a spike may begin before the signal does
            z = np.concatenate([gap[:width], correlate(x, m["taps"], m["stride"]), gap])
            first, count = first + m["radius"], len(z) - len(gap)
            score = correlate(z[first : first + count + filters.shape[1] - 1], filters)
            at = find_sites(score, m["radius"])
            parts += [z]
            starts += [at + end]
            heights += [score[at]]
            origins += [end + width]
            end += len(z)
        channels = np.arange(len(rows)).repeat([len(at) for at in starts])
        sites = Sites(np.concatenate(starts), channels, np.concatenate(heights))
        return np.concatenate([*parts, gap]), sites, np.array(origins)

    def cut(self, rows: Sequence[np.ndarray], due: tuple[int, int]) -> Blocks:
        """Return the blocks of each channel that may hold spikes at the samples ``due``."""
        z, (at, channels, heights), origins = self._whiten(rows)
        strides, sizes, margins, early, late = self._table[:, channels]
        own = at - origins[channels]
        edges, new = at - (own + early) % sizes, np.ones(len(at) + 1, dtype=bool)
        new[1:-1] = edges[1:] != edges[:-1]
        firsts, lasts = new[:-1].nonzero()[0], new[1:].nonzero()[0]
        wanted = ((own + late) * strides >= due[0]) & ((own + early) * strides < due[1])
        counts = wanted.cumsum()
        wanted = counts[lasts] > counts[firsts] - wanted[firsts]
        firsts, lasts = firsts[wanted], lasts[wanted]
        # A block takes in the sites of its margins that are chained to its own.
        new[1:-1] = at[1:] - at[:-1] >= margins[1:]
        chains, begins = new[:-1].cumsum(), (edges - margins)[firsts]
        ends = begins + self._lengths[channels[firsts]]
        low = np.maximum(at.searchsorted(begins), chains.searchsorted(chains[firsts]))
        high = np.minimum(at.searchsorted(ends), chains.searchsorted(chains[lasts], "right"))
        blocks = np.arange(len(low)).repeat(high - low)
        chosen = np.arange(len(blocks)) + (high - (high - low).cumsum())[blocks]
        starts = at[chosen] + blocks * len(self._gap) - begins[blocks]
        return Blocks(
            windows(z, len(self._gap))[begins],
            Sites(starts, channels[chosen], heights[chosen]),
            own[chosen] - starts,
            (chosen >= firsts[blocks]) & (chosen <= lasts[blocks]),
            self._lengths,
        )
