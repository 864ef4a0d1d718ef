"""The spikes of one recording."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import mne
import numpy as np
from numpy.typing import ArrayLike

import engkit.containers._spike_converters as convert
from engkit.containers._chunks import progress
from engkit.containers._signal import WholeRecording
from engkit.containers._types import RawLike
from engkit.containers._views import table_view

if TYPE_CHECKING:
    import pandas as pd
    from spikeinterface.core import BaseSorting

# The most spikes in one of `Spikes.batches`.
_BATCH = 8192


class Reader(Protocol):
    """Gets from the recording what is too large to hold for every spike."""

    def waveforms(self, samples: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """Return the waveforms of these spikes."""

    def measure(self, samples: np.ndarray, channels: np.ndarray) -> Store:
        """Return the waveforms and the detector's features of these spikes."""


class Store(NamedTuple):
    """The large per-spike arrays, and a reader for those that are not held."""

    waveforms: np.ndarray | None = None
    features: np.ndarray | None = None
    reader: Reader | None = None

    def take(self, rows: Any) -> Store:
        """Return the store of some of the spikes."""
        waveforms, features = (None if a is None else a[rows] for a in self[:2])
        return Store(waveforms, features, self.reader)


def _whole_numbers(name: str, values: Any, count: int | None = None) -> np.ndarray:
    array = np.asarray(values)
    whole = array.dtype.kind in "iu" or (
        array.dtype.kind == "f" and np.isfinite(array).all() and np.all(array == np.rint(array))
    )
    if not whole:
        hint = " For times in seconds, give np.rint(times * sfreq)." if name == "samples" else ""
        raise ValueError(f"{name} must be whole numbers; got dtype {array.dtype}.{hint}")
    if array.ndim == 0 and count is not None:
        return np.full(count, array, dtype=np.int64)
    if array.ndim != 1 or count not in (None, len(array)):
        raise ValueError(f"{name} must have one entry for each spike; got shape {array.shape}.")
    return array.astype(np.int64, copy=False)


