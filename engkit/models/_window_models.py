"""The last step of a pipeline that decodes a continuous recording."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, clone
from sklearn.metrics import r2_score
from sklearn.pipeline import Pipeline

from engkit.base._steps import named_steps, run_up_to_last
from engkit.containers import Decisions, Estimates, Picks, Signal, Signals
from engkit.containers._windowing import batches, window_labels
from engkit.models._window_base import WindowModel


class WindowDecoder(ClassifierMixin, WindowModel):
    """Cut a recording into windows, classify each, and smooth the decisions.

    Labels come from the annotations. A window takes the one that covers most of it, and
    unannotated time is ``"rest"``. A window that touches ``BAD_*`` time is left out of training,
    prediction and scoring, and so is a last partial window.

    Parameters
    ----------
    estimator : classifier
        Takes windows ``(windows, channels, times)``: usually a `Pipeline` of features, a scaler
        and a classifier.
    window : float
        The window's length in seconds.
    overlap : float
        The fraction of a window that the next one shares, from 0 to below 1.
    smoother : smoother or Pipeline of smoothers, optional
        Revises each recording's decisions.
    picks : str, int or list, optional
        The channels. By default the good nerve channels.
    sfreq : float, optional
        The sampling rate of bare arrays.

    Attributes
    ----------
    estimator_, smoother_ : estimator
        The fitted copies.
    classes_ : ndarray
        The labels seen in `fit`.
    size_, step_ : int
        The window's length, and the distance between windows, in samples.
    """

    def __init__(
        self,
        estimator: BaseEstimator,
        window: float = 0.1,
        overlap: float = 0.0,
        smoother: BaseEstimator | None = None,
        picks: Picks = None,
        sfreq: float | None = None,
    ) -> None:
        self.estimator = estimator
        self.window = window
        self.overlap = overlap
        self.smoother = smoother
        self.picks = picks
        self.sfreq = sfreq

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        return tags

    def fit(self, X: Signals, y: ArrayLike | None = None) -> Self:
        """Train on a `Raw` or a list of them.

        ``y`` stays None for annotated recordings. For trials, it has one label per recording.
        """
        signals = self._continuous(X, reset=True)
        starts = [self._starts(signal) for signal in signals]
        truths = self._truths(signals, starts, y)
        labels = np.concatenate([truth.labels for truth in truths])
        self.classes_ = np.unique(labels)
        if len(self.classes_) == 1:
            raise ValueError(
                f"Every training window is labelled {self.classes_.tolist()[0]!r}, and decoding "
                "needs two classes. Annotate the stimuli, each with a duration of more than half "
                "a window, or give trials a label each."
            )
        held = self._fit_estimator(signals, starts, labels, labels)
        self.smoother_ = None if self.smoother is None else clone(self.smoother)
        if self.smoother_ is not None:
            if held is not None and hasattr(held[0], "predict_proba"):
                proba = held[0].predict_proba(held[1])
            else:
                proba = (labels[:, None] == self.classes_).astype(float)
            parts = np.split(proba, np.cumsum([len(start) for start in starts])[:-1])
            pairs = zip(truths, parts, strict=True)
            self.smoother_.fit([self._result(t.start, t.labels, p) for t, p in pairs])
        return self

    def score(self, X: Signals, y: ArrayLike | None = None) -> float:
        """Return the fraction of windows that get their true label."""
        true, given = self._pooled(X, y)
        return float(np.mean(true == given))

    def _result(self, start: np.ndarray, labels: np.ndarray, proba: Any = None) -> Decisions:
        delay, classes = self.size_ / self.sfreq_, getattr(self, "classes_", None)
        stop = start + self.size_
        return Decisions(start, stop, labels, self.sfreq_, delay, proba, classes, self.step_)

    def _truths(self, signals: list[Signal], starts: list[np.ndarray], y: Any) -> list[Decisions]:
        if y is None:
            pairs = zip(signals, starts, strict=True)
            return [
                self._result(start, window_labels(signal.episodes(), start, start + self.size_))
                for signal, start in pairs
            ]
        y = np.atleast_1d(np.asarray(y).tolist())
        if y.shape != (len(signals),):
            raise ValueError(
                f"y has shape {y.shape} for {len(signals)} recordings. Leave it None to use the "
                "annotations, or give one label for each recording."
            )
        return [
            self._result(start, y[i : i + 1].repeat(len(start))) for i, start in enumerate(starts)
        ]

    def _answer(self, start: np.ndarray, data: np.ndarray | None) -> Decisions:
        if data is None:
            return self._result(start, self.classes_[:0])
        X, last = self._wrap(data), self.estimator_
        if type(last) is Pipeline:  # features once, for both calls
            last, X, _ = run_up_to_last(last, X)
        proba = last.predict_proba(X) if hasattr(last, "predict_proba") else None
        return self._result(start, np.asarray(last.predict(X)), proba)

    def _followers(self) -> list[tuple[str, Any]]:
        return named_steps(self.smoother_)


class WindowRegressor(RegressorMixin, WindowModel):
    """Estimate a covariate channel, such as force or joint angle, window by window.

    A window's target is the mean of the covariate over it. Only `fit` and `score` read that
    channel, and it is never an input. ``BAD_*`` time is left out as in `WindowDecoder`.

    Parameters
    ----------
    estimator : regressor
        Takes windows ``(windows, channels, times)``.
    target : str or list of str
        The covariate's channel, or several.
    window, overlap, picks
        As for `WindowDecoder`.

    Attributes
    ----------
    estimator_ : estimator
        The fitted copy.
    size_, step_ : int
        The window's length, and the distance between windows, in samples.
    """

    def __init__(
        self,
        estimator: BaseEstimator,
        target: str | Sequence[str],
        window: float = 0.1,
        overlap: float = 0.0,
        picks: Picks = None,
    ) -> None:
        self.estimator = estimator
        self.target = target
        self.window = window
        self.overlap = overlap
        self.picks = picks

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        return tags

    def fit(self, X: Signals, y: ArrayLike | None = None) -> Self:
        """Train on a `Raw` or a list of them. ``y`` stays None."""
        signals = self._continuous(X, reset=True)
        starts = [self._starts(signal) for signal in signals]
        values = np.concatenate([truth.values for truth in self._truths(signals, starts, y)])
        self._fit_estimator(signals, starts, values, np.zeros(len(values)))
        return self

    def score(self, X: Signals, y: ArrayLike | None = None) -> float:
        """Return R² over all windows."""
        return float(r2_score(*self._pooled(X, y)))

    def _targets(self) -> list[str]:
        return [self.target] if isinstance(self.target, str) else list(self.target)

    def _pick(self, signal: Signal, bads: Sequence[str]) -> list[str]:
        return [name for name in super()._pick(signal, bads) if name not in self._targets()]

    def _result(self, start: np.ndarray, values: np.ndarray) -> Estimates:
        shape = (len(start),) if isinstance(self.target, str) else (len(start), len(self.target))
        delay = self.size_ / self.sfreq_
        return Estimates(start, start + self.size_, values.reshape(shape), self.sfreq_, delay)

    def _truths(self, signals: list[Signal], starts: list[np.ndarray], y: Any) -> list[Estimates]:
        if y is not None:
            raise ValueError("WindowRegressor reads its target from a channel. Leave y None.")
        truths = []
        for signal, start in zip(signals, starts, strict=True):
            if missing := [name for name in self._targets() if name not in signal.all_names]:
                raise ValueError(
                    f"The target channels {missing} are not among {signal.all_names}. "
                    "Set target= to the covariate's name."
                )
            target = signal.select(map(signal.all_names.index, self._targets()))
            means = [x.mean(axis=-1).ravel() for x in batches(target, start, self.size_, "target")]
            truths.append(self._result(start, np.concatenate([np.empty(0), *means])))
        return truths

    def _answer(self, start: np.ndarray, data: np.ndarray | None) -> Estimates:
        values = np.empty(0) if data is None else self.estimator_.predict(self._wrap(data))
        return self._result(start, np.asarray(values))
