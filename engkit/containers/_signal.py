"""One view of `Raw`, `Epochs` and arrays."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import mne
import numpy as np

from engkit.containers._chunks import CHUNK_VALUES, progress
from engkit.containers._screening import (
    Memo,
    excuse,
    findings,
    inherited,
    memo_of,
    refuse_empty_channels,
)
from engkit.containers._spans import Spans, outside, spread, total, union
from engkit.containers._types import Signals
from engkit.containers._watch import Damage, Watch, shortest_dropout, suspicious

NERVE_TYPES = ("seeg", "dbs", "ecog", "eeg", "emg", "bio")


class WholeRecording:
    """Marks a result that stands for one recording, so that a list of them means several."""


class Episode(NamedTuple):
    """An annotation, in samples from the start of the data."""

    start: int
    stop: int
    label: str

    @property
    def bad(self) -> bool:
        """Whether it marks time to leave out: as in MNE, it begins with "bad" in any case."""
        return self.label.lower().startswith("bad")


# From here on, a sum of squares finds NaN sooner than a test of each value does.
_MANY_VALUES = 2**14


def is_cut(label: str, duration: float) -> bool:
    """Return whether an annotation ends a stretch: bad time, or MNE's mark of a join."""
    label = label.lower()
    return label.startswith("bad") or (label.startswith("edge") and not duration)


def cutting_rows(rows: Sequence[int], types: Sequence[str]) -> list[int]:
    """Return the rows whose damage cuts a recording. A trigger or a covariate may be steady."""
    wanted = NERVE_TYPES if set(types) & set(NERVE_TYPES) else ("misc",)
    return [row for row in rows if types[row] in wanted]


class Windows(np.ndarray):
    """An array ``(windows, channels, times)`` that knows its rate and channel names.

    `WindowDecoder` hands these to its estimator. To other code it is an ordinary array.
    """

    sfreq: float | None
    ch_names: list[str] | None

    def __new__(cls, data: Any, sfreq: float | None, ch_names: Sequence[str] | None) -> Windows:
        windows = np.asarray(data).view(cls)
        windows.sfreq = sfreq
        windows.ch_names = None if ch_names is None else list(ch_names)
        return windows

    def __array_finalize__(self, parent: Any) -> None:
        same = parent is not None and self.shape[1:2] == parent.shape[1:2] and self.ndim == 3
        self.sfreq = getattr(parent, "sfreq", None) if self.ndim == 3 else None
        self.ch_names = getattr(parent, "ch_names", None) if same else None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        if array.shape == self.shape and array.ndim == 3:
            return Windows(array, self.sfreq, self.ch_names)
        return array[()] if return_scalar else np.asarray(array)

    def __reduce__(self) -> tuple:
        return Windows, (np.asarray(self), self.sfreq, self.ch_names)


def require_finite(data: np.ndarray, ch_names: Sequence[str]) -> None:
    """Raise, naming the channels, if ``(..., channels, times)`` holds NaN or infinity."""
    if data.size > _MANY_VALUES and data.flags.c_contiguous and np.isfinite(np.vdot(data, data)):
        return
    if not np.isfinite(data).all():
        finite = np.isfinite(data).all(axis=-1).reshape(-1, data.shape[-2]).all(axis=0)
        names = [name for name, ok in zip(ch_names, finite, strict=True) if not ok]
        raise ValueError(
            f"Channels {names} hold NaN or infinite values. Fill or crop the gap, or leave the "
            "channels out with picks= or info['bads']."
        )


