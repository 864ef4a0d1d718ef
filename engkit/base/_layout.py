"""The rows of a filter's result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from engkit.base._reach import Reach
from engkit.containers import Signal


class Layout:
    """Where the output of `apply` and the unpicked channels go in the result."""

    def __init__(
        self, stage: Any, names: Sequence[str], types: Sequence[Any], rows: list[int]
    ) -> None:
        self.stage_name = type(stage).__name__
        self.rows, self.reach = rows, stage.reach() or Reach()
        self.others = [row for row in range(len(names)) if row not in rows]
        self.triggers = [i for i, row in enumerate(self.others) if types[row] == "stim"]
        new = stage.output_channels()
        if new is None:
            self.names = self.kept = list(names)
            self.made_at, self.others_at = rows, self.others
            return
        self.kept = [names[row] for row in self.others]
        self.names = [*new, *self.kept]
        self.made_at = list(range(len(new)))
        self.others_at = list(range(len(new), len(self.names)))
        if len(set(self.names)) < len(self.names):
            raise ValueError(
                f"{self.stage_name} would give two channels one name: {self.names}. Rename one."
            )

    def read_others(self, signal: Signal, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Return the unpicked channels."""
        return signal.select(self.others).read(start, stop, check=False)

    def restore(
        self, out: np.ndarray, signal: Signal, start: int = 0, stop: int | None = None
    ) -> None:
        """Put the channels that were marked bad after `fit` into ``out`` as they came."""
        if signal.muted and self.names is self.kept:
            rows = list(signal.muted)
            given = replace(signal, rows=rows, muted=()).read(start, stop, check=False)
            out[..., rows, :] = given[..., self._latest(start, given.shape[-1])]

    def checked(self, made: np.ndarray, n_times: int, offset: int = 0) -> np.ndarray:
        """Return what `apply` gave for ``n_times`` samples, if it has the declared shape."""
        made = np.asarray(made, dtype=np.float64)
        expected = (
            len(self.made_at),
            self.reach.n_out(offset + n_times) - self.reach.n_out(offset),
        )
        if made.shape != expected:
            raise ValueError(
                f"{self.stage_name}.apply gave shape {made.shape}, not {expected}. Declare other "
                "channels in output_channels, and another rate in reach."
            )
        return made

    def join(self, made: np.ndarray, others: np.ndarray, offset: int = 0) -> np.ndarray:
        """Return the output of `apply` and the unpicked channels as one array."""
        made = self.checked(made, others.shape[-1], offset)
        if self.made_at == list(range(len(self.names))):
            return made
        out = np.empty((len(self.names), made.shape[-1]))
        out[self.made_at] = made
        out[self.others_at] = self.carry(others, offset)
        return out

    def carry(self, others: np.ndarray, offset: int = 0) -> np.ndarray:
        """Bring unpicked channels to the output's rate: hold values, and keep short triggers."""
        if not self.reach.step_out:
            return others
        at = self._latest(offset, others.shape[-1])
        out = others[:, at]
        for row in self.triggers if len(at) else ():
            high, low = (f.reduceat(others[row], at) for f in (np.maximum, np.minimum))
            out[row] = np.where(high >= -low, high, low)
        return out

    def _latest(self, offset: int, n_times: int) -> np.ndarray:
        """Return the latest of the ``n_times`` samples from ``offset`` at each output sample."""
        n_out, down = self.reach.n_out, self.reach.step
        up, first = self.reach.step_out or down, n_out(offset)
        return (
            np.arange(n_out(offset + n_times) - first) * down + (first * down - offset * up)
        ) // up
