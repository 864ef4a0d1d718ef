"""What the windowed classifier and the windowed regressor share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, ClassVar, overload

import numpy as np
from numpy.typing import ArrayLike

from engkit.base import ChannelStage, Processor, window_samples
from engkit.base._fingerprint import unchanging
from engkit.base._reuse import once, screen, without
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
from engkit.containers._windowing import batches, window_starts
from engkit.models._answering import Answerer, WindowProcessor
from engkit.models._tracking import steady_octaves
from engkit.models._weights import window_weights


class WindowModel(ChannelStage):
    """Cuts recordings into windows and runs an estimator on them."""

    # Training windows beyond this many values (128 MB) are reduced to features batch by batch.
    fit_values: ClassVar[int] = 2**24
    tolerates_bads: ClassVar[bool] = True
    # A classifier's boundaries can lie within a few percent of the level of rest.
    level_tolerance: ClassVar[float] = 1.06

    estimator: Any
    window: float
    overlap: float
    contacts_: dict[str, np.ndarray]
    memory_: dict[str, np.ndarray]
    gains_: np.ndarray | None
    left_out_: list[str]

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(nothing_kept() | state if "estimator_" in state else state)

    @overload
    def decide(self, X: RawLike | np.ndarray) -> Decisions | Estimates: ...
    @overload
    def decide(self, X: Sequence[RawLike | np.ndarray]) -> list[Decisions | Estimates]: ...
    def decide(self, X: Any) -> Any:
        """Return the answers with their times: one result, or a list for a list."""
        signals, told = self._continuous(X), set[str]()
        results = [self._decide_one(signal, told) for signal in signals]
        self.check_drift(signals, [*told, *self.left_out_])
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
        self._check_truths(results)
        results = list(map(_on_own_clock, results, signals))
        return results if is_many(X) else results[0]

    def predict(self, X: Signals) -> np.ndarray:
        """Return an answer for each window; for a list, an object array of such arrays."""
        return predictions(self.decide(X))

    def stream(self, ch_names: Sequence[str], track: bool = False) -> Processor:
        """Return a `Processor` for chunks that have the channels ``ch_names``."""
        return WindowProcessor(self, ch_names, track)

    @property
    def tracks_drift(self) -> bool:
        """Whether training showed a band that no class reaches, by which to follow the gain."""
        return bool(steady_octaves(getattr(self, "summary_", {})).any())

    def _truths(self, signals: list[Signal], starts: list[np.ndarray], y: Any) -> list[Any]:
        raise NotImplementedError

    def _check_truths(self, truths: list[Any]) -> None:
        """Tell of true answers that the model cannot give."""

    def _answer(self, start: np.ndarray, estimator: Any = None, X: Any = None) -> Any:
        """Return what an estimator makes of a batch ``X``, or without one an empty result."""
        raise NotImplementedError

    def _followers(self) -> list[tuple[str, Any]]:
        """Return the fitted steps that revise the answers."""
        return []

    def _pooled(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, ...]:
        """Return the truth, the answers and the weights, if any, of all windows."""
        X = X if is_many(X) else [X]
        with unchanging(X):  # the estimator gets copies of the windows
            true, given = self.truth(X, y), self.decide(X)
        if not sum(map(len, true)):
            raise ValueError("Every window touches BAD time, so there is nothing to score.")
        pooled = (np.concatenate([predictions(r) for r in rs]) for rs in (true, given))
        return *pooled, window_weights(sample_weight, list(map(len, true)))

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
        screen(signal)
        return window_starts(signal, self.size_, self.step_)

    def _wrap(self, data: np.ndarray) -> Windows:
        return Windows(data, self.sfreq_, self.ch_names_)

    def _batches(self, signals: list[Signal], starts: list[np.ndarray]) -> Iterator[np.ndarray]:
        for signal, start in zip(signals, starts, strict=True):
            yield from batches(signal, start, self.size_, "training")

    def _answers(self, signal: Signal, start: np.ndarray, told: set[str]) -> tuple[Any, set[str]]:
        """Return the answers before any smoothing, and the contacts that the user has heard of."""
        answerer, done = Answerer(self, told, signal), 0
        answerer.mark([signal.all_names[row] for row in signal.muted])
        parts = [self._answer(start[:0])]
        for data in batches(signal, start, self.size_, "decoding"):
            parts.append(answerer.answer(start[done : done + len(data)], data))
            done += len(data)
        return parts[0].concatenate(parts), told

    def _decide_one(self, signal: Signal, told: set[str]) -> Any:
        start = self._starts(signal)
        result, heard = once(
            lambda: (without(self, "smoother", "smoother_"), signal, start, sorted(told)),
            lambda: self._answers(signal, start, told),
        )
        told |= heard
        # A join may leave no window out, and smoothers must not reach across it.
        joins = [b for (_, b), (a, _) in pairwise(signal.good_stretches()) if a - b < self.step_]
        parts = [result[a:b] for a, b in pairwise([0, *np.searchsorted(start, joins), len(start)])]
        for _, step in self._followers():
            parts = [step.transform(part) for part in parts]
        return _on_own_clock(result.concatenate(parts), signal)

    def _affordable(self, groups: np.ndarray) -> np.ndarray:
        """Return a mask of the windows that can be held at once."""
        room = max(self.fit_values // (self.size_ * len(self.ch_names_)), 8)
        return spread_over(groups, room) if len(groups) > room else np.ones(len(groups), dtype=bool)

    def _jitter(self, count: int) -> np.ndarray | None:
        """Return a gain ``(windows, 1, 1)`` for each training window, if they are to vary."""
        return None

    def _gather(self, signals: list[Signal], starts: list[np.ndarray]) -> Windows:
        data = np.empty((sum(map(len, starts)), len(self.ch_names_), self.size_))
        done = 0
        for batch in self._batches(signals, starts):
            data[done : done + len(batch)] = batch
            done += len(batch)
        return self._wrap(data)


def nothing_kept() -> dict[str, Any]:
    """Return the attributes of a model that knows nothing of its training signal."""
    return {"summary_": {}, "contacts_": {}, "memory_": {}, "gains_": None, "left_out_": []}


def _on_own_clock(result: Any, signal: Signal) -> Any:
    return replace(result, sfreq=signal.sfreq)


def among(starts: list[np.ndarray], chosen: np.ndarray) -> list[np.ndarray]:
    """Return each recording's windows that a mask over all of them chooses."""
    masks = np.split(chosen, np.cumsum([len(start) for start in starts])[:-1])
    return [start[mask] for start, mask in zip(starts, masks, strict=True)]


def spread_over(groups: np.ndarray, count: int) -> np.ndarray:
    """Return a mask of at most ``count`` windows: equally many of each group, spread in time."""
    chosen = np.zeros(len(groups), dtype=bool)
    names = np.unique(groups)
    for name in names:
        where = np.flatnonzero(groups == name)
        chosen[where[np.linspace(0, len(where) - 1, max(count // len(names), 1)).astype(int)]] = (
            True
        )
    return chosen
