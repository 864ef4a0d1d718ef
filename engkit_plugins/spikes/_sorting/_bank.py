"""Choose the one or two templates that best explain a short window.

In white noise of variance 1, a template ``w`` lowers the squared error of a window ``z`` by
``2 z.w - w.w``. Its amplitude has a normal prior around 1. It must gain more than the price of
its rarity, times the variance that it and its neighbours leave behind. An atom is a template at
one shift.

Sums are taken in the signal's precision and all else in float32, so that with float64 signals
no choice depends on how the windows were batched.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from engkit_plugins.spikes._sorting._arrays import delayed, vertex
from engkit_plugins.spikes._sorting._measure import FREEDOM, JITTER

PHASES = 16  # places between two samples at which a template can be subtracted
_STEP_ANGLE = 0.55  # radians of the fastest template from one shift to the next
_REACH_ANGLE = 3.5  # radians of the slowest template that the shifts cover on each side
_MOST_STEPS = 24  # shifts on each side
_STARTS = 6  # templates from which a pair is sought
_PAIR_MARGIN = 0.004  # share by which two spikes must gain more than one
_MIMICRY = 5 * FREEDOM  # what they must gain besides, in the best single spike's variances
_DOUBT = 34.0  # energy that one spike leaves, with its price, at which two are tried
_NEVER = np.float32(1e12)
_AROUND = np.array([-1, 0, 1])


class Shapes(NamedTuple):
    """One channel's templates.

    Attributes
    ----------
    templates : ndarray (templates, size)
        Whitened waveforms, each zero outside its own extent.
    prices : ndarray (templates,)
        Twice the log odds against each starting at a given sample.
    spreads : ndarray (templates,)
        The deviation of each one's amplitude, as a fraction.
    variances : ndarray (templates,)
        How much its spikes differ from it, where noise alone gives 1.
    radius : int
        How many samples from the middle of a window a spike may lie.
    noise : float
        The whitened noise's variance, which is under 1 if it lacks part of the band.
    """

    templates: np.ndarray
    prices: np.ndarray
    spreads: np.ndarray
    variances: np.ndarray
    radius: int
    noise: float = 1.0


class Solution(NamedTuple):
    """Up to two spikes in each window, as arrays ``(windows, 2)``. No spike has amplitude 0.

    ``delays`` count `PHASES` for each sample from the window's start to the template's.
    """

    templates: np.ndarray
    delays: np.ndarray
    amplitudes: np.ndarray


def _speeds(templates: np.ndarray) -> np.ndarray:
    """Return each template's typical frequency in radians a sample."""
    return np.sqrt(np.sum(np.diff(templates) ** 2, axis=1) / np.sum(templates**2, axis=1))


def choose_radius(templates: np.ndarray, least: float) -> int:
    """Return a radius of ``least`` samples or more, within which like lobes can be confused."""
    speeds = _speeds(templates)
    wanted = max(least, _REACH_ANGLE / np.median(speeds))
    return int(np.ceil(min(wanted, _MOST_STEPS * _STEP_ANGLE / speeds.max())))


def _shadow(templates: np.ndarray, radius: int) -> np.ndarray:
    """Return for each lag the share of a spike's height below which another is in doubt."""
    size = templates.shape[1]
    spectra = fft.rfft(templates / np.linalg.norm(templates, axis=1, keepdims=True), 2 * size)
    likeness = np.abs(fft.irfft(spectra[:, None] * spectra.conj())[..., :size]).max(axis=(0, 1))
    falling = np.maximum.accumulate(likeness[::-1])[::-1]
    shadow = np.concatenate([np.ones(radius), np.minimum(2.5 * falling, 1)])
    shadow[: 2 * radius + 1] = 1
    return shadow


