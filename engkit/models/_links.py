"""Carry a stream's gaps through its steps: each restarts, and all keep the sample clock."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np

from engkit.base import Processor, Reach
from engkit.base._stretchwise import lead_in
from engkit.containers import Decisions, Estimates, Spikes

# A longer gap is not spelt out as NaN, so that its length costs no time.
_MOST_NAN = 2**16


class Link:
    """A step that needs no help at a gap.

    `push` takes usable input, `end` closes a stretch, and `skip` passes over unusable samples.
    `end` and `skip` return a list of outputs, in which a number is so many unusable samples.
    """

    def __init__(self, processor: Processor) -> None:
        self.processor = processor

    def push(self, chunk: Any, final: bool = False) -> Any:
        """Return the output that has become final."""
        return self.processor.push(chunk, final)

    def end(self) -> list[Any]:
        """Return what was waiting for later samples."""
        return []

    def skip(self, n_times: int) -> list[Any]:
        """Return the output for unusable samples."""
        return []


class Restarting(Link):
    """A filter or a detector, which begins afresh with each usable stretch."""

    def __init__(
        self, processor: Processor, reopen: Callable[[], Processor], step: Any, height: int
    ) -> None:
        super().__init__(processor)
        self.reopen, self.none = reopen, np.empty((height, 0))
        self.detects = self.processor.ch_names is None
        self.reach: Reach = (step.reach() if hasattr(step, "reach") else None) or Reach()
        self.least = max(self.reach.min_times, 1 + self.detects)
        self.nothing = self.processor.push(self.none)
        self.start = self.clock = 0  # where the stretch began, and where it is now
        self.early = self.none  # its first samples, until they are enough
        self.running, self.surplus = False, 0

    def push(self, chunk: np.ndarray, final: bool = False) -> Any:
        """Return the output that has become final."""
        self.clock += chunk.shape[1]
        if not self.running:
            chunk = self.early = np.concatenate([self.early, chunk], axis=1)
            if chunk.shape[1] < self.least and not (final and not self.start):
                return self._idle(self.start, self.start)
            lead = self.start % self.reach.grid if self.reach.step_out else 0
            if not self.reach.aligned:
                cast(Any, self.processor).origin = self.start
            chunk, self.surplus = lead_in(chunk, lead), self.reach.n_out(lead)
            self.running, self.early = True, self.none
        out = self.processor.push(chunk, final)
        if self.detects and self.start:
            span = out.span[0] + self.start, out.span[1] + self.start
            return replace(out, samples=out.samples + self.start, span=span)
        if self.surplus:
            out, self.surplus = out[:, self.surplus :], max(self.surplus - out.shape[1], 0)
        return out

    def end(self) -> list[Any]:
        """Return what was waiting, or a gap if the stretch was too short for the step."""
        if not self.running:
            self.early = self.none
            return self.skip(0) if self.clock > self.start else []
        out = self.push(self.none, final=True)
        if hasattr(self.processor, "restart"):
            self.processor.restart()
        else:
            self.processor = self.reopen()
        self.running, self.start = False, self.clock
        return [out]

    def skip(self, n_times: int) -> list[Any]:
        """Return as long a gap at the output's rate, or for a detector no spikes."""
        start, self.clock = self.start, self.clock + n_times
        self.start = self.clock
        if self.detects:
            return [self._idle(start, self.clock)]
        return [self.reach.n_out(self.clock) - self.reach.n_out(start)]

    def _idle(self, start: int, stop: int) -> Any:
        return replace(self.nothing, span=(start, stop)) if self.detects else self.nothing


class Windowed(Link):
    """A windowed model, which gets a gap as NaN and leaves out the windows that hold any.

    A join has no samples, and a long gap too many. Either becomes a few NaN that keep the windows'
    grid, and the later windows' times are put right.
    """

    def __init__(self, processor: Processor, step: Any, height: int) -> None:
        super().__init__(processor)
        self.grid, self.height = getattr(step, "step_", 1), height
        self.pushed, self.cut = 0, False
        self.since, self.shifts = [0], [0]

    def push(self, chunk: np.ndarray, final: bool = False) -> Any:
        """Return the answers that have become final."""
        self.pushed += chunk.shape[1]
        self.cut = self.cut and not chunk.shape[1]
        out = self.processor.push(chunk, final)
        if self.shifts == [0] or not isinstance(out, Decisions | Estimates) or not len(out):
            return out
        shift = np.array(self.shifts)[np.searchsorted(self.since, out.start, side="right") - 1]
        past = bisect_right(self.since, out.start[-1]) - 1
        del self.since[:past], self.shifts[:past]
        return replace(out, start=out.start + shift, stop=out.stop + shift)

    def skip(self, n_times: int) -> list[Any]:
        """Return the answers that the gap has made final."""
        if not n_times and self.cut:
            return []
        count = n_times if 0 < n_times <= _MOST_NAN else n_times % self.grid + self.grid
        out, self.cut = self.push(np.full((self.height, count), np.nan)), True
        if count != n_times:
            self.since.append(self.pushed)
            self.shifts.append(self.shifts[-1] + n_times - count)
        return [out]


def gather(parts: list[Any], height: int) -> Any:
    """Join the last step's outputs, with NaN for the gaps of a signal."""
    parts = [np.full((height, p), np.nan) if isinstance(p, int) else p for p in parts]
    if len(parts) == 1:
        return parts[0]
    if isinstance(parts[0], Decisions | Estimates | Spikes):
        return parts[0].concatenate(parts)
    if height:
        return np.concatenate(parts, axis=1)
    return np.concatenate([part for part in parts if len(part)] or parts[:1])
