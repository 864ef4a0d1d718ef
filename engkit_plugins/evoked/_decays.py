"""Weighted least squares of decaying exponentials, on samples that are pooled in bins."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

LOCAL = 5  # bins over which the misfit is pooled
_KNEE = 4.0  # the misfit, in variances of the noise, from which a stretch loses weight
_APART = 0.4  # the least distance between two logarithms of time constants
_STEPS, _CHOICES = 15, 24
_WAVE_WIDTHS = (0.08, 0.11, 0.15, 0.2, 0.27, 0.35)  # as shares of the latency


class Fit(NamedTuple):
    """A tail, and how well it fits.

    Attributes
    ----------
    logs : ndarray (terms,)
        The logarithms of the time constants, in samples.
    ringing : bool
        Whether the first term swings, as behind a second-order Butterworth high-pass.
    wave : ndarray (bins, 0 or 3)
        The shapes of a wave that is fitted beside the tail, and is no part of it.
    weights, values : ndarray (bins,)
        Each bin's weight, and the offset with the tail.
    loss : float
        The sum of squares in units of the noise, but logarithmic where the misfit is large.
    """

    logs: np.ndarray
    ringing: bool
    wave: np.ndarray
    weights: np.ndarray
    values: np.ndarray
    loss: float


def _decays(logs: np.ndarray, ringing: bool, starts: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return each term's mean in each bin, which is 0 before time 0. A swing's sine comes last."""
    rates = np.exp(-logs)
    if ringing:
        rates = rates * np.r_[1 + 1j, np.ones(len(logs) - 1)]
    t, w = np.maximum(starts, 0)[:, None], widths[:, None]
    means = np.exp(-rates * t) * np.expm1(-rates * w) / (w * np.expm1(-rates))
    means[starts < 0] = 0
    return np.column_stack([means.real, means[:, 0].imag]) if ringing else means


