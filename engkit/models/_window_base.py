"""What the windowed classifier and the windowed regressor share."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, overload

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from engkit.base import ChannelStage, Overlap, Processor, Reach, fit_head_and_tail, window_samples
from engkit.containers import (
    Decisions,
    Estimates,
    RawLike,
    Signal,
    Signals,
    Windows,
    is_many,
    predictions,
)
from engkit.containers._windowing import batches, cut, window_starts


class WindowModel(ChannelStage):
    """Cuts recordings into windows and runs an estimator on them."""

    # Training windows beyond this many values (128 MB) are reduced to features batch by batch.
    fit_values: ClassVar[int] = 2**24

    estimator: Any
    window: float
    overlap: float

    @overload
    def decide(self, X: RawLike | np.ndarray) -> Decisions | Estimates: ...
    @overload
    def decide(self, X: Sequence[RawLike | np.ndarray]) -> list[Decisions | Estimates]: ...
    def decide(self, X: Any) -> Any:
        """Return the answers with their times: one result, or a list for a list."""
        results = [self._decide_one(signal) for signal in self._continuous(X)]
        return results if is_many(X) else results[0]

    @overload
    def truth(
        self, X: RawLike | np.ndarray, y: ArrayLike | None = None
    ) -> Decisions | Estimates: ...
    @overload
    def truth(
        self, X: Sequence[RawLike | np.ndarray], y: ArrayLike | None = None
    ) -> list[Decisions | Estimates]: ...
    def truth(self, X: Any, y: ArrayLike | None = None) -> Any:
        """Return the true answers for the windows of `decide`, in the same form."""
        signals = self._continuous(X)
        results = self._truths(signals, [self._starts(signal) for signal in signals], y)
        return results if is_many(X) else results[0]

    def predict(self, X: Signals) -> np.ndarray:
        """Return an answer for each window; for a list, an object array of such arrays."""
        return predictions(self.decide(X))

    def stream(self, ch_names: Sequence[str]) -> Processor:
        """Return a `Processor` for chunks that have the channels ``ch_names``."""
        return _WindowProcessor(self, self.rows_in(ch_names))

    def _truths(self, signals: list[Signal], starts: list[np.ndarray], y: Any) -> list[Any]:
        raise NotImplementedError

    def _answer(self, start: np.ndarray, data: np.ndarray | None) -> Any:
        """Return the result for one batch of windows, or an empty result for None."""
        raise NotImplementedError

    def _followers(self) -> list[tuple[str, Any]]:
        """Return the fitted steps that revise the answers."""
        return []

    def _pooled(self, X: Any, y: Any) -> tuple[np.ndarray, ...]:
        X = X if is_many(X) else [X]
        true, given = self.truth(X, y), self.decide(X)
        if not sum(map(len, true)):
            raise ValueError("Every window touches BAD time, so there is nothing to score.")
        return tuple(np.concatenate([predictions(r) for r in rs]) for rs in (true, given))

    def _continuous(self, X: Any, reset: bool = False) -> list[Signal]:
        signals = self.accept(X, reset=reset)
        if any(signal.windowed for signal in signals):
            raise ValueError(
                f"{type(self).__name__} cuts windows itself, from a Raw or a list of them. "
                "Give windows that are already cut to its estimator directly."
            )
        if reset:
            self.size_, self.step_ = window_samples(self.window, self.overlap, self.sfreq_)
        for signal in signals:
            self.require_length(signal, self.size_)
        return signals

    def _starts(self, signal: Signal) -> np.ndarray:
        return window_starts(signal, self.size_, self.step_)

    def _wrap(self, data: np.ndarray) -> Windows:
        return Windows(data, self.sfreq_, self.ch_names_)

    def _batches(self, signals: list[Signal], starts: list[np.ndarray]) -> Iterator[np.ndarray]:
        for signal, start in zip(signals, starts, strict=True):
            yield from batches(signal, start, self.size_, "training")

    def _decide_one(self, signal: Signal) -> Any:
        start, done = self._starts(signal), 0
        parts = [self._answer(start[:0], None)]
        for data in batches(signal, start, self.size_, "decoding"):
            parts.append(self._answer(start[done : done + len(data)], data))
            done += len(data)
        result = parts[0].concatenate(parts)
        for _, step in self._followers():
            result = step.transform(result)
        return result

    def _fit_estimator(
        self, signals: list[Signal], starts: list[np.ndarray], y: np.ndarray, groups: np.ndarray
    ) -> tuple[Any, Any] | None:
        """Fit ``estimator_`` in bounded memory. A sample takes equally from the ``groups``.

        Returns its trailing steps and their input for all windows, if that was ever held.
        """
        if not len(y):
            raise ValueError("Every window touches BAD time, so none is left to train on.")
        estimator = self.estimator_ = clone(self.estimator)
        room = max(self.fit_values // (self.size_ * len(self.ch_names_)), 8)
        if len(y) <= room:
            windows = self._gather(signals, starts)
            return estimator.fit(windows, y), windows
        chosen = _spread(groups, room)
        masks = np.split(chosen, np.cumsum([len(start) for start in starts])[:-1])
        sample = self._gather(signals, [s[mask] for s, mask in zip(starts, masks, strict=True)])

        def everything(head: Pipeline, _: Any) -> tuple[np.ndarray, np.ndarray]:
            rows = [head.transform(self._wrap(x)) for x in self._batches(signals, starts)]
            return np.concatenate(rows), y

        tail, sample = fit_head_and_tail(estimator, sample, y[chosen], everything)
        if tail is not None:
            return tail, sample
        warnings.warn(
            f"{type(self).__name__} trains on {room} of {len(y)} windows to bound its memory. "
            "To use all, make its estimator a Pipeline that begins with feature stages.",
            stacklevel=3,
        )
        (estimator[-1] if isinstance(estimator, Pipeline) else estimator).fit(sample, y[chosen])
        return None

    def _gather(self, signals: list[Signal], starts: list[np.ndarray]) -> Windows:
        data = np.empty((sum(map(len, starts)), len(self.ch_names_), self.size_))
        done = 0
        for batch in self._batches(signals, starts):
            data[done : done + len(batch)] = batch
            done += len(batch)
        return self._wrap(data)


def _spread(groups: np.ndarray, count: int) -> np.ndarray:
    """Return a mask of at most ``count`` windows: equally many of each group, spread in time."""
    chosen = np.zeros(len(groups), dtype=bool)
    names = np.unique(groups)
    for name in names:
        where = np.flatnonzero(groups == name)
        chosen[where[np.linspace(0, len(where) - 1, max(count // len(names), 1)).astype(int)]] = (
            True
        )
    return chosen


class _WindowProcessor:
    ch_names: list[str] | None = None

    def __init__(self, model: WindowModel, rows: list[int]) -> None:
        self.model, self.rows = model, rows
        self.buffer = Overlap(Reach(future=model.size_ - model.step_, step=model.step_))
        self.followers = []
        for name, step in model._followers():
            if not hasattr(step, "stream"):
                raise ValueError(f"its smoother {name!r} has no stream method")
            self.followers.append(step.stream(None))
        self.delay = model.size_ / model.sfreq_ + sum(f.delay for f in self.followers)

    def push(self, chunk: np.ndarray, final: bool = False) -> Any:
        model = self.model
        span = self.buffer.push(chunk[self.rows])  # never final: a partial window is dropped
        start, data = np.empty(0, dtype=np.int64), None
        if span is not None:
            start = np.arange(span.start, span.stop, model.step_)
            data = cut(span.data, start - span.offset, model.size_)
            if np.isnan(span.data).any():  # unusable time, which the smoothers see as a gap
                whole = ~np.isnan(data).any(axis=(1, 2))
                start, data = start[whole], data[whole]
        result = model._answer(start, data if len(start) else None)
        for follower in self.followers:
            result = follower.push(result, final)
        return result
