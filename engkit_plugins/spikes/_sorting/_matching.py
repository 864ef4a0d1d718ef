"""Explain whitened signals as sums of templates, overlapping or not."""

from typing import NamedTuple

import numpy as np

from engkit_plugins.spikes._sorting._arrays import dominant, near_pairs, peaks_above, windows
from engkit_plugins.spikes._sorting._bank import Bank, Solution

SITE_THRESHOLD = 3.3  # noise deviations at which a place is worth a closer look
WORST_MISFIT = 0.5  # past it, a spike is left unsorted
_CONTENDER = 0.75  # share of a neighbour's score from which a site is tried in the first round
_ROUNDS = 8
_SETTLED = 6.0, 0.004  # a smaller change is not made: in noise variances, and as a share
_BATCH = 256
_FEW = 48  # sites that are looked at sooner than those near a change are found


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


def leading(at: np.ndarray, heights: np.ndarray, radii: np.ndarray | int) -> np.ndarray:
    """Return which of a score's peaks lead within two thirds of their radius."""
    return dominant(at, heights, (2 * radii + 2) // 3)


def find_sites(score: np.ndarray, radius: int) -> np.ndarray:
    """Return the `leading` peaks of a score."""
    at = peaks_above(score, SITE_THRESHOLD)
    return at[leading(at, score[at], radius)]


def _shadowed(heights: np.ndarray, pairs: tuple[np.ndarray, ...], shares: np.ndarray) -> np.ndarray:
    """Return the sites that may owe their height to a higher one nearby. NaN takes no part."""
    first, second = pairs
    early, late = heights[first], heights[second]
    return np.concatenate([first[early < shares * late], second[late <= shares * early]])


def match(
    residual: np.ndarray, sites: Sites, bank: Bank, limits: np.ndarray | None = None
) -> Matches:
    """Return the spikes at the sites, and subtract them from ``residual`` in place.

    In each round, every site whose window has changed proposes its best explanation. The largest
    changes are made, and those in their shadow wait for the next round.
    """
    (starts, channels, heights), n = sites, len(sites.starts)
    view, weights = windows(residual, bank.width), bank.cores.take(channels, 0)
    whole, leftovers, empty = view[starts], bank.leftovers[channels], bank.empty[channels]
    atoms, amplitudes = np.zeros((n, 2), int), np.zeros((n, 2), np.float32)
    drawn, seen = np.zeros(whole.shape, np.float32), whole.copy()
    first, second = pairs = near_pairs(starts, bank.width - 1)
    shadows = bank.shadows[channels[first], starts[second] - starts[first]]
    waiting, least = np.zeros(n, dtype=bool), np.full(n, _SETTLED[0])
    waiting[_shadowed(heights, pairs, _CONTENDER * shadows)] = True
    todo = (~waiting).nonzero()[0]
    for turn in range(_ROUNDS):
        if turn:
            if not len(todo := waiting.nonzero()[0]):
                break
            seen[todo], waiting[todo] = view[starts[todo]] + drawn.take(todo, 0), False
        rows, own = seen.take(todo, 0), weights.take(todo, 0)
        filled = np.vecdot(rows * rows, own) > empty[todo]
        filled = (np.logical_or(filled, amplitudes[:, 0][todo]) if turn else filled).nonzero()[0]
        if not len(filled):
            continue
        if len(filled) < len(todo):
            todo, rows, own = todo[filled], rows.take(filled, 0), own.take(filled, 0)
        old, variances = drawn.take(todo, 0), None
        if turn:
            variances = 1 + leftovers[todo] * np.vecdot((whole.take(todo, 0) - rows) ** 2, own)
        found = _solve(
            bank, rows, channels[todo], variances, limits if limits is None else limits[todo]
        )
        new = bank.draw(found)
        changes = np.subtract(old, new, dtype=residual.dtype)
        sizes = np.vecdot(changes, changes)
        if not len(moved := (sizes > least[todo]).nonzero()[0]):
            continue
        if len(moved) > 1 and len(first):
            # Two sites may propose the same spike. The score settles that tie.
            falls = (2 * np.vecdot(rows - old, changes) + sizes)[moved]
            at, urgency = todo[moved], np.full(n, np.nan)
            urgency[at] = np.sqrt(np.abs(falls)) + 0.02 * heights[at]
            waiting[_shadowed(urgency, pairs, shadows)] = True
            moved = moved[~waiting[at]]
        at, new = todo[moved], new.take(moved, 0)
        np.add.at(
            residual, (starts[at][:, None] + bank.lags).ravel(), changes.take(moved, 0).ravel()
        )
        atoms[at], amplitudes[at] = found.atoms.take(moved, 0), found.amplitudes.take(moved, 0)
        if not len(first):  # no window overlaps another
            break
        drawn[at], least[at] = new, _SETTLED[0] + _SETTLED[1] * np.vecdot(new, new, dtype=float)
        near = _near(starts, starts[at], bank.width) if n > _FEW else slice(None)
        news = view[starts[near]] + drawn[near] - seen[near]
        waiting[near] |= np.vecdot(news * news, weights[near]) > least[near]

    held = amplitudes.ravel().nonzero()[0]
    site, atoms = held // 2, atoms.take(held)
    templates, delays = bank.parts(atoms)
    left = view[starts[site]]
    excess = np.vecdot(left * left - 1, bank.envelopes(atoms))
    return Matches(
        site,
        templates,
        starts[site] + delays,
        amplitudes.take(held),
        excess / bank.energy[templates],
        amplitudes[:, 1][site] > 0,
    )


def _near(starts: np.ndarray, others: np.ndarray, width: int) -> np.ndarray:
    """Return which of the ascending ``starts`` lie within ``width`` of any of the ``others``."""
    return (others.searchsorted(starts + width) > others.searchsorted(starts - width)).nonzero()[0]


def _solve(
    bank: Bank, rows: np.ndarray, channels: np.ndarray, *optional: np.ndarray | None
) -> Solution:
    """Call `Bank.solve` in batches that stay in the cache."""
    if len(rows) <= _BATCH:
        return bank.solve(rows, channels, *optional)
    parts = [
        bank.solve(rows[b], channels[b], *(None if a is None else a[b] for a in optional))
        for b in (slice(first, first + _BATCH) for first in range(0, len(rows), _BATCH))
    ]
    return Solution(*map(np.concatenate, zip(*parts, strict=True)))
