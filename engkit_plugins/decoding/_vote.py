"""The majority vote."""

import numpy as np

from engkit import Decisions
from engkit.base import Reach, Smoother, require_number

# The most windows that a smoother looks back or ahead: 5 s at the shortest step.
MOST_WINDOWS = 5000


def windows_within(delay: float, window: float, step: float) -> int:
    """Return the most later windows k to wait for, such that ``window + k * step <= delay``."""
    require_number("delay", delay, above=0)
    if np.isnan(window):
        raise ValueError("delay needs the windows' times. Give Decisions, or count in windows.")
    # Windows are whole samples, so they can be a little longer than was asked for.
    count = np.floor((delay * (1 + 2e-3) - window) / step)
    if count > MOST_WINDOWS:
        raise ValueError(
            f"delay={delay:g} s spans {count:g} windows, and the most is {MOST_WINDOWS}. "
            "It is in seconds."
        )
    if count < 0:
        raise ValueError(
            f"delay={delay:g} s is shorter than the window, {window:g} s. "
            "Raise it, or shorten the window."
        )
    return int(count)


def majority_vote(labels: np.ndarray, past: int, future: int) -> np.ndarray:
    """Return the commonest label from ``past`` before each to ``future`` after it."""
    names, codes = np.unique(labels, return_inverse=True)
    at, last = np.arange(len(codes)), len(codes) - 1
    totals = np.vstack([np.zeros(len(names)), np.cumsum(np.eye(len(names))[codes], axis=0)])
    votes = totals[np.minimum(at + future, last) + 1] - totals[np.maximum(at - past, 0)]
    leading = votes == votes.max(axis=1, keepdims=True)
    out = codes.copy()
    # Farthest first, so that the nearest leader is written last.
    for shift in sorted(range(-past, future + 1), key=lambda s: (abs(s), s), reverse=True):
        neighbour = codes[np.clip(at + shift, 0, last)]
        out = np.where(leading[at, neighbour], neighbour, out)
    return names[out]


class MajorityVote(Smoother):
    """Replace each decision by the commonest of 2k + 1.

    In a tie, the tied label that is nearest in time wins: the window's own first, then the
    earlier of two equally near. At a recording's ends fewer decisions vote.

    Parameters
    ----------
    k : int
        The decisions on each side.
    delay : float, optional
        A budget in seconds that replaces ``k`` by the largest with ``window + k * step <= delay``.
    trailing : bool
        Vote over the window and the 2k before it, which waits for no later one.

    Attributes
    ----------
    k_ : int
        The k in use.
    """

    def __init__(self, k: int = 2, delay: float | None = None, trailing: bool = False) -> None:
        self.k = k
        self.delay = delay
        self.trailing = trailing

    def learn(self, runs: list[Decisions]) -> None:
        """Settle k."""
        k = self.k if self.delay is None else windows_within(self.delay, self.window_, self.step_)
        require_number("k", k, at_least=0, whole=True)
        require_number("k", k, at_most=MOST_WINDOWS)
        self.k_ = k

    def reach(self) -> Reach:
        """Return the windows that vote."""
        return Reach(2 * self.k_, 0) if self.trailing else Reach(self.k_, self.k_)

    def apply(self, run: Decisions) -> np.ndarray:
        """Return the winners."""
        reach = self.reach()
        return majority_vote(run.labels, reach.past, reach.future)
