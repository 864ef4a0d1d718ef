"""The fixed-lag hidden Markov smoother."""

from itertools import product
from typing import Any

import numpy as np

from engkit import Decisions
from engkit.base import Reach, Smoother, require_number
from engkit_plugins.decoding._vote import MOST_WINDOWS, windows_within

# No window rules a class out, so that one artefact cannot force a change of state.
_FLOOR = 1e-4
# How often a classifier that gives no probabilities is taken to be right.
_TRUST = 0.8
# Short runs try several weights and leads at once, up to this many probabilities.
_BATCH_VALUES = 2**14


def _normalised(rows: np.ndarray) -> np.ndarray:
    return rows / rows.sum(axis=-1, keepdims=True)


def fixed_lag_posterior(
    likelihood: np.ndarray, transitions: np.ndarray, history: int, lag: int
) -> np.ndarray:
    """Return each window's state probabilities, given ``history`` earlier and ``lag`` later ones.

    ``likelihood`` is ``(..., windows, states)``. Each pass starts from equally likely states.
    """
    likelihood = _normalised(likelihood)
    forward, backward = likelihood.copy(), np.ones(likelihood.shape)
    most = likelihood.shape[-2] - 1
    early, late = np.s_[..., :-1, :], np.s_[..., 1:, :]
    # Each round lets every window see one further. Scale matters only against underflow.
    for count in range(min(history, most)):
        forward[late] = forward[early] @ transitions * likelihood[late]
        forward = forward if count % 8 else _normalised(forward)
    for _ in range(min(lag, most)):
        backward[early] = _normalised((backward[late] * likelihood[late]) @ transitions.T)
    return _normalised(forward * backward)


class HMMSmoother(Smoother):
    """Fixed-lag hidden Markov smoother: the likeliest class, given the nearby windows.

    The classes are the states, and the classifier's probabilities their likelihoods, so a
    classifier with equal priors suits it. Without probabilities a label counts as 0.8.

    Parameters
    ----------
    lag : int
        The later windows to wait for.
    delay : float, optional
        A budget in seconds that replaces ``lag`` by the largest with
        ``window + lag * step <= delay``.
    history : int
        The earlier windows to take into account.
    dwell : float, optional
        The mean stay in a class in seconds, all changes being equally likely. By default the
        transitions are counted in `fit`.
    weight : float, optional
        The power to which likelihoods are raised. Below 1 it allows for windows that overlap or
        resemble one another.
    lead : float, optional
        The share of each window's evidence that comes from the window before, from 0 to 1. It
        allows for labels that trail the nerve, as a pressed button does.

    Notes
    -----
    Where ``weight`` or ``lead`` is None, `fit` takes the value from a small grid that makes the
    training labels likeliest.

    Attributes
    ----------
    classes_ : ndarray
        The states.
    transitions_ : ndarray (classes, classes)
        The probability of going from the row's class to the column's.
    lag_, weight_, lead_ : number
        The values in use.
    """

    def __init__(
        self,
        lag: int = 2,
        delay: float | None = None,
        history: int = 20,
        dwell: float | None = None,
        weight: float | None = None,
        lead: float | None = None,
    ) -> None:
        self.lag = lag
        self.delay = delay
        self.history = history
        self.dwell = dwell
        self.weight = weight
        self.lead = lead

    def learn(self, runs: list[Decisions]) -> None:
        """Settle the lag, count the transitions, and choose the weight and the lead."""
        budget = self.delay
        self.lag_ = self.lag if budget is None else windows_within(budget, self.window_, self.step_)
        for name, count in (("lag", self.lag_), ("history", self.history)):
            require_number(name, count, at_least=0, whole=True)
            require_number(name, count, at_most=MOST_WINDOWS)
        seen = [run.labels if run.classes is None else run.classes for run in runs]
        self.classes_ = np.unique(np.concatenate(seen))
        size = len(self.classes_)
        counts = np.full((size, size), 1 / size)  # no change is impossible
        if self.dwell is None:
            for run in runs:
                marks = (run.labels[:, None] == self.classes_).astype(float)
                counts += marks[:-1].T @ marks[1:]
        elif np.isnan(self.step_):
            raise ValueError("dwell needs the windows' times. Give Decisions, or leave it None.")
        else:
            require_number("dwell", self.dwell, above=self.step_)
            counts[:] = self.step_ / self.dwell / max(size - 1, 1)
            np.fill_diagonal(counts, 1 - self.step_ / self.dwell)
        self.transitions_ = _normalised(counts)
        fresh = float(np.nan_to_num(self.step_ / self.window_, nan=1.0))  # share of new samples
        weights = [fresh, 0.7 * fresh, 0.5 * fresh] if self.weight is None else [self.weight]
        leads = [0.0, 0.25, 0.5, 0.75] if self.lead is None else [self.lead]
        require_number("weight", weights[0], above=0)
        require_number("lead", leads[0], at_least=0, at_most=1)
        grid = list(product(weights, leads))
        # Labels with no probabilities would only be asked to predict themselves.
        judged = [run for run in runs[:: -(-len(runs) // 50)] if run.proba is not None]
        fitness = sum((self._fitness(run, grid) for run in judged), np.zeros(len(grid)))
        self.weight_, self.lead_ = grid[fitness.argmax()]

    def reach(self) -> Reach:
        """Return the history, with one more window for the lead, and the lag."""
        return Reach(self.history + 1, self.lag_)

    def apply(self, run: Decisions) -> np.ndarray:
        """Return the likeliest class of each window."""
        return self.classes_[self._posterior(run, self.weight_, self.lead_).argmax(axis=1)]

    def _fitness(self, run: Decisions, grid: list[tuple[float, float]]) -> np.ndarray:
        """Return the log likelihood of a run's labels for each weight and lead."""
        true, pairs = run.labels[:, None] == self.classes_, np.array(grid)[..., None, None]
        count = max(_BATCH_VALUES // true.size, 1)
        batches = (pairs[at : at + count] for at in range(0, len(pairs), count))
        chances = [self._posterior(run, some[:, 0], some[:, 1])[:, true] for some in batches]
        return np.log(np.concatenate(chances) + _FLOOR).sum(axis=1)

    def _posterior(self, run: Decisions, weight: Any, lead: Any) -> np.ndarray:
        given = np.unique(run.labels) if run.classes is None else run.classes
        if not set(given.tolist()) <= set(self.classes_.tolist()):
            raise ValueError(
                f"The smoother was fitted on the classes {self.classes_.tolist()}, but these "
                f"decisions have {given.tolist()}. Fit it again."
            )
        if run.proba is None:
            doubt = (1 - _TRUST) / max(len(self.classes_) - 1, 1)
            proba = np.where(run.labels[:, None] == self.classes_, _TRUST, doubt)
        else:
            proba = run.proba @ (given[:, None] == self.classes_)
        evidence = weight * np.log(proba + _FLOOR)
        evidence[..., 1:, :] -= lead * np.diff(evidence, axis=-2)
        return fixed_lag_posterior(np.exp(evidence), self.transitions_, self.history, self.lag_)
