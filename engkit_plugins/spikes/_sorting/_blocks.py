"""Cut signals into blocks that are matched apart, so that any chunking gives the same spikes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engkit.base import Reach
from engkit_plugins.spikes._sorting._arrays import Correlator, peaks_above, ranges, windows
from engkit_plugins.spikes._sorting._events import quiet_level
from engkit_plugins.spikes._sorting._matching import SITE_THRESHOLD, Sites, leading
from engkit_plugins.spikes._sorting._model import Model
from engkit_plugins.spikes._sorting._whitening import STRIDES

_ROOM = 16  # further samples between channels, which a `Correlator` may write to


def _lags(model: Model) -> tuple[int, int]:
    """Return the fewest and most working samples from a site's start to a spike's peak in it."""
    peaks = np.append(model["peaks"], model["lag"]) // model["stride"]
    return int(peaks.min()), int(peaks.max()) + 4 * model["radius"] + 2


def _width(model: Model) -> int:
    return model["filters"].shape[1] + 2 * model["radius"]


def _lead(model: Model) -> int:
    """Return the working samples before a block on which its spikes depend."""
    return _lags(model)[0] + model["margin"] + model["radius"] + 2


def reach_of(models: Sequence[Model]) -> Reach:
    """Return the stretch of the recording that settles a spike on any of the channels."""
    past = future = 0
    for m in models:
        (early, late), around = _lags(m), m["margin"] + m["radius"] + 2
        blocks = math.ceil((late - early) / m["block"])
        past = max(past, (blocks * m["block"] + _lead(m)) * m["stride"])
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
        self._table = np.array(
            [(m["stride"], m["block"], m["margin"], _lags(m)[0]) for m in models]
        ).T
        self._lengths = self._table[1] + 2 * self._table[2]
        self._row = int(self._lengths.max()) + max(map(_width, models))
        self._radii = np.array([m["radius"] for m in models])
        self._filters = [
            (
                m["stride"],
                _width(m),
                Correlator(m["taps"][None], m["stride"]),
                first + m["radius"],
                Correlator(filters),
            )
            for m, (first, filters) in zip(models, finders, strict=True)
        ]
        self._spare = max(whitener.spare for _, _, whitener, *_ in self._filters)
        self._past = max(_lead(m) * m["stride"] for m in models)

    def _whiten(
        self, rows: Sequence[np.ndarray], skip: int
    ) -> tuple[np.ndarray, Sites, np.ndarray]:
        """Return the whitened channels with gaps around, their sites, and where each begins.

        The first ``skip`` samples are left out.
        """
        n_times, gap = len(rows[0]) - skip, self._row + _ROOM
        x, origins, end = np.zeros(n_times + self._spare), [], gap
        size = sum(n_times // stride + width + gap + 1 for stride, width, *_ in self._filters)
        z, score = np.zeros(size + 2 * gap), np.zeros(size)
        for row, (stride, width, whitener, first, finder) in zip(rows, self._filters, strict=True):
            x[:n_times], count = row[skip:], max((n_times - whitener.size) // stride + 1, 0)
            whitener.write(x, z[end + width :], count)  # a spike may begin before the signal does
            finder.write(z[end + first :], score[end - gap :], width + count)
            origins.append((end, end + width - skip // stride))
            end += width + count + gap
        firsts, zeros = np.array(origins).T
        at = peaks_above(score, SITE_THRESHOLD)
        heights, at = score[at], at + gap
        channels = firsts[1:].searchsorted(at, "right")
        leads = leading(at, heights, self._radii[channels])
        return z, Sites(at[leads], channels[leads], heights[leads]), zeros

    def cut(self, rows: Sequence[np.ndarray], start: int | None, stop: int) -> Blocks:
        """Return each channel's blocks within the samples ``start:stop``.

        A block's spikes lie in it, or a little after it.
        """
        skip = max((start or 0) - self._past, 0) // STRIDES[-1] * STRIDES[-1]
        z, (at, channels, heights), origins = self._whiten(rows, skip)
        strides, sizes, margins, early = self._table.take(channels, 1)
        own = at - origins[channels]
        earliest = own + early
        edges, new = at - earliest % sizes, np.empty(len(at) + 1, dtype=bool)
        new[0] = new[-1] = True
        new[1:-1] = edges[1:] != edges[:-1]
        firsts, lasts = new[:-1].nonzero()[0], new[1:].nonzero()[0]
        samples = (earliest * strides)[firsts]
        wanted = samples < stop if start is None else (samples >= start) & (samples < stop)
        firsts, lasts = firsts[wanted], lasts[wanted]
        # A block takes in the sites of its margins that are chained to its own.
        new[1:-1] = at[1:] - at[:-1] >= margins[1:]
        chains, begins = new[:-1].cumsum(), (edges - margins)[firsts]
        ends = begins + self._lengths[channels[firsts]]
        low = np.maximum(at.searchsorted(begins), chains.searchsorted(chains[firsts]))
        high = np.minimum(at.searchsorted(ends), chains.searchsorted(chains[lasts], "right"))
        blocks, chosen = ranges(low, high)
        starts = at[chosen] + blocks * self._row - begins[blocks]
        return Blocks(
            windows(z, self._row)[begins],
            Sites(starts, channels[chosen], heights[chosen]),
            own[chosen] - starts,
            (chosen >= firsts[blocks]) & (chosen <= lasts[blocks]),
            self._lengths,
        )
