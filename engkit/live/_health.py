"""Check an excerpt of the input now and then, beside the model."""

import threading
from collections.abc import Callable
from dataclasses import replace
from queue import SimpleQueue
from typing import Self

import mne
import numpy as np
from sklearn.base import BaseEstimator

from engkit.containers import Finding
from engkit.live._checker import Checker

# An excerpt of the first of these seconds is checked once in the second.
_EXCERPT, _EVERY = 4.0, 30.0
# The most values in an excerpt, which bounds the memory and the time.
_MOST_VALUES = 2**21
# The seconds for which the end of a run waits for a check that has begun.
_PATIENCE = 45.0


class Health:
    """Gathers unbroken excerpts, and tells each fault of a channel once. A context manager.

    Parameters
    ----------
    model : estimator
        What it makes harmless is not told.
    info : mne.Info
        The channels of the chunks.
    tell : callable
        Takes a finding, also from another thread.
    """

    def __init__(
        self, model: BaseEstimator, info: mne.Info, tell: Callable[[Finding], None]
    ) -> None:
        self._model, self._info, self._tell = model, info, tell
        size = int(min(_EXCERPT * info["sfreq"], _MOST_VALUES / info["nchan"]))
        self._excerpt = np.empty((info["nchan"], size))
        self._start, self._filled, self._due = 0, 0, 0.0
        self._told: set[tuple[str, str | None]] = set()
        self._checker: Checker | None = None
        self._starts = SimpleQueue[int | None]()
        self._idle = threading.Event()
        self._idle.set()
        self._thread = threading.Thread(target=self._relay, name="engkit health", daemon=True)

    def __enter__(self) -> Self:
        try:
            self._checker = Checker(self._model, self._info)
        except Exception as error:  # the run is worth more than its check
            self._give_up(error)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        checker, self._checker = self._checker, None
        if checker:
            checker.kill()
        self._starts.put(None)
        self._thread.join()
        if checker:
            checker.close()

    def push(self, chunk: np.ndarray, start: int) -> None:
        """Take samples ``(channels, times)``, of which the first has the number ``start``."""
        if start < self._due or not self._idle.is_set():
            return
        if start != self._start + self._filled:
            self._start, self._filled = start, 0
        if not np.isfinite(chunk).all():  # the stream tells of those, and the next chunk is a start
            return
        room = self._excerpt[:, self._filled : self._filled + chunk.shape[1]]
        room[:] = chunk[:, : room.shape[1]]
        self._filled += room.shape[1]
        if self._filled == self._excerpt.shape[1]:
            self._filled, self._due = 0, self._start + _EVERY * self._info["sfreq"]
            self._idle.clear()
            self._starts.put(self._start)

    def wait(self) -> None:
        """Let a check that has begun finish."""
        if not self._idle.wait(_PATIENCE):
            self._give_up("the computer is too busy")

    def _relay(self) -> None:
        while (start := self._starts.get()) is not None and (checker := self._checker):
            began = start / self._info["sfreq"]
            try:
                for one in checker.check(self._excerpt):
                    if (one.kind, one.channel) not in self._told:
                        self._told.add((one.kind, one.channel))
                        first, last = began + (one.start or 0), one.stop and began + one.stop
                        self._tell(replace(one, recording=None, start=first, stop=last))
            except RuntimeError as error:
                if self._checker:  # or else the run has ended it
                    self._give_up(error)
            self._idle.set()

    def _give_up(self, cause: object) -> None:
        self._due = np.inf
        text = f"The input's health is not checked: {str(cause).rstrip('.')}."
        self._tell(
            Finding("unchecked", text, "Record it with --out, and run engkit check on that.")
        )
