"""Tell, block by block and from the past alone, which contacts have failed.

A contact is dead when it is far quieter than it ever was while others are not. It is noise when it
stays far louder than the other contacts' levels predict, or holds one level while they change.
"""

from __future__ import annotations

import numpy as np

Known = dict[str, np.ndarray]

# The seconds in a block, and the fewest blocks to learn from.
_BLOCK, _LEAST_LEARNT = 0.25, 20
# About how many samples of a window give its level.
_SAMPLES = 256
# The log level of a flat window.
_FLAT = -200.0
# A dead contact is this many times below its least level in training.
_FAINT = np.log(5.0)
# A noisy one is at least this many times above its prediction, and this many deviations.
_LOUD, _DEVIATIONS = np.log(1.5), 4.0
# Steady noise stays within this factor. The prediction must meanwhile move by the second.
_STEADY, _SWING = np.log(1.65), np.log(2.5)
# What training showed is exceeded by this factor before it counts.
_SAFETY = 1.25
# The blocks for which a contact must be loud, deaf to the others, or well again.
_LOUD_BLOCKS, _DEAF_BLOCKS, _WELL_BLOCKS = 8, 4, 2
# A held gesture keeps a contact steady too, but seldom for so many blocks while others change.
_STEADY_BLOCKS = 16


def contact_levels(windows: np.ndarray) -> np.ndarray:
    """Return a log level ``(windows, channels)``: of the samples, and of the steps between them."""
    if min(windows.shape[1:]) < 2:  # there is nothing to compare
        return np.zeros(windows.shape[:2])
    stride = windows.shape[-1] // _SAMPLES | 1
    some = windows[..., :-1:stride]
    steps = np.abs(windows[..., 1::stride] - some).sum(axis=-1)
    sizes = np.abs(some - some.sum(axis=-1, keepdims=True) / some.shape[-1]).sum(axis=-1)
    return np.log(steps * sizes / some.shape[-1] ** 2 + np.exp(2 * _FLAT)) / 2


def _windows_per_block(step: float) -> int:
    return max(round(_BLOCK / step), 1)


