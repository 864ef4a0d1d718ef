"""What is learnt of a channel, and its use on a signal."""

from collections.abc import Sequence
from itertools import pairwise
from typing import TypedDict

import numpy as np

from engkit.base import Detections
from engkit_plugins.spikes._sorting._arrays import correlate
from engkit_plugins.spikes._sorting._bank import Bank, Shapes
from engkit_plugins.spikes._sorting._matching import Matches, match

UNSORTED, HUM = -1, -2
_WORST_MISFIT = 0.5  # past it, a spike is left unsorted


class Model(TypedDict):
    """What is learnt of one channel. The arrays from ``templates`` on have a row per template.

    ``peaks`` counts the recording's samples from a template's start to its spike's largest peak.
    """

    stride: int
    radius: int
    taps: np.ndarray
    scale: float
    templates: np.ndarray
    prices: np.ndarray
    spreads: np.ndarray
    peaks: np.ndarray
    units: np.ndarray


def blank_model() -> Model:
    """Return the model of a channel on which nothing is found."""
    return Model(
        stride=1,
        radius=1,
        taps=np.ones(1),
        scale=np.nan,
        templates=np.empty((0, 1)),
        prices=np.empty(0),
        spreads=np.empty(0),
        peaks=np.empty(0),
        units=np.empty(0, dtype=np.int64),
    )


class Matcher:
    """Sorts the signals of some channels, whose ``models`` all have templates."""

    def __init__(self, models: Sequence[Model]) -> None:
        self._filters = [(m["taps"], m["stride"]) for m in models]
        self._bank = Bank(
            [Shapes(m["templates"], m["prices"], m["spreads"], m["radius"]) for m in models]
        )
        self._strides = np.array([m["stride"] for m in models])
        self._peaks = np.zeros((len(models), self._bank.count))
        self._units = np.zeros(self._peaks.shape, np.int64)
        for index, m in enumerate(models):
            self._peaks[index, : len(m["peaks"])] = m["peaks"]
            self._units[index, : len(m["units"])] = m["units"]

    def match(self, rows: Sequence[np.ndarray]) -> tuple[Matches, list[np.ndarray]]:
        """Whiten each channel's signal, and return the matches and what they leave."""
        signals = [correlate(x, *filter_) for x, filter_ in zip(rows, self._filters, strict=True)]
        return match(signals, self._bank)

    def samples(self, found: Matches) -> np.ndarray:
        """Return the sample of each match's largest peak."""
        peaks = self._peaks[found.signals, found.templates]
        return (found.starts * self._strides[found.signals] + peaks + 0.5).astype(np.int64)

    def detections(self, found: Matches) -> list[Detections]:
        """Return each channel's spikes, without the hum."""
        units = self._units[found.signals, found.templates]
        keep = (units != HUM).nonzero()[0]
        units[found.misfits > _WORST_MISFIT] = UNSORTED
        samples, units = self.samples(found)[keep], units[keep]
        edges = found.signals[keep].searchsorted(np.arange(len(self._filters) + 1)).tolist()
        return [Detections(samples[a:b], units[a:b]) for a, b in pairwise(edges)]
