"""Feed what arrives to the model, and publish its results and the state of its input."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from engkit.containers import Decisions, Estimates, Finding, Spikes
from engkit.jobs._parts import cell
from engkit.live._clock import Stamps
from engkit.live._folder import Folder
from engkit.live._health import Health
from engkit.live._inbox import Chunk, Gap, Item, Silence
from engkit.live._matching import Match
from engkit.live._outputs import Output
from engkit.live._receiver import Receiver
from engkit.models._stream import Stream

State: TypeAlias = Literal["waiting", "ok", "behind", "unusable", "missing", "ended"]

# Samples that have waited this many seconds mean that the model, or the callback, is behind.
_BEHIND = 0.5
# The state is published at least this often, in seconds, so that silence means a fault.
HEARTBEAT = 0.25
# The most seconds of signal in one push, so that results keep coming during a backlog.
_LONGEST_PUSH = 0.5
# Latencies are counted in bins of 2%, so that their memory does not grow.
_BIN = math.log(1.02)


@dataclass(frozen=True, eq=False)
class Update:
    """What a callback gets: with each new result or state, and a few times a second.

    ``str(update)`` is the line that the terminal shows.

    Attributes
    ----------
    state : str
        ``"ok"``, or ``"behind"`` if the results are late. With ``"waiting"``, ``"unusable"``,
        ``"missing"`` and ``"ended"`` there are none, and the last one no longer stands.
    result : Decisions, Estimates, Spikes or ndarray
        What has just become final, as `Stream.push` gives it. It is often empty.
    stamps : ndarray
        Each result's time on the input's LSL clock. That of a window is its last sample's.
    time : float
        The seconds of signal so far, with the gaps.
    backlog : float
        The seconds for which the latest samples waited for the model.
    latency : float
        The seconds that the latest result took beyond the model's delay; NaN before the first.
    findings : tuple of Finding
        Those that are new.
    current : str
        The result that stands, in a few words.
    """

    state: State
    result: Decisions | Estimates | Spikes | np.ndarray
    stamps: np.ndarray
    time: float
    backlog: float
    latency: float
    findings: tuple[Finding, ...]
    current: str

    def __str__(self) -> str:
        latency = "-" if math.isnan(self.latency) else f"{1000 * self.latency:.0f} ms"
        return (
            f"{self.time:7.1f} s  {self.state:<8}  {cell(self.current) or '-':<14}  "
            f"backlog {1000 * self.backlog:.0f} ms  latency {latency}"
        )


@dataclass(eq=False)
class Session:
    """One run, from its first sample on. Findings are given as warnings.

    Attributes
    ----------
    news : list of Finding
        Filled by the caller with what was warned of, and emptied into the updates.
    n_times, n_results, skipped : int
        The samples so far, the results, and the samples that the model was too slow for.
    """

    stream: Stream
    output: Output
    match: Match
    receiver: Receiver
    health: Health
    folder: Folder | None
    status: Any
    now: Callable[[], float]
    callback: Callable[[Update], object] | None
    news: list[Finding]

    def __post_init__(self) -> None:
        self.state: State = "waiting"
        self.n_times = self.n_results = self.skipped = 0
        self.worst_backlog = 0.0
        self._sfreq = self.match.source.sfreq
        self._stamps = Stamps(self._sfreq, self.stream.delay + 30)
        self._latencies = Counter[int]()
        self._fresh = 0  # results of earlier samples come from before a gap
        self._backlog, self._latency, self._current = 0.0, math.nan, ""
        self._beat, self._stamp, self._stamped = -math.inf, self.now(), self.now()

    def handle(self, items: list[Item]) -> None:
        """Work through what has arrived."""
        chunks: list[Chunk] = []
        length = 0
        for item in items:
            if chunks and (not isinstance(item, Chunk) or length > _LONGEST_PUSH * self._sfreq):
                self._push(chunks)
                chunks, length = [], 0
            if isinstance(item, Chunk):
                chunks.append(item)
                length += item.data.shape[1]
            elif isinstance(item, Gap):
                self._gap(item)
            elif isinstance(item, Silence):
                if item.gone and self.n_times:
                    self._give(self.stream.skip())
                    self.match.check_again()
                self._enter("missing")
            elif isinstance(item, Finding):
                item.warn()
            else:
                raise item
        if chunks:
            self._push(chunks)
        if self.now() - self._beat >= HEARTBEAT:
            self._announce()
        if self.folder:
            self.folder.save_results()

    def finish(self) -> None:
        """Give the results that were waiting for later samples."""
        if self.n_times:
            self._give(self.stream.flush())

    def end(self, quietly: bool) -> None:
        """Publish that the run is over; ``quietly`` without calling back."""
        self.callback = None if quietly else self.callback
        if self.folder:
            self.folder.save_results(at_once=True)
        self._enter("ended")

    def latency(self, share: float) -> float:
        """Return the seconds within which this share of the results came."""
        left = share * self._latencies.total()
        for index, count in sorted(self._latencies.items()):
            if (left := left - count) <= 0:
                return math.exp(index * _BIN)
        return math.nan

    def _push(self, chunks: list[Chunk]) -> None:
        data, start = np.concatenate([chunk.data for chunk in chunks], axis=1), self.n_times
        for chunk in chunks:
            self.n_times += chunk.data.shape[1]
            self._stamps.add(self.n_times - 1, chunk.stamp)
        self._stamp, self._stamped = chunks[-1].stamp, self.now()
        self._backlog = max(self._stamped - chunks[0].arrived, 0.0)
        self.worst_backlog = max(self.worst_backlog, self._backlog)
        if not self.match.check_size(data):
            self._enter("unusable")
            self._give(self.stream.skip(data.shape[1]))
            self._fresh = self.n_times
            return
        self.health.push(data[self.match.good], start)
        # Any of these samples may complete a result, so the latency counts from the oldest.
        oldest = chunks[0].stamp - (chunks[0].data.shape[1] - 1) / self._sfreq
        oldest = min(oldest + self.receiver.shift, chunks[0].arrived)  # a fast replay stamps ahead
        # Cut after the last NaN, so that a short gap is published too.
        broken = np.flatnonzero(~np.isfinite(data).all(axis=0))
        for part in np.split(data, broken[-1:] + 1, axis=1):
            if not part.shape[1]:
                continue
            result, start = self.stream.push(part), start + part.shape[1]
            if not self.stream.unusable:
                self._enter(self._pace())
            self._give(result, oldest)
            if self.stream.unusable:
                self._fresh = start
                self._enter("unusable")

    def _pace(self) -> State:
        if self._backlog <= (_BEHIND / 2 if self.state == "behind" else _BEHIND):
            return "ok"
        if self.state != "behind":
            text = f"The results are {self._backlog:.1f} s late."
            self._warn_slow("behind", text, self._backlog)
        return "behind"

    def _gap(self, gap: Gap) -> None:
        if gap.skipped:  # what waits for these samples is as stale as they are
            seconds = gap.n_times / self._sfreq
            self.skipped += gap.n_times
            self._enter("missing")
            self._warn_slow("skipped", f"{seconds:.1f} s were skipped to catch up.", seconds)
        self.n_times += gap.n_times
        self._stamp += gap.n_times / self._sfreq
        self._stamped = self.now()
        self._stamps.add(self.n_times - 1, self._stamp)
        self._give(self.stream.skip(gap.n_times))
        self._fresh = self.n_times
        self._enter("missing")

    def _warn_slow(self, kind: str, text: str, size: float) -> None:
        remedy = "Close other programs, check the link, or use a lighter model or callback."
        Finding(kind, text, remedy, start=self.n_times / self._sfreq, size=size, unit="s").warn()

    def _give(self, result: Any, since: float | None = None) -> None:
        """Save results, and publish those that the input's state has not overtaken."""
        output, samples = self.output, self.output.samples(result)
        self.n_results += len(samples)
        if self.folder and len(samples):
            self.folder.add_result(result)
        if self.state not in ("ok", "behind"):
            return
        if stale := int(np.searchsorted(samples, self._fresh)):
            result, samples = output.after(result, stale), samples[stale:]
        self._current = output.words(result) or self._current
        if len(samples):
            stamps = self._stamps.of(samples)
            output.send(result, stamps)
            if since is not None:
                self._latency = max(self.now() - since, 1e-6)
                self._latencies[math.ceil(math.log(self._latency) / _BIN)] += len(samples)
            self._call(result, stamps)

    def _enter(self, state: State) -> None:
        if state == self.state:
            return
        self.state = state
        if state not in ("ok", "behind"):
            self._current, self._backlog = "", 0.0
            self.output.withdraw(state, self._input_time())
        self._announce()

    def _input_time(self) -> float:
        return self._stamp + self.now() - self._stamped

    def _announce(self) -> None:
        self._beat = self.now()
        self.status.push_sample([self.state], self._input_time())
        self._call(self.output.empty, np.empty(0))

    def _call(self, result: Any, stamps: np.ndarray) -> None:
        news = tuple(self.news.pop(0) for _ in range(len(self.news)))
        if self.callback:
            figures = self.n_times / self._sfreq, self._backlog, self._latency
            self.callback(Update(self.state, result, stamps, *figures, news, self._current))
