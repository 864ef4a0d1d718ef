"""Gather the spikes that one action potential leaves on several contacts."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

DEVIATIONS = 4.0  # a partner lies within so many of a delay's deviations
_BATCH = 4096


class Marks(NamedTuple):
    """Spikes in order of time. A kind is a unit, or the unsorted spikes of one channel."""

    at: np.ndarray
    channel: np.ndarray
    kind: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Marks":
        """Return some of them."""
        return Marks(*(column[rows] for column in self))


class Routes(NamedTuple):
    """A row for each way in which a spike on a home channel shows on the others.

    Attributes
    ----------
    anchor, stray : ndarray of int (routes,)
        The kind of its spikes on the home channel, and that of the unsorted ones there.
    delay, jitter : ndarray (routes, channels)
        The mean and the deviation of the lag from the home spike, in samples. NaN where it has
        no partner.
    absent : ndarray (routes, channels)
        The log probability that the partner is missing.
    odds : ndarray (routes, kinds)
        On the home channel, the log odds that a spike of that kind is the route's. On another,
        the log likelihood ratio of a partner of that kind at exactly the delay.
    """

    anchor: np.ndarray
    stray: np.ndarray
    delay: np.ndarray
    jitter: np.ndarray
    absent: np.ndarray
    odds: np.ndarray

    @property
    def width(self) -> int:
        """The most samples between a home spike and a partner."""
        return int(np.nanmax(np.abs(self.delay) + DEVIATIONS * self.jitter, initial=0)) + 1

    @property
    def reach(self) -> int:
        """The samples that settle a spike: to its event, a partner, a rival and its partner."""
        return 4 * self.width if len(self.anchor) else 0


def _events(marks: Marks, routes: Routes, owned: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the likely events: home spike, route, log odds, and partner by channel or -1."""
    kind = marks.kind[:, None]
    home, route = np.nonzero((kind == routes.anchor) | (kind == routes.stray))
    first = np.searchsorted(marks.at, marks.at[home] - routes.width)
    counts = np.searchsorted(marks.at, marks.at[home] + routes.width, "right") - first
    event, place = np.nonzero(np.arange(counts.max(initial=0)) < counts[:, None])
    other = first[event] + place
    cell = route[event], marks.channel[other]
    off = (marks.at[other] - marks.at[home[event]] - routes.delay[cell]) / routes.jitter[cell]
    gain = routes.odds[route[event], marks.kind[other]] - off**2 / 2 - routes.absent[cell]
    fits = np.flatnonzero((np.abs(off) <= DEVIATIONS) & (gain > 0))
    fits = fits[np.argsort(gain[fits], kind="stable")]  # of several, the last is kept
    gains = np.zeros((len(home), routes.delay.shape[1]))
    partners = np.full(gains.shape, -1)
    gains[event[fits], cell[1][fits]], partners[event[fits], cell[1][fits]] = (
        gain[fits],
        other[fits],
    )
    score = routes.odds[route, marks.kind[home]] + (routes.absent[route] + gains).sum(axis=1)
    # An unsorted spike is taken in only on the word of a unit that is wholly a fibre's.
    vouched = ((partners >= 0) & owned[marks.kind[partners]]).any(axis=1)
    keep = (score > 0) & (vouched | (marks.kind[home] == routes.anchor[route]))
    partners[np.arange(len(home)), marks.channel[home]] = home
    return home[keep], route[keep], score[keep], partners[keep]


def _settle(marks: Marks, routes: Routes, owned: np.ndarray) -> tuple[np.ndarray, ...]:
    """Drop each event of which a likelier one holds half. No rule looks at what another dropped."""
    home, route, score, members = _events(marks, routes, owned)
    if len(home) > 1:
        event, channel = np.nonzero(members >= 0)
        holds = csr_array((np.ones(len(event)), (event, members[event, channel])))
        shared = (holds @ holds.T).tocoo()
        ours, theirs = shared.coords
        likelier = (score[theirs] > score[ours]) | (
            (score[theirs] == score[ours]) & (theirs < ours)
        )
        robbed = members[theirs, marks.channel[home[ours]]] == home[ours]
        stray = marks.kind[home[ours]] != routes.anchor[route[ours]]
        half = 2 * shared.data >= np.bincount(event)[ours]
        keep = ~np.isin(np.arange(len(home)), ours[likelier & half & (robbed | stray)])
        home, route, members = home[keep], route[keep], members[keep]
    return home, route, members[members >= 0]


def gather(marks: Marks, routes: Routes, owned: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return each event's home spike and route, and whether each spike is part of an event.

    ``owned`` says of each kind whether nearly all its spikes belong to routes.
    """
    homes, chosen = [np.empty(0, dtype=int)], [np.empty(0, dtype=int)]
    taken = np.zeros(len(marks.at), dtype=bool)
    for start in range(0, len(marks.at) if len(routes.anchor) else 0, _BATCH):
        stop = min(start + _BATCH, len(marks.at))
        edges = marks.at[start] - routes.reach, marks.at[stop - 1] + routes.reach + 1
        first, last = np.searchsorted(marks.at, edges)
        home, route, members = _settle(marks.take(slice(first, last)), routes, owned)
        home, members = home + first, members + first
        due = (home >= start) & (home < stop)
        homes.append(home[due])
        chosen.append(route[due])
        taken[members[(members >= start) & (members < stop)]] = True
    return np.concatenate(homes), np.concatenate(chosen), taken
