"""Keep other work out of the push that answers a window."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from engkit.base._drift import FEWEST, JUDGED, LiveDrift, departure, far_outside, octave_levels
from engkit.models._answering import WindowProcessor
from engkit.models._links import Link


class PacedDrift(LiveDrift):
    """Warns once of drift. Where the chunks are short, a block's work is spread over several."""

    def __init__(self, stage: Any, ch_names: Sequence[str]) -> None:
        super().__init__(stage, ch_names)
        self._spare, self._steps = np.empty_like(self.block), iter(list[None]())
        self._count, self._pushes, self._far, self._doubted = 0, 0, 0, False

    def push(self, chunk: np.ndarray | int | None, skip: Collection[str]) -> None:
        if isinstance(chunk, np.ndarray) and chunk.shape[1]:
            self._pushes = self.block.shape[1] // chunk.shape[1]
        super().push(chunk, skip)
        if not self._pushes or not isinstance(chunk, np.ndarray):
            self._catch_up()

    def work(self) -> None:
        next(self._steps, None)

    def _catch_up(self) -> None:
        for _ in self._steps:
            pass

    def _judge(self, skip: Collection[str]) -> None:
        self._catch_up()
        self._count += 1
        # After the first verdict, every third block is enough, unless the last lay far out.
        judged = self._count >= 1.5 * FEWEST
        self.filled = -2 * self.block.shape[1] * (judged and not self._far)
        self.block, self._spare = self._spare, self.block
        if not self.told:
            self._steps = self._examine(self._spare, skip, judged)

    def _examine(self, block: np.ndarray, skip: Collection[str], judged: bool) -> Iterator[None]:
        # About half of the pushes before the next block is full have time to spare.
        turns = self._pushes * (3 if self.filled < 0 else 1) // 2
        size, parts = -(-len(block) // max(turns, 1)), []
        for first in range(0, len(block), size):
            parts.append(octave_levels(block[first : first + size]))
            yield
        self.levels = [*self.levels[1 - JUDGED :], np.concatenate(parts)]
        self._far = (self._far + 1) * far_outside(self.stage, self.levels[-1], skip)
        levels = np.array(self.levels[-self._far :] if self._far >= FEWEST else self.levels)
        found = departure(self.stage, levels, skip) if judged else None
        # One more block lets a contact that has just failed be named as that.
        self.told, self._doubted = bool(found and self._doubted), bool(found)
        if found and self.told:
            # The older blocks are from before the change, and would make it look smaller.
            (departure(self.stage, levels[len(levels) // 2 :], skip) or found).warn(stacklevel=4)


def window_timing(steps: list[tuple[str, Any]], links: list[Link]) -> tuple[int, int, int] | None:
    """Return the windows' size and step, and the filters' longest wait, if all share one rate."""
    last, rates = steps[-1][1], {getattr(step, "sfreq_", None) for _, step in steps}
    if len(links) < 2 or len(rates) > 1 or not isinstance(links[-1].processor, WindowProcessor):
        return None
    wait = sum(link.processor.delay for link in links[:-1]) * last.sfreq_
    return (last.size_, last.step_, math.ceil(wait - 1e-6)) if math.isfinite(wait) else None
