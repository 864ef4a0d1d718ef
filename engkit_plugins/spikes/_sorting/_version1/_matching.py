"""Explain whitened signals as sums of templates, overlapping or not."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from engkit_plugins.spikes._sorting._arrays import (
    correlate,
    dominant,
    peaks_above,
    read_between,
    windows,
)
from engkit_plugins.spikes._sorting._version1._bank import Bank

_ROUNDS = 3
_SITE_THRESHOLD = 3.3  # noise deviations at which a place is worth a closer look
_LEAD = 3  # radii within which the largest site is solved first
_LEFTOVER = 0.015  # share of a spike's energy that its template may leave behind
_STALE = 9.0  # change in a window, in noise variances, after which it is solved again
_BATCH = 512


class Matches(NamedTuple):
    """Spikes, ordered by signal.

    Attributes
    ----------
    signals, templates : ndarray of int
        Each spike's signal, and its template among those of that signal.
    starts : ndarray
        The fractional sample of the signal at which the template starts.
    amplitudes : ndarray
        The template's factor.
    misfits : ndarray
        The energy left around it, beyond twice that of the noise, over the template's.
    """

    signals: np.ndarray
    templates: np.ndarray
    starts: np.ndarray
    amplitudes: np.ndarray
    misfits: np.ndarray

    def take(self, rows: np.ndarray) -> "Matches":
        """Return some of the spikes."""
        return Matches(*(column[rows] for column in self))


def matching_reach(size: int, radius: int) -> tuple[int, int]:
    """Return how far before and after a template's start the signal can change `match` there."""
    between = (_ROUNDS - 1) * (size + 2 * radius) + (_LEAD + 1) * radius + 2
    return between + 2 * radius, between + size + 2 * radius


def _sites(
    signals: Sequence[np.ndarray], origins: np.ndarray, bank: Bank
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the starts of windows that may hold spikes, their signals, and which ones lead."""
    score = np.zeros(origins[-1], np.float32)
    for z, origin, radius, width, (first, filters) in zip(
        signals, origins, bank.radii, bank.widths, bank.filters, strict=False
    ):
        part = correlate(z[radius + first :], filters)[: max(len(z) - width + 1, 0)]
        score[origin + 1 : origin + len(part)] = part[1:]  # no signal starts with a peak
    at = peaks_above(score, _SITE_THRESHOLD)
    owners = origins.searchsorted(at, "right") - 1
    keep = dominant(at, score[at], bank.radii[owners])
    at, owners = at[keep], owners[keep]
    return at, owners, dominant(at, score[at], _LEAD * bank.radii[owners])


def match(signals: Sequence[np.ndarray], bank: Bank) -> tuple[Matches, list[np.ndarray]]:
    """Return the spikes in one whitened signal for each channel of ``bank``, and what is left.

    Sites that lead their neighbours are solved first, then the others on what those leave. Then
    the leaders are solved again where a neighbour's spike has been subtracted since.
    """
    width, gap = bank.width, np.zeros(2 * bank.width, signals[0].dtype)
    origins = np.array([0, *accumulate(len(z) + len(gap) for z in signals)])
    sites, owners, leads = _sites(signals, origins, bank)
    residual = np.concatenate([part for z in signals for part in (z, gap)])
    view, lags, n = windows(residual, width), np.arange(width), len(sites)
    whole, padded = view[sites], len(signals) > 1
    barred = bank.barred(owners, sites[1:] - sites[:-1])
    places, amplitudes = np.zeros((n, 2), int), np.zeros((n, 2))
    drawn = np.zeros((n, width), np.float32)
    groups = leads.nonzero()[0], (~leads).nonzero()[0]
    for turn in range(_ROUNDS):
        todo = groups[turn % 2]
        if turn == _ROUNDS - 1:
            # Misfits leave out the neighbours' last revision, which would lengthen the reach.
            left = view[sites]
        if not len(todo):
            continue
        rows = view[sites[todo]]
        if turn > 1:
            rows += drawn[todo]
        others = whole[todo] - rows
        if padded:
            within = bank.within[owners[todo]]
            rows *= within
            others *= within
        crowding = np.vecdot(others, others)
        if turn > 1:
            stale = (crowding > _STALE).nonzero()[0]
            todo, rows, crowding = todo[stale], rows[stale], crowding[stale]
        for first in range(0, len(todo), _BATCH):
            batch = slice(first, first + _BATCH)
            part = todo[batch]
            found = bank.solve(rows[batch], owners[part], barred[part], _LEFTOVER * crowding[batch])
            places[part], amplitudes[part] = found
            new = bank.draw(*found)
            change = np.subtract(drawn[part], new, dtype=residual.dtype)
            np.add.at(residual, (sites[part, None] + lags).ravel(), change.ravel())
            drawn[part] = new
            if turn == _ROUNDS - 1:
                left[part] += change

    site, slot = amplitudes.nonzero()
    (k, delays), at, owners = bank.locate(places[site, slot]), sites[site], owners[site]
    left, widths = left[site], bank.widths[owners]
    if padded:
        left *= bank.within[owners]
    power = np.vecdot(left, left) - left.sum(axis=1) ** 2 / widths
    misfits = (power - 2 * widths) / bank.energy[owners, k]
    matches = Matches(owners, k, at - origins[owners] + delays, amplitudes[site, slot], misfits)
    return matches, [residual[a : a + len(z)] for a, z in zip(origins, signals, strict=False)]


def cleaned(spikes: Matches, residual: np.ndarray, templates: np.ndarray) -> np.ndarray:
    """Return each spike's waveform, lined up with its template, with all others subtracted."""
    waves = templates.astype(residual.dtype)[spikes.templates]
    waves *= spikes.amplitudes.astype(residual.dtype)[:, None]
    waves += read_between(residual, spikes.starts, templates.shape[1])
    return waves