@dataclass(frozen=True, eq=False)
class Signal:
    """A read-only view of one recording, or of one stack of windows.

    Get these from `unwrap`, or from `engkit.base.ChannelStage.accept`.

    Attributes
    ----------
    container : Raw, Epochs or ndarray
        What the caller gave.
    sfreq : float or None
        None for a bare array.
    all_names, all_types : list of str
        Every channel of the container. A bare array's are ``ch0``, ``ch1``, ... of type seeg.
    named : bool
        Whether the names are the container's own.
    rows : list of int
        The channels in view, in the order that `read` gives them.
    muted : tuple of int
        Those of ``rows`` that were marked bad after a stage was fitted. They read as zeros.
    """

    container: Any
    sfreq: float | None
    all_names: list[str]
    all_types: list[str]
    named: bool
    rows: list[int]
    _data: np.ndarray | None
    muted: tuple[int, ...] = ()
    _memo: Memo = field(default_factory=Memo)
    # Set by the stage that accepted it: whether that is fitting, and what the user was told.
    _learning: bool = False
    _told: Memo | None = None

    @property
    def ch_names(self) -> list[str]:
        """The names of the channels in view."""
        return [self.all_names[row] for row in self.rows]

    @property
    def bads(self) -> list[str]:
        """The container's channels that are marked bad."""
        return self.container.info["bads"] if hasattr(self.container, "info") else []

    @property
    def n_times(self) -> int:
        """The length in samples, of the recording or of each window."""
        return int(self.container.n_times) if self._data is None else self._data.shape[-1]

    @property
    def n_windows(self) -> int:
        """The number of windows; 1 for a continuous recording."""
        return len(self._data) if self._data is not None and self.windowed else 1

    @property
    def windowed(self) -> bool:
        """Whether `read` gives ``(windows, channels, times)``."""
        return self._data is not None and self._data.ndim == 3

    @property
    def long(self) -> bool:
        """Whether it is not preloaded and too long to read at once."""
        return self._data is None and self.n_times * len(self.all_names) > CHUNK_VALUES

    def select(self, rows: Iterable[int]) -> Signal:
        """Return the view of other channels of the same container."""
        return replace(self, rows=[int(row) for row in rows])

    def read(self, start: int = 0, stop: int | None = None, check: bool = True) -> np.ndarray:
        """Return samples as read-only float64 ``(..., channels, times)``.

        NaN and infinity raise unless ``check`` is false.
        """
        stop = self.n_times if stop is None else min(stop, self.n_times)
        if self._data is not None:
            rows = self.rows
            run = bool(rows) and rows == list(range(rows[0], rows[0] + len(rows)))
            data = self._data[..., slice(rows[0], rows[-1] + 1) if run else rows, start:stop]
        elif stop <= start or not self.rows:
            data = np.empty((len(self.rows), max(stop - start, 0)))
        else:
            data = self.container.get_data(self.rows, int(start), int(stop), verbose=False)
        if self.muted:
            data = np.where(np.isin(self.rows, self.muted)[:, None], 0.0, data)
        data = np.asarray(data, dtype=np.float64).view()
        data.flags.writeable = False
        if check:
            require_finite(data, self.ch_names)
        return data

    def chunks(self, label: str = "engkit") -> Iterator[np.ndarray]:
        """Yield the recording in order, in pieces of bounded size, with a progress bar if long."""
        size = max(CHUNK_VALUES // len(self.all_names), 1)
        starts = range(0, self.n_times, size)
        for start in progress(starts, len(starts), label) if self.long else starts:
            yield self.read(start, start + size)

    def excerpts(
        self, n_times: int, pieces: int = 8, check: bool = True, skip_bad: bool = False
    ) -> list[np.ndarray]:
        """Return about ``n_times`` samples, spread evenly, as arrays ``(channels, times)``.

        A recording that is no longer comes whole, and windows come one by one. With ``skip_bad``,
        each lies in one of `good_stretches`.
        """
        if self.windowed:
            data = self.read(check=False)[
                :: max(self.n_windows * self.n_times // max(n_times, 1), 1)
            ]
            if check:
                require_finite(data, self.ch_names)
            return list(data)
        if not skip_bad:
            return [self.read(a, b, check) for a, b in spread([(0, self.n_times)], n_times, pieces)]
        if self.long and self._watched() not in self._memo:  # look no further if these are sound
            spans = spread(outside(self._marks(), 0, self.n_times), n_times, pieces)
            parts = [self._read_if_sound(a, b) for a, b in spans]
            if all(part is not None for part in parts):
                return [part for part in parts if part is not None]
        good = self.good_stretches()
        if dead := self._damage().dead:  # a dead contact has no noise level
            live = outside(
                [*dead, *outside(good, 0, self.n_times), *self._marks()], 0, self.n_times
            )
            good = live if total(live) >= min(total(good) / 10, n_times) else good
        return [self.read(a, b, check) for a, b in spread(good, n_times, pieces)]

    def good_stretches(self) -> list[tuple[int, int]]:
        """Return the first sample and the end of each usable stretch of the channels in view.

        ``BAD`` time, joins, NaN and dropouts cut a recording. Windows are never cut.
        """
        gaps, dead = self._damage()
        cuts = [*self._marks(), *gaps]
        if self._learning and total(union(dead)) < self.n_times / 2:
            cuts += dead
        return outside(cuts, 0, self.n_times)

    def _marks(self) -> Spans:
        if "marks" not in self._memo or self._data is None:  # a memo on disk outlasts annotations
            cuts = [(a, b) for a, b, label in self.episodes() if is_cut(label, b - a)]
            self._memo["marks"] = cuts
        return self._memo["marks"]

    def _watched(self) -> tuple[int, ...]:
        """Return the rows in view that can cut the recording."""
        rows, bads = [row for row in self.rows if row not in self.muted], self.bads
        rows = [row for row in rows if self.all_names[row] not in bads] or rows
        return tuple(cutting_rows(rows, self.all_types))

    def _read_if_sound(self, start: int, stop: int, margin: int = 0) -> np.ndarray | None:
        """Return the samples, unless there could be damage within ``margin`` of them."""
        margin += shortest_dropout(self.sfreq) + 1
        first = max(start - margin, 0)
        data, watched = self.read(first, stop + margin, check=False), self._watched()
        seen = data if len(watched) == len(data) else data[np.isin(self.rows, watched)]
        return None if suspicious(seen, self.sfreq) else data[:, start - first : stop - first]

    def _damage(self) -> Damage:
        rows = self._watched()
        if self.windowed or not rows:
            return Damage()
        if rows not in self._memo:
            self._memo[rows] = inherited(self.container, rows) or self.select(rows)._scan()
        damage = self._memo[rows]
        if self._told is not None and not self._told and any(damage):
            names = self.select(rows).ch_names
            refuse_empty_channels(damage, self._marks(), names, self.n_times)
            self._told["all"] = True
            for finding in findings(damage, self._marks(), names, self.sfreq, self.container):
                finding.warn()
        return damage

    def _scan(self) -> Damage:
        def ahead(row: int, start: int, stop: int) -> np.ndarray:
            return self.select([self.rows[row]]).read(start, stop, check=False)[0]

        watch = Watch(len(self.rows), self.sfreq, ahead)
        size = max(CHUNK_VALUES // 4 // len(self.all_names), 1)  # the watch copies each chunk
        rows, data = self.rows, self._data
        if data is not None and data.dtype == np.float64 and rows[-1] - rows[0] == len(rows) - 1:
            size = max(self.n_times, 1)  # a view, which costs no memory
        starts = range(0, self.n_times, size)
        for start in progress(starts, len(starts), "screening") if self.long else starts:
            watch.push(self.read(start, start + size, check=False))
        return excuse(watch, self.container, self.ch_names)

    def episodes(self) -> list[Episode]:
        """Return a `Raw`'s annotations in samples. Other containers have none."""
        raw = self.container
        if not isinstance(raw, mne.io.BaseRaw) or not len(raw.annotations):
            return []
        onsets = raw.annotations.onset - raw.first_time
        edges = np.rint(np.array([onsets, onsets + raw.annotations.duration]) * raw.info["sfreq"])
        starts, stops = np.clip(edges, 0, self.n_times).astype(int).tolist()
        labels = map(str, raw.annotations.description)
        return [Episode(*fields) for fields in zip(starts, stops, labels, strict=True)]


def _from_array(item: Any) -> Signal:
    expected = "a Raw, Epochs, a list of them, or an array (channels, times)"
    try:
        data = np.asarray(item)
    except ValueError as error:
        raise ValueError(f"Expected {expected}; the rows differ in length.") from error
    if data.dtype.kind not in "fiu" or not 1 <= data.ndim <= 3:
        hint = " Open a file with engkit.read." if data.dtype.kind == "U" else ""
        raise ValueError(
            f"Expected {expected} of real numbers; got {type(item).__name__} "
            f"with dtype {data.dtype} and shape {data.shape}.{hint}"
        )
    data = np.atleast_2d(data)
    if 0 in data.shape[:-1]:
        raise ValueError(f"The array of shape {data.shape} is empty. Give it at least one channel.")
    count = data.shape[-2]
    sfreq, names = (item.sfreq, item.ch_names) if isinstance(item, Windows) else (None, None)
    all_names = names or [f"ch{row}" for row in range(count)]
    return Signal(item, sfreq, all_names, ["seeg"] * count, bool(names), list(range(count)), data)


def _unwrap_one(item: Any) -> Signal:
    if isinstance(item, mne.io.BaseRaw):
        # get_data always copies, which alone costs more than the notch does.
        data = item._data if item.preload else None
    elif isinstance(item, mne.BaseEpochs):
        # Loading drops rejected epochs in place, so it is done on a copy.
        data = (item if item.preload else item.copy()).get_data(copy=False, verbose=False)
    else:
        return _from_array(item)
    names = list(item.ch_names)
    rows = list(range(len(names)))
    types = [mne.channel_type(item.info, row) for row in rows]
    memo = memo_of(item) if data is None else Memo()  # samples in memory may change at any time
    return Signal(item, float(item.info["sfreq"]), names, types, True, rows, data, (), memo)


def is_many(X: Any) -> bool:
    """Return whether ``X`` is a list of recordings, and not one recording."""
    if isinstance(X, np.ndarray):
        return X.dtype == object and X.ndim == 1
    if not isinstance(X, list | tuple):
        return False
    if not X or isinstance(X[0], mne.io.BaseRaw | mne.BaseEpochs | WholeRecording):
        return True
    return np.ndim(X[0]) >= 2


def unwrap(X: Signals) -> list[Signal]:
    """Return a `Signal` for each recording in ``X``.

    Parameters
    ----------
    X : Raw, Epochs, array or a list of them
        An array is ``(times,)``, ``(channels, times)`` or ``(windows, channels, times)``.
    """
    given: Any = X
    items = list(given) if is_many(X) else [X]
    if not items:
        raise ValueError("The list of recordings is empty. Give at least one.")
    return [_unwrap_one(item) for item in items]
