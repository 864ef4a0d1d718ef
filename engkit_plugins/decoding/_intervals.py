"""How far a score can be trusted. Windows of one episode are alike, so whole episodes are drawn."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from engkit import Decisions

_DRAWS, _STRETCHES = 4000, 10


class Score(NamedTuple):
    """A score, its 95% interval, and what guessing gives."""

    value: float
    low: float
    high: float
    chance: float

    def texts(self) -> tuple[str, str, str]:
        """Return the value, the interval and chance, to the first digit of the standard error."""
        if not math.isfinite(self.high - self.low):
            return f"{self.value:.1f}", "unknown", f"{self.chance:.2g}"
        digits = min(max(-math.floor(math.log10(max(self.high - self.low, 1e-9) / 4)), 1), 3)
        scale = 10**digits  # the ends are rounded outwards
        low, high = math.floor(self.low * scale) / scale, math.ceil(self.high * scale) / scale
        interval = f"{low:.{digits}f} to {high:.{digits}f}"
        return f"{self.value:.{digits}f}", interval, f"{self.chance:.2g}"


def episodes(true: Decisions) -> list[slice]:
    """Return each run of one true label. Left-out windows do not end one."""
    changes = np.flatnonzero(true.labels[1:] != true.labels[:-1]) + 1
    return [slice(a, b) for a, b in pairwise([0, *changes, len(true)]) if b > a]


def _score(value: float, draws: np.ndarray, chance: float) -> Score:
    low, high = np.quantile(draws, [0.025, 0.975])
    return Score(float(value), float(min(low, value)), float(max(high, value)), float(chance))


def _draws(right: np.ndarray, sizes: np.ndarray, prior: float, rng: Any) -> np.ndarray:
    """Return Bayesian bootstrap draws of a class's recall.

    Two made-up episodes of weight ``prior``, one all right and one all wrong, keep a few perfect
    episodes from giving certainty.
    """
    if len(sizes) > 500:  # neighbours are pooled, which bounds the work
        edges = np.linspace(0, len(sizes), 500, endpoint=False).astype(int)
        right, sizes = np.add.reduceat(right, edges), np.add.reduceat(sizes, edges)
    weights = rng.gamma([*np.ones(len(sizes)), prior, prior], size=(_DRAWS, len(sizes) + 2))
    usual = sizes.mean()
    return (weights @ [*right, usual, 0]) / (weights @ [*sizes, usual, usual])


def class_scores(
    true: Sequence[Decisions], decoded: Sequence[Decisions]
) -> tuple[Score, Score, dict[Any, tuple[int, Score]]]:
    """Return accuracy, balanced accuracy, and each class's number of episodes and recall."""
    tallies: dict[Any, list[tuple[int, int]]] = {}
    for a, b in zip(true, decoded, strict=True):
        for run in episodes(a):
            right = a.labels[run] == b.labels[run]
            tallies.setdefault(a.labels[run][:1].tolist()[0], []).append((right.sum(), len(right)))
    rng, count, each, draws, totals = np.random.default_rng(0), len(tallies), {}, [], []
    for label, tally in tallies.items():
        right, sizes = np.transpose(tally)
        recall = _score(right.sum() / sizes.sum(), _draws(right, sizes, 0.5, rng), 1 / count)
        each[label] = len(tally), recall
        # The classes share the made-up episodes, or their mean would be pulled towards a half.
        draws.append(_draws(right, sizes, 1 / max(count, 2), rng))
        totals.append((right.sum(), sizes.sum()))
    right, sizes = np.transpose(totals)
    shares = sizes / sizes.sum()
    accuracy = _score(right.sum() / sizes.sum(), shares @ np.array(draws), shares.max())
    return accuracy, _score(np.mean(right / sizes), np.mean(draws, axis=0), 1 / count), each


def r2_interval(value: float, true: np.ndarray, decoded: np.ndarray) -> Score:
    """Return R² with the interval from drawing ten contiguous stretches of the windows."""
    if len(true) < 2 * _STRETCHES:
        return Score(value, np.nan, np.nan, 0.0)
    edges = np.linspace(0, len(true), _STRETCHES, endpoint=False).astype(int)
    weights = np.random.default_rng(0).exponential(size=(_DRAWS, _STRETCHES))
    error, spread = (
        weights @ np.add.reduceat((true - guess) ** 2, edges).reshape(_STRETCHES, -1)
        for guess in (decoded, true.mean(axis=0))
    )
    return _score(value, np.mean(1 - error / np.where(spread > 0, spread, np.nan), axis=1), 0.0)
