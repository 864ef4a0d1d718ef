"""Explain whitened signals as sums of templates, overlapping or not."""

from typing import NamedTuple

import numpy as np

from engkit_plugins.spikes._sorting._arrays import dominant, peaks_above, windows
from engkit_plugins.spikes._sorting._bank import PHASES, Bank, Solution
from engkit_plugins.spikes._sorting._measure import FREEDOM

SITE_THRESHOLD = 3.3  # noise deviations at which a place is worth a closer look
WORST_MISFIT = 0.5  # past it, a spike is left unsorted
_CONTENDER = 0.75  # share of a neighbour's score from which a site is tried in the first round
_ROUNDS = 8
_SETTLED = 6.0, 0.004  # a smaller change is not made: in noise variances, and as a share
_BATCH = 256


class Sites(NamedTuple):
    """Windows that may hold spikes: their ascending starts, their channels and their scores."""

    starts: np.ndarray
    channels: np.ndarray
    heights: np.ndarray


class Matches(NamedTuple):
    """Spikes, in the order of their sites.

    Attributes
    ----------
    sites, templates : ndarray of int
        Each spike's site, and its template in the bank.
    starts : ndarray
        The fractional sample at which the template starts.
    amplitudes : ndarray
        The template's factor.
    misfits : ndarray
        The energy left under it, beyond that of the noise, over the template's.
    paired : ndarray of bool
        Whether it shares its site with another.
    """

    sites: np.ndarray
    templates: np.ndarray
    starts: np.ndarray
    amplitudes: np.ndarray
    misfits: np.ndarray
    paired: np.ndarray

    def take(self, rows: np.ndarray) -> "Matches":
        """Return some of the spikes."""
        return Matches(*(column[rows] for column in self))


def site_filters(templates: np.ndarray) -> np.ndarray:
    """Return a few filters, as long as the templates, that between them respond to every one.

    A large template is found by a rough likeness. A small one needs a close one.
    """
    norms = np.linalg.norm(templates, axis=1)
    shapes, likeness = templates / norms[:, None], np.clip(8 / norms, 0.8, 0.95)
    chosen: list[int] = []
    for k in np.argsort(norms):
        if (shapes[chosen] @ shapes[k]).max(initial=0) < likeness[k]:
            chosen.append(k)
    # Where even the smallest template responds strongly, weaker filters save on sites of noise.
    weakest = (templates @ shapes[chosen].T).max(axis=1).min()
    return shapes[chosen] / max(weakest / 8, 1)


def cores(filters: np.ndarray) -> tuple[int, np.ndarray]:
    """Return how many weak columns the filters begin with, and the filters without weak ends."""
    power = filters**2 / np.sum(filters**2, axis=1, keepdims=True)
    first, spare = ((p.cumsum(axis=1) > 0.02).any(axis=0).argmax() for p in (power, power[:, ::-1]))
    return int(first), np.ascontiguousarray(filters[:, first : filters.shape[1] - spare])


