"""Find NaN and dropouts, in a whole recording or as its samples arrive.

A dropout is a channel held at one value, which a rail is too, for longer than the signal just
before it can explain. Judging by the past alone lets a stream agree with the offline result.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from engkit.containers._spans import Spans, outside, spans_of, union

# The shortest dropout, in seconds and in samples. Clipped spikes and blanked artefacts are shorter.
_LEAST_SECONDS, _LEAST_SAMPLES = 0.015, 16
# The signal before a held value by which it is judged, in seconds and in samples.
_CONTEXT_SECONDS, _CONTEXT_SAMPLES = 0.05, 64
# A contact that is held for longer than this many seconds, while others live, is dead.
_DEAD_SECONDS = 1.0
# The rate assumed for an array that has none. A high one errs towards finding nothing.
_ASSUMED_RATE = 30_000.0
# The latest samples of a context, which show how the signal entered the held value.
_RECENT = 16
# Quantised noise ties by chance. A dropout is a run that chance gives less often than this.
_CHANCE = 1e-10


class Hold(NamedTuple):
    """A channel at one value: a dropout if it reaches the sample ``due`` (NaN if unknown).

    ``since`` is the start of the first of the dropouts that it closely follows, or its own.
    """

    start: int
    stop: int
    row: int
    due: float
    since: int


class Gap(NamedTuple):
    """Unusable samples, the kind (``"dropout"`` or ``"missing"``), and the row that caused it."""

    start: int
    stop: int
    kind: str
    row: int


class Damage(NamedTuple):
    """The gaps, and the ``(start, stop, row)`` in which a contact is dead but the others serve."""

    gaps: tuple[Gap, ...] = ()
    dead: tuple[tuple[int, int, int], ...] = ()


def shortest_dropout(sfreq: float | None) -> int:
    """Return the fewest equal samples that can be a dropout."""
    return max(round(_LEAST_SECONDS * (sfreq or _ASSUMED_RATE)), _LEAST_SAMPLES)


def _may_hold(x: np.ndarray, least: int) -> np.ndarray:
    """Return which rows can have ``least`` equal samples in a row, from one sample in many."""
    sparse = x[:, :: least // 8]
    same = sparse[:, 1:] == sparse[:, :-1]
    if np.count_nonzero(same) < 7:
        return np.zeros(len(x), dtype=bool)
    for shift in (1, 2, 3):  # seven ties in a row
        same = same[:, shift:] & same[:, :-shift]
    return same.any(axis=1)


def _not_finite(x: np.ndarray) -> np.ndarray:
    return ~np.logical_and.reduce(np.isfinite(x), axis=1)


def _equal_runs(values: np.ndarray, least: int) -> Spans:
    changes = (values[1:] != values[:-1]).nonzero()[0] + 1
    edges = np.concatenate([[0], changes, [len(values)]])
    long = (edges[1:] - edges[:-1] >= least).nonzero()[0]
    runs = zip(edges[long].tolist(), edges[long + 1].tolist(), strict=True)
    return [(a, b) for a, b in runs if math.isfinite(values[a])]


def suspicious(x: np.ndarray, sfreq: float | None) -> bool:
    """Return whether ``(channels, times)`` has NaN, or a value held as long as a dropout."""
    return bool(_not_finite(x).any() or flat_runs(x, sfreq))


def flat_runs(x: np.ndarray, sfreq: float | None) -> list[tuple[int, int, int]]:
    """Return the ``(start, stop, row)`` of each value that is held as long as a dropout."""
    least = shortest_dropout(sfreq)
    rows = _may_hold(x, least).nonzero()[0].tolist()
    return [(a, b, row) for row in rows for a, b in _equal_runs(x[row], least)]


def _needed(context: np.ndarray, least: int) -> float:
    """Return how many equal samples the signal that leads up to them cannot explain."""
    steps = np.diff(context)
    ties, moves = steps == 0, steps[steps != 0]
    longest = max((b - a + 1 for a, b in spans_of(ties)), default=1)
    turns = np.count_nonzero((moves[1:] > 0) != (moves[:-1] > 0))
    if longest >= least or turns < max(len(moves) // 50, 4):  # there is no noise that could stop
        return math.inf
    fewest = max(len(moves) - 2 * math.sqrt(len(moves)), 1)  # the context may be a lively one
    share = max(1 - fewest / len(steps), (ties[-_RECENT:].sum() + 1) / (_RECENT + 2))
    return max(least, 6 * longest, math.ceil(math.log(_CHANCE) / math.log(share)))


def _abrupt(x: np.ndarray) -> np.ndarray:
    """Return whether each row's last sample is zero or a jump, and so no signal if it is held."""
    steps = np.abs(x[..., 1:] - x[..., :-1])
    return (x[..., -1] == 0) | (steps[..., -1] > 3 * steps[..., :-1].max(axis=-1, initial=0.0))