def _block_means(levels: np.ndarray, count: int) -> np.ndarray:
    return levels[: len(levels) // count * count].reshape(-1, count, levels.shape[1]).mean(axis=1)


def learn_contacts(levels: np.ndarray, step: float, old: Known | None = None) -> Known:
    """Return what `Contacts` must know of windows ``step`` seconds apart, if they suffice.

    With ``old``, what was sound then stays so.
    """
    count = _windows_per_block(step)
    if len(levels) < count * (1 if old else _LEAST_LEARNT) or levels.shape[1] < 2:
        return old or {}
    least, most = np.quantile(levels, [0.01, 0.99], axis=0)
    watched = least > np.maximum(_FLAT + 1, most - np.log(1e6))  # it was never flat
    watched &= old["watched"] if old else True
    least = np.minimum(least, old["least"] if old else np.inf) * watched
    x = _block_means(np.maximum(levels * watched, least), count)
    mean, cov = x.mean(axis=0), np.cov(x.T, bias=True)
    if old:
        share, apart = min(len(x) / (8 * _LEAST_LEARNT), 0.5), mean - old["mean"] * watched
        cov = share * cov + (1 - share) * (old["cov"] + share * np.outer(apart, apart))
        mean = mean - (1 - share) * apart
    else:
        cov += np.diag(np.diag(cov) * x.shape[1] / len(x) + 1e-4)
    residuals = (x - mean) @ _innovation(cov, watched)
    loudest = _SAFETY * np.quantile(residuals, 0.995, axis=0)
    steadiness = _Steadiness(x.shape[1])
    swings = [steadiness.push(*pair) for pair in zip(x, x - residuals, strict=True)]
    swing = _SAFETY * np.quantile(swings, 0.999, axis=0)
    limit = np.maximum(loudest, old["limit"] if old else _DEVIATIONS * residuals.std(axis=0))
    known = {"watched": watched, "mean": mean, "cov": cov, "least": least}
    swing = np.maximum(swing, old["swing"] if old else np.maximum(_SWING, 0.75 * limit))
    return known | {"limit": np.maximum(limit, _LOUD), "swing": swing}


def _innovation(cov: np.ndarray, good: np.ndarray) -> np.ndarray:
    """Return what turns centred levels into each one's excess over the good contacts' forecast."""
    matrix, precision = np.eye(len(cov)), np.linalg.inv(cov[np.ix_(good, good)])
    matrix[np.ix_(good, good)] = precision / np.diag(precision)[:, None]
    matrix[np.ix_(~good, good)] = -cov[np.ix_(~good, good)] @ precision
    return matrix.T


class _Steadiness:
    """How far each contact's prediction has moved since its own level last did."""

    def __init__(self, n_channels: int) -> None:
        self.low, self.high = np.full((2, n_channels), np.inf), np.full((2, n_channels), -np.inf)
        self.age = np.zeros(n_channels)

    def push(self, levels: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        now = np.array([levels, predicted])
        low, high = np.minimum(self.low, now), np.maximum(self.high, now)
        moved = high[0] - low[0] > _STEADY
        self.low, self.high = np.where(moved, now, low), np.where(moved, now, high)
        self.age = self.age * ~moved + 1
        return np.maximum(self.high[1] - predicted, predicted - self.low[1])


class Contacts:
    """Follows the windows of one recording or stream, which are ``step`` seconds apart.

    Attributes
    ----------
    out : ndarray of bool
        The contacts that are left out now.
    events : dict
        For each contact that has failed: how, and the first sample of the window that showed it.
    """

    def __init__(self, known: Known, marked: np.ndarray, step: float) -> None:
        self.known, self.marked, self.out = known, marked, marked.copy()
        self.events: dict[int, tuple[str, int]] = {}
        self.count, self.held = _windows_per_block(step), np.empty((0, len(marked)))
        self.evidence = np.zeros(len(marked))  # at 1, a contact fails or returns
        self.noise = np.full(len(marked), np.inf)  # the level at which each turned to noise
        if known:
            self._settle()

    def follow(self, start: np.ndarray, windows: np.ndarray) -> np.ndarray:
        """Return the contacts ``(windows, channels)`` to leave out of each of the next windows."""
        result, known = np.tile(self.out, (len(start), 1)), self.known
        if not known:
            return result
        ends = range(self.count - 1 - len(self.held), len(start), self.count)
        levels = np.concatenate([self.held, contact_levels(windows)])
        self.held = levels[len(ends) * self.count :]
        if ends:
            floor = known["least"] - _SAFETY * _FAINT
            blocks = _block_means(np.maximum(levels, floor) * known["watched"], self.count)
            for at, block in zip(ends, blocks, strict=True):
                if self._judge(block, int(start[at])):
                    result[at:] = self.out
        return result

    def _settle(self) -> None:
        self.good = self.known["watched"] & ~self.out
        self.matrix = _innovation(self.known["cov"], self.good)
        self.steadiness = _Steadiness(len(self.out))
        # Without some contacts, the others are predicted less well than the limits assume.
        cov, full = self.known["cov"], _innovation(self.known["cov"], self.known["watched"])
        now, then = (np.sum(matrix * (cov @ matrix), axis=0) for matrix in (self.matrix, full))
        self.leeway = np.sqrt(now / then) * (_SAFETY if self.out.any() else 1.0)

    def _judge(self, levels: np.ndarray, start: int) -> bool:
        """Take a block's levels, and return whether a contact has failed or returned."""
        known, good = self.known, self.good
        above, residuals = levels - known["least"], (levels - known["mean"]) @ self.matrix
        excess, faint = residuals / (self.leeway * known["limit"]), above < -_FAINT
        deaf = self.steadiness.push(levels, levels - residuals) > self.leeway * known["swing"]
        deaf &= self.steadiness.age >= _STEADY_BLOCKS
        failed = self.out & ~self.marked
        if not (((faint | deaf | (excess > 1)) & good) | failed).any():
            self.evidence[:] = 0
            return False
        # What most contacts do together is a change of gain.
        others = np.sort(above[good])
        faint &= above < others[-1] - _FAINT
        loud = (excess > 1) & (above > max(others[(len(others) - 1) // 2], 0) + _LOUD)
        # The grosser the noise, the sooner it counts.
        gain = np.maximum(loud * np.minimum(excess, 2) ** 2 / _LOUD_BLOCKS, deaf / _DEAF_BLOCKS)
        gain = (faint if (faint & good).any() else gain) * good
        well = (above >= -_FAINT) & (excess < 0.5) & (np.abs(levels - self.noise) > _STEADY)
        gain = gain + (well & failed) / _WELL_BLOCKS
        self.evidence = np.where(gain > 0, self.evidence + gain, 0.0)
        due = self.evidence > 1 - 1e-9
        if not (faint & good).any():  # one noisy contact makes the others' predictions wrong
            due &= np.arange(len(due)) == self.evidence.argmax()
        if not due.any() or not (good ^ due).any():
            return False
        for row in np.flatnonzero(due & good).tolist():
            self.events.setdefault(row, ("dead" if faint[row] else "noise", start))
        self.out, self.evidence = self.out ^ due, self.evidence * ~due
        self.noise[due] = np.where(faint, np.inf, levels)[due]
        self._settle()
        return True