def find_sites(score: np.ndarray, radius: int) -> np.ndarray:
    """Return the peaks of a score that lead within two thirds of ``radius``."""
    at = peaks_above(score, SITE_THRESHOLD)
    return at[dominant(at, score[at], (2 * radius + 2) // 3)]


def _unshadowed(
    starts: np.ndarray, channels: np.ndarray, heights: np.ndarray, bank: Bank, share: float = 1.0
) -> np.ndarray:
    """Return which sites are not likely to owe their height to a higher one nearby."""
    clear = np.ones(len(starts), dtype=bool)
    for lag in range(1, len(starts)):
        gaps = starts[lag:] - starts[:-lag]
        near = (gaps < bank.width).nonzero()[0]
        if not len(near):
            break
        shadow = share * bank.shadows[channels[near], gaps[near]]
        early, late = heights[near], heights[near + lag]
        clear[near[early < shadow * late]] = False
        clear[near[late <= shadow * early] + lag] = False
    return clear


def match(
    residual: np.ndarray, sites: Sites, bank: Bank, limits: np.ndarray | None = None
) -> Matches:
    """Return the spikes at the sites, and subtract them from ``residual`` in place.

    In each round, every site whose window has changed proposes its best explanation. The largest
    changes are made, and those in their shadow wait for the next round.
    """
    (starts, channels, heights), n = sites, len(sites.starts)
    view, lags = windows(residual, bank.width), np.arange(bank.width)
    whole, weights, leftovers = view[starts], bank.cores[channels], bank.leftovers[channels]
    held = Solution(np.zeros((n, 2), int), np.zeros((n, 2), int), np.zeros((n, 2), np.float32))
    drawn, seen = np.zeros(whole.shape, np.float32), whole.copy()
    waiting = ~_unshadowed(starts, channels, heights, bank, _CONTENDER)
    least = np.full(n, _SETTLED[0])
    # A window with less energy than this holds not even half of the smallest template.
    empty = (bank.quiet + bank.smallest / 2 - 2 * FREEDOM)[channels]
    for turn in range(_ROUNDS):
        todo = (~waiting if turn == 0 else waiting).nonzero()[0]
        rows = seen[todo] = view[starts[todo]] + drawn[todo]
        filled = (np.vecdot(rows * rows, weights[todo]) > empty[todo]) | (
            held.amplitudes[todo, 0] > 0
        )
        waiting[todo], todo, rows = False, todo[filled], rows[filled]
        if not len(todo):
            if turn:
                break
            continue
        variances = 1 + leftovers[todo] * np.vecdot((whole[todo] - rows) ** 2, weights[todo])
        found = _solve(
            bank, rows, channels[todo], variances, limits if limits is None else limits[todo]
        )
        new = bank.draw(found)
        changes = np.subtract(drawn[todo], new, dtype=residual.dtype)
        sizes = np.vecdot(changes, changes)
        waiting[todo] = sizes > least[todo]
        moved = waiting[todo].nonzero()[0]
        at = todo[moved]
        # Two sites may propose the same spike. The score settles that tie.
        falls = 2 * np.vecdot(rows[moved] - drawn[at], changes[moved]) + sizes[moved]
        urgency = np.sqrt(np.abs(falls)) + 0.02 * heights[at]
        moved = moved[_unshadowed(starts[at], channels[at], urgency, bank)]
        at = todo[moved]
        np.add.at(residual, (starts[at, None] + lags).ravel(), changes[moved].ravel())
        for column, values in zip(held, found, strict=True):
            column[at] = values[moved]
        drawn[at], waiting[at] = new[moved], False
        least[at] = _SETTLED[0] + _SETTLED[1] * np.vecdot(drawn[at], drawn[at], dtype=float)
        near = _near(starts, starts[at], bank.width)
        news = view[starts[near]] + drawn[near] - seen[near]
        waiting[near] |= np.vecdot(news * news, weights[near]) > least[near]
        if not waiting.any():
            break

    site, slot = held.amplitudes.nonzero()
    templates, delays, amplitudes = (column[site, slot] for column in held)
    left = view[starts[site]]
    excess = np.vecdot(left * left - 1, bank.envelopes(templates, delays))
    return Matches(
        site,
        templates,
        starts[site] + delays / PHASES,
        amplitudes,
        excess / bank.energy[templates],
        held.amplitudes[site, 1] > 0,
    )


def _near(starts: np.ndarray, others: np.ndarray, width: int) -> np.ndarray:
    """Return which of the ascending ``starts`` lie within ``width`` of any of the ``others``."""
    return (others.searchsorted(starts + width) > others.searchsorted(starts - width)).nonzero()[0]


def _solve(
    bank: Bank,
    rows: np.ndarray,
    channels: np.ndarray,
    variances: np.ndarray,
    limits: np.ndarray | None,
) -> Solution:
    """Solve in batches that stay in the cache."""
    if len(rows) <= _BATCH:
        return bank.solve(rows, channels, variances, limits)
    parts = [
        bank.solve(rows[b], channels[b], variances[b], None if limits is None else limits[b])
        for b in (slice(first, first + _BATCH) for first in range(0, len(rows), _BATCH))
    ]
    return Solution(*map(np.concatenate, zip(*parts, strict=True)))
