"""Let a stream sort each block once, and spare it the work of sorting its margins."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from engkit import Spikes
from engkit.base import Processor, Reach


@dataclass
class Progress:
    """What a stream's sorter knows besides the signal in hand.

    Attributes
    ----------
    past, future : int
        The samples at each end of which no spike will be reported.
    before, after : dict
        For each group of channels, the spikes that the last search found beyond its end, and those
        that this one has.
    """

    past: int = 0
    future: int = 0
    before: dict[tuple[int, ...], Any] = field(default_factory=dict)
    after: dict[tuple[int, ...], Any] = field(default_factory=dict)

    def __deepcopy__(self, memo: dict) -> "Progress":
        return self  # a stream that tracks copies the sorter, which must still be told


class Live:
    """A sorter's `Processor`, which keeps its `Progress` up to date.

    Parameters
    ----------
    inner : Processor
        The one that every detector has.
    reach : Reach
        The margins that it gives the signal.
    progress : Progress
        What the sorter looks at.
    """

    def __init__(self, inner: Processor, reach: Reach, progress: Progress) -> None:
        self._inner, self._reach, self._progress, self._done = inner, reach, progress, 0
        self.delay, self.ch_names = inner.delay, inner.ch_names
        self._ahead: dict[tuple[int, ...], Any] = {}  # kept here, so that a copy has its own

    def push(self, chunk: np.ndarray, final: bool = False) -> Spikes:
        """Take the next samples, and return the spikes that have become final."""
        reach, progress = self._reach, self._progress
        progress.past = min(self._done, -(-reach.past // reach.step) * reach.step)
        progress.future = 0 if final else reach.future
        progress.before, progress.after = self._ahead, {}
        spikes = self._inner.push(chunk, final)
        if spikes.span[1] > self._done:
            self._done, self._ahead = spikes.span[1], progress.after
        return spikes

    def restart(self) -> None:
        """Forget the signal at a cut, but keep what tracking has learnt."""
        self._done, self._ahead = 0, {}
        self._inner.restart()  # type: ignore[attr-defined]
