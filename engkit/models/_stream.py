"""Run a fitted pipeline on chunks as they arrive."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, is_classifier, is_regressor
from sklearn.utils.validation import check_is_fitted

from engkit.base import Processor
from engkit.base._channels import require_one_order
from engkit.base._steps import named_steps
from engkit.containers import Decisions, Estimates, Spikes
from engkit.containers._signal import require_finite


class _RowByRow:
    """Runs a step that treats each spike or row by itself, and so needs no memory."""

    delay = 0.0
    ch_names: list[str] | None = None

    def __init__(self, step: Any, last: bool) -> None:
        self.step = step
        self.predicts = last and hasattr(step, "predict")

    def push(self, chunk: Any, final: bool = False) -> Any:
        step = self.step
        if not isinstance(chunk, np.ndarray) or len(chunk):
            return step.predict(chunk) if self.predicts else step.transform(chunk)
        # scikit-learn refuses a table with no rows.
        if not self.predicts:
            named = hasattr(step, "get_feature_names_out")
            return np.empty((0, len(step.get_feature_names_out()) if named else 0))
        if is_classifier(step):
            return step.classes_[:0]
        return np.empty(0, dtype=float if is_regressor(step) else np.int32)


def _open(name: str, step: Any, ch_names: list[str] | None, last: bool, track: bool) -> Processor:
    try:
        if hasattr(step, "stream"):
            tracks = track and getattr(step, "tracks_drift", False)
            return step.stream(ch_names, track=True) if tracks else step.stream(ch_names)
        if ch_names is None:
            return _RowByRow(step, last)
        if getattr(step, "kind", None) == "feature":
            raise ValueError("it takes windows, so it belongs inside a WindowDecoder")
        raise ValueError("it has no stream method; derive it from a class in engkit.base")
    except ValueError as error:
        raise ValueError(
            f"Step {name!r} ({type(step).__name__}) cannot stream: {str(error).rstrip('.')}."
        ) from error


class Stream:
    """Run a fitted pipeline live. However the signal is cut, the result is the offline one.

    Parameters
    ----------
    fitted : estimator
        A fitted `Pipeline`, a search over one, or one stage. The stream works on a copy.
    track : bool
        Let units follow slow drift in their waveforms. The result then departs from the offline
        one.
    ch_names : list of str, optional
        The rows of the chunks. By default they are every channel seen in `fit`, in that order,
        or only those that the pipeline reads: the first chunk's height tells which.

    Attributes
    ----------
    delay : float
        The most signal, in seconds, that can arrive after a sample, a spike or the start of a
        window before its result is returned. Computing time is not included.
    sfreq : float
        The sampling rate that the chunks must have.
    ch_names : list of str
        The rows that the chunks must have.
    """

    def __init__(
        self, fitted: BaseEstimator, track: bool = False, ch_names: list[str] | None = None
    ) -> None:
        self._steps = copy.deepcopy(named_steps(fitted))
        if not self._steps:
            raise ValueError("Stream needs a fitted pipeline or stage; this one has no step.")
        first = self._steps[0][1]
        check_is_fitted(first)
        if track and not any(getattr(step, "tracks_drift", False) for _, step in self._steps):
            raise ValueError("No step of this pipeline tracks drift. Leave track off.")
        self._track, self._closed = track, False
        self.sfreq = getattr(first, "sfreq_", None)
        self._start(list(getattr(first, "ch_names_in_", []) if ch_names is None else ch_names))
        self._may_narrow = ch_names is None

    def push(self, chunk: ArrayLike) -> Decisions | Estimates | Spikes | np.ndarray:
        """Take the next samples ``(channels, times)`` and return what has become final.

        The result has the offline type (`Decisions`, `Estimates`, `Spikes`), or is an array for
        a signal. It is often empty. A chunk that raises leaves the stream as it was.
        """
        return self._run(self._checked(chunk), final=False)

    def flush(self) -> Decisions | Estimates | Spikes | np.ndarray:
        """End the stream, and return the results that were waiting for later samples."""
        result = self._run(self._checked(np.empty((len(self.ch_names), 0))), final=True)
        self._closed = True
        return result

    def _start(self, ch_names: list[str]) -> None:
        processors: list[Processor] = []
        names: list[str] | None = ch_names
        for index, (name, step) in enumerate(self._steps, start=1):
            processors.append(_open(name, step, names, index == len(self._steps), self._track))
            names = processors[-1].ch_names
        read = {name for _, step in self._steps for name in getattr(step, "ch_names_", [])}
        self._read = [row for row, name in enumerate(ch_names) if name in read]
        self._processors, self.ch_names = processors, ch_names
        self.delay = float(sum(processor.delay for processor in processors))

    def _checked(self, chunk: Any) -> np.ndarray:
        if self._closed:
            raise ValueError("This stream was flushed. Make a new Stream for the next recording.")
        data, read = np.asarray(chunk), [self.ch_names[row] for row in self._read]
        height = len(data) if data.ndim == 2 and data.dtype.kind in "fiu" else None
        narrow = self._may_narrow and height == len(read) != len(self.ch_names)
        if height != len(self.ch_names) and not narrow:
            raise ValueError(
                f"A chunk is an array of numbers with shape ({len(self.ch_names)}, times), for "
                f"channels {self.ch_names}; got shape {data.shape} and dtype {data.dtype}."
            )
        require_finite(data if height == len(read) else data[self._read], read)
        if narrow:
            for _, step in self._steps:
                require_one_order(step, read)
            self._start(read)
        self._may_narrow = False
        return np.asarray(data, dtype=np.float64)

    def _run(self, data: Any, final: bool) -> Any:
        for processor in self._processors:
            data = processor.push(data, final)
        return replace(data, delay=self.delay) if isinstance(data, Decisions | Estimates) else data
