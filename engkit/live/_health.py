"""Check an excerpt of the input now and then, beside the model."""

import sys
import threading
import time
from collections.abc import Callable
from dataclasses import replace

import mne
import numpy as np
from sklearn.base import BaseEstimator

from engkit.containers import Finding
from engkit.health._check import check_for_job

# An excerpt of the first of these seconds is checked once in the second.
_EXCERPT, _EVERY = 4.0, 30.0
# The checks take at most this share of the time, so that they stay out of the 99th percentile.
_SHARE = 0.005
# The seconds after which a check must let the model's thread run.
_TURN = 0.0002
# The most values in an excerpt, which bounds the memory and the time.
_MOST_VALUES = 2**21


class Health:
    """Gathers unbroken excerpts, and tells each fault of a channel once.

    Parameters
    ----------
    model : estimator
        What it makes harmless is not told.
    info : mne.Info
        The channels of the chunks.
    tell : callable
        Takes a finding, from another thread.
    """

    def __init__(
        self, model: BaseEstimator, info: mne.Info, tell: Callable[[Finding], None]
    ) -> None:
        self._model, self._info, self._tell = model, info, tell
        self._size = min(_EXCERPT * info["sfreq"], _MOST_VALUES / info["nchan"])
        self._parts: list[np.ndarray] = []
        self._start = self._stop = 0
        self._told: set[tuple[str, str | None]] = set()
        self._thread: threading.Thread | None = None

    def push(self, chunk: np.ndarray, start: int) -> None:
        """Take samples ``(channels, times)``, of which the first has the number ``start``."""
        if (self._thread and self._thread.is_alive()) or start < self._start:
            return
        if start != self._stop or not np.isfinite(chunk).all():  # the stream tells of those
            self._parts = []
        if not self._parts:
            self._start = start
        self._parts.append(chunk)
        self._stop = start + chunk.shape[1] if np.isfinite(chunk).all() else -1
        if self._stop - self._start >= self._size:
            given = self._parts, self._start / self._info["sfreq"]
            self._thread = threading.Thread(target=self._check, args=given, daemon=True)
            self._parts = []
            self._thread.start()

    def wait(self) -> None:
        """Let a check that has begun finish."""
        if self._thread:
            self._thread.join()

    def _check(self, parts: list[np.ndarray], began: float) -> None:
        raw = mne.io.RawArray(np.concatenate(parts, axis=1), self._info, verbose=False)
        # By default the model would wait 5 ms for this thread, after each call into NumPy.
        usual, used = sys.getswitchinterval(), time.thread_time()
        sys.setswitchinterval(_TURN)
        try:
            found = check_for_job([raw], [""], self._model)[0]
        finally:
            sys.setswitchinterval(usual)
        pause = max(_EVERY, (time.thread_time() - used) / _SHARE)
        self._start = round((began + pause) * self._info["sfreq"])
        for one in found:
            if (one.kind, one.channel) not in self._told:
                self._told.add((one.kind, one.channel))
                start, stop = began + (one.start or 0), one.stop and began + one.stop
                self._tell(replace(one, recording=None, start=start, stop=stop))