def columns_of(fit: Fit, starts: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return an offset with the terms, and the terms' slopes by their time constants."""
    terms = _decays(fit.logs, fit.ringing, starts, widths)
    slopes = (_decays(fit.logs + 1e-4, fit.ringing, starts, widths) - terms) / 1e-4
    return np.column_stack([np.ones(len(terms)), terms]), slopes


def solve(columns: np.ndarray, weights: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the columns' sizes. Columns that are alike, or empty, do no harm."""
    weighted = columns.T * weights
    gram = weighted @ columns
    return np.linalg.solve(gram + np.diag(1e-10 * gram.diagonal() + 1e-100), weighted @ y)


class Trace:
    """An average in bins, in units of its noise. Its tail begins ``reach`` after the stimulus."""

    def __init__(self, y: np.ndarray, starts: np.ndarray, widths: np.ndarray, reach: int) -> None:
        self.y, self.starts, self.widths, self.reach = y, starts, widths.astype(float), reach
        self.grid = np.log(np.geomspace(max(reach / 8, 1), 10 * widths.sum() + 1, _CHOICES))

    def judged(self, fit: Fit, whole: np.ndarray) -> Fit:
        """Return the fit with the robust loss and weights that the values ``whole`` have."""
        power = uniform_filter1d(self.widths * (self.y - whole) ** 2, LOCAL) / _KNEE
        loss = _KNEE * (np.minimum(power, 1) + np.log(np.maximum(power, 1))).sum()
        return fit._replace(weights=self.widths / np.maximum(power, 1), loss=float(loss))

    def flat(self, level: float) -> Fit:
        """Return the fit with no tail, begun at ``level``."""
        values = np.full(len(self.y), level)
        fit = Fit(np.empty(0), False, np.empty((len(values), 0)), self.widths, values, np.inf)
        return self.refine(self.judged(fit, values), robust=True)

    def refine(self, fit: Fit, robust: bool) -> Fit:
        """Return the best of some Gauss-Newton steps, each with new weights if ``robust``."""
        best = fit._replace(loss=np.inf)
        for _ in range(_STEPS):
            own, slopes = columns_of(fit, self.starts, self.widths)
            columns = np.hstack([own, fit.wave])
            sizes = solve(columns, fit.weights, self.y)
            whole, sizes = columns @ sizes, sizes[: own.shape[1]]
            fit = fit._replace(values=own @ sizes, loss=fit.weights @ (self.y - whole) ** 2)
            fit = self.judged(fit, whole) if robust else fit
            settled = abs(fit.loss - best.loss) < 0.2 + 1e-3 * fit.loss
            best = fit if fit.loss < best.loss else best
            if settled:
                break
            moves = slopes * sizes[1:]
            if fit.ringing:
                moves = np.column_stack([moves[:, 0] + moves[:, -1], moves[:, 1:-1]])
            step = solve(np.hstack([columns, moves]), fit.weights, self.y)[columns.shape[1] :]
            logs = fit.logs + step / max(2 * np.abs(step).max(initial=0), 1)
            logs = np.clip(logs, self.grid[0], self.grid[-1])
            if np.diff(np.sort(logs[int(fit.ringing) :])).min(initial=np.inf) > _APART:
                fit = fit._replace(logs=logs)
        return best

    def _left(
        self, held: np.ndarray, weights: np.ndarray, new: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Return what the columns ``held`` leave of the trace and of ``new``, weighted."""
        root = np.sqrt(weights)[:, None]
        basis, both = np.linalg.qr(root * held)[0], root * np.column_stack([self.y, new])
        both -= basis @ (basis.T @ both)
        return both[:, 0], both[:, 1:]

    def _next(self, fit: Fit) -> tuple[float, Fit]:
        """Return the least squares that one more term of the grid leaves, and that start."""
        gaps = np.abs(self.grid[:, None] - fit.logs[int(fit.ringing) :])
        grid = self.grid[gaps.min(axis=1, initial=np.inf) > _APART]
        if not len(grid):
            return np.inf, fit
        held = columns_of(fit, self.starts, self.widths)[0]
        y, new = self._left(held, fit.weights, _decays(grid, False, self.starts, self.widths))
        gains = (y @ new) ** 2 / ((new**2).sum(axis=0) + 1e-100)
        return y @ y - gains.max(), fit._replace(logs=np.append(fit.logs, grid[gains.argmax()]))

    def extend(self, fit: Fit, ringing: bool, robust: bool) -> Fit:
        """Return the fit with one more term. Ringing comes in together with the first."""
        starts = [fit]
        if ringing and not fit.ringing:
            starts = [fit._replace(logs=np.array([log]), ringing=True) for log in self.grid]
        tried = sorted(map(self._next, starts), key=lambda pair: pair[0])[:3]
        return min((self.refine(start, robust) for _, start in tried), key=lambda one: one.loss)

    def with_wave(self, fit: Fit) -> Fit:
        """Return the fit beside the Gaussian wave, with its two derivatives, that helps it most."""
        t, places = self.starts + self.widths / 2 + self.reach, []
        last = t[np.abs(fit.values - fit.values[-1]) > 1].max(initial=0)
        for share in _WAVE_WIDTHS:
            first = max(self.reach / (1 - 1.5 * share), 1 / share)
            latencies = np.exp(np.arange(np.log(first), np.log(max(last, first)), share / 2))
            places += [(latency, share * latency) for latency in latencies]
        if not places:
            return fit
        latency, width = np.transpose(places)
        u = (t[:, None] - latency) / width
        shapes = np.exp(-(u**2) / 2)[..., None] * np.stack([u**0, u, u**2], axis=-1)
        shapes[self.starts < 0] = 0
        held = np.hstack(columns_of(fit, self.starts, self.widths))
        y, new = self._left(held, fit.weights, shapes.reshape(len(t), -1))
        new = new.reshape(shapes.shape).transpose(1, 2, 0)
        gram, seen = new @ new.transpose(0, 2, 1) + 1e-9 * np.eye(3), (new @ y)[..., None]
        gains = (seen * np.linalg.solve(gram, seen)).sum(axis=(1, 2))
        return self.refine(fit._replace(wave=shapes[:, gains.argmax()]), robust=True)