class Watch:
    """Follows channels chunk by chunk, and keeps the NaN and the held values that it meets.

    Parameters
    ----------
    n_rows, sfreq
        The number of channels, and their rate if it is known.
    ahead : callable, optional
        ``ahead(row, start, stop)`` reads later samples, by which a value that is held from the
        very beginning is judged. A stream has none.
    """

    def __init__(
        self,
        n_rows: int,
        sfreq: float | None,
        ahead: Callable[[int, int, int], np.ndarray] | None = None,
    ) -> None:
        rate = sfreq or _ASSUMED_RATE
        self.n_rows, self.ahead, self.least = n_rows, ahead, shortest_dropout(sfreq)
        self.context = max(round(_CONTEXT_SECONDS * rate), _CONTEXT_SAMPLES)
        self.patience = max(round(_DEAD_SECONDS * rate), self.context)
        self.seen = 0
        self.missing: list[Gap] = []
        self.ended: list[Hold] = []
        self.open: dict[int, Hold] = {}
        self._history = np.empty((n_rows, 0))
        self._last_dropout: dict[int, Hold] = {}

    def push(self, x: np.ndarray) -> None:
        """Take the next samples ``(channels, times)``."""
        if not x.shape[1]:
            return
        old = self._history.shape[1]
        data = np.concatenate([self._history, x], axis=1) if old else x
        offset, look = self.seen - old, max(old - self.least, 0)
        for row in _not_finite(x).nonzero()[0].tolist():
            found = spans_of(~np.isfinite(x[row]), self.seen)
            self.missing += [Gap(a, b, "missing", row) for a, b in found]
        self.seen += x.shape[1]
        for row in _may_hold(data[:, look:], self.least).nonzero()[0].tolist():
            for a, b in _equal_runs(data[row, look:], self.least):
                hold = self.open.pop(row, None) or self._judge(data[row], look + a, row, offset)
                hold = hold._replace(stop=offset + look + b)
                if hold.stop == self.seen:
                    self.open[row] = hold
                else:
                    self._end(hold)
        self._history = data[:, -(self.context + self.least) :]
        if not old:
            self._history = self._history.copy()

    def skip(self, n_times: int) -> None:
        """Pass over lost samples, or with 0 over a join. Nothing is held across either."""
        for hold in self.open.values():
            self._end(hold)
        self.open, self._history = {}, self._history[:, :0]
        self.seen += n_times

    def settled(self) -> int:
        """Return the sample before which nothing can still turn out to be a dropout."""
        holds = self.open.values()
        starts = [hold.start for hold in holds if hold.stop < hold.due < math.inf]
        tail = self._history
        if tail.shape[1] > _RECENT:
            with np.errstate(invalid="ignore"):
                doubt = (tail[:, -1] == tail[:, -2]) | _abrupt(tail[:, -_RECENT - 1 :])
            for row in doubt.nonzero()[0].tolist():
                other = (tail[row, : -self.least - 1 : -1] != tail[row, -1]).nonzero()[0]
                if len(other) and row not in self.open:
                    starts.append(self.seen - int(other[0]))
        return min(starts, default=self.seen)

    def damage(self) -> Damage:
        """Return what has been found so far."""
        holds = [*self.ended, *self.open.values()]
        if not holds:
            return Damage(tuple(self.missing))
        gaps, dead, by_row = list(self.missing), [], defaultdict(list)
        for hold in holds:
            by_row[hold.row].append(hold)
        alive = [part for row in range(self.n_rows) for part in outside(by_row[row], 0, self.seen)]
        alive = union(alive)
        for start, stop, row, due, since in holds:
            if not stop >= due:
                continue
            end = min(max(since + self.patience, start + 1), stop)
            gaps.append(Gap(start, end, "dropout", row))
            if end < stop:
                silent = outside(alive, end, stop)
                gaps += [Gap(a, b, "dropout", row) for a, b in silent]
                dead += [(a, b, row) for a, b in outside(silent, end, stop)]
                if stop < self.seen and not (silent and silent[-1][1] == stop):
                    gaps.append(Gap(stop, stop + 1, "dropout", row))  # the step of its return
        return Damage(tuple(gaps), tuple(dead))

    def forget(self, before: int) -> None:
        """Drop what ended before that sample, so that a stream's memory stays bounded."""
        self.missing = [gap for gap in self.missing if gap.stop > before]
        self.ended = [hold for hold in self.ended if hold.stop >= before]

    def _judge(self, values: np.ndarray, first: int, row: int, offset: int) -> Hold:
        """Return the hold that begins at ``values[first]``, whose end is not known yet."""
        start = offset + first
        context = values[max(first - self.context, 0) : first + 1]
        context = context[np.isfinite(context)]
        # A value that is merely repeated was itself a true sample.
        begins = start + (len(context) > _RECENT and not _abrupt(context[-_RECENT - 1 :]))
        last = self._last_dropout.get(row)
        if last and last.stop > start - self.context:  # lost packets come in bursts
            return Hold(begins, start, row, start + self.least, last.since)
        needed = _needed(context, self.least) if len(context) > _RECENT else math.nan
        return Hold(begins, start, row, start + needed, begins)

    def _end(self, hold: Hold) -> None:
        if math.isnan(hold.due) and self.ahead is not None:
            after = self.ahead(hold.row, hold.stop, hold.stop + self.context)[::-1]
            after = after[np.isfinite(after)]
            if len(after) >= self.context:
                hold = hold._replace(due=hold.start + _needed(after, self.least))
        if hold.stop >= hold.due:
            self._last_dropout[hold.row] = hold
        if hold.stop >= hold.due or hold.stop - hold.start > self.context:
            self.ended.append(hold)
