"""Keep other work out of the push that answers a window."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from engkit.base._drift import LiveDrift
from engkit.models._answering import WindowProcessor
from engkit.models._links import Link


class LateDrift(LiveDrift):
    """Looks at a short chunk one push late, since a block tends to end where a window does.

    The two then do not slow the same push.
    """

    held: np.ndarray | None = None

    def push(self, chunk: np.ndarray | int | None, skip: Collection[str]) -> None:
        held, self.held = self.held, None
        if held is not None:
            super().push(held, skip)
        if isinstance(chunk, np.ndarray) and 0 < chunk.shape[1] < self.block.shape[1]:
            self.held = chunk.copy()
        else:
            super().push(chunk, skip)


def window_timing(steps: list[tuple[str, Any]], links: list[Link]) -> tuple[int, int, int] | None:
    """Return the windows' size and step, and the filters' longest wait, if all share one rate."""
    last, rates = steps[-1][1], {getattr(step, "sfreq_", None) for _, step in steps}
    if len(links) < 2 or len(rates) > 1 or not isinstance(links[-1].processor, WindowProcessor):
        return None
    wait = sum(link.processor.delay for link in links[:-1]) * last.sfreq_
    return (last.size_, last.step_, math.ceil(wait - 1e-6)) if math.isfinite(wait) else None
