"""Run a fitted pipeline on chunks as they arrive."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, is_classifier, is_regressor
from sklearn.utils.validation import check_is_fitted

from engkit.base import Processor, require_number
from engkit.base._channels import require_one_order, same_rate
from engkit.base._drift import LiveDrift
from engkit.base._steps import named_steps
from engkit.containers import Decisions, Estimates, Spikes
from engkit.containers._signal import cutting_rows, require_finite
from engkit.containers._spans import outside
from engkit.containers._windowing import within
from engkit.models._links import Link, Restarting, Windowed, gather
from engkit.models._live_gate import LiveGate
from engkit.models._pacing import PacedDrift, window_timing

# A window of spikes is answered within this many seconds, so older cuts can be forgotten.
_CUT_MEMORY = 60.0
# The weight of each push in the usual number of results.
_FOLLOWING = 0.1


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


def _without(processor: Any, step: Any, bads: list[str]) -> Processor:
    """Return the processor, once it knows which of its channels are bad and so hold zeros."""
    if not (bads := [name for name in bads if name in getattr(step, "ch_names_", [])]):
        return processor
    if hasattr(processor, "mark_bad"):
        processor.mark_bad(bads)
    elif not getattr(step, "channelwise", False) and getattr(step, "kind", None) != "detector":
        raise ValueError(f"it needs the bad channels {bads}; fit it again with them marked bad")
    return processor


def _open(
    name: str, step: Any, ch_names: list[str] | None, last: bool, track: bool, bads: list[str]
) -> Processor:
    try:
        if hasattr(step, "stream"):
            tracks = track and getattr(step, "tracks_drift", False)
            processor = step.stream(ch_names, track=True) if tracks else step.stream(ch_names)
            return processor if ch_names is None else _without(processor, step, bads)
        if ch_names is None:
            return _RowByRow(step, last)
        if getattr(step, "kind", None) == "feature":
            raise ValueError("it takes windows, so it belongs inside a WindowDecoder")
        raise ValueError("it has no stream method; derive it from a class in engkit.base")
    except ValueError as error:
        raise ValueError(
            f"Step {name!r} ({type(step).__name__}) cannot stream: {str(error).rstrip('.')}."
        ) from error


def _link(
    name: str, step: Any, ch_names: list[str] | None, last: bool, track: bool, bads: list[str]
) -> Link:
    reopen = partial(_open, name, step, ch_names, last, track, bads)
    processor = reopen()
    if ch_names is None:
        return Link(processor)
    if processor.ch_names is not None or getattr(step, "kind", None) == "detector":
        return Restarting(processor, reopen, step, len(ch_names))
    return Windowed(processor, step, len(ch_names))


class Stream:
    """Run a fitted pipeline live. However the signal is cut, the result is the offline one.

    NaN and dropouts give no decision and no spike, and NaN in a signal. The steps restart after
    them, and the sample clock runs on.

    Parameters
    ----------
    fitted : estimator
        A fitted `Pipeline`, a search over one, or one stage. The stream works on a copy.
    track : bool
        Let units follow slow drift in their waveforms, and a decoder a slow change of gain. The
        result then departs from the offline one.
    ch_names : list of str, optional
        The rows of the chunks. By default they are every channel seen in `fit`, in that order,
        or only those that the pipeline reads: the first chunk's height tells which.
    sfreq : float, optional
        The amplifier's calibrated rate, where it differs slightly from that of `fit`.
    bads : list of str
        Channels to do without, as ``info["bads"]`` says offline. Their rows may hold anything.

    Attributes
    ----------
    delay : float
        The most signal, in seconds, that can arrive after a sample, a spike or the start of a
        window before its result is returned. Computing time is not included, nor the wait to see
        whether a repeated value is a dropout.
    sfreq : float
        The sampling rate that the chunks must have.
    ch_names : list of str
        The rows that the chunks must have.
    """

    def __init__(
        self,
        fitted: BaseEstimator,
        track: bool = False,
        ch_names: list[str] | None = None,
        sfreq: float | None = None,
        bads: Sequence[str] = (),
    ) -> None:
        self._steps = copy.deepcopy(named_steps(fitted))
        if not self._steps:
            raise ValueError("Stream needs a fitted pipeline or stage; this one has no step.")
        first = self._steps[0][1]
        check_is_fitted(first)
        if track and not any(getattr(step, "tracks_drift", False) for _, step in self._steps):
            raise ValueError(
                "No step of this pipeline tracks drift: a decoder does so only if its training "
                "showed a band that no class reaches. Leave track off, and recalibrate instead."
            )
        self._track, self._closed, self._usual = track, False, 0.0
        self._bads = [bads] if isinstance(bads, str) else list(bads)
        known = [*getattr(first, "ch_names_in_", []), *(ch_names or [])]
        if unknown := [name for name in self._bads if name not in known]:
            raise ValueError(f"bads holds {unknown}, which are not among the channels {known}.")
        rates = (getattr(step, "sfreq_", None) for _, step in self._steps)
        trained = next(filter(None, rates), None)
        if sfreq is not None:
            require_number("sfreq", sfreq, above=0)
            if trained and not same_rate(sfreq, trained):
                raise ValueError(
                    f"The model was fitted at a sampling rate of {trained:g} Hz, but the stream "
                    f"has {sfreq:g} Hz. Fit again at this rate."
                )
        self.sfreq = sfreq or trained
        self._pace = sfreq / trained if sfreq and trained else 1.0
        self._start(list(getattr(first, "ch_names_in_", []) if ch_names is None else ch_names))
        self._may_narrow = ch_names is None

    def push(self, chunk: ArrayLike) -> Decisions | Estimates | Spikes | np.ndarray:
        """Take the next samples ``(channels, times)`` and return what has become final.

        The result has the offline type (`Decisions`, `Estimates`, `Spikes`), or is an array for
        a signal. It is often empty. A chunk that raises leaves the stream as it was.
        """
        data = self._checked(chunk)
        out = self._result(self._admit(data) or self._run([data[:, :0]]))
        count = 0 if isinstance(out, np.ndarray) else len(out)
        self._usual += _FOLLOWING * (count - self._usual)
        if count <= self._usual:  # a push with many results has had enough to do
            for drift in filter(None, self._drifts):
                drift.work()
        return out

    def skip(self, n_times: int = 0) -> Decisions | Estimates | Spikes | np.ndarray:
        """Declare ``n_times`` lost samples, or with 0 a join, and return what has become final.

        No result spans the cut, and later ones count the lost samples.
        """
        require_number("n_times", n_times, at_least=0, whole=True)
        none = self._checked(np.empty((len(self.ch_names), 0)), settles=False)
        out = self._admit(none, final=True)
        self._gate.skip(int(n_times))
        return self._result([*out, *self._gap(int(n_times)), *self._run([none])])

    def flush(self) -> Decisions | Estimates | Spikes | np.ndarray:
        """End the stream, and return the results that were waiting for later samples."""
        none = self._checked(np.empty((len(self.ch_names), 0)))
        out = self._admit(none, final=True)
        if self._cuts:  # a last stretch that is too short is one more gap
            out += self._run([None])
        out += self._run([none], final=True)
        self._closed = True
        for link, drift in zip(self._links, self._drifts, strict=True):
            if drift is not None:  # it may have put work off
                drift.push(None, getattr(link.processor, "failed", ()))
        return self._result(out)

    @property
    def unusable(self) -> bool:
        """Whether the latest input was NaN, a dropout or lost, so that no result comes of it."""
        return self._gate.unusable

    @property
    def _processors(self) -> list[Processor]:
        return [link.processor for link in self._links]

    def _start(self, ch_names: list[str]) -> None:
        links: list[Link] = []
        names: list[str] | None = ch_names
        self._drifts: list[LiveDrift | None] = []
        for index, (name, step) in enumerate(self._steps, start=1):
            last = index == len(self._steps)
            links.append(_link(name, step, names, last, self._track, self._bads))
            watches = names is not None and getattr(step, "summary_", None)
            own = getattr(links[-1].processor, "drift", None)
            self._drifts.append(own or (PacedDrift(step, names or []) if watches else None))
            names = links[-1].processor.ch_names
        read = {name for _, step in self._steps for name in getattr(step, "ch_names_", [])}
        self._read = [row for row, name in enumerate(ch_names) if name in read]
        first = self._steps[0][1]
        seen = (getattr(first, key, []) for key in ("ch_names_in_", "ch_types_in_"))
        types = dict(zip(*seen, strict=False))
        self._muted = [row for row in self._read if ch_names[row] in self._bads]
        good = [row for row in self._read if row not in self._muted]
        if self._muted and not good:
            raise ValueError("bads holds every channel that the pipeline reads. Leave some.")
        watched = cutting_rows(good, [types.get(name, "seeg") for name in ch_names])
        self._steady = [row for row in good if row not in watched]
        decides = any(isinstance(link, Windowed) for link in links)
        self._gate = LiveGate(ch_names, watched, self.sfreq, decides)
        self._links, self.ch_names, self._height = links, ch_names, len(names or [])
        self._clock = 0
        self._cuts: list[tuple[int, int]] = []
        self.delay = float(sum(processor.delay for processor in self._processors))
        self._spare: np.ndarray | None = None
        self._windows = None if self._track else window_timing(self._steps, links)

    def _checked(self, chunk: Any, settles: bool = True) -> np.ndarray:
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
        if narrow:
            for _, step in self._steps:
                require_one_order(step, read)
            lost = self._clock
            self._start(read)
            if lost:
                self.skip(lost)
        if self._steady:
            require_finite(data[self._steady], [self.ch_names[row] for row in self._steady])
        self._may_narrow = self._may_narrow and not settles
        if self._muted:
            data = data.astype(np.float64)
            data[self._muted] = 0.0
        return np.asarray(data, dtype=np.float64)

    def _admit(self, data: np.ndarray, final: bool = False) -> list[Any]:
        out = []
        for part, usable in self._gate.push(data, final):
            if usable:
                self._clock += part.shape[1]
            out += self._feed(part) if usable else self._gap(part.shape[1])
        return out + self._run([data[:, :0]]) if out and self._gate.unusable else out

    def _feed(self, part: np.ndarray) -> list[Any]:
        """Run usable samples. Those past what a due window needs wait, so its answer is sooner."""
        if self._windows is not None:
            size, step, wait = self._windows
            count = (self._clock - wait - size) % step
            if 0 < count < min(part.shape[1], step - wait):  # and the next window has not ended
                out = self._run([part[:, :-count]])
                self._spare = part[:, -count:].copy()
                return out
        return self._run([part])

    def _gap(self, n_times: int) -> list[Any]:
        start, self._clock = self._clock, self._clock + n_times
        oldest = start - (_CUT_MEMORY + self.delay) * (self.sfreq or 1)
        self._cuts = [cut for cut in self._cuts if cut[1] > oldest]
        if self._cuts and self._cuts[-1][1] == start:
            start = self._cuts.pop()[0]
        self._cuts.append((start, self._clock))
        return self._run([n_times])

    def _run(self, items: list[Any], final: bool = False) -> list[Any]:
        """Pass chunks, gaps (their lengths) and the end of a stretch (None) through the steps."""
        spare, self._spare = self._spare, None
        if spare is not None and isinstance(items[0], np.ndarray):
            items = [np.concatenate([spare, items[0]], axis=1), *items[1:]]
        elif spare is not None:
            items = [spare, *items]
        for link, drift in zip(self._links, self._drifts, strict=True):
            given, items = items, []
            for item in given:
                if drift is not None:
                    drift.push(item, getattr(link.processor, "failed", ()))
                if item is None:
                    items += [*link.end(), None]
                elif isinstance(item, int):
                    items += [*link.end(), *link.skip(item)]
                else:
                    items.append(link.push(item, final))
        return [item for item in items if item is not None]

    def _result(self, parts: list[Any]) -> Any:
        out = gather(parts, self._height)
        if self._pace != 1 and isinstance(out, Decisions | Estimates | Spikes):
            out = replace(out, sfreq=out.sfreq * self._pace)
        if not isinstance(out, Decisions | Estimates):
            return out
        if self._cuts and len(out) and not isinstance(self._links[-1], Windowed):
            # Windows over spikes cannot tell a gap from silence.
            scale = out.sfreq / (self.sfreq or out.sfreq)
            good = np.ceil(np.multiply(outside(self._cuts, 0, self._clock + 1), scale) - 1e-6)
            out = out[within(good.tolist(), out.start, out.stop[0] - out.start[0])]
        return out if out.delay == self.delay else replace(out, delay=self.delay)