class Bank:
    """The atoms of one or more channels, padded to one shape.

    A live chunk holds so few spikes that the time goes into NumPy's calls, which are therefore
    shared by the channels. Templates are numbered through all channels, `count` to each.
    """

    def __init__(self, channels: Sequence[Shapes]) -> None:
        self.radii = np.array([shapes.radius for shapes in channels])
        self.widths = np.array([shapes.templates.shape[1] for shapes in channels]) + 2 * self.radii
        self.width, self.count = int(self.widths.max()), max(len(s.prices) for s in channels)
        steps = [PHASES * _STEP_ANGLE / _speeds(s.templates).max() for s in channels]
        self._steps = np.clip(np.rint(steps), 4, PHASES * self.radii // 2).astype(int)
        self._halves = PHASES * self.radii // self._steps
        self._origins = PHASES * self.radii - self._halves * self._steps
        self._shifts, self._lead = 2 * int(self._halves.max()) + 1, 2 * int(self.radii.max())
        n, total = len(channels), len(channels) * self.count

        table = np.zeros((total, PHASES, self._lead + self.width), np.float32)
        self._waves = sliding_window_view(table, self.width, axis=2)
        self._atoms = np.zeros((n, self.width, self.count * self._shifts))
        self._edges = np.full((n, 1, self._shifts), _NEVER)
        gram = np.zeros((total, self.count, 2 * self._shifts - 1), np.float32)
        self._gram = sliding_window_view(gram, self._shifts, axis=2)[:, :, ::-1].swapaxes(1, 2)
        # For each template: its prior's precision, that plus its energy, its price and variance.
        self._terms = np.ones((4, n, self.count), np.float32)
        self._terms[2] = _NEVER
        self.energy, self._envelopes = np.ones(total), np.zeros((total, self._lead + self.width))
        self.cores, self.shadows = np.zeros((2, n, self.width))
        self.leftovers, self.smallest, self.quiet = np.zeros((3, n))
        for channel, shapes in enumerate(channels):
            own = slice(channel * self.count, channel * self.count + len(shapes.prices))
            self._fill_waves(channel, shapes, table[own], gram[own])
            self._fill_terms(channel, shapes, own)
        self.breadths = self._envelopes.sum(axis=1)
        self._envelopes = sliding_window_view(self._envelopes, self.width, axis=1)
        self._single = self._atoms.astype(np.float32)

    def _fill_waves(
        self, channel: int, shapes: Shapes, table: np.ndarray, gram: np.ndarray
    ) -> None:
        (count, size), used = shapes.templates.shape, 2 * self._halves[channel] + 1
        fractions = np.tile(np.arange(PHASES) / PHASES, count)
        phases = delayed(shapes.templates.repeat(PHASES, axis=0), fractions)
        phases = phases.reshape(count, PHASES, size)
        norms = np.linalg.norm(phases, axis=2, keepdims=True)
        table[..., self._lead : self._lead + size] = phases * (norms[:, :1] / norms)
        delays = self._origins[channel] + np.arange(used) * self._steps[channel]
        atoms = self._placed(channel * self.count + np.arange(count)[:, None], delays)
        self._atoms[channel].reshape(self.width, self.count, -1)[:, :count, :used] = (
            atoms.transpose(2, 0, 1)
        )
        own = atoms[..., : self.widths[channel]].astype(float)
        later, middle = (own @ own[:, 0].T).transpose(2, 0, 1), self._shifts - 1
        gram[:, :count, middle : middle + used] = later
        gram[:, :count, middle - used + 1 : middle + 1] = later.swapaxes(0, 1)[..., ::-1]
        self._edges[channel, 0, 1 : used - 1] = 0

    def _fill_terms(self, channel: int, shapes: Shapes, own: slice) -> None:
        templates, prices, spreads, variances, radius, noise = shapes
        count, size = templates.shape
        energy = self.energy[own] = np.sum(templates**2, axis=1)
        precision = variances / spreads**2
        prices = prices + np.log1p(energy / precision)
        self._terms[:, channel, :count] = precision, precision + energy, prices, variances
        power = ndimage.uniform_filter1d(templates**2, 2 * radius + 1, mode="constant")
        envelopes = np.minimum(3 * power / power.max(axis=1, keepdims=True), 1)
        self._envelopes[own, self._lead : self._lead + size] = envelopes
        core = np.pad(envelopes.mean(axis=0), radius)
        self.cores[channel, : len(core)] = ndimage.maximum_filter1d(core, 2 * radius + 1)
        self.shadows[channel, : size + radius] = _shadow(templates, radius)[: size + radius]
        self.smallest[channel] = (templates**2 @ core[radius:-radius]).min()
        self.quiet[channel] = noise * self.cores[channel].sum()
        largest = np.argsort(energy)[count // 2 :]
        self.leftovers[channel] = max(np.median(((variances - 1) / energy)[largest]), 5e-4)

    def _placed(self, templates: np.ndarray, delays: np.ndarray) -> np.ndarray:
        return self._waves[templates, delays % PHASES, self._lead - delays // PHASES]

    def draw(self, found: Solution) -> np.ndarray:
        """Return the windows that a solution stands for, in float32."""
        waves = self._placed(found.templates, found.delays)
        waves *= found.amplitudes[..., None]
        return waves[:, 0] + waves[:, 1]

    def envelopes(self, templates: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """Return weights up to 1 on the samples of a window in which each spike is strong."""
        return self._envelopes[templates, self._lead - delays // PHASES]

    def _products(self, rows: np.ndarray, channels: np.ndarray) -> np.ndarray:
        products = np.empty((len(rows), self.count * self._shifts), np.float32)
        atoms = self._single if rows.dtype == np.float32 else self._atoms
        edges = channels.searchsorted(np.arange(len(self.radii) + 1)).tolist()
        for channel, (start, stop) in enumerate(pairwise(edges)):
            if stop > start:
                products[start:stop] = rows[start:stop] @ atoms[channel]
        return products.reshape(len(rows), self.count, self._shifts)

    def solve(
        self,
        rows: np.ndarray,
        channels: np.ndarray,
        variances: np.ndarray,
        limits: np.ndarray | None = None,
    ) -> Solution:
        """Choose no spike, one or two for each of ``rows``, whose ``channels`` ascend.

        ``variances`` are those of the rows' noise. A row uses only its first ``limits`` templates.
        """
        index, products = np.arange(len(rows)), self._products(rows, channels)
        terms, edges = self._terms[:, channels], self._edges[channels]
        np.maximum(terms[3], variances[:, None], out=terms[3], casting="unsafe")
        if limits is not None:
            terms[2][np.arange(self.count) >= limits[:, None]] = _NEVER
        shifts = (products - edges).argmax(axis=2)
        around = _around(products, shifts)
        offsets, tops = vertex(*around)
        pulls = np.maximum(tops + terms[0], 0) * ~_rising(*around)
        sizes = pulls / terms[1]
        gains = pulls * sizes - terms[0] - terms[2] * terms[3]
        best = gains.argmax(axis=1)
        gain = gains[index, best]
        templates, places, amplitudes = np.zeros((3, len(rows), 2), np.float32)
        templates[:, 0], places[:, 0] = best, (shifts + offsets)[index, best]
        amplitudes[:, 0] = sizes[index, best] * (gain > 0)

        gain, cores = np.maximum(gain, 0), self.cores[channels]
        left = np.vecdot(rows * rows - 1, cores) - gain
        doubtful = (left > _DOUBT * terms[3][index, best]).nonzero()[0]
        if len(doubtful) and self.count > 1:
            starts = np.argsort(-gains[doubtful], axis=1, kind="stable")[:, :_STARTS]
            chosen = doubtful[:, None], starts
            *pair, totals = self._best_pairs(
                products[doubtful],
                terms[:, doubtful],
                edges[doubtful],
                channels[doubtful],
                (starts, shifts[chosen], np.minimum(sizes[chosen], 1)),
            )
            better = totals > (1 + _PAIR_MARGIN) * gain[doubtful]
            won = doubtful[better]
            templates[won], places[won], amplitudes[won] = (part[better] for part in pair)
        column = channels[:, None]
        delays = self._origins[column] + np.rint(places * self._steps[column]).astype(int)
        return Solution(templates.astype(int) + column * self.count, delays, amplitudes)

    def _best_pairs(
        self,
        products: np.ndarray,
        terms: np.ndarray,
        edges: np.ndarray,
        channels: np.ndarray,
        starts: tuple[np.ndarray, np.ndarray, np.ndarray],
    ) -> tuple[np.ndarray, ...]:
        """Give each start its best partner, let the two settle, and return each row's best pair."""
        (one, at, size), index = starts, np.arange(len(products))[:, None]
        base, tries = channels[:, None] * self.count, np.arange(starts[0].shape[1])
        left = self._gram[base + one, at]
        left *= -size[..., None, None]
        left += (products - edges)[:, None]
        shifts = left.argmax(axis=3)
        tops = left.reshape(-1, self._shifts)[np.arange(shifts.size), shifts.ravel()]
        pulls = np.maximum(tops.reshape(shifts.shape) + terms[0][:, None], 0)
        gains = pulls * pulls / terms[1][:, None] - (terms[0] + terms[2] * terms[3])[:, None]
        gains[index, tries, one] = -np.inf  # no template occurs twice in one window
        two = gains.argmax(axis=2)
        both = np.array([one, two])
        at = np.array([at, shifts[index, tries, two]])
        own, (precision, weight, price, variance) = products[index, both], terms[:, index, both]
        for turn in (0, 1):
            other = self._gram[base + both[1 - turn], at[1 - turn], both[turn]]
            at[turn] = (own[turn] - other - edges).argmax(axis=2)
        clash = self._gram[base + one, at[0], two, at[1]]
        pulls = own[np.arange(2)[:, None, None], index, tries, at] + precision
        sizes = (pulls * weight[::-1] - clash * pulls[::-1]) / (weight[0] * weight[1] - clash**2)
        given = own - sizes[::-1, ..., None] * self._gram[base + both[::-1], at[::-1], both]
        before, top, after = _around(given, at) * sizes
        clashes = self._gram[base + one, at[0], two, at[1] + _AROUND[:, None, None]]
        coupling = sizes[0] * sizes[1] * (clashes[0] + clashes[2] - 2 * clash)
        offsets, rise = _joint_vertex((after - before) / 2, 2 * top - before - after, coupling)
        gains = sizes * pulls - precision - price * variance.max(axis=0)
        # Two like shapes at one place can mimic any variation of a single spike.
        mimicry = clash**2 / ((weight[0] - precision[0]) * (weight[1] - precision[1]) + 1e-9)
        energy = (weight - precision)[0, :, :1]
        mimicry *= np.maximum(_MIMICRY * (variance[0, :, :1] - 1), JITTER * energy - FREEDOM)
        totals = gains[0] + gains[1] + 2 * rise - mimicry
        totals[((sizes < 0.5) | _rising(before, top, after)).any(axis=0) | (one == two)] = -np.inf
        best = slice(None), index[:, 0], totals.argmax(axis=1)
        return both[best].T, (at + offsets)[best].T, sizes[best].T, totals[best[1:]]


def _around(products: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Return the products before, at and after the shifts ``at`` of their last axis."""
    flat = at.ravel() + np.arange(0, products.size, products.shape[-1])
    return products.take(flat + _AROUND[:, None]).reshape(3, *at.shape)


def _rising(before: np.ndarray, top: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return which shifts are far from a peak, as at the edge of a window with a spike outside."""
    return np.maximum(before, after) > top + 0.25 * np.abs(top)


def _joint_vertex(
    slopes: np.ndarray, bends: np.ndarray, coupling: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the two offsets, within a step, at which a quadratic peaks, and how much it rises."""
    bends = np.maximum(bends, 1e-6)
    limit = 0.9 * np.sqrt(bends[0] * bends[1])
    held = np.minimum(np.maximum(coupling, -limit), limit)
    offsets = (slopes * bends[::-1] + held * slopes[::-1]) / (bends[0] * bends[1] - held * held)
    offsets = np.minimum(np.maximum(offsets, -1), 1)
    rises = offsets * (slopes - bends * offsets / 2)
    return offsets, rises[0] + rises[1] + coupling * offsets[0] * offsets[1]
