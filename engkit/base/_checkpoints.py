"""Read a stateful filter's output at any place of a long recording."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from engkit.containers import Signal
from engkit.containers._chunks import CHUNK_VALUES

# A state is kept after this many samples, or after more if there would be too many states.
_SPACING, _MOST_STATES = 2**14, 2**12


class Checkpoints:
    """The states of a `StatefulStage` at intervals, so that no read filters much twice."""

    def __init__(self, signal: Signal) -> None:
        self.signal, self.spacing = signal, max(_SPACING, signal.n_times // _MOST_STATES)
        self.states: dict[int, Any] = {}

    def output(self, stage: Any, origin: int, start: int, stop: int) -> np.ndarray:
        """Return the output for ``start:stop`` of the stretch that begins at ``origin``."""
        first = start - (start - origin) % self.spacing
        while first > origin and first not in self.states:
            first -= self.spacing
        parts = []
        for at, x in self._blocks(first, stop):
            if at == first:
                own = at > origin
                state = copy.deepcopy(self.states[at]) if own else stage.start(x[:, 0].copy())
            made, state = stage.advance(x, state)
            if x.shape[1] == self.spacing:
                self.states[at + self.spacing] = copy.deepcopy(state)
            if at + x.shape[1] > start:
                parts.append(made[:, max(start - at, 0) :])
        return np.concatenate(parts, axis=1)

    def _blocks(self, first: int, stop: int) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the input between checkpoints, from few reads: each costs an earlier filter."""
        size = max(CHUNK_VALUES // len(self.signal.all_names) // self.spacing, 1) * self.spacing
        for start in range(first, stop, size):
            x = self.signal.read(start, min(start + size, stop))
            for at in range(0, x.shape[1], self.spacing):
                yield start + at, x[:, at : at + self.spacing]
