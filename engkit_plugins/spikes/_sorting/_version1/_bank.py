"""Choose the one or two templates that best explain a short window.

In white noise of variance 1, a template ``w`` lowers the squared error of a window ``z`` by
``2 z.w - w.w``. Less a price for its rarity, that gain is twice the log odds of a spike there.
An atom is a template at one shift.

Sums are taken in the signal's precision and all else in float32, so that with float64 signals
no choice depends on how the windows were batched.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engkit_plugins.spikes._sorting._arrays import delayed, vertex

_PHASES = 24  # places between two samples at which a template can be subtracted
_PAIR_MARGIN = 0.005  # share by which two spikes must gain more than one
_NEVER = np.float32(1e30)
_STARTS = 6  # templates from which a pair is sought
_AROUND = np.array([-1, 0, 1])
_TURNS = 2
_DOUBT = 28.0  # energy left by one spike, beyond the noise's, at which two are tried
_ROUGHNESS = 0.22  # most share of a template's energy in its change from one shift to the next


class Shapes(NamedTuple):
    """One channel's templates.

    Attributes
    ----------
    templates : ndarray (templates, size)
        Whitened waveforms.
    prices : ndarray (templates,)
        Twice the log odds against each starting at a given sample.
    spreads : ndarray (templates,)
        The deviation of each one's amplitude, as a fraction.
    radius : int
        How many samples from the middle of a window a spike may lie.
    """

    templates: np.ndarray
    prices: np.ndarray
    spreads: np.ndarray
    radius: int


def _covering_filters(templates: np.ndarray) -> tuple[int, np.ndarray]:
    """Return a few short filters that respond to every template, and their first column.

    A large template is found by a poor likeness of its core. A small one needs a close one.
    """
    norms = np.linalg.norm(templates, axis=1)
    shapes = templates / norms[:, None]
    likeness = np.clip(8 / norms, 0.6, 0.95)
    spare = np.minimum(1 - likeness, 0.2)[:, None] / 2
    first, trail = (
        int((np.cumsum(power, axis=1) > spare).any(axis=0).argmax())
        for power in (shapes**2, shapes[:, ::-1] ** 2)
    )
    cores = shapes[:, first : shapes.shape[1] - trail]
    cores = cores / np.linalg.norm(cores, axis=1, keepdims=True)
    chosen: list[int] = []
    for k in np.argsort(norms):
        if (cores[chosen] @ cores[k]).max(initial=0) < likeness[k]:
            chosen.append(k)
    # Where even the smallest template responds strongly, weaker filters save on sites of noise.
    weakest = (templates[:, first : shapes.shape[1] - trail] @ cores[chosen].T).max(axis=1).min()
    return first, cores[chosen] / np.clip(weakest / 8, 1, 1.35)


def _shifts_per_sample(templates: np.ndarray) -> int:
    """Return how fine the shifts must be for a parabola through three gains to find the peak."""
    roughness = np.max(np.sum(np.diff(templates) ** 2, axis=1) / np.sum(templates**2, axis=1))
    return int(np.clip(np.ceil(np.sqrt(roughness / _ROUGHNESS)), 1, 4))


class Bank:
    """The atoms of one or more channels, padded to one shape.

    A live chunk holds so few spikes that the time goes into NumPy's calls, which are therefore
    shared by the channels. A *place* stands for a channel's template at a fine shift.
    """

    def __init__(self, channels: Sequence[Shapes]) -> None:
        self.radii = np.array([shapes.radius for shapes in channels])
        self.widths = np.array([shapes.templates.shape[1] for shapes in channels]) + 2 * self.radii
        self.filters = [_covering_filters(shapes.templates) for shapes in channels]
        fineness = np.array([_shifts_per_sample(shapes.templates) for shapes in channels])
        self.width, self.count = int(self.widths.max()), max(len(s.prices) for s in channels)
        self.within = np.arange(self.width) < self.widths[:, None]
        widest, self.n_shifts = 2 * self.radii.max(), 2 * int(max(self.radii * fineness)) + 1
        shape, n_atoms = (len(channels), self.count), self.count * self.n_shifts

        self._lead, self._span = widest * _PHASES, (widest + self.width + 1) * _PHASES
        fine = np.zeros((*shape, self._span), np.float32)
        self._waves = np.ndarray(
            (fine.size - self.width * _PHASES, self.width), fine.dtype, fine, 0, (4, 4 * _PHASES)
        )
        self._steps = (_PHASES // fineness).astype(np.float32)
        self._firsts = np.arange(self.count) * self.n_shifts
        self._places = np.zeros((len(channels), n_atoms), int)
        self._doubled = np.zeros((len(channels), self.width, n_atoms))
        self._costs = np.full((len(channels), n_atoms), float(_NEVER))
        self._clash = np.zeros((len(channels), n_atoms, n_atoms), np.float32)
        self._amplitude_terms = np.zeros((len(channels), 2, self.count), np.float32)
        self._outside = np.zeros((len(channels), 2, widest + 1, self.n_shifts), np.float32)
        self.energy = np.ones(shape)
        for channel, shapes in enumerate(channels):
            self._fill(channel, shapes, int(fineness[channel]), fine[channel])

    def _fill(self, channel: int, shapes: Shapes, fineness: int, fine: np.ndarray) -> None:
        templates, prices, spreads, radius = shapes
        (count, size), used = templates.shape, len(templates) * self.n_shifts
        advances = np.tile(np.arange(_PHASES) / _PHASES, count)
        phases = delayed(templates.repeat(_PHASES, axis=0), -advances).reshape(count, _PHASES, size)
        fine[:count, self._lead : self._lead + size * _PHASES] = phases.mT.reshape(count, -1)

        delays = np.minimum(np.arange(self.n_shifts) / fineness, 2 * radius)
        origins = (channel * self.count + np.arange(self.count)) * self._span + self._lead
        self._places[channel] = np.subtract.outer(origins, np.rint(delays * _PHASES)).ravel()
        atoms = self._waves[self._places[channel, :used]].astype(float)
        energy = self.energy[channel, :count] = np.sum(templates**2, axis=1)
        # An amplitude with a normal prior around 1 is integrated out.
        prices = prices + np.log1p(energy * spreads**2)
        self._amplitude_terms[channel, 0, :count] = prices - energy
        self._amplitude_terms[channel, 1, :count] = spreads**2 / (1 + energy * spreads**2) / 2
        self._doubled[channel, :, :used] = 2 * atoms.T
        self._costs[channel, :used] = np.sum(atoms**2, axis=1) + prices.repeat(self.n_shifts)
        self._clash[channel, :used, :used] = atoms @ self._doubled[channel, :, :used]
        for first in self._firsts:  # no unit fires twice in one window
            own = slice(first, first + self.n_shifts)
            self._clash[channel, own, own] = _NEVER
        room = np.minimum(np.arange(self._outside.shape[2]) / 2, radius - 0.5 / fineness)
        self._outside[channel, 0] = _NEVER * (radius - delays > room[:, None])
        self._outside[channel, 1] = _NEVER * (delays - radius > room[:, None])

    def barred(self, channels: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """Return a prohibitive cost for each window's shifts past midway to its neighbours.

        ``gaps`` are the samples between successive windows.
        """
        room = np.full(len(channels) + 1, self._outside.shape[2] - 1)
        np.minimum(gaps, room[0], out=room[1:-1])
        return self._outside[channels, 0, room[:-1]] + self._outside[channels, 1, room[1:]]

    def _gains(self, rows: np.ndarray, channels: np.ndarray) -> np.ndarray:
        gains = np.empty((len(rows), self._costs.shape[1]), np.float32)
        edges = channels.searchsorted(np.arange(len(self.radii) + 1)).tolist()
        for channel, (start, stop) in enumerate(pairwise(edges)):
            if stop > start:
                matrix = self._doubled[channel].astype(rows.dtype, copy=False)
                costs = self._costs[channel].astype(rows.dtype, copy=False)
                np.subtract(rows[start:stop] @ matrix, costs, out=gains[start:stop])
        return gains

    def _best_pairs(
        self, gains: np.ndarray, allowed: np.ndarray, first: np.ndarray, channels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From each template's best shift, let two atoms take turns in choosing the other."""
        n_atoms, index = gains.shape[1], np.arange(len(gains))[:, None]
        clash, own = self._clash.reshape(-1, n_atoms), (channels * n_atoms)[:, None]
        opening = allowed[index, first]
        if self.count > _STARTS:
            likeliest = np.sort(opening.argsort(axis=1)[:, -_STARTS:], axis=1)
            first, opening = first[index, likeliest], opening[index, likeliest]
        for _ in range(_TURNS):
            left = clash.take(first + own, axis=0)
            second, first = first, np.subtract(allowed[:, None], left, out=left).argmax(axis=2)
        totals = allowed[index, first] + allowed[index, second] - clash[first + own, second]
        totals[opening < -_NEVER / 2] = -np.inf  # a template that only pads the bank
        best = totals.argmax(axis=1)[:, None]
        atoms = np.concatenate([first[index, best], second[index, best]], axis=1)
        around = atoms[..., None] + _AROUND
        given = gains[index[..., None], around] - clash[(atoms[:, ::-1] + own)[..., None], around]
        offsets, tops = vertex(given[..., 0], given[..., 1], given[..., 2])
        tops -= given[..., 1]
        return atoms, offsets, totals[index, best][:, 0] + tops[:, 0] + tops[:, 1]

    def solve(
        self, rows: np.ndarray, channels: np.ndarray, barred: np.ndarray, least: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Choose no spike, one or two for each of ``rows``, whose ``channels`` ascend.

        A spike must gain more than ``least``. The result is the places and the amplitudes, each
        ``(rows, 2)``. An amplitude of 0 stands for no spike.
        """
        n, gains = len(rows), self._gains(rows, channels)
        index = np.arange(n)
        allowed = gains.reshape(n, -1, self.n_shifts) - barred[:, None]
        best = allowed.argmax(axis=2) + self._firsts
        flat = best + index[:, None] * gains.shape[1]
        offset, top = vertex(*gains.take(flat + _AROUND[:, None, None]))
        terms = self._amplitude_terms[channels]
        surplus = np.maximum(top + terms[:, 0], -1e15)
        stretch = surplus * terms[:, 1]
        top += 0.5 * surplus * stretch
        chosen = top.argmax(axis=1) + index * self.count
        gain = np.maximum(top.take(chosen), 0)
        atoms, offsets, amplitudes = np.zeros((n, 2), int), np.zeros((n, 2)), np.zeros((n, 2))
        atoms[:, 0], offsets[:, 0] = best.take(chosen), offset.take(chosen)
        amplitudes[:, 0] = (1 + stretch.take(chosen)) * (gain > least)
        unexplained = np.vecdot(rows, rows) - gain - self.widths[channels]
        doubtful = (unexplained > _DOUBT).nonzero()[0]
        if len(doubtful) and self.count > 1:
            pairs, shifts, totals = self._best_pairs(
                gains[doubtful],
                allowed.reshape(n, -1)[doubtful],
                best[doubtful],
                channels[doubtful],
            )
            better = (totals > (gain * (1 + _PAIR_MARGIN) + least)[doubtful]).nonzero()[0]
            won = doubtful[better]
            atoms[won], offsets[won], amplitudes[won] = pairs[better], shifts[better], 1.0
        column = channels[:, None]
        places = self._places[column, atoms] - np.rint(offsets * self._steps[column]).astype(int)
        return places, amplitudes

    def draw(self, places: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        """Return the rows that a result of `solve` stands for, in float32."""
        waves = self._waves[places]
        waves *= amplitudes.astype(np.float32)[..., None]
        return waves[:, 0] + waves[:, 1]

    def locate(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each place's template, and how many samples into its window that starts."""
        owners, offsets = np.divmod(places, self._span)
        return owners % self.count, (self._lead - offsets) / _PHASES
