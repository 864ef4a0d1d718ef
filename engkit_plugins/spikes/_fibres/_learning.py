"""Learn at which delays each unit shows on the other contacts."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from engkit import Spikes
from engkit.metrics import correlogram, unit_quality
from engkit_plugins.spikes._fibres._delays import FEWEST, TRAVELS, Peak, Route, sharp_peaks, span
from engkit_plugins.spikes._fibres._matching import Marks, Routes, gather

_LEAST_JITTER = 0.7  # samples: both marks are rounded
_SEEN = 0.25  # the share of a fibre's spikes that makes a channel one of its contacts
_BRANCH = 0.1  # the least share of a unit's spikes that is a fibre of its own
_SMALL, _MINOR = 0.6, 1 / 3  # a unit's and a route's spikes, over those of the largest route
_EXPLAINED = 0.6  # the share of a unit's spikes and partners that other routes must hold
_ROUNDS = 4
_SURE = 0.95  # no contact is trusted to see every spike
_STRAYS = 0.05  # the share of a fibre's spikes that is taken to be left unsorted
_OWNED = 0.7  # a unit of which routes hold this share is no unit of its own


class Learner:
    """Takes the units from the largest down, and lets each claim its partners."""

    def __init__(
        self, marks: Marks, channels: np.ndarray, n_units: int, sfreq: float, reach: int
    ) -> None:
        self.marks, self.channel_of, self.n_units = marks, channels, n_units
        self.sfreq, self.reach = sfreq, reach
        self.totals = np.bincount(marks.kind, minlength=len(channels))
        self.free = np.ones(len(marks.at), dtype=bool)
        self.n_channels = len(channels) - n_units
        self.routes: list[Route] = []

    def claimed(self) -> np.ndarray:
        """Return the share of each kind's spikes that routes hold."""
        held = np.bincount(self.marks.kind[~self.free], minlength=len(self.totals))
        return held / np.maximum(self.totals, 1)

    def owned(self) -> np.ndarray:
        """Return which kinds are units that routes hold nearly whole."""
        return (self.claimed() >= _OWNED) & (np.arange(len(self.totals)) < self.n_units)

    def learn(self, order: list[int]) -> None:
        """Find the routes of the units in turn, and then those among the unsorted spikes."""
        unsorted = self.n_units + np.argsort(-self.totals[self.n_units :], kind="stable")
        for waiting in (list(order), unsorted.tolist()):
            while waiting:
                claimed = self.claimed()  # one of which another claimed a part waits for the rest
                anchor = next((kind for kind in waiting if claimed[kind] < _SEEN), waiting[0])
                waiting.remove(anchor)
                if claimed[anchor] < _OWNED:
                    self._claim(anchor)
            # Now the units that routes hold can vouch for unsorted spikes.
            self.free = ~gather(self.marks, self.table(self.routes), self.owned())[2]

    def _claim(self, anchor: int) -> None:
        own = np.flatnonzero(self.free & (self.marks.kind == anchor))
        home = self.channel_of == self.channel_of[anchor]
        among = self.totals[anchor] if anchor < self.n_units else self.totals[home].sum()
        found = list(self._branches(anchor, own, max(_BRANCH * among, FEWEST)))
        if anchor >= self.n_units:  # only travel tells a fibre from what all contacts pick up
            for route in found:
                seen = (route.members >= 0).sum(axis=1)
                route.members = route.members[seen > max(seen.max() / 2, 1)]
            found = [route for route in found if span(route.delays(self.marks)) >= 1]
        for route in found:
            route.prior = len(route.members) / max(len(own) - len(route.members), 1)
        if found:
            rows, nobody = np.flatnonzero(self.free), np.zeros(len(self.totals), dtype=bool)
            self.free[rows[gather(self.marks.take(rows), self.table(found), nobody)[2]]] = False
            self.routes += found

    def overlaps(self, order: list[int]) -> list[int]:
        """Return the small units whose spikes and partners larger fibres would hold without them.

        Where two fibres pass one contact together, a sorter may make a unit of that.
        """
        largest = max((len(route.members) for route in self.routes), default=0)
        small = [kind for kind in order if self.totals[kind] < _SMALL * largest]
        for _ in range(_ROUNDS):  # those that stay units change what the others can join
            if not small or (held := self._held_without(small, order, largest)) == small:
                return small
            small = held
        return []

    def _held_without(self, small: list[int], order: list[int], largest: int) -> list[int]:
        marks, among = self.marks, np.isin(self.marks.kind, small)
        marks = marks._replace(kind=np.where(among, self.n_units + marks.channel, marks.kind))
        other = Learner(marks, self.channel_of, self.n_units, self.sfreq, self.reach)
        other.learn([kind for kind in order if kind not in small])
        moving = [
            route
            for route in other.routes
            if len(route.members) >= _MINOR * largest
            and (route.anchor >= self.n_units or span(route.delays(marks)) >= TRAVELS)
        ]
        taken, found = gather(marks, other.table(moving), other.owned())[2], []
        for kind in small:
            held = [route.members.ravel() for route in self.routes if route.anchor == kind]
            rows = np.concatenate([np.flatnonzero(self.marks.kind == kind), *held])
            if len(rows) and taken[np.unique(rows[rows >= 0])].mean() >= _EXPLAINED:
                found.append(kind)
        return found

    def _partners(self, own: np.ndarray, rows: np.ndarray, peak: Peak) -> np.ndarray:
        at, due = self.marks.at[rows], self.marks.at[own] + peak.lag
        nearest = np.searchsorted((at[1:] + at[:-1]) / 2, due)
        return np.where(np.abs(at[nearest] - due) <= peak.half + peak.half // 2, rows[nearest], -1)

    def _branches(self, anchor: int, own: np.ndarray, least: float) -> Iterator[Route]:
        """Yield a route, or those of the parts where a contact sees the spikes at rival delays."""
        home, members = int(self.channel_of[anchor]), np.full((len(own), self.n_channels), -1)
        best: list[np.ndarray] = []
        if len(own) < least:
            return
        for channel in set(range(self.n_channels)) - {home}:
            rows = np.flatnonzero(self.free & (self.marks.channel == channel))
            counts = correlogram(self.marks.at[own], self.marks.at[rows], self.reach)
            parts, left = list[np.ndarray](), np.ones(len(own), dtype=bool)
            for peak in sharp_peaks(counts, self.sfreq):
                if peak.excess < least:
                    break
                partners = self._partners(own, rows, peak)
                if not parts and peak.excess >= _SEEN * len(own):
                    members[:, channel] = partners
                # An echo on that contact follows the same spikes, and a rival follows others.
                if np.sum(left & (partners >= 0)) >= max(_OWNED * peak.excess, least, 2 * FEWEST):
                    parts.append(own[left & (partners >= 0)])
                    left &= partners < 0
            if len(parts) > 1 and _evenness(parts) > _evenness(best):
                best = parts
        if best:
            for part in best:
                yield from self._branches(anchor, part, least)
        elif (members >= 0).any():
            members[:, home] = own
            yield from Route(anchor, home, members, 1.0).by_speed(self.marks, least)

    def table(self, routes: list[Route]) -> Routes:
        """Return what `gather` needs."""
        marks, shape = self.marks, (len(routes), self.n_channels)
        delay, jitter, absent = np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(shape)
        odds = np.full((len(routes), len(self.totals)), -np.inf)
        time = np.minimum(np.diff(marks.at), self.sfreq).sum() + 1  # without the long pauses
        for row, route in enumerate(routes):
            lags, stray = route.lags(marks), self.n_units + route.home
            odds[row, stray] = np.log(min(_STRAYS * len(lags) / (self.totals[stray] + 1), 1))
            odds[row, route.anchor] = np.log(route.prior)
            for channel in set(np.flatnonzero((route.members >= 0).any(axis=0))) - {route.home}:
                seen, kinds = route.members[:, channel] >= 0, self.channel_of == channel
                delay[row, channel] = lags[seen, channel].mean()
                jitter[row, channel] = np.hypot(1.2 * lags[seen, channel].std(), _LEAST_JITTER / 2)
                jitter[row, channel] = max(jitter[row, channel], _LEAST_JITTER)
                share = min(seen.mean(), _SURE)
                absent[row, channel] = np.log(1 - share)
                found = np.bincount(marks.kind[route.members[seen, channel]], minlength=len(kinds))
                rate = (self.totals[kinds] + 1) / time
                usual = (found[kinds] + rate / rate.sum()) / (seen.sum() + 1)
                density = share * usual / (np.sqrt(2 * np.pi) * jitter[row, channel])
                odds[row, kinds] = np.log(density / rate)
        anchors, homes = np.reshape([(r.anchor, r.home) for r in routes], (-1, 2)).astype(int).T
        return Routes(anchors, self.n_units + homes, delay, jitter, absent, odds)

    def fibres(self) -> list[int]:
        """Return for each route the first one that is the same fibre."""
        first = list(range(len(self.routes)))
        for (i, a), (j, b) in combinations(enumerate(self.routes), 2):
            if first[j] == j and a.home == b.home and self._one_fibre(a, b):
                first[j] = first[i]
        return first

    def _compare(self, a: Route, b: Route) -> tuple[bool, list[tuple[int, int]]]:
        """Return whether two routes keep one timing, and their usual kinds on shared contacts."""
        apart = a.delays(self.marks) - b.delays(self.marks)
        shared = np.flatnonzero(np.isfinite(apart)).tolist()
        # One contact that marks another lobe gives a second route, and no second fibre.
        agree = (np.abs(apart[shared, None] - apart[shared]) <= 1).sum(axis=1).max(initial=0)
        kinds = [(self._usual_kind(a, channel), self._usual_kind(b, channel)) for channel in shared]
        return agree >= max(len(shared) - 1, 3), kinds

    def _same_way(self, a: Route, b: Route) -> bool:
        """Return whether two travel alike, and most contacts cannot tell them apart."""
        timed, kinds = self._compare(a, b)
        alike = sum(x == y for x, y in kinds) > len(kinds) / 2
        return timed and alike and span(a.delays(self.marks)) >= TRAVELS

    def _one_fibre(self, a: Route, b: Route) -> bool:
        timed, kinds = self._compare(a, b)
        if (timed and a.anchor == b.anchor) or self._same_way(a, b):
            return True
        if not any(x == y < self.n_units for x, y in kinds):
            return False
        trains = [self.marks.at[route.members[:, route.home]] for route in (a, b)]
        units = np.repeat([0, 1], list(map(len, trains)))
        both = Spikes(np.concatenate(trains), sfreq=self.sfreq, units=units)
        return bool((unit_quality(both)["split_from"] >= 0).any())

    def _usual_kind(self, route: Route, channel: int) -> int:
        partners = route.members[:, channel]
        return int(np.bincount(self.marks.kind[partners[partners >= 0]]).argmax())


def _evenness(parts: list[np.ndarray]) -> int:
    """Return the spikes outside the largest part, which is most where most fibres are resolved."""
    return sum(map(len, parts)) - max(map(len, parts), default=0)
