"""Sort with the models of a version 1 file."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from engkit.base import Detections, Reach
from engkit_plugins.spikes._sorting._arrays import correlate
from engkit_plugins.spikes._sorting._model import HUM, UNSORTED, Model, Seen
from engkit_plugins.spikes._sorting._version1._bank import Bank, Shapes
from engkit_plugins.spikes._sorting._version1._matching import (
    Matches,
    cleaned,
    match,
    matching_reach,
)

_WORST_MISFIT = 0.5


class Matcher:
    """Sorts the signals of some channels, whose ``models`` all have templates."""

    def __init__(self, models: Sequence[Model]) -> None:
        self._models = models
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

    @staticmethod
    def reach(models: Sequence[Model]) -> Reach:
        """Return the stretch within which overlapping spikes can change one another."""
        past = future = 0
        for m in (m for m in models if len(m["units"])):
            before, after = matching_reach(m["templates"].shape[1], m["radius"])
            past = max(past, before * m["stride"] + math.ceil(m["peaks"].max()))
            future = max(future, after * m["stride"] + len(m["taps"]) - int(m["peaks"].min()))
        return Reach(past, future, step=math.lcm(*(m["stride"] for m in models)))

    def sort(
        self,
        rows: Sequence[np.ndarray],
        due: tuple[int, int],
        ahead: None = None,
        seen: list[Seen] | None = None,
    ) -> tuple[list[Detections], None]:
        """Return each channel's spikes, and add what was seen of those ``due`` to ``seen``."""
        found, residuals = self.match(rows)
        for index, model in enumerate(self._models if seen is not None else []):
            own = found.take(found.signals == index)
            waves = cleaned(own, residuals[index], model["templates"])
            new = Seen(self.samples(own), own.templates, waves).within(*due)
            seen.append(new)  # type: ignore[union-attr]
        return self.detections(found), None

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
