"""Keep other work out of the push that answers a window."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from engkit.base._drift import FEWEST, JUDGED, LiveDrift, departure, far_outside, octave_levels
from engkit.models._answering import WindowProcessor
from engkit.models._links import Link

_FIRST_VERDICT = 1.5 * FEWEST  # blocks


class PacedDrift(LiveDrift):
    """Warns once of drift. Where the chunks are short, a block's work is spread over several."""

    def __init__(self, stage: Any, ch_names: Sequence[str]) -> None:
        super().__init__(stage, ch_names)
        self._full = np.empty_like(self.block)  # the block that is being looked at
        self._parts: list[np.ndarray] | None = None  # its levels so far, some rows in each
        self._skip: Collection[str] = ()
        self._count = self._pushes = self._far = 0
        self._rows_at_once, self._doubted = 1, False

    def push(self, chunk: np.ndarray | int | None, skip: Collection[str]) -> None:
        if isinstance(chunk, np.ndarray) and chunk.shape[1]:
            self._pushes = self.block.shape[1] // chunk.shape[1]
        self._skip = skip
        super().push(chunk, skip)
        if not self._pushes or not isinstance(chunk, np.ndarray):
            self._catch_up()

    def work(self) -> None:
        if self._parts is None:
            return
        if (first := len(self._parts) * self._rows_at_once) < len(self._full):
            self._parts.append(octave_levels(self._full[first : first + self._rows_at_once]))
        else:
            levels, self._parts = np.concatenate(self._parts), None
            self._conclude(levels)

    def _catch_up(self) -> None:
        while self._parts is not None:
            self.work()

    def _judge(self, skip: Collection[str]) -> None:
        self._catch_up()
        self._count += 1
        # After the first verdict, every third block is enough, unless the last lay far out.
        passed_over = 2 * (self._count >= _FIRST_VERDICT and not self._far)
        self.filled = -passed_over * self.block.shape[1]
        self.block, self._full = self._full, self.block
        # About half of the pushes before the next block is full have time to spare.
        turns = max(self._pushes * (1 + passed_over) // 2, 1)
        self._rows_at_once, self._parts = -(-len(self._full) // turns), None if self.told else []

    def _conclude(self, latest: np.ndarray) -> None:
        stage, skip = self.stage, self._skip
        self.levels = [*self.levels[1 - JUDGED :], latest]
        self._far = (self._far + 1) * far_outside(stage, latest, skip)
        if self._count < _FIRST_VERDICT:
            return
        levels = np.array(self.levels[-self._far :] if self._far >= FEWEST else self.levels)
        found = departure(stage, levels, skip)
        # One more block lets a contact that has just failed be named as that.
        self.told, self._doubted = bool(found and self._doubted), bool(found)
        if found and self.told:
            # The older blocks are from before the change, and would make it look smaller.
            (departure(stage, levels[len(levels) // 2 :], skip) or found).warn(stacklevel=4)


def window_timing(steps: list[tuple[str, Any]], links: list[Link]) -> tuple[int, int, int] | None:
    """Return the windows' size and step, and the filters' longest wait, if all share one rate."""
    last, rates = steps[-1][1], {getattr(step, "sfreq_", None) for _, step in steps}
    if len(links) < 2 or len(rates) > 1 or not isinstance(links[-1].processor, WindowProcessor):
        return None
    wait = sum(link.processor.delay for link in links[:-1]) * last.sfreq_
    return (last.size_, last.step_, math.ceil(wait - 1e-6)) if math.isfinite(wait) else None