def _rows(name: str, values: Any, count: int) -> np.ndarray:
    array = np.asarray(values)
    if array.ndim != 2 or len(array) != count:
        raise ValueError(f"{name} must have a row for each of {count} spikes; got {array.shape}.")
    return array


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Spikes(WholeRecording):
    """The spikes of one recording, ordered by sample and then by channel.

    ``spikes[mask]`` selects some, and ``dataclasses.replace(spikes, units=...)`` relabels them.

    Parameters
    ----------
    samples : array of int
        Each spike's largest peak, in samples from the start of the data, in any order.
    sfreq : float
        The rate at which the samples count.
    units : int or array of int
        Each spike's unit, or -1 if it is unsorted. No two channels share a unit.
    channels : int or array of int
        Each spike's channel, as an index into ``ch_names``.
    waveforms : array (spikes, times), optional
        The signal around each spike, on its own channel.
    peak_index : int, optional
        The column of ``waveforms`` that ``samples`` refers to. By default the middle one.
    ch_names : list of str, optional
        The channels that were searched. By default ``ch0``, ``ch1``, ...
    span : (int, int), optional
        The samples ``start:stop`` that were searched. By default the whole recording, or
        without one from 0 to the last spike.
    recording : Raw, optional
        The recording as the detector saw it, with its other channels. It is no copy, so do not
        crop it in place. A stream has none.
    features : array (spikes, features), optional
        What the detector measured of each spike.
    feature_names : tuple of str
        The names of those columns.

    Examples
    --------
    >>> Spikes([900, 120, 480], units=[0, 0, 1], sfreq=30_000).samples
    array([120, 480, 900])
    """

    samples: np.ndarray
    sfreq: float
    units: np.ndarray
    channels: np.ndarray
    peak_index: int
    ch_names: list[str]
    span: tuple[int, int]
    recording: Any
    feature_names: tuple[str, ...]
    _store: Store

    def __init__(
        self,
        samples: ArrayLike,
        *,
        sfreq: float,
        units: ArrayLike = -1,
        channels: ArrayLike = 0,
        waveforms: ArrayLike | None = None,
        peak_index: int | None = None,
        ch_names: Sequence[str] | None = None,
        span: tuple[int, int] | None = None,
        recording: RawLike | None = None,
        features: ArrayLike | None = None,
        feature_names: Sequence[str] = (),
        _store: Store | None = None,
    ) -> None:
        samples = _whole_numbers("samples", samples)
        count, store = len(samples), _store or Store()
        units = _whole_numbers("units", units, count)
        channels = _whole_numbers("channels", channels, count)
        if not 0 < sfreq < np.inf:
            raise ValueError(f"sfreq must be a number above 0; got {sfreq!r}.")
        if waveforms is not None:
            store = Store(_rows("waveforms", waveforms, count), store.features, store.reader)
        if features is not None:
            store = store._replace(features=_rows("features", features, count))
        if store.features is not None and len(feature_names) != store.features.shape[1]:
            feature_names = [f"feature{i}" for i in range(store.features.shape[1])]
        if peak_index is None:
            peak_index = 0 if store.waveforms is None else store.waveforms.shape[1] // 2
        if ch_names is None:
            ch_names = [f"ch{i}" for i in range(channels.max(initial=0) + 1)]
        if np.count_nonzero(channels.view(np.uint64) >= len(ch_names)):  # or negative
            raise ValueError(f"channels must be indices into ch_names, {list(ch_names)}.")
        order = samples * len(ch_names) + channels
        if np.count_nonzero(order[1:] < order[:-1]):
            order = np.argsort(order, kind="stable")
            samples, units, channels = samples[order], units[order], channels[order]
            store = store.take(order)
        end = getattr(recording, "n_times", samples[-1] + 1 if count else 0)
        start, stop = (0, end) if span is None else span
        if start > stop or (count and not start <= samples[0] <= samples[-1] < stop):
            raise ValueError(
                f"The spikes do not all lie in the span {start}:{stop}. Samples count from the "
                "start of the data; widen span=, or leave it out."
            )
        vars(self).update(
            samples=samples,
            sfreq=float(sfreq),
            units=units,
            channels=channels,
            peak_index=int(peak_index),
            ch_names=list(ch_names),
            span=(int(start), int(stop)),
            recording=recording,
            feature_names=tuple(feature_names),
            _store=store,
        )

    def __len__(self) -> int:
        return len(self.samples)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        raise ValueError(
            "Spikes are not an array. Use their samples or waveforms, or put a spike feature "
            "stage such as spike_wavelets after the detector."
        )

    def __repr__(self) -> str:
        return (
            f"<Spikes | {len(self)} spikes, {len(self.unit_ids)} units, "
            f"{len(self.ch_names)} channels, {self.duration:.4g} s at {self.sfreq:g} Hz>"
        )

    def _repr_html_(self) -> str:
        counts = self.to_data_frame().groupby(["channel", "unit"], observed=True).size()
        return table_view(repr(self), counts.reset_index(name="spikes"))

    def __getitem__(self, index: Any) -> Spikes:
        """Return the spikes chosen by a slice, a mask or indices. The span stays."""
        if isinstance(index, int | np.integer):
            index = [index]
        columns = {key: getattr(self, key)[index] for key in ("samples", "units", "channels")}
        columns["_store"], samples = self._store.take(index), columns["samples"]
        if samples.ndim != 1 or (samples[1:] <= samples[:-1]).any():
            return replace(self, **columns)
        part = object.__new__(type(self))  # still in order, so there is nothing to check
        vars(part).update(vars(self), **columns)
        return part

    @property
    def waveforms(self) -> np.ndarray:
        """The signal around each spike, ``(spikes, times)``; no columns if it is not known.

        For a long recording on disk it is read at each use, so select first, or use `batches`.
        """
        held, _, reader = self._store
        if held is not None:
            return held
        return reader.waveforms(self.samples, self.channels) if reader else np.empty((len(self), 0))

    @property
    def features(self) -> np.ndarray | None:
        """What the detector measured, ``(spikes, features)``. Too many to hold are recomputed."""
        held = self._store.features
        return self.load()._store.features if held is None and self.feature_names else held

    @property
    def times(self) -> np.ndarray:
        """The spikes' times in seconds from the start of the data."""
        return self.samples / self.sfreq

    @property
    def duration(self) -> float:
        """The length of the span in seconds."""
        return (self.span[1] - self.span[0]) / self.sfreq

    @property
    def unit_ids(self) -> np.ndarray:
        """The units that have a spike, in ascending order, without -1."""
        return np.unique(self.units[self.units >= 0])

    def load(self) -> Spikes:
        """Return these spikes with their waveforms and features in memory."""
        _, features, reader = self._store
        if reader is None:
            return self
        if features is None and self.feature_names:
            return replace(self, _store=reader.measure(self.samples, self.channels))
        return replace(self, _store=Store(self.waveforms, features))

    def batches(self, label: str = "spikes") -> Iterator[Spikes]:
        """Yield successive parts whose waveforms fit in memory: at least one, maybe empty.

        A progress bar with ``label`` shows if that takes long.
        """
        if len(self) <= _BATCH:
            yield self
            return
        edges = [*range(0, len(self), _BATCH), len(self)]
        parts = (self[start:stop] for start, stop in pairwise(edges))
        yield from progress(parts, len(edges) - 1, label) if self._store.reader else parts

    @classmethod
    def concatenate(cls, parts: Sequence[Spikes]) -> Spikes:
        """Join parts of one recording, such as the outputs of a `Stream`."""
        if not len(parts):
            raise ValueError("There are no parts to join. Give at least one, which may be empty.")
        first = parts[0]
        if any((p.sfreq, p.ch_names) != (first.sfreq, first.ch_names) for p in parts):
            raise ValueError("The parts differ in rate or channels. Join those of one recording.")
        filled = [part for part in parts if len(part)] or [first]
        first, reader = filled[0], filled[0]._store.reader
        shared = all(part._store.reader is reader for part in filled)
        arrays = []
        for key in ("waveforms", "features"):
            held = [getattr(part._store, key) for part in filled]
            if not shared:
                held = [getattr(part, key) for part in filled]
            arrays.append(None if any(a is None for a in held) else np.concatenate(held))
        columns: dict[str, Any] = {
            key: np.concatenate([getattr(part, key) for part in filled])
            for key in ("samples", "units", "channels")
        }
        span = min(part.span[0] for part in parts), max(part.span[1] for part in parts)
        store = Store(arrays[0], arrays[1], reader if shared else None)
        return replace(first, **columns, span=span, _store=store)

    def to_data_frame(self, copy: bool = True) -> pd.DataFrame:
        """Return a table: sample, time (s), channel (its name) and unit.

        Without ``copy`` it shares the samples and the units, which saves memory.
        """
        import pandas as pd

        channel = pd.Categorical.from_codes(self.channels, self.ch_names)
        columns = {"sample": self.samples, "time": self.times, "channel": channel}
        return pd.DataFrame({**columns, "unit": self.units}, copy=copy)

    def to_annotations(self) -> mne.Annotations:
        """Return `mne.Annotations` for ``raw.set_annotations``: ``unit/3`` or ``unsorted``."""
        return convert.to_annotations(self)

    def to_epochs(self, tmin: float = -0.001, tmax: float = 0.002) -> mne.EpochsArray:
        """Return `mne.Epochs`, one for each spike, with `to_data_frame` as metadata.

        They hold every channel of the recording from ``tmin`` to ``tmax`` seconds. Without a
        recording they hold `waveforms`, as one channel.
        """
        return convert.to_epochs(self, tmin, tmax)

    def to_spikeinterface(self) -> BaseSorting:
        """Return the sorted spikes as a SpikeInterface sorting, with a ``channel`` property."""
        return convert.to_spikeinterface(self)

    @classmethod
    def from_spikeinterface(
        cls, sorting: BaseSorting, recording: RawLike | None = None, segment: int | None = None
    ) -> Spikes:
        """Return the spikes of a SpikeInterface sorting, or of its ``segment``.

        Units keep their ids if all are whole numbers from 0 up, and are otherwise counted in
        order. A unit's channel is its ``channel`` property, or else that of the `Raw`
        ``recording`` on which it is largest. The waveforms are read from there when they are used.
        """
        arguments, reader = convert.from_spikeinterface(sorting, recording, segment)
        return cls(**arguments, _store=Store(reader=reader))
