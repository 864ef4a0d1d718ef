"""The last step of a pipeline that decodes a continuous recording."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, clone
from sklearn.metrics import r2_score
from sklearn.pipeline import Pipeline
from sklearn.utils.metaestimators import available_if

import engkit.base._drift as _drift
from engkit.base import require_number
from engkit.base._reuse import once
from engkit.base._steps import named_steps, run_up_to_last
from engkit.containers import REST, Decisions, Estimates, Picks, Signal, Signals, is_many
from engkit.containers._windowing import batches, window_labels, window_starts
from engkit.models._labels import (
    check_test,
    check_training,
    class_episodes,
    class_names,
    require_chosen,
)
from engkit.models._scoring import require_usable_scorer
from engkit.models._training import fit_estimator, training_windows
from engkit.models._window_base import WindowModel, among, spread_over


def _gives_probabilities(model: WindowDecoder) -> bool:
    return hasattr(getattr(model, "estimator_", model.estimator), "predict_proba")


class _OwnTargets:
    """Tells scikit-learn that ``y`` may be None, as the recording holds the targets."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()  # type: ignore[misc]
        tags.target_tags.required = False
        return tags


class WindowDecoder(_OwnTargets, ClassifierMixin, WindowModel):
    """Cut a recording into windows, classify each, and smooth the decisions.

    Labels come from the annotations. A window takes the one that covers most of it, and
    unannotated time is ``"rest"``. A window that touches ``BAD_*`` time is left out of training,
    prediction and scoring, and so is a last partial window.

    It carries on without a contact that fails or is marked bad after `fit`, and warns of that and
    of a signal whose level or spectrum has changed: see `engkit.recalibrate`.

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
        Revises each recording's decisions. ``"passthrough"`` is None.
    picks : str, int or list, optional
        The channels. By default the good nerve channels.
    sfreq : float, optional
        The sampling rate of bare arrays.
    classes : list of str or dict, optional
        The annotations that are classes, or a dict from each to its class. By default all. Other
        annotations are ignored, so their time is rest.
    jitter : float
        Each training window is scaled by a random gain whose logarithm has this standard deviation,
        so that the classifier leans less on effort and gain. Leave it 0 where the classes differ
        mainly in level, as on one cuff channel.

    Attributes
    ----------
    estimator_, smoother_ : estimator
        The fitted copies.
    classes_ : ndarray
        The labels seen in `fit`.
    size_, step_ : int
        The window's length, and the distance between windows, in samples.
    summary_, contacts_, memory_ : dict
        What is kept of training: the range of the spectrum, how the contacts' levels go together,
        and about 1 MB at most of the features.
    gains_ : ndarray or None
        Set by `engkit.recalibrate`: each channel is divided by its gain.
    left_out_ : list of str
        Set by `engkit.recalibrate`: the contacts that it does without.
    """

    def __init__(
        self,
        estimator: BaseEstimator,
        window: float = 0.1,
        overlap: float = 0.0,
        smoother: BaseEstimator | str | None = None,
        picks: Picks = None,
        sfreq: float | None = None,
        classes: Sequence[str] | Mapping[str, str] | None = None,
        jitter: float = 0.0,
    ) -> None:
        self.estimator = estimator
        self.window = window
        self.overlap = overlap
        self.smoother = smoother
        self.picks = picks
        self.sfreq = sfreq
        self.classes = classes
        self.jitter = jitter

    def fit(
        self, X: Signals, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Train on a `Raw` or a list of them.

        ``y`` stays None for annotated recordings. For trials, it has one label per recording.
        ``sample_weight`` has for each recording a number, or an array with one for each window.
        """
        off = self.smoother is None or isinstance(self.smoother, str)
        if off and self.smoother not in (None, "passthrough"):
            raise ValueError(
                f"smoother must be a smoother, None or 'passthrough'; got {self.smoother!r}. "
                "engkit.make turns a name into a stage."
            )
        signals = self._continuous(X, reset=True)
        starts, weights = training_windows(self, signals, sample_weight)
        names = class_names(self.classes)
        if y is None:
            require_chosen(signals, names)
        truths = self._truths(signals, starts, y)
        labels = np.concatenate([truth.labels for truth in truths])
        self.classes_ = np.unique(labels)
        if len(self.classes_) == 1:
            raise ValueError(
                f"Every training window is labelled {self.classes_.tolist()[0]!r}, and decoding "
                "needs two classes. Annotate the stimuli, each with a duration of more than half "
                "a window, or give trials a label each."
            )
        require_usable_scorer(self, y)
        held = fit_estimator(self, signals, starts, labels, labels, weights)
        episodes = [e for signal in signals for e in class_episodes(signal, names) if y is None]
        check_training(episodes, self.classes_.tolist())
        size = _drift.block_size(signals)
        if size >= _drift.LEAST_SIZE and (found := self._levels_by_class(signals, y, size)):
            self.summary_ = _drift.summarise(list(found.values()), size, found.get(REST))
        self.smoother_ = None if off else clone(self.smoother)
        if self.smoother_ is not None:
            if held is not None and hasattr(held[0], "predict_proba"):
                proba = held[0].predict_proba(held[1])
            else:
                proba = (labels[:, None] == self.classes_).astype(float)
            parts = np.split(proba, np.cumsum([len(start) for start in starts])[:-1])
            pairs = zip(truths, parts, strict=True)
            self.smoother_.fit([self._result(t.start, t.labels, p) for t, p in pairs])
        return self

    def score(
        self, X: Signals, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the fraction of windows that get their true label."""
        true, given, weights = self._pooled(X, y, sample_weight)
        return float(np.average(true == given, weights=weights))

    @available_if(_gives_probabilities)
    def predict_proba(self, X: Signals) -> np.ndarray:
        """Return the classifier's probabilities ``(windows, classes)``, before any smoothing.

        A list gives an object array of such arrays.
        """
        given: Any = X if is_many(X) else [X]
        results: Any = self.decide(given)
        out = np.empty(len(results), dtype=object)
        for index, result in enumerate(results):
            out[index] = result.proba if len(result) else np.empty((0, len(self.classes_)))
        return out if is_many(X) else out[0]

    def _result(self, start: np.ndarray, labels: np.ndarray, proba: Any = None) -> Decisions:
        delay, classes = self.size_ / self.sfreq_, getattr(self, "classes_", None)
        stop = start + self.size_
        return Decisions(start, stop, labels, self.sfreq_, delay, proba, classes, self.step_)

    def _truths(self, signals: list[Signal], starts: list[np.ndarray], y: Any) -> list[Decisions]:
        return list(map(self._result, starts, self._labels(signals, starts, self.size_, y)))

    def _labels(
        self, signals: list[Signal], starts: list[np.ndarray], size: int, y: Any
    ) -> list[np.ndarray]:
        names = class_names(self.classes)
        if y is None:
            pairs = zip(signals, starts, strict=True)
            return [window_labels(class_episodes(s, names), at, at + size) for s, at in pairs]
        y = np.atleast_1d(np.asarray(y).tolist())
        if y.shape != (len(signals),):
            raise ValueError(
                f"y has shape {y.shape} for {len(signals)} recordings. Leave it None to use the "
                "annotations, or give one label for each recording."
            )
        if names is not None:
            if others := sorted(set(map(str, y)) - {*names, REST}):
                raise ValueError(
                    f"The trials labelled {others} are not among classes. Leave those trials out, "
                    "or add their labels."
                )
            y = np.array([names.get(str(label), str(label)) for label in y])
        return [y[i : i + 1].repeat(len(start)) for i, start in enumerate(starts)]

    def _jitter(self, count: int) -> np.ndarray | None:
        require_number("jitter", self.jitter, at_least=0, at_most=2)
        steps = np.random.default_rng(0).standard_normal((count, 1, 1))
        return np.exp(self.jitter * steps) if self.jitter else None

    def _levels_by_class(self, signals: list[Signal], y: Any, size: int) -> dict[Any, np.ndarray]:
        """Return the octave levels of some blocks of each class, and of more of rest."""
        starts = [window_starts(signal, size, size) for signal in signals]
        labels = np.concatenate(self._labels(signals, starts, size, y))
        if not len(labels):
            return {}
        count = _drift.affordable(_drift.LEARNT, signals[0], size)
        chosen = spread_over(labels, count)
        if REST in labels.tolist():
            chosen[labels == REST] |= spread_over(labels[labels == REST], count // 2)
        pairs = list(zip(signals, among(starts, chosen), strict=True))
        blocks = (signal.read(at, at + size) for signal, start in pairs for at in start)
        levels = once(
            lambda: ("blocks", pairs, size), lambda: np.array([*map(_drift.octave_levels, blocks)])
        )
        return {name: levels[labels[chosen] == name] for name in np.unique(labels).tolist()}

    def _check_truths(self, truths: list[Decisions]) -> None:
        labels = {label for truth in truths for label in np.unique(truth.labels).tolist()}
        check_test(labels, self.classes_.tolist())

    def _answer(self, start: np.ndarray, estimator: Any = None, X: Any = None) -> Decisions:
        if estimator is None:
            return self._result(start, self.classes_[:0])
        if type(estimator) is Pipeline:  # features once, for both calls
            estimator, X, _ = run_up_to_last(estimator, X)
        proba = estimator.predict_proba(X) if hasattr(estimator, "predict_proba") else None
        return self._result(start, np.asarray(estimator.predict(X)), proba)

    def _followers(self) -> list[tuple[str, Any]]:
        return named_steps(self.smoother_)


class WindowRegressor(_OwnTargets, RegressorMixin, WindowModel):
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
    size_, step_, summary_, contacts_, memory_, gains_, left_out_
        As for `WindowDecoder`.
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

    def fit(
        self, X: Signals, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Train on a `Raw` or a list of them. ``y`` stays None.

        ``sample_weight`` is as for `WindowDecoder`.
        """
        require_usable_scorer(self, y)
        signals = self._continuous(X, reset=True)
        starts, weights = training_windows(self, signals, sample_weight)
        values = np.concatenate([truth.values for truth in self._truths(signals, starts, y)])
        fit_estimator(self, signals, starts, values, np.zeros(len(values)), weights)
        self.summarise(signals)
        return self

    def score(
        self, X: Signals, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return R² over all windows."""
        true, given, weights = self._pooled(X, y, sample_weight)
        return float(r2_score(true, given, sample_weight=weights))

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

    def _answer(self, start: np.ndarray, estimator: Any = None, X: Any = None) -> Estimates:
        values = np.empty(0) if estimator is None else estimator.predict(X)
        return self._result(start, np.asarray(values))
