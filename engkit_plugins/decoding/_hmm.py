"""The fixed-lag hidden Markov smoother."""

import numpy as np

from engkit import Decisions
from engkit.base import Reach, Smoother, require_number
from engkit_plugins.decoding._vote import windows_within

# No window rules a class out, so that one artefact cannot force a change of state.
_FLOOR = 1e-4
# How often a classifier that gives no probabilities is taken to be right.
_TRUST = 0.8


def fixed_lag_posterior(
    likelihood: np.ndarray, transitions: np.ndarray, history: int, lag: int
) -> np.ndarray:
    """Return each window's state probabilities, given ``history`` earlier and ``lag`` later ones.

    ``likelihood`` is ``(windows, states)``. Each pass starts from equally likely states.
    """
    n = len(likelihood)
    forward, backward = (
        likelihood / likelihood.sum(axis=1, keepdims=True),
        np.ones(likelihood.shape),
    )
    # Each round lets every window see one window further.
    for _ in range(min(history, n - 1)):
        step = forward[:-1] @ transitions * likelihood[1:]
        forward[1:] = step / step.sum(axis=1, keepdims=True)
    for _ in range(min(lag, n - 1)):
        step = (backward[1:] * likelihood[1:]) @ transitions.T
        backward[:-1] = step / step.sum(axis=1, keepdims=True)
    posterior = forward * backward
    return posterior / posterior.sum(axis=1, keepdims=True)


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
        The power to which likelihoods are raised. By default the step over the window, so that
        overlapping windows do not count the same samples twice.

    Attributes
    ----------
    classes_ : ndarray
        The states.
    transitions_ : ndarray (classes, classes)
        The probability of going from the row's class to the column's.
    lag_ : int
        The lag in use.
    """

    def __init__(
        self,
        lag: int = 2,
        delay: float | None = None,
        history: int = 20,
        dwell: float | None = None,
        weight: float | None = None,
    ) -> None:
        self.lag = lag
        self.delay = delay
        self.history = history
        self.dwell = dwell
        self.weight = weight

    def learn(self, runs: list[Decisions]) -> None:
        """Settle the lag, and count the transitions."""
        budget = self.delay
        self.lag_ = self.lag if budget is None else windows_within(budget, self.window_, self.step_)
        require_number("lag", self.lag_, at_least=0, whole=True)
        require_number("history", self.history, at_least=0, whole=True)
        default = float(np.nan_to_num(self.step_ / self.window_, nan=1.0))
        self.weight_ = default if self.weight is None else self.weight
        require_number("weight", self.weight_, above=0)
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
        self.transitions_ = counts / counts.sum(axis=1, keepdims=True)

    def reach(self) -> Reach:
        """Return the history and the lag."""
        return Reach(self.history, self.lag_)

    def apply(self, run: Decisions) -> np.ndarray:
        """Return the likeliest class of each window."""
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
        likelihood = (proba + _FLOOR) ** self.weight_
        posterior = fixed_lag_posterior(likelihood, self.transitions_, self.history, self.lag_)
        return self.classes_[posterior.argmax(axis=1)]
