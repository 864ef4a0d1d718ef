"""How far a stage looks, and the buffer that lets it run chunk by chunk."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np


@dataclass(frozen=True)
class Reach:
    """The bounded stretch of input that a stage needs, in samples.

    The input is seen as blocks of ``step`` samples, counted from its first sample. A block's
    output depends only on that block, ``past`` samples before it and ``future`` after it.

    Attributes
    ----------
    past, future : int
        The margins.
    step : int
        The stage is always handed a stretch that starts on a block's edge.
    step_out : int, optional
        The output samples for each block, where the stage changes the rate.
    min_times : int
        A shorter signal is an error, and a shorter stretch is left out.
    aligned : bool
        False lets a stage that changes the rate by an awkward ratio start anywhere. It then has
        ``apply(x, offset)``, and returns the output samples from ``n_out(offset)`` on.
    """

    past: int = 0
    future: int = 0
    step: int = 1
    step_out: int | None = None
    min_times: int = 1
    aligned: bool = True

    @property
    def grid(self) -> int:
        """The samples between the places at which a stretch may start."""
        return self.step if self.aligned else 1

    @property
    def wait(self) -> int:
        """The most samples that can arrive after a sample before its output is final."""
        return max(self.grid - 1 + self.future, self.min_times - 1)

    def n_out(self, n_times: int) -> int:
        """Return the length of the output for ``n_times`` of input."""
        return -(-int(n_times) * (self.step_out or self.step) // self.step)

    def widen(self, start: int, stop: int, n_times: int) -> tuple[int, int]:
        """Return the input needed for the blocks in ``start:stop``, out of ``n_times``."""
        grid = self.grid
        last = min(max(-(-stop // grid) * grid + self.future, self.min_times), n_times)
        first = min(start // grid * grid - self.past, last - self.min_times)
        return max(first, 0) // grid * grid, last


class Span(NamedTuple):
    """Input with its margins: ``data`` begins at ``offset``, and ``start:stop`` is now due."""

    data: np.ndarray
    offset: int
    start: int
    stop: int


class Overlap:
    """Gathers chunks, and hands out each stretch once, with its margins.

    Parameters
    ----------
    reach : Reach
        The margins and the block size.
    """

    def __init__(self, reach: Reach) -> None:
        self.reach = reach
        self.done = 0
        self._offset = 0
        self._held: np.ndarray | None = None

    def push(self, chunk: np.ndarray, final: bool = False) -> Span | None:
        """Add samples along the last axis, and return what has become due, if anything.

        ``final`` says that no more will come.
        """
        reach = self.reach
        held = np.concatenate([chunk] if self._held is None else [self._held, chunk], axis=-1)
        total = self._offset + held.shape[-1]
        if final and 0 < total < reach.min_times:
            raise ValueError(
                f"The stream is too short: it has {total} samples and needs {reach.min_times}. "
                "Push more before flushing."
            )
        self._held = held
        stop = total if final else (total - reach.future) // reach.grid * reach.grid
        if stop <= self.done or total < reach.min_times:
            return None
        first, last = reach.widen(self.done, stop, total)
        data = held[..., first - self._offset : last - self._offset]
        data.flags.writeable = False
        span = Span(data, first, self.done, stop)
        keep = max(stop - max(reach.past, reach.min_times), 0) // reach.grid * reach.grid
        self._held = held[..., keep - self._offset :]
        self._offset, self.done = keep, stop
        return span


class Processor(Protocol):
    """A fitted stage at work on a stream: what the stage's ``stream(ch_names)`` returns.

    Attributes
    ----------
    delay : float
        The longest wait, in seconds, between an input and the output that it settles.
    ch_names : list of str or None
        The output's channels if it is a signal, else None.
    """

    delay: float
    ch_names: list[str] | None

    def push(self, chunk: Any, final: bool = False) -> Any:
        """Take the next input, possibly empty, and return the output that has become final."""
