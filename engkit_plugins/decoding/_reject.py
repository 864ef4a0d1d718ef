"""Rejection of unsure windows."""

import numpy as np

from engkit import Decisions
from engkit.base import Reach, Smoother, require_number


class RejectUnsure(Smoother):
    """Withhold each decision whose likeliest class has a low probability.

    Parameters
    ----------
    threshold : float
        The least probability that is accepted.
    label : str or int, optional
        What a rejected window gets. By default "rest", or -1 where the labels are numbers.
    """

    def __init__(self, threshold: float = 0.6, label: str | int | None = None) -> None:
        self.threshold = threshold
        self.label = label

    def learn(self, runs: list[Decisions]) -> None:
        """Settle the label."""
        require_number("threshold", self.threshold, at_least=0, at_most=1)
        text = isinstance(runs[0].labels[0], str)
        self.label_ = ("rest" if text else -1) if self.label is None else self.label
        if isinstance(self.label_, str) != text:
            kind = "text" if text else "a number"
            raise ValueError(f"label must be {kind}, as the classes are; got {self.label_!r}.")

    def reach(self) -> Reach:
        """Return no margins: each window stands alone."""
        return Reach()

    def apply(self, run: Decisions) -> np.ndarray:
        """Return the labels, with the unsure ones replaced."""
        if run.proba is None:
            raise ValueError(
                "Rejection needs probabilities. Use a classifier with predict_proba, or wrap "
                "yours in sklearn.calibration.CalibratedClassifierCV."
            )
        return np.where(run.proba.max(axis=1) >= self.threshold, run.labels, np.array(self.label_))
