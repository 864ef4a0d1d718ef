"""The stage that gives one unit for each fibre."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from engkit import Spikes
from engkit.base import Processor, named_steps, require_number
from engkit.containers import Raw, robust_deviation
from engkit_plugins.spikes._fibres._delays import Route
from engkit_plugins.spikes._fibres._learning import Learner
from engkit_plugins.spikes._fibres._matching import Marks, Routes, gather
from engkit_plugins.spikes._fibres._velocity import positions, shift, velocity
from engkit_plugins.spikes._inputs import sample, spikes_list
from engkit_plugins.spikes._relabelling import Relabeller, followed_by, unit_channels

if TYPE_CHECKING:
    import pandas as pd

_FIT_SPIKES, _WAVEFORMS = 2**16, 300


class FibreSorter(Relabeller):
    """Join the units of channels that see the same fibres, and measure each fibre's velocity.

    It follows a sorter. From the largest unit down, it finds the fixed delays at which a unit's
    spikes show on the other channels. A unit with two sets of delays is two fibres of like shape,
    and unsorted spikes that travel at one velocity become a unit too.
    Each action potential is then reported once, on the channel where its fibre is largest, and its
    other spikes are left out. A unit that shows on one channel only stays a unit. All are numbered
    anew, channel by channel.

    Parameters
    ----------
    spacing : float or sequence of float, optional
        The distance between contacts in mm, with the channels listed distal first, or each
        channel's position. A bad channel keeps its place. Without it there are delays only.
    max_delay : float
        The longest delay between contacts, in seconds.

    Attributes
    ----------
    n_units_ : int
        The units of all channels.
    homes_ : ndarray of int (units,)
        The channel on which each is reported.
    delays_ : ndarray (units, channels)
        The seconds from there to each channel, or NaN where it does not show.
    velocities_ : ndarray (units,)
        In m/s, negative for efferent. NaN without ``spacing`` or a delay of half a sample.
    """

    def __init__(
        self, spacing: float | Sequence[float] | None = None, max_delay: float = 0.03
    ) -> None:
        self.spacing = spacing
        self.max_delay = max_delay

    def fit(self, X: Spikes | Sequence[Spikes], y: object = None) -> Self:
        """Learn the delays from sorted `Spikes`, or from a bounded sample spread over time."""
        recordings = spikes_list(X, self)
        require_number("max_delay, in seconds,", self.max_delay, at_least=0.005, at_most=0.2)
        self.sfreq_, self.ch_names_ = recordings[0].sfreq, list(recordings[0].ch_names)
        _require_several(self.ch_names_)
        places, channels = positions(self.spacing, recordings[0]), unit_channels(recordings)
        learner, order, waves = self._learn(recordings, channels)
        if odd := self.units_in_[learner.overlaps(order)].tolist():  # they count as unsorted
            kept = {unit: name for unit, name in channels.items() if unit not in odd}
            learner, _, waves = self._learn(recordings, kept)
        self.routes_ = learner.table(learner.routes)._asdict()
        self.owned_ = learner.owned()
        routes = self._number(learner)
        self.delays_ = np.where(self.homes_[:, None] == np.arange(len(places)), 0.0, np.nan)
        for unit, route in routes.items():
            self.delays_[unit] = _delays(route, learner.marks, waves) / self.sfreq_
        self.velocities_ = np.array([velocity(places, row, self.sfreq_) for row in self.delays_])
        return self

    def fibres(self) -> pd.DataFrame:
        """Return a row for each unit that shows on several channels.

        Its columns are ``unit``, ``channel``, the ``first`` and the ``last`` contact that a spike
        passes, the ``delay`` (s) between those, ``velocity`` (m/s) and ``direction``: ``afferent``,
        ``efferent``, or empty where there is no velocity.
        """
        import pandas as pd

        check_is_fitted(self, "delays_")
        names, rows = self.ch_names_, []
        for unit in np.flatnonzero(np.isfinite(self.delays_).sum(axis=1) > 1).tolist():
            delays, speed = self.delays_[unit], self.velocities_[unit]
            first, *_, last = np.argsort(delays, kind="stable")[: np.isfinite(delays).sum()]
            direction = "afferent" if speed > 0 else "efferent" if speed < 0 else ""
            contacts = names[self.homes_[unit]], names[first], names[last]
            rows.append([unit, *contacts, delays[last] - delays[first], speed, direction])
        columns = {"unit": int, "channel": str, "first": str, "last": str, "delay": float}
        columns |= {"velocity": float, "direction": str}
        return pd.DataFrame(rows, columns=list(columns)).astype(columns)

    def stream(self, ch_names: Sequence[str] | None = None) -> Processor:
        """Return a `Processor` for successive `Spikes`. It waits four times the longest delay."""
        check_is_fitted(self, "delays_")
        return _FibreProcessor(self, Routes(**self.routes_).reach)

    def _marks(self, spikes: Spikes) -> Marks:
        channel = self._require_channels(spikes.ch_names).astype(np.int32)[spikes.channels]
        known = np.isin(spikes.units, self.units_in_)
        own = np.searchsorted(self.units_in_, spikes.units).astype(np.int32)
        return Marks(spikes.samples, channel, np.where(known, own, len(self.units_in_) + channel))

    def _learn(
        self, recordings: list[Spikes], channels: dict[int, str]
    ) -> tuple[Learner, list[int], np.ndarray]:
        """Return the routes of these units, their kinds from the largest, and the waveforms."""
        self.units_in_ = np.array(sorted(channels), dtype=np.int64)
        names = [*(channels[unit] for unit in self.units_in_), *self.ch_names_]
        marks, waves, peak = self._training(recordings)
        count, reach = len(channels), max(round(self.max_delay * self.sfreq_), 8)
        learner = Learner(marks, self._require_channels(names), count, self.sfreq_, reach)
        sizes = [_size(waves[marks.kind == kind][:_WAVEFORMS], peak) for kind in range(count)]
        order = np.argsort(-np.array(sizes), kind="stable").tolist()
        learner.learn(order)
        return learner, order, waves

    def _training(self, recordings: list[Spikes]) -> tuple[Marks, np.ndarray, int]:
        """Return a sample of the spikes on one clock, their waveforms, and the peak's column."""
        parts, waves, end = [], [], 0
        for part in filter(len, sample(recordings, _FIT_SPIKES)):
            marks = self._marks(part)
            parts.append(marks._replace(at=marks.at - marks.at[0] + end))
            waves.append(part.waveforms.astype(np.float32))
            end = parts[-1].at[-1] + round(self.sfreq_)
        if not parts:
            return self._marks(recordings[0]), np.empty((0, 0)), 0
        joined = Marks(*map(np.concatenate, zip(*parts, strict=True)))
        return joined, np.concatenate(waves), recordings[0].peak_index

    def _number(self, learner: Learner) -> dict[int, Route]:
        """Give each fibre and each unit that stays a number. Return the fibres' usual routes."""
        routes, fibre = learner.routes, learner.fibres()
        stay = np.flatnonzero(~self.owned_[: len(self.units_in_)]).tolist()
        keys = [(routes[first].home, routes[first].anchor, first) for first in fibre]
        # A unit's spikes without partners are its only fibre's, or a unit beside its several.
        own = {kind: {keys[i] for i, r in enumerate(routes) if r.anchor == kind} for kind in stay}
        rest = {
            kind: own[kind].pop() if len(own[kind]) == 1 else (learner.channel_of[kind], kind, -1)
            for kind in stay
        }
        order = sorted({*keys, *rest.values()})
        self.n_units_, self.homes_ = len(order), np.array([key[0] for key in order], dtype=int)
        self.route_units_ = np.array([order.index(key) for key in keys], dtype=np.int64)
        self.kind_units_ = np.full(len(self.owned_), -1)
        self.kind_units_[stay] = [order.index(key) for key in rest.values()]
        rising = sorted(range(len(routes)), key=lambda index: len(routes[index].members))
        return {int(self.route_units_[index]): routes[index] for index in rising}

    def _relabel(self, spikes: Spikes) -> Spikes:
        rows, units = self._choose(spikes)
        return replace(spikes[rows], units=units)

    def _choose(self, spikes: Spikes) -> tuple[np.ndarray, np.ndarray]:
        """Return the spikes that stay, and their units."""
        marks, routes = self._marks(spikes), Routes(**self.routes_)
        present = np.isin(self.ch_names_, spikes.ch_names)
        home, route, taken = gather(
            marks, routes._replace(absent=routes.absent * present), self.owned_
        )
        rows = np.concatenate([home, np.flatnonzero(~taken)])
        units = np.concatenate([self.route_units_[route], self.kind_units_[marks.kind[~taken]]])
        order = np.lexsort((units, rows))
        rows, units = rows[order], units[order]
        new = np.ones(len(rows), dtype=bool)  # two routes of one fibre may hold one spike
        new[1:] = (np.diff(rows) != 0) | (np.diff(units) != 0)
        return rows[new], units[new]


