"""Find lost samples from their time stamps, since LSL does not number them.

A sample's lag is its stamp less the time that counting gives it. Lost samples raise the lag for
good. A chunk that was stamped late raises it too, but the next ones bring it back.
"""

from bisect import bisect_left
from collections import deque
from typing import NamedTuple

import numpy as np

# A smaller change of the lag, in samples, is rounding or the drift of a crystal.
_STEADY = 0.25
# After this many seconds with a steady lag, the stamps are taken to come from a sample counter.
_COUNTED_SECONDS = 2.0
# Among stamps that jitter, a loss is a jump of at least these seconds, and this many usual jumps.
_LEAST_LOSS, _USUAL_JUMPS = 0.005, 5.0
# The least loss where no later chunk can clear a late one: at the very end, and from a sender that
# paces itself by sleeping. Each chunk of such a sender is later, by over this share of its length.
_BARE_LOSS, _OVERSLEPT = 0.1, 0.001
# The seconds of signal for which the lag must stay up: normally, and before the jitter is known.
# It is at least two chunks, and longer while the sender catches up, but no more than the third.
_PROOF, _FIRST_PROOF, _LONGEST_HOLD = 0.2, 1.0, 10.0
# The jumps by which the jitter is judged: the fewest, and the most.
_FEW, _MEMORY = 5, 200
# Stamps that jitter and go back this many seconds come from a clock that was reset.
_RESET = 5.0


class Piece(NamedTuple):
    """Unbroken samples ``(times, channels)``, their stamps, and the samples lost before them.

    ``lost`` is 0 if none were, and -1 if the clock went back, so that it cannot be told.
    """

    data: np.ndarray
    stamps: np.ndarray
    lost: int = 0


