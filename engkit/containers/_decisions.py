"""What a model says about a recording, window by window."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, ClassVar, Self

import mne
import numpy as np

from engkit.containers._views import table_view

if TYPE_CHECKING:
    import pandas as pd

REST = "rest"


@dataclass(frozen=True, eq=False, repr=False)
class _Timeline:
    start: np.ndarray
    stop: np.ndarray

    _per_window: ClassVar[tuple[str, ...]] = ()

    def __len__(self) -> int:
        return len(self.start)

    def _columns(self) -> dict[str, np.ndarray]:
        names = ("start", "stop", *self._per_window)
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def __getitem__(self, index: Any) -> Self:
        """Return the windows chosen by a slice, a mask or indices."""
        if isinstance(index, int | np.integer):
            index = [index]
        return replace(self, **{name: a[index] for name, a in self._columns().items()})

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Join successive parts of one recording, such as the outputs of a `Stream`."""
        filled = [part for part in parts if len(part)] or parts[:1]
        joined = {
            name: np.concatenate([getattr(part, name) for part in filled])
            for name in filled[0]._columns()
        }
        return replace(filled[0], **joined)

    def _frame(self, sfreq: float, **columns: Any) -> pd.DataFrame:
        import pandas as pd

        times = {"onset": self.start / sfreq, "duration": (self.stop - self.start) / sfreq}
        return pd.DataFrame({"start": self.start, "stop": self.stop, **times, **columns})


@dataclass(frozen=True, eq=False, repr=False)
class Decisions(_Timeline):
    """A label for each window of one recording, in time order.

    Attributes
    ----------
    start, stop : ndarray of int
        Each window's edges, in samples from the start of the data.
    labels : ndarray
        Each window's label.
    sfreq : float
        The rate at which the samples count: the one after any resampling.
    delay : float
        Seconds from a window's start until its label is final, without computing time.
    proba : ndarray (windows, classes) or None
        The classifier's probabilities before smoothing, if it gives any.
    classes : ndarray or None
        The classes that the classifier knows, in the order of ``proba``.
    step : int
        The samples from one window to the next. By default the least found in ``start``.
    """

    labels: np.ndarray
    sfreq: float
    delay: float = 0.0
    proba: np.ndarray | None = None
    classes: np.ndarray | None = None
    step: int = 0

    _per_window: ClassVar[tuple[str, ...]] = ("labels", "proba")

    def __post_init__(self) -> None:
        if not self.step and len(self):
            step = np.diff(self.start).min(initial=self.stop[0] - self.start[0])
            object.__setattr__(self, "step", int(step))

    def __repr__(self) -> str:
        labels, counts = np.unique(self.labels, return_counts=True)
        shares = [f"{label}: {n}" for label, n in zip(labels[:8], counts[:8], strict=True)]
        listing = f" ({', '.join(shares + ['...'] * (len(labels) > 8))})" * bool(shares)
        return f"<Decisions | {len(self)} windows{listing}, delay {self.delay:.3g} s>"

    def _repr_html_(self) -> str:
        return table_view(repr(self), self.to_data_frame())

    def runs(self) -> list[slice]:
        """Return the stretches of windows that follow one another with none left out."""
        edges = [0, *(np.flatnonzero(np.diff(self.start) > self.step) + 1), len(self)]
        return [slice(a, b) for a, b in pairwise(edges) if b > a]

    def to_annotations(self, rest: bool = False) -> mne.Annotations:
        """Return `mne.Annotations` for ``raw.set_annotations``, one for each run of a label.

        Overlapping windows meet in the middle of their overlap. Rest stays unannotated unless
        ``rest`` is true.
        """
        start, stop = self.start.astype(float), self.stop.astype(float)
        touch = start[1:] <= stop[:-1]
        middle = (start[1:] + stop[:-1])[touch] / 2
        start[1:][touch], stop[:-1][touch] = middle, middle
        first, last = np.ones((2, len(self)), dtype=bool)
        first[1:] = last[:-1] = ~touch | (self.labels[1:] != self.labels[:-1])
        labels = self.labels[first].astype(str)
        keep = (labels != REST) | rest
        onset, end = start[first][keep] / self.sfreq, stop[last][keep] / self.sfreq
        return mne.Annotations(onset, end - onset, labels[keep])

    def to_data_frame(self) -> pd.DataFrame:
        """Return a table: start, stop (samples), onset, duration (s) and label.

        Where there are probabilities, a column ``proba_<class>`` for each class follows.
        """
        columns = {}
        if self.proba is not None:
            names = range(self.proba.shape[1]) if self.classes is None else self.classes
            columns = {f"proba_{name}": p for name, p in zip(names, self.proba.T, strict=True)}
        return self._frame(self.sfreq, label=self.labels, **columns)


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(_Timeline):
    """A number for each window of one recording, in time order.

    Attributes
    ----------
    start, stop, sfreq, delay
        As for `Decisions`.
    values : ndarray (windows,) or (windows, targets)
        The estimates, in the unit of the target channel.
    """

    values: np.ndarray
    sfreq: float
    delay: float = 0.0

    _per_window: ClassVar[tuple[str, ...]] = ("values",)

    def __repr__(self) -> str:
        limits = (
            f" ({self.values.min():.3g} to {self.values.max():.3g})" if self.values.size else ""
        )
        return f"<Estimates | {len(self)} windows{limits}, delay {self.delay:.3g} s>"

    def _repr_html_(self) -> str:
        return table_view(repr(self), self.to_data_frame())

    def to_data_frame(self) -> pd.DataFrame:
        """Return a table: start, stop (samples), onset, duration (s) and value."""
        if self.values.ndim == 1:
            return self._frame(self.sfreq, value=self.values)
        columns = {f"value_{i}": column for i, column in enumerate(self.values.T)}
        return self._frame(self.sfreq, **columns)


def predictions(results: Decisions | Estimates | Sequence[Decisions | Estimates]) -> np.ndarray:
    """Return labels or values as ``predict`` gives them: for a list, an object array of arrays."""
    if isinstance(results, Decisions | Estimates):
        return results.labels if isinstance(results, Decisions) else results.values
    out = np.empty(len(results), dtype=object)
    for index, result in enumerate(results):
        out[index] = predictions(result)
    return out
