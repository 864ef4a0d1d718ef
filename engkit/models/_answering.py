"""Answer the windows of one recording or stream, without the contacts that have failed."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from engkit.base import Overlap, Reach
from engkit.base._telling import tell
from engkit.containers import Finding, Signal
from engkit.containers._origin import origin_of
from engkit.containers._windowing import cut
from engkit.models._contacts import Contacts
from engkit.models._memory import Reduced, do_without
from engkit.models._tracking import GainTracker

# For each model: its estimator, and that estimator's refits by the contacts that they do without.
_REFITS: WeakKeyDictionary = WeakKeyDictionary()
_MOST_REFITS, _PROBES = 32, 4

_WORDS = {"dead": "has died", "noise": "has turned to noise", "marked": "is marked bad"}


def reduced_model(model: Any, out: np.ndarray) -> Reduced | None:
    """Return the model's estimator without the contacts ``out``, or None if there is none."""
    owner, refits = _REFITS.get(model, (None, {}))
    if owner is not model.estimator_ or len(refits) > _MOST_REFITS:
        _, refits = _REFITS[model] = model.estimator_, {}
    if out.tobytes() not in refits:
        probe = np.random.default_rng(0).standard_normal((_PROBES, len(out), model.size_))
        if model.contacts_:  # at the usual level, which is above any floor of the features
            probe *= np.exp(model.contacts_["mean"])[:, None] * 2.0 ** np.c_[:_PROBES][..., None]
        refits[out.tobytes()] = do_without(model.estimator_, model.memory_, model._wrap(probe), out)
    return refits[out.tobytes()]


class Answerer:
    """Runs a windowed model's estimator on successive windows.

    Parameters
    ----------
    model : WindowModel
        Fitted.
    told : set of str
        The contacts that the user has heard of. It is added to.
    signal : Signal, optional
        The recording, if it is no stream.
    """

    def __init__(self, model: Any, told: set[str], signal: Signal | None = None) -> None:
        self.model, self.told, self.gains = model, told, model.gains_
        origin = signal and origin_of(signal.container)
        self.recording = origin.path.name if origin else None
        self.mark([])

    def mark(self, bads: Sequence[str]) -> None:
        """Do without these contacts, from the first window on."""
        model = self.model
        marked = np.array([name in bads or name in model.left_out_ for name in model.ch_names_])
        bads = [name for name in model.ch_names_ if name in bads and name not in model.left_out_]
        if bads and (marked.all() or reduced_model(model, marked) is None):
            raise ValueError(
                f"{type(model).__name__} was fitted on channels {bads}, which this recording marks "
                f"bad, and cannot do without them: {self._obstacle()}. Mark them bad in the "
                "training data too, and fit again."
            )
        self.contacts = Contacts(model.contacts_, marked, model.step_ / model.sfreq_)
        for name in bads:
            self._tell(name, "marked", None, True)

    def answer(self, start: np.ndarray, data: np.ndarray) -> Any:
        """Return the answers for the next windows ``(windows, channels, times)``."""
        model = self.model
        if self.gains is not None:
            data = data / self.gains[:, None]
        out = self.contacts.follow(start, data)
        if not out.any():
            return model._answer(start, model.estimator_, model._wrap(data))
        edges = [0, *np.flatnonzero((out[1:] != out[:-1]).any(axis=1)) + 1, len(out)]
        parts = [self._answer_without(start[a:b], data[a:b], out[a]) for a, b in pairwise(edges)]
        return parts[0].concatenate(parts)

    def _answer_without(self, start: np.ndarray, data: np.ndarray, out: np.ndarray) -> Any:
        model = self.model
        reduced = reduced_model(model, out) if out.any() else None
        for row, (how, at) in self.contacts.events.items():
            if out[row]:
                self._tell(model.ch_names_[row], how, at / model.sfreq_, reduced is not None)
        if reduced is None:
            return model._answer(start, model.estimator_, model._wrap(data))
        muted = model._wrap(np.where(out[:, None], 0.0, data))
        return model._answer(start, *reduced.prepare(muted))

    def _obstacle(self) -> str:
        if not self.model.memory_:
            return "it keeps no table of its training features"
        return "its features, or the steps after them, need every contact"

    def _tell(self, name: str, how: str, at: float | None, copes: bool) -> None:
        if name in self.told:
            return
        self.told.add(name)
        text = f"The contact {_WORDS[how]}, so the model carries on without it."
        remedy = "Check it. Recalibrate the model with it marked bad to leave it out for good."
        if not copes:
            text = f"The contact {_WORDS[how]}, and the answers are unreliable: {self._obstacle()}."
            remedy = "Mark it bad in the training data, and fit again."
        tell(Finding("failed contact", text, remedy, self.recording, name, at))


class WindowProcessor:
    """A windowed model in a stream. It leaves out the windows that hold NaN."""

    ch_names: list[str] | None = None

    def __init__(self, model: Any, ch_names: Sequence[str], track: bool = False) -> None:
        self.model, self.rows, self.failed = model, model.rows_in(ch_names), set(model.left_out_)
        self.drift = GainTracker(model, ch_names) if track else None  # the stream feeds it
        self.buffer = Overlap(Reach(future=model.size_ - model.step_, step=model.step_))
        self.answerer = Answerer(model, self.failed)
        self.followers = self._open_followers()
        self.delay = model.size_ / model.sfreq_ + sum(f.delay for f in self.followers)
        self.nothing = model._answer(np.empty(0, dtype=np.int64))
        self.running = False  # whether the followers have had a window since the last gap

    def mark_bad(self, ch_names: Sequence[str]) -> None:
        """Do without these channels."""
        self.answerer.mark(ch_names)

    def push(self, chunk: np.ndarray, final: bool = False) -> Any:
        """Return the answers that have become final."""
        model = self.model
        span = self.buffer.push(chunk[self.rows])  # never final: a partial window is dropped
        if span is None:
            return self._follow(self.nothing, final)
        if self.drift is not None:
            self.answerer.gains = self.drift.gains * (1.0 if model.gains_ is None else model.gains_)
        start = np.arange(span.start, span.stop, model.step_)
        data = cut(span.data, start - span.offset, model.size_)
        if not np.isnan(span.data).any():
            return self._follow(self.answerer.answer(start, data), final)
        lost, parts = np.isnan(data).any(axis=(1, 2)), [self._follow(self.nothing, False)]
        for a, b in pairwise([0, *np.flatnonzero(np.diff(lost)) + 1, len(lost)]):
            if not lost[a]:
                result = self.answerer.answer(start[a:b], data[a:b])
                parts.append(self._follow(result, final and b == len(lost)))
            elif self.running:
                parts.append(self._follow(self.nothing, True))
                self.followers, self.running = self._open_followers(), False
        return parts[0].concatenate(parts)

    def _follow(self, result: Any, final: bool) -> Any:
        self.running = self.running or len(result) > 0
        for follower in self.followers:
            result = follower.push(result, final)
        return result

    def _open_followers(self) -> list[Any]:
        for name, step in self.model._followers():
            if not hasattr(step, "stream"):
                raise ValueError(f"its smoother {name!r} has no stream method")
        return [step.stream(None) for _, step in self.model._followers()]
