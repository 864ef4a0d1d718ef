"""The base of stages that find spikes in a signal."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple, Self, overload

import mne
import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from numpy.typing import ArrayLike
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from engkit.base._channels import ChannelStage
from engkit.base._reach import Overlap, Processor, Reach, Span
from engkit.containers import RawLike, Signal, Signals, is_many
from engkit.containers._chunks import CHUNK_VALUES, progress
from engkit.containers._snippets import cut, neighbours, read_snippets
from engkit.containers._spikes import Spikes, Store

# The most feature values held for a long recording on disk, and for one in memory.
_FEATURES_ON_DISK, _FEATURES_IN_MEMORY = 2**22, 2**26


class Detections(NamedTuple):
    """What `Detector.detect` finds on one channel, in any order.

    Attributes
    ----------
    samples : ndarray of int
        Each spike's largest peak, as an index into the signal that was given.
    units : ndarray of int, optional
        Each spike's unit, or -1. No two channels may share a unit.
    features : ndarray (spikes, features), optional
        The columns that `Detector.feature_names` names.
    """

    samples: np.ndarray
    units: np.ndarray | None = None
    features: np.ndarray | None = None


class Detector(TransformerMixin, ChannelStage):
    """Base of detectors: a `Raw`, an array or a list goes in, `Spikes` or a list comes out.

    Write `learn` and `detect`, and declare `reach`. The base cuts the waveforms, works through
    long recordings and streams one usable stretch at a time, and skips bad channels, and flat ones
    with a warning. An ``n_jobs`` parameter shares the channels among threads.

    Attributes
    ----------
    tracks_drift : bool
        Set on the class: whether it has `adapt`.
    flat_ : ndarray of bool
        The picked channels that were flat in `fit`. It is set before `learn` is called.
    gains_ : ndarray or None
        Set by `engkit.recalibrate`: each channel is divided by its gain before `detect` sees it.
    """

    kind: ClassVar[str] = "detector"
    tracks_drift: ClassVar[bool] = False
    tolerates_bads: ClassVar[bool] = True

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Check the parameters, and set fitted attributes from arrays ``(channels, times)``."""

    def learn_signals(self, signals: list[Signal], y: ArrayLike | None) -> None:
        """Call `learn`. Override this instead to read the recordings in another way."""
        self.learn(self.excerpts(signals))

    def detect(self, x: np.ndarray, channel: int) -> np.ndarray | Detections:
        """Return the samples of the spikes in ``x``, read-only ``(times,)``, or `Detections`.

        ``x`` is a stretch of the picked channel number ``channel``, and starts on the edge of a
        block of `reach`. What is found in its margins is discarded.
        """
        raise NotImplementedError

    def detect_channels(self, x: np.ndarray, channels: list[int]) -> Sequence[Any]:
        """Call `detect` on those rows of ``x``. Override this to share work between channels."""
        return [self.detect(x[channel], channel) for channel in channels]

    def reach(self) -> Reach | None:
        """Return the signal that settles whether a sample is a spike. None means all of it."""
        return None

    def waveform_samples(self) -> tuple[int, int]:
        """Return the samples of a waveform before and after its peak: 1 ms and 1.5 ms."""
        return round(0.001 * self.sfreq_), round(0.0015 * self.sfreq_)

    def feature_names(self) -> tuple[str, ...]:
        """Return the names of the features that `detect` gives, if it gives any."""
        return ()

    def adapt(self, spikes: Spikes) -> None:
        """Follow drift: a stream that tracks calls this on its own copy with each output."""

    @property
    def delay_(self) -> float:
        """The longest wait in seconds for a spike; infinite without a `reach`."""
        check_is_fitted(self, "ch_names_")
        reach = self._margins()
        return math.inf if reach is None else reach.wait / self.sfreq_

    def fit(self, X: Signals, y: ArrayLike | None = None) -> Self:
        """Record the rate and channels of ``X``, and learn from it."""
        signals = self._continuous(X, reset=True)
        self.flat_ = _flat(self.excerpts(signals))
        self._warn_flat(self.flat_)
        self.learn_signals(signals, y)
        self.summarise(signals)
        self.gains_: np.ndarray | None = None
        return self

    @overload
    def transform(self, X: RawLike | np.ndarray) -> Spikes: ...
    @overload
    def transform(self, X: Sequence[RawLike | np.ndarray]) -> list[Spikes]: ...
    def transform(self, X: Any) -> Any:
        """Return the `Spikes` of a recording, or a list of them for a list."""
        signals = self._continuous(X)
        results = [self._transform_one(signal) for signal in signals]
        self.check_drift(signals)
        return results if is_many(X) else results[0]

    def stream(self, ch_names: Sequence[str], track: bool = False) -> Processor:
        """Return a `Processor` for chunks that have the channels ``ch_names``."""
        reach = self._margins()
        if reach is None:
            raise ValueError("it declares no reach, so it needs the whole recording")
        if ch_names is None:
            raise ValueError("it takes a signal, which the step before it does not give")
        stage = copy.deepcopy(self) if track else self
        return _DetectorProcessor(stage, self.rows_in(ch_names), reach, track)

    def _continuous(self, X: Any, reset: bool = False) -> list[Signal]:
        signals = self.accept(X, reset=reset)
        for signal in signals:
            if signal.windowed:
                raise ValueError(
                    f"{type(self).__name__} takes a continuous recording: a Raw, an array "
                    "(channels, times) or a list of them. Got windows or Epochs."
                )
            reach = None if reset else self.reach()
            self.require_length(signal, max(reach.min_times if reach else 1, 2))
        return signals

    def _warn_flat(self, flat: np.ndarray) -> None:
        if flat.any():
            warnings.warn(
                f"Channels {np.array(self.ch_names_)[flat].tolist()} are flat, so they give no "
                "spikes. Check the electrodes, or mark the channels bad.",
                stacklevel=3,
            )

    def _margins(self) -> Reach | None:
        reach, (before, after) = self.reach(), self.waveform_samples()
        if reach is None:
            return None
        return replace(reach, past=max(reach.past, before), future=max(reach.future, after))

    def _read(self, signal: Signal, start: int, stop: int, stretch: tuple[int, int]) -> Span:
        """Return ``start:stop`` with the margins that its stretch has."""
        reach, (first, last) = self._margins(), stretch
        if reach:
            a, b = reach.widen(start - first, stop - first, last - first)
            first, last = first + a, first + b
        return Span(signal.read(first, last), first, start, stop)

    def _stretches(self, signal: Signal) -> list[tuple[int, int]]:
        least = max((self.reach() or Reach()).min_times, 2)
        return [(a, b) for a, b in signal.good_stretches() if b - a >= least]

    def _nothing(self, start: int, stop: int) -> Spikes:
        empty = self._search(Span(np.empty((len(self.ch_names_), 0)), 0, 0, 0))
        return replace(empty, span=(start, stop))

    def _search(self, span: Span, waveforms: bool = True, threads: bool = True) -> Spikes:
        """Return the spikes that are due in a span."""
        live: list[int] = []
        if (gains := getattr(self, "gains_", None)) is not None:
            span = span._replace(data=span.data / gains[:, None])
        if span.stop > span.start:
            x, dead = span.data, self.flat_.copy()
            for row in (x[:, 0] == x[:, -1]).nonzero()[0]:  # a contact at its rail is no spike
                dead[row] |= (x[row] == x[row, 0]).all()
            live = (~dead).nonzero()[0].tolist()
        n_jobs = getattr(self, "n_jobs", None) if threads else None
        if n_jobs and (jobs := min(effective_n_jobs(n_jobs), len(live))) > 1:
            calls = (delayed(self.detect)(span.data[channel], channel) for channel in live)
            results = Parallel(jobs, require="sharedmem")(calls)
        else:
            results = self.detect_channels(span.data, live) if live else []
        found = [r if isinstance(r, Detections) else Detections(np.asarray(r)) for r in results]
        none, names = np.empty(0, dtype=np.int64), self.feature_names()
        channels = np.array(live, dtype=np.int64).repeat([len(f.samples) for f in found])
        found = [f for f in found if len(f.samples)]
        at = np.concatenate([none, *(f.samples for f in found)])
        labels = [np.full(len(f.samples), -1) if f.units is None else f.units for f in found]
        keep = ((at >= span.start - span.offset) & (at < span.stop - span.offset)).nonzero()[0]
        keep = keep[at[keep].argsort(kind="stable")]
        at, channels, (before, after) = at[keep], channels[keep], self.waveform_samples()
        features = None
        if names:
            tables: Any = [f.features for f in found] or [np.empty((0, len(names)), np.float32)]
            features = _take(tables, keep)
        return Spikes(
            at + span.offset,
            sfreq=self.sfreq_,
            units=np.concatenate([none, *labels])[keep],
            channels=channels,
            waveforms=cut(span.data, at, channels, before, after) if waveforms else None,
            peak_index=before,
            ch_names=self.ch_names_,
            span=(span.start, span.stop),
            features=features,
            feature_names=names,
        )

    def _transform_one(self, signal: Signal) -> Spikes:
        reach, n_times = self._margins(), signal.n_times
        size = n_times
        if reach:
            size = max(CHUNK_VALUES // len(signal.all_names) // reach.step, 1) * reach.step
        blocks = [
            (start, min(start + size, last), (first, last))
            for first, last in self._stretches(signal)
            for start in range(first, last, size)
        ]
        room = _FEATURES_ON_DISK if signal.long else _FEATURES_IN_MEMORY
        parts: list[Spikes] = []
        died = ~self.flat_ & ~np.isin(signal.rows, signal.muted) & bool(blocks)
        for block in progress(blocks, len(blocks), "detecting") if signal.long else blocks:
            span = self._read(signal, *block)
            if died.any() and (died & _flat([span.data[:, ::64]])).any():  # a glance first
                died &= _flat([span.data])
            else:
                died[:] = False
            part = self._search(span, waveforms=not signal.long)
            parts.append(part)
            room -= len(part) * len(part.feature_names)
            if room < 0:
                parts = [_without_features(part) for part in parts]
        self._warn_flat(died)
        parts = parts or [self._nothing(0, n_times)]
        spikes = parts[0] if len(parts) == 1 else Spikes.concatenate(parts)
        store = spikes._store
        if signal.long or room < 0:
            # Copies, so that refitting the stage or cropping the input leaves the result alone.
            signal = copy.deepcopy(signal) if signal.long else signal
            store = store._replace(reader=_OnDemand(copy.deepcopy(self), signal))
        raw = signal.container if isinstance(signal.container, mne.io.BaseRaw) else None
        sfreq = signal.sfreq or self.sfreq_
        return replace(spikes, sfreq=sfreq, span=(0, n_times), recording=raw, _store=store)


def _take(tables: list[np.ndarray], rows: np.ndarray) -> np.ndarray:
    """Return ``np.concatenate(tables)[rows]``, without copying large tables twice."""
    if len(tables) == 1 and len(rows) and np.all(np.diff(rows) == 1):
        return tables[0][rows[0] : rows[-1] + 1]
    if sum(table.size for table in tables) < 2**16:  # then the calls cost more than a copy
        return np.concatenate(tables)[rows]
    out, first = np.empty((len(rows), tables[0].shape[1]), tables[0].dtype), 0
    for table in tables:
        mine = (rows >= first) & (rows < first + len(table))
        out[mine] = table[rows[mine] - first]
        first += len(table)
    return out


def _without_features(spikes: Spikes) -> Spikes:
    store = spikes._store
    return spikes if store.features is None else replace(spikes, _store=Store(store.waveforms))


def _flat(excerpts: list[np.ndarray]) -> np.ndarray:
    """Return which channels vary by no more than rounding.

    A filter turns an offset into rounding errors and hides their scale, hence the other
    channels' scale, and a floor that no recording in volts comes near.
    """
    high = np.max([x.max(axis=1) for x in excerpts], axis=0)
    low = np.min([x.min(axis=1) for x in excerpts], axis=0)
    spread = high - low
    return spread <= np.maximum(1e-10 * np.maximum(high, -low), max(1e-11 * spread.max(), 1e-13))


class _OnDemand:
    """Reads the waveforms and features of a long recording when they are asked for."""

    def __init__(self, detector: Detector, signal: Signal) -> None:
        self.detector, self.signal = detector, signal
        self.stretches = detector._stretches(signal)

    def _by_stretch(self, samples: np.ndarray) -> list[tuple[slice, tuple[int, int]]]:
        """Divide ascending samples among the stretches."""
        edges = [0, *np.searchsorted(samples, [a for a, _ in self.stretches[1:]]), len(samples)]
        pairs = zip(pairwise(edges), self.stretches, strict=False)
        return [(slice(a, b), stretch) for (a, b), stretch in pairs if b > a]

    def waveforms(self, samples: np.ndarray, channels: np.ndarray) -> np.ndarray:
        sizes = self.detector.waveform_samples()
        parts = [np.empty((0, sum(sizes) + 1))]
        for mine, stretch in self._by_stretch(samples):
            parts.append(read_snippets(self.signal, samples[mine], channels[mine], *sizes, stretch))
        waveforms, gains = np.concatenate(parts), getattr(self.detector, "gains_", None)
        return waveforms if gains is None else waveforms / gains[channels, None]

    def measure(self, samples: np.ndarray, channels: np.ndarray) -> Store:
        detector, height = self.detector, len(self.signal.rows)
        parts = [detector._nothing(0, 0)]
        runs = [
            (slice(mine.start + run.start, mine.start + run.stop), stretch)
            for mine, stretch in self._by_stretch(samples)
            for run in neighbours(self.signal, samples[mine])
        ]
        for run, stretch in runs:
            span = detector._read(self.signal, samples[run][0], samples[run][-1] + 1, stretch)
            found = detector._search(span)
            keys = found.samples * height + found.channels
            wanted = samples[run] * height + channels[run]
            if not np.isin(wanted, keys).all():
                raise ValueError("The spikes or their recording were changed. Detect them again.")
            parts.append(found[np.searchsorted(keys, wanted)])
        return Spikes.concatenate(parts)._store


class _DetectorProcessor:
    ch_names: list[str] | None = None

    def __init__(self, stage: Detector, rows: list[int], reach: Reach, track: bool) -> None:
        self.stage, self.rows, self.buffer, self.track = stage, rows, Overlap(reach), track
        self.delay = stage.delay_
        self.nothing = stage._nothing(0, 0)

    def restart(self) -> None:
        """Forget the signal at a cut, but keep what tracking has learnt."""
        self.buffer = Overlap(self.buffer.reach)

    def push(self, chunk: np.ndarray, final: bool = False) -> Spikes:
        span = self.buffer.push(chunk.take(self.rows, 0), final)
        if span is None:
            return replace(self.nothing, span=(self.buffer.done, self.buffer.done))
        # Starting threads takes longer than searching a live chunk.
        spikes = self.stage._search(span, threads=span.data.size > 2**18)
        if self.track and len(spikes):
            self.stage.adapt(spikes)
        return spikes