def _require_several(names: list[str]) -> None:
    if len(names) < 2:
        raise ValueError(
            f"Sorting channels together takes two or more, and there is only {names}. Read more "
            "channels, or sort this one alone."
        )


def with_fibres(model: BaseEstimator, spacing: float | None, raw: Raw) -> BaseEstimator:
    """Return an unfitted pipeline that has a `FibreSorter`. Mistakes raise before any fit."""
    _require_several(raw.ch_names)
    positions(spacing, Spikes([0], sfreq=1.0))
    for _, step in named_steps(model):
        if isinstance(step, FibreSorter):
            step.set_params(spacing=step.spacing if spacing is None else spacing)
            return model
    return followed_by(model, "fibres", FibreSorter(spacing))


def _size(waves: np.ndarray, peak: int) -> float:
    """Return the marked peak of the median waveform, over the scatter around that waveform."""
    if len(waves) < 2 or waves.shape[1] < 3:
        return 0.0
    waves = waves - np.median(waves, axis=1, keepdims=True)
    typical = np.median(waves, axis=0)
    return float(abs(typical[peak]) / (robust_deviation(waves - typical) or 1))


def _delays(route: Route, marks: Marks, waves: np.ndarray) -> np.ndarray:
    delays = route.delays(marks)
    for channel in set(np.flatnonzero(np.isfinite(delays))) - {route.home}:
        pairs = route.members[route.members[:, channel] >= 0][:_WAVEFORMS]
        delays[channel] += shift(waves[pairs[:, route.home]], waves[pairs[:, channel]])
    return delays


class _FibreProcessor:
    ch_names: list[str] | None = None

    def __init__(self, sorter: FibreSorter, reach: int) -> None:
        self.sorter, self.reach, self.delay = sorter, reach, reach / sorter.sfreq_
        self.held: Spikes | None = None
        self.done = 0

    def push(self, chunk: Spikes, final: bool = False) -> Spikes:
        held = chunk if self.held is None else Spikes.concatenate([self.held, chunk])
        start, stop = self.done, max(held.span[1] - (0 if final else self.reach), self.done)
        due = np.any((held.samples >= start) & (held.samples < stop))
        out = self.sorter._relabel(held) if due else held
        self.held, self.done = held[held.samples >= stop - self.reach], stop
        return replace(out[(out.samples >= start) & (out.samples < stop)], span=(start, stop))
