"""The hidden Markov smoother that knows how long an episode lasts."""

import copy
from functools import lru_cache
from typing import Any

import numpy as np

from engkit import Decisions
from engkit.base import require_number
from engkit_plugins.decoding._hmm import HMMSmoother, fixed_lag_posterior

# A phase lasts at least this many windows on average, so a brief class has fewer phases.
_SHORTEST_PHASE = 1.5


def in_phases(transitions: np.ndarray, phases: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the transitions of a chain whose classes run through phases, and each state's class.

    The mean stay in a class, and the odds of the class that follows, are those of ``transitions``.
    """
    changes = transitions - np.diag(np.diag(transitions))
    leave = np.maximum(changes.sum(axis=1), np.finfo(float).eps)
    counts = np.clip(1 / (leave * _SHORTEST_PHASE), 1, phases).astype(int)
    owner, lasts = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - 1
    move = (leave * counts)[owner]
    onward = np.where(owner[1:] == owner[:-1], move[:-1], 0)
    chain = np.diag(1 - move) + np.diag(onward, 1)
    chain[np.ix_(lasts, lasts - counts + 1)] += changes * counts[:, None]
    return chain, owner


@lru_cache(maxsize=16)
def _tables(transitions: bytes, size: int, phases: int) -> tuple[np.ndarray, ...]:
    """Return `in_phases`, and each class's share of the time. A stream needs them every window."""
    matrix = np.frombuffer(transitions).reshape(size, size)
    shares = np.linalg.solve((np.eye(size) - matrix + 1).T, np.ones(size))
    return *in_phases(matrix, phases), shares


class EpisodeSmoother(HMMSmoother):
    """Hidden Markov smoother that expects episodes of a usual length, and heeds rare classes.

    In `HMMSmoother` an episode is likeliest to end at once, and a weak, rare stimulus loses to
    rest. Here an episode passes through several phases, which gives it a typical length, and each
    class's probability is divided by a power of its share of the time.

    Parameters
    ----------
    lag, delay, history, dwell, weight, lead
        As for `HMMSmoother`.
    phases : int
        The phases of an episode. A class that lasts under 1.5 windows for each gets fewer.
    balance : float
        That power, from 0 to 1. 0 aims at accuracy and the fewest false activations, and 1 at
        balanced accuracy.
    """

    def __init__(
        self,
        lag: int = 2,
        delay: float | None = None,
        history: int = 20,
        dwell: float | None = None,
        weight: float | None = None,
        lead: float | None = None,
        phases: int = 3,
        balance: float = 0.5,
    ) -> None:
        super().__init__(lag, delay, history, dwell, weight, lead)
        self.phases = phases
        self.balance = balance

    def learn(self, runs: list[Decisions]) -> None:
        """Check the parameters, and learn as `HMMSmoother` does."""
        require_number("phases", self.phases, at_least=1, at_most=20, whole=True)
        require_number("balance", self.balance, at_least=0, at_most=1)
        super().learn(runs)

    def apply(self, run: Decisions) -> np.ndarray:
        """Return the class of each window whose balanced probability is highest."""
        shares = self._tables()[2]
        posterior = self._posterior(run, self.weight_, self.lead_)
        return self.classes_[np.argmax(posterior / shares**self.balance, axis=1)]

    def _tables(self) -> tuple[np.ndarray, ...]:
        return _tables(self.transitions_.tobytes(), len(self.classes_), self.phases)

    def _posterior(self, run: Decisions, weight: Any, lead: Any) -> np.ndarray:
        alone = copy.copy(self)
        alone.history = alone.lag_ = 0  # which leaves each window's own likelihood
        likelihood = HMMSmoother._posterior(alone, run, weight, lead)
        chain, owner, _ = self._tables()
        states = fixed_lag_posterior(likelihood[..., owner], chain, self.history, self.lag_)
        return states @ np.eye(len(self.classes_))[owner]
