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

from engkit_plugins.spikes._sorting._arrays import delayed, vertex, windows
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
# NumPy takes twice as long over a short array and a plain number.
_ZERO, _QUARTER, _ONE = (np.array(value, np.float32) for value in (0, 0.25, 1))
_AROUND = {n: np.array([-1, 0, 1]).reshape(3, *[1] * n) for n in (2, 3)}  # by the axes of shifts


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

    `Bank.parts` tells an atom's template and its place.
    """

    atoms: np.ndarray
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
        self._waves = windows(table.ravel(), self.width)
        # Atoms are numbered by template, and then by place: `PHASES` for each sample.
        self._places, self.lags = PHASES * self._lead + 1, np.arange(self.width)
        templates, delays = np.divmod(np.arange(total * self._places), self._places)
        length, first = table.shape[2], self._lead - delays // PHASES
        self._wave_at = (templates * PHASES + delays % PHASES) * length + first
        self._envelope_at = templates * length + first
        self._origins += np.arange(n) * self.count * self._places
        self._atoms = np.zeros((n, self.width, self.count * self._shifts))
        self._edges = np.full((n, 1, self._shifts), _NEVER)
        gram = np.zeros((total, self.count, 2 * self._shifts - 1), np.float32)
        self._gram = sliding_window_view(gram, self._shifts, axis=2)[:, :, ::-1].swapaxes(1, 2)
        self._grams = gram.ravel()
        self._lagged = windows(self._grams, self._shifts)
        # For each template: its prior's precision, that plus its energy, its price and variance.
        self._terms = np.ones((4, n, self.count), np.float32)
        self._terms[2] = _NEVER
        self.energy, self._envelopes = np.ones(total), np.zeros((total, self._lead + self.width))
        self.cores, self.shadows = np.zeros((2, n, self.width))
        self.leftovers, self.empty, self.quiet = np.zeros((3, n))
        for channel, shapes in enumerate(channels):
            own = slice(channel * self.count, channel * self.count + len(shapes.prices))
            self._fill_waves(channel, shapes, table[own], gram[own])
            self._fill_terms(channel, shapes, own)
        self.breadths = self._envelopes.sum(axis=1)
        self._envelopes = windows(self._envelopes.ravel(), self.width)
        self._single, self._channels = self._atoms.astype(np.float32), np.arange(n + 1)
        self._grid = np.array([self._steps, self._origins], float).T[..., None]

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
        atoms = self._waves[self._wave_at[np.arange(count)[:, None] * self._places + delays]]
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
        self.quiet[channel] = noise * self.cores[channel].sum()
        # A window with less energy than this holds not even half of the smallest template.
        smallest = (templates**2 @ core[radius:-radius]).min()
        self.empty[channel] = self.quiet[channel] + smallest / 2 - 2 * FREEDOM
        largest = np.argsort(energy)[count // 2 :]
        self.leftovers[channel] = max(np.median(((variances - 1) / energy)[largest]), 5e-4)

    def parts(self, atoms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the atoms' templates, and the samples from the window's start to theirs."""
        templates, delays = np.divmod(atoms, self._places)
        return templates, delays / PHASES

    def draw(self, found: Solution) -> np.ndarray:
        """Return the windows that a solution stands for, in float32."""
        waves = self._waves[self._wave_at[found.atoms]]
        waves *= found.amplitudes[..., None]
        return waves[:, 0] + waves[:, 1]

    def envelopes(self, atoms: np.ndarray) -> np.ndarray:
        """Return weights up to 1 on the samples of a window in which each spike is strong."""
        return self._envelopes[self._envelope_at[atoms]]

    def _products(self, rows: np.ndarray, channels: np.ndarray) -> np.ndarray:
        products = np.empty((len(rows), self.count * self._shifts), rows.dtype)
        atoms = self._single if rows.dtype == np.float32 else self._atoms
        edges = channels.searchsorted(self._channels).tolist()
        for channel, (start, stop) in enumerate(pairwise(edges)):
            if stop > start:
                np.dot(rows[start:stop], atoms[channel], out=products[start:stop])
        return products.astype(np.float32, copy=False).reshape(len(rows), self.count, -1)

    def solve(
        self,
        rows: np.ndarray,
        channels: np.ndarray,
        variances: np.ndarray | None = None,
        limits: np.ndarray | None = None,
    ) -> Solution:
        """Choose no spike, one or two for each of ``rows``, whose ``channels`` ascend.

        ``variances`` are those of the rows' noise. A row uses only its first ``limits`` templates.
        """
        products, terms = self._products(rows, channels), self._terms.take(channels, 1)
        precision, weight, price, variance = terms[0], terms[1], terms[2], terms[3]
        if variances is not None:
            np.maximum(variance, variances.astype(np.float32)[:, None], out=variance)
        if limits is not None:
            price[np.arange(self.count) >= limits[:, None]] = _NEVER
        inner = products - self._edges.take(channels, 0)
        shifts = inner.argmax(axis=2)
        around = _around(products, shifts)
        before, top, after = around[0], around[1], around[2]
        offsets, tops = vertex(before, top, after)
        pulls = np.maximum(tops + precision, _ZERO)
        pulls[_rising(before, top, after)] = _ZERO
        sizes = pulls / weight
        gains = pulls * sizes - precision - price * variance
        best = gains.argmax(axis=1)
        chosen = np.arange(0, gains.size, self.count) + best
        gain = np.maximum(gains.take(chosen), _ZERO)
        spikes = np.zeros((3, len(rows), 2), np.float32)  # templates, places and amplitudes
        single = spikes[..., 0]
        single[0], single[1] = best, shifts.take(chosen)
        single[1] += offsets.take(chosen)
        single[2] = sizes.take(chosen) * np.sign(gain)

        left = np.vecdot(rows * rows - _ONE, self.cores.take(channels, 0)) - gain
        doubtful = (left > _DOUBT * variance.take(chosen)).nonzero()[0]
        if len(doubtful) and self.count > 1:
            starts = (-gains.take(doubtful, 0)).argsort(axis=1, kind="stable")[:, :_STARTS]
            chosen = starts + (doubtful * self.count)[:, None]
            pairs, totals = self._best_pairs(
                inner,
                products,
                terms,
                (doubtful, channels[doubtful]),
                (starts, shifts.take(chosen), np.minimum(sizes.take(chosen), _ONE)),
            )
            better = (totals > (1 + _PAIR_MARGIN) * gain[doubtful]).nonzero()[0]
            if len(better):
                spikes[:, doubtful[better]] = pairs.take(better, 1)
        grid = self._grid.take(channels, 0)
        atoms = np.rint(spikes[1] * grid[:, 0]) + grid[:, 1] + spikes[0] * self._places
        return Solution(atoms.astype(int), spikes[2])

    def _best_pairs(
        self,
        inner: np.ndarray,
        products: np.ndarray,
        terms: np.ndarray,
        which: tuple[np.ndarray, np.ndarray],
        starts: tuple[np.ndarray, np.ndarray, np.ndarray],
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give each start its best partner, let the two settle, and return each row's best pair.

        ``which`` holds the rows and their channels, and ``starts`` their templates, shifts and
        sizes ``(rows, starts)``. The pairs are templates, places and amplitudes ``(3, rows, 2)``.
        """
        (rows, channels), (one, at, size), count = which, starts, self.count
        base, edges = (channels * count)[:, None], self._edges.take(channels, 0)
        left = self._gram[base + one, at]
        left *= size[..., None, None]
        np.subtract(inner.take(rows, 0)[:, None], left, out=left)
        shifts = left.argmax(axis=3)
        tops = left.take(_flat(left, shifts))
        each = terms.take(rows, 1)[:, :, None]
        pulls = np.maximum(tops + each[0], _ZERO)
        gains = pulls * pulls / each[1] - (each[0] + each[2] * each[3])
        firsts = _flat(gains, one)
        gains.ravel()[firsts] = -np.inf  # no template occurs twice in one window
        two = gains.argmax(axis=2)
        both = np.array([one, two])
        at = np.array([at, shifts.take(firsts - one + two)])
        own = both + (rows * count)[:, None]
        chosen = terms.reshape(4, -1).take(own, 1)
        precision, weight, price, variance = chosen[0], chosen[1], chosen[2], chosen[3]
        own = products.reshape(-1, self._shifts).take(own, 0)
        # Where the lags from each template of a pair to the other begin in the Gram table.
        lags = ((base + both[::-1]) * count + both) * (2 * self._shifts - 1) + (self._shifts - 1)
        at[0] = (own[0] - self._lagged[lags[0] - at[1]] - edges).argmax(axis=2)
        at[1] = (own[1] - self._lagged[lags[1] - at[0]] - edges).argmax(axis=2)
        # What each spike's products are, and what the other adds, around its shift.
        own = _around(own, at)
        other = self._grams.take(_AROUND[3] + (lags - at[::-1] + at))
        clash, pulls = other[1, 1], own[1] + precision
        squared = clash * clash
        sizes = (pulls * weight[::-1] - clash * pulls[::-1]) / (weight[0] * weight[1] - squared)
        around = (own - sizes[::-1] * other) * sizes
        before, top, after = around[0], around[1], around[2]
        coupling = sizes[0] * sizes[1] * (other[0, 1] + other[2, 1] - (clash + clash))
        offsets, rise = _joint_vertex((after - before) / 2, top + top - before - after, coupling)
        gains = sizes * pulls - precision - price * np.maximum(variance[0], variance[1])
        # Two like shapes at one place can mimic any variation of a single spike.
        energy = weight - precision
        mimicry = squared / (energy[0] * energy[1] + 1e-9)
        mimicry *= np.maximum(
            _MIMICRY * (variance[0, :, :1] - 1), JITTER * energy[0, :, :1] - FREEDOM
        )
        totals = gains[0] + gains[1] + (rise + rise) - mimicry
        unfit = (sizes < 0.5) | _rising(before, top, after)
        totals[unfit[0] | unfit[1] | (one == two)] = -np.inf
        best = _flat(totals, totals.argmax(axis=1))
        pairs = np.array([both, at + offsets, sizes], np.float32).reshape(3, 2, -1)
        return pairs.take(best, 2).swapaxes(1, 2), totals.take(best)


def _flat(values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Return where the places ``at`` of the last axis are in the flattened ``values``."""
    return at + np.arange(0, values.size, values.shape[-1]).reshape(at.shape)


def _around(products: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Return the products before, at and after the shifts ``at`` of their last axis."""
    return products.take(_AROUND[at.ndim] + _flat(products, at))


def _rising(before: np.ndarray, top: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return which shifts are far from a peak, as at the edge of a window with a spike outside."""
    return np.maximum(before, after) > top + _QUARTER * np.abs(top)


def _joint_vertex(
    slopes: np.ndarray, bends: np.ndarray, coupling: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the two offsets, within a step, at which a quadratic peaks, and how much it rises."""
    bends = np.maximum(bends, 1e-6)
    limit = 0.9 * np.sqrt(bends[0] * bends[1])
    held = np.minimum(np.maximum(coupling, -limit), limit)
    offsets = (slopes * bends[::-1] + held * slopes[::-1]) / (bends[0] * bends[1] - held * held)
    offsets = np.minimum(np.maximum(offsets, -_ONE), _ONE)
    rises = offsets * (slopes - bends * offsets / 2)
    return offsets, rises[0] + rises[1] + coupling * offsets[0] * offsets[1]