class Continuity:
    """Cuts one connection's samples where some are missing.

    Samples after a doubtful jump are held until it is explained, so no result spans a loss.

    Parameters
    ----------
    sfreq : float
        The stream's nominal rate.
    jitter : float, optional
        The largest jump, in seconds, that is no loss. By default it is learnt from the stamps.
    """

    def __init__(self, sfreq: float, jitter: float | None = None) -> None:
        self.sfreq, self.jitter = sfreq, jitter
        self._held: Piece | None = None
        self._last = np.nan  # the stamp of the last sample that was released
        self._jumps: deque[float] = deque(maxlen=_MEMORY)
        self._chunks: deque[int] = deque(maxlen=_FEW)  # the samples between the latest of them
        self._steady = 0  # the samples since the last of those jumps

    def push(self, data: np.ndarray, stamps: np.ndarray) -> list[Piece]:
        """Take the next samples, and return those whose place in time is settled."""
        if (held := self._held) is not None:
            data, stamps = np.concatenate([held.data, data]), np.concatenate([held.stamps, stamps])
        return self._release(data, stamps, final=False)

    def flush(self) -> list[Piece]:
        """Judge the held samples on what has come, and return them."""
        held = self._held
        return [] if held is None else self._release(held.data, held.stamps, final=True)

    def _release(self, data: np.ndarray, stamps: np.ndarray, final: bool) -> list[Piece]:
        self._held = None
        if not len(stamps):
            return []
        before = stamps[0] - 1 / self.sfreq if np.isnan(self._last) else self._last
        jumps = np.diff(stamps, prepend=before) * self.sfreq - 1
        places = np.flatnonzero(np.abs(jumps) > _STEADY)
        cuts, stop, done, cleared = {0: 0}, len(stamps), 0, 0
        least = self._least(jumps[:0]) if len(places) else 0.0
        for at in places.tolist():
            self._steady, done = self._steady + at - done, at
            lost: int | None = 0
            if at >= cleared:
                lost, span = self._judge(jumps[at:], stamps[at], least, final)
                cleared = at + span
            if lost is None:
                self._held, stop = Piece(data[at:], stamps[at:]), at
                break
            if lost:
                cuts[at] = lost
            else:
                self._jumps.append(jumps[at])
                self._chunks.append(self._steady)
                self._steady = 0
        self._steady += stop - done
        if not stop:
            return []
        self._last = stamps[stop - 1]
        ends = zip(cuts.items(), [*cuts, stop][1:], strict=True)
        return [Piece(data[a:b], stamps[a:b], lost) for (a, lost), b in ends]

    def _least(self, further: np.ndarray) -> float:
        """Return the smallest jump, in samples, that jitter does not explain."""
        if self.jitter is not None:
            return self.jitter * self.sfreq
        known = np.abs([*self._jumps, *further[np.abs(further) > _STEADY]])
        usual = float(np.median(known)) if len(known) >= _FEW else 0.0
        sleeps = len(self._jumps) >= _FEW and min(self._jumps) > _OVERSLEPT * min(self._chunks)
        return max((_BARE_LOSS if sleeps else _LEAST_LOSS) * self.sfreq, _USUAL_JUMPS * usual)

    def _judge(
        self, jumps: np.ndarray, stamp: float, least: float, final: bool
    ) -> tuple[int | None, int]:
        """Return the samples lost at the first jump (None: wait), and how many that settles."""
        jump = float(jumps[0])
        counted = self._steady >= _COUNTED_SECONDS * self.sfreq
        # A chunk's stamps are summed one by one, so their rounding grows.
        slack = 0.1 if counted else min(1e-4 + 1e3 * abs(np.spacing(stamp)) * self.sfreq, 0.01)
        whole = self.jitter is None and abs(jump - round(jump)) < slack
        if jump < -max(_RESET * self.sfreq, least) or (jump < 0 and whole and counted):
            return -1, 1
        if jump > 0 and whole and (counted or not self._jumps):
            return round(jump), 1
        if jump <= least:
            return 0, 1
        # From the usual lag of the last few chunks, since the very last may have been early.
        earlier = -np.cumsum([0.0, *list(self._jumps)[:-_FEW:-1]])
        lag = np.cumsum(jumps) - max(np.median(earlier), 0)
        if (back := np.flatnonzero(lag <= least / 2)).size:
            return 0, int(back[0]) + 1
        known = counted or self.jitter is not None or len(self._jumps) >= _FEW
        chunk = np.median(self._chunks) if self._chunks else 0 if counted else self._steady
        proof = round(max((_PROOF if known else _FIRST_PROOF) * self.sfreq, 2 * chunk)) + 1
        # A sender that was held up is still catching up while the lag keeps falling.
        fall = (np.maximum.accumulate(lag[-proof:]) - lag[-proof:]).max()
        falling = fall > max(least, proof / 4) and len(lag) < _LONGEST_HOLD * self.sfreq
        if not final and (len(lag) < proof or falling):
            return None, 0
        if len(lag) < proof and self.jitter is None and lag.min() <= _BARE_LOSS * self.sfreq:
            return 0, len(lag)
        if not known and lag.min() <= self._least(jumps[1:]) / 2:
            return 0, 1
        settled = int(np.argmin(lag)) + 1 if lag[0] - lag.min() > least else 1
        return max(round(float(np.median(lag[settled - 1 :][:proof]))), 1), settled


class Stamps:
    """Gives recent samples their stamps on the input's clock.

    Parameters
    ----------
    sfreq : float
        The input's rate.
    memory : float
        The seconds for which a sample can be asked about.
    """

    def __init__(self, sfreq: float, memory: float) -> None:
        self.sfreq, self.memory = sfreq, memory * sfreq
        self._samples: list[int] = []
        self._stamps: list[float] = []

    def add(self, sample: int, stamp: float) -> None:
        """Note the stamp of the last sample of an unbroken piece."""
        self._samples.append(sample)
        self._stamps.append(stamp)
        if self._samples[0] < sample - 2 * self.memory:
            old = bisect_left(self._samples, sample - self.memory)
            del self._samples[:old], self._stamps[:old]

    def of(self, samples: np.ndarray) -> np.ndarray:
        """Return the stamps of samples in ascending order, which need not be whole."""
        if not len(samples):
            return np.empty(0)
        first = min(bisect_left(self._samples, int(samples[0])), len(self._samples) - 1)
        ends, stamps = np.array(self._samples[first:]), np.array(self._stamps[first:])
        which = np.minimum(np.searchsorted(ends, np.floor(samples)), len(ends) - 1)
        return stamps[which] + (samples - ends[which]) / self.sfreq
