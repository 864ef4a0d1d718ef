"""Follow a slow change of gain in a stream, without labels."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from engkit.base._drift import FEWEST, JUDGED, LiveDrift, departure, mean_over, octave_levels

# An octave whose whole range in training is within this factor does not depend on the class.
_STEADY = np.log(1.35)
# Nothing is corrected until the gain has changed by this factor, so steady data are left alone.
_NOTICED = np.log(1.05)
# The latest blocks, of 0.2 s, that measure the gain. A larger factor than the second is no drift.
_BLOCKS, _MOST = 15, np.log(4.0)


def steady_octaves(summary: dict[str, Any]) -> np.ndarray:
    """Return the octaves ``(channels, octaves)`` that hold the same noise in every class."""
    if not summary:
        return np.zeros((0, 0), dtype=bool)
    return (summary["high"] - summary["low"] < _STEADY) & summary["used"].any(axis=1)[:, None]


class GainTracker(LiveDrift):
    """Measures each channel's gain where no class reaches, and warns of the drift that is left.

    Attributes
    ----------
    gains : ndarray (channels,)
        Since the summary was made.
    """

    def __init__(self, stage: Any, ch_names: Sequence[str]) -> None:
        super().__init__(stage, ch_names)
        self.steady, self.gains = steady_octaves(stage.summary_), np.ones(len(self.rows))
        self.recent: list[np.ndarray] = []
        self.warned = False

    def _judge(self, skip: Collection[str]) -> None:
        summary, levels, self.filled = self.stage.summary_, octave_levels(self.block), 0
        self.recent = [*self.recent[1 - _BLOCKS :], levels - summary["rest"]]
        if len(self.recent) >= FEWEST:
            change = mean_over(np.median(self.recent, axis=0), self.steady)
            # Noise that changes only where the decoder does not look is no change of gain.
            others = mean_over(np.array(self.recent), summary["used"] & ~self.steady)
            real = np.abs(np.quantile(others, 0.2, axis=0) - change) < _STEADY / 2
            due = (np.abs(change) > _NOTICED) | (self.gains != 1)
            self.gains = np.where(due & real & (np.abs(change) < _MOST), np.exp(change), self.gains)
            self.levels = [*self.levels[1 - JUDGED :], levels - np.log(self.gains)[:, None]]
        judges = len(self.levels) == JUDGED and not self.warned
        if judges and (found := departure(self.stage, np.array(self.levels), skip)):
            self.warned = True
            found.warn(stacklevel=4)
