"""The base of stages that revise a recording's decisions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self, overload

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from engkit.base._reach import Processor, Reach
from engkit.containers import Decisions


def _is_many(X: Any) -> bool:
    if isinstance(X, Decisions) or (isinstance(X, np.ndarray) and X.dtype != object):
        return False
    return len(X) > 0 and (isinstance(X[0], Decisions) or np.ndim(X[0]) > 0)


def _as_decisions(item: Any) -> Decisions:
    if isinstance(item, Decisions):
        return item
    labels, proba, classes = np.asarray(item), None, None
    if labels.dtype.kind == "f" and not np.isfinite(labels).all():
        raise ValueError("The decisions hold NaN. Leave those windows out.")
    if labels.ndim == 2 and labels.dtype.kind == "f":
        proba, classes, labels = labels, np.arange(labels.shape[1]), labels.argmax(axis=1)
    if labels.ndim != 1:
        raise ValueError(
            "A smoother takes Decisions, labels (windows,) or probabilities (windows, classes); "
            f"got shape {labels.shape}. Put several recordings in a list."
        )
    start = np.arange(len(labels))
    return Decisions(start, start + 1, labels, np.nan, proba=proba, classes=classes)


class Smoother(TransformerMixin, BaseEstimator):
    """Base of smoothers: one recording's decisions go in, as many come out.

    The input is `Decisions`, labels ``(windows,)``, probabilities ``(windows, classes)`` whose
    labels are the column numbers, or a list with one such for each recording. Nothing carries
    from one recording to the next, or across left-out windows. Write `apply` and `reach`.
    `WindowDecoder` fits its smoother on the training windows' true labels, with the classifier's
    probabilities for them.

    Attributes
    ----------
    window_, step_ : float
        The window's length and the time between windows in seconds; NaN for bare labels.
    """

    kind: ClassVar[str] = "smoother"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.one_d_array = True
        return tags

    def learn(self, runs: list[Decisions]) -> None:
        """Check the parameters, and set fitted attributes from unbroken runs of decisions."""

    def apply(self, run: Decisions) -> np.ndarray:
        """Return the new label of each window in an unbroken run."""
        raise NotImplementedError

    def reach(self) -> Reach:
        """Return how many earlier and later windows a label depends on."""
        raise NotImplementedError

    @property
    def delay_(self) -> float:
        """The seconds spent waiting for later windows."""
        check_is_fitted(self, "step_")
        return self.reach().future * self.step_

    def fit(
        self, X: Decisions | ArrayLike | Sequence[Decisions], y: ArrayLike | None = None
    ) -> Self:
        """Learn from the decisions ``X``. ``y`` is ignored."""
        items: Any = X if _is_many(X) else [X]
        recordings = [_as_decisions(item) for item in items]
        runs = [decisions[run] for decisions in recordings for run in decisions.runs()]
        if not runs:
            raise ValueError(f"{type(self).__name__} got no decisions. Give at least one window.")
        first = runs[0]
        self.window_ = float(first.stop[0] - first.start[0]) / first.sfreq
        self.step_ = first.step / first.sfreq
        self.learn(runs)
        return self

    @overload
    def transform(self, X: Decisions) -> Decisions: ...
    @overload
    def transform(self, X: Sequence[Decisions]) -> list[Decisions]: ...
    @overload
    def transform(self, X: np.ndarray | Sequence[str | int]) -> np.ndarray: ...
    @overload
    def transform(self, X: Sequence[np.ndarray]) -> list[np.ndarray]: ...
    def transform(self, X: Any) -> Any:
        """Return `Decisions` for `Decisions`, labels for an array, and a list for a list."""
        check_is_fitted(self, "step_")
        if _is_many(X):
            return [self.transform(item) for item in X]
        decisions = _as_decisions(X)
        parts = [self.apply(decisions[run]) for run in decisions.runs()]
        labels = np.concatenate(parts) if parts else decisions.labels.copy()
        if not isinstance(X, Decisions):
            return labels
        return replace(X, labels=labels, delay=X.delay + self.delay_)

    def stream(self, ch_names: Sequence[str] | None = None) -> Processor:
        """Return a `Processor` for successive `Decisions`."""
        return _SmootherProcessor(self)


class _SmootherProcessor:
    ch_names: list[str] | None = None

    def __init__(self, smoother: Smoother) -> None:
        self.smoother, self.reach, self.delay = smoother, smoother.reach(), smoother.delay_
        self.held: list[Decisions] = []
        self.done = 0  # how many of the held windows were returned already
        self.nothing: Decisions | None = None  # the output while no window comes

    def push(self, chunk: Decisions, final: bool = False) -> Decisions:
        if self.nothing is not None and not final and not len(chunk):
            return self.nothing
        held = Decisions.concatenate([*self.held, chunk])
        stop = max(len(held) - (0 if final else self.reach.future), self.done)
        labels, runs = held.labels, held.runs() if stop > self.done else []
        if runs:
            parts = [held[run] for run in runs] if len(runs) > 1 else [held]
            labels = np.concatenate([self.smoother.apply(part) for part in parts])
        due = slice(self.done, stop)
        out = replace(held[due], labels=labels[due], delay=chunk.delay + self.delay)
        keep = max(stop - self.reach.past, 0)
        self.held, self.done = [held[keep:]], stop - keep
        if not len(chunk) and not len(out) and len(held):
            self.nothing = out
        return out
