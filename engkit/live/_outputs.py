"""A model's results as LSL streams, as words and as a job's files."""

from collections import deque
from contextlib import AbstractContextManager
from typing import Any

import mne
import numpy as np
from sklearn.base import BaseEstimator

from engkit.base import named_steps
from engkit.containers import Decisions, Estimates, Spikes
from engkit.jobs._job import Job
from engkit.jobs._parts import cell
from engkit.live._lsl import Lsl
from engkit.models._stream import Stream


class Output:
    """One kind of result: how it is timed, sent, shown and joined.

    Attributes
    ----------
    noun : str
        What one result is called.
    outlet : pylsl.StreamOutlet
        Where the results go, once it is set.
    """

    noun = "result"
    outlet: Any = None

    def __init__(self, empty: Any, stream: Stream, model: BaseEstimator) -> None:
        self.empty, self.sfreq = empty, float(stream.sfreq or 0)

    def open(self, lsl: Lsl, name: str) -> AbstractContextManager[Any]:
        """Return the context in which an outlet for such results is open."""
        raise NotImplementedError

    def samples(self, result: Any) -> np.ndarray:
        """Return the input's sample to which each of the next results belongs."""
        return result.stop * (self.sfreq / result.sfreq) - 1

    def after(self, result: Any, count: int) -> Any:
        """Return all but the first ``count`` results."""
        return result[count:]

    def send(self, result: Any, stamps: np.ndarray) -> None:
        """Publish results."""
        raise NotImplementedError

    def withdraw(self, state: str, stamp: float) -> None:
        """Tell a reader that holds the last result that it no longer stands."""

    def words(self, result: Any) -> str:
        """Return the present result, given the next ones, which may be none; or nothing new."""
        raise NotImplementedError

    def joined(self, parts: list[Any]) -> Any:
        """Return successive results as `Job.output` would give them."""
        return self.empty.concatenate(parts)

    def files(self, job: Job, parts: list[Any]) -> dict[str, Any]:
        """Return a job's files for successive results, of which there may be none."""
        return job.files(self.joined(parts or [self.empty]))


class _Labels(Output):
    noun = "decision"

    def open(self, lsl: Lsl, name: str) -> AbstractContextManager[Any]:
        return lsl.outlet(name, "Markers", ["label"], "string")

    def send(self, result: Decisions, stamps: np.ndarray) -> None:
        for label, stamp in zip(result.labels, stamps, strict=True):
            self.outlet.push_sample([str(label)], stamp)

    def withdraw(self, state: str, stamp: float) -> None:
        self.outlet.push_sample([f"BAD_{state}"], stamp)  # no class can have such a name

    def words(self, result: Decisions) -> str:
        return cell(str(result.labels[-1])) if len(result) else ""


class _Values(Output):
    noun = "estimate"

    def __init__(self, empty: Estimates, stream: Stream, model: BaseEstimator) -> None:
        super().__init__(empty, stream, model)
        self.labels = [name for name in empty.to_data_frame() if name.startswith("value")]

    def open(self, lsl: Lsl, name: str) -> AbstractContextManager[Any]:
        return lsl.outlet(name, "Estimates", self.labels, "double64")

    def send(self, result: Estimates, stamps: np.ndarray) -> None:
        self.outlet.push_chunk(result.values.reshape(len(result), -1), stamps.tolist())

    def withdraw(self, state: str, stamp: float) -> None:
        self.outlet.push_sample([np.nan] * len(self.labels), stamp)

    def words(self, result: Estimates) -> str:
        return ", ".join(f"{value:.4g}" for value in result.values[-1:].ravel())


class _Spikes(Output):
    noun = "spike"

    def __init__(self, empty: Spikes, stream: Stream, model: BaseEstimator) -> None:
        super().__init__(empty, stream, model)
        self._recent: deque[tuple[int, int]] = deque()

    def open(self, lsl: Lsl, name: str) -> AbstractContextManager[Any]:
        return lsl.outlet(name, "Spikes", ["channel", "unit"], "int32")

    def samples(self, result: Spikes) -> np.ndarray:
        return result.samples * (self.sfreq / result.sfreq)

    def send(self, result: Spikes, stamps: np.ndarray) -> None:
        self.outlet.push_chunk(np.column_stack([result.channels, result.units]), stamps.tolist())

    def words(self, result: Spikes) -> str:
        if len(result):
            self._recent.append((result.span[1], len(result)))
        while self._recent and self._recent[0][0] <= result.span[1] - result.sfreq:
            self._recent.popleft()
        return f"{sum(count for _, count in self._recent)} spikes/s"


class _Signal(Output):
    noun = "sample"

    def __init__(self, empty: np.ndarray, stream: Stream, model: BaseEstimator) -> None:
        super().__init__(empty, stream, model)
        names = stream._processors[-1].ch_names
        if names is None:
            raise ValueError(
                "This pipeline gives a table. End it in a filter, a detector, a sorter or a "
                "windowed model to run it live."
            )
        self._done, self._ratio = 0, 1.0
        for _, step in named_steps(model):
            if (reach := step.reach() if hasattr(step, "reach") else None) and reach.step_out:
                self._ratio *= reach.step_out / reach.step
        self.info = mne.create_info(list(names), self.sfreq * self._ratio, "seeg", verbose=False)

    def open(self, lsl: Lsl, name: str) -> AbstractContextManager[Any]:
        return lsl.outlet(name, "ENG", self.info.ch_names, "float32", self.info["sfreq"])

    def samples(self, result: np.ndarray) -> np.ndarray:
        start, self._done = self._done, self._done + result.shape[1]
        return np.arange(start, self._done) / self._ratio

    def after(self, result: np.ndarray, count: int) -> np.ndarray:
        return result[:, count:]

    def send(self, result: np.ndarray, stamps: np.ndarray) -> None:
        steady = abs((stamps[-1] - stamps[0]) * self.info["sfreq"] - len(stamps) + 1) < 0.5
        self.outlet.push_chunk(result.T, float(stamps[-1]) if steady else stamps.tolist())

    def words(self, result: np.ndarray) -> str:
        if not result.shape[1]:
            return ""
        return "RMS " + ", ".join(f"{x:.2g}" for x in np.sqrt(np.mean(result[:4] ** 2, axis=1)))

    def joined(self, parts: list[np.ndarray]) -> mne.io.RawArray:
        data = np.concatenate(parts, axis=1)
        data = data if data.shape[1] else np.zeros((len(data), 1))  # MNE has no empty Raw
        return mne.io.RawArray(data, self.info, verbose=False)


def output_of(stream: Stream, model: BaseEstimator) -> Output:
    """Return the output for what a new stream gives."""
    empty = stream.push(np.empty((len(stream.ch_names), 0)))
    kinds: dict[type, type[Output]] = {Decisions: _Labels, Estimates: _Values, Spikes: _Spikes}
    return kinds.get(type(empty), _Signal)(empty, stream, model)
