"""The base of causal filters that carry a state from each sample to the next."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from engkit.base._layout import Layout
from engkit.base._reach import Processor, Reach
from engkit.base._signal import SignalStage


class StatefulStage(SignalStage):
    """Base of filters whose output depends on all earlier samples, through a state.

    Write `start` and `advance`, and add `learn` if there is something to learn. The base starts
    afresh at each usable stretch, carries the state from chunk to chunk in a `Stream`, and keeps
    it at intervals for a long recording on disk. Each sample's output is final at once.
    """

    _carries_state = True

    def start(self, first: np.ndarray) -> Any:
        """Return the state before a stretch whose first sample is ``first``, ``(channels,)``."""
        raise NotImplementedError

    def advance(self, x: np.ndarray, state: Any) -> tuple[np.ndarray, Any]:
        """Return the output for ``(channels, times)``, which is never empty, and the next state.

        It may change ``state`` in place, but not the stage.
        """
        raise NotImplementedError

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Return the output for a whole stretch."""
        return self.advance(x, self.start(x[:, 0].copy()))[0]

    def reach(self) -> Reach:
        """Return no margins: the state stands for the past."""
        return Reach()

    def stream(self, ch_names: Sequence[str]) -> Processor:
        """Return a `Processor` for chunks that have the channels ``ch_names``."""
        return _StatefulProcessor(self, self._live_layout(ch_names))


class _StatefulProcessor:
    delay = 0.0

    def __init__(self, stage: StatefulStage, layout: Layout) -> None:
        self.stage, self.layout = stage, layout
        self.ch_names: list[str] | None = layout.names
        self.state: Any = None
        self.started = False

    def push(self, chunk: np.ndarray, final: bool = False) -> np.ndarray:
        layout = self.layout
        if not chunk.shape[1]:
            return np.empty((len(layout.names), 0))
        x = chunk[layout.rows]
        if not self.started:
            self.state, self.started = self.stage.start(x[:, 0].copy()), True
        made, self.state = self.stage.advance(x, self.state)
        return layout.join(made, chunk[layout.others])
