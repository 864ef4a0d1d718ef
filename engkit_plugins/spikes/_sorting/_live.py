"""Spare a stream the work of sorting its margins."""

from dataclasses import dataclass

import numpy as np

from engkit import Spikes
from engkit.base import Processor, Reach


@dataclass
class Spare:
    """The samples at each end of the signal in hand of which no spike will be reported."""

    past: int = 0
    future: int = 0

    def __deepcopy__(self, memo: dict) -> "Spare":
        return self  # a stream that tracks copies the sorter, which must still be told


class Live:
    """A sorter's `Processor`, which tells it how much of each signal's ends is only a margin.

    Parameters
    ----------
    inner : Processor
        The one that every detector has.
    reach : Reach
        The sorter's.
    spare : Spare
        What the sorter looks at.
    """

    def __init__(self, inner: Processor, reach: Reach, spare: Spare) -> None:
        self._inner, self._reach, self._spare, self._done = inner, reach, spare, 0
        self.delay, self.ch_names = inner.delay, inner.ch_names

    def push(self, chunk: np.ndarray, final: bool = False) -> Spikes:
        """Take the next samples, and return the spikes that have become final."""
        reach = self._reach
        self._spare.past = min(self._done, -(-reach.past // reach.step) * reach.step)
        self._spare.future = 0 if final else reach.future
        spikes = self._inner.push(chunk, final)
        self._done = spikes.span[1]
        return spikes

    def restart(self) -> None:
        """Forget the signal at a cut, but keep what tracking has learnt."""
        self._done = 0
        self._inner.restart()  # type: ignore[attr-defined]
