"""Find a stream by its name, and read it."""

import contextlib
import socket
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from engkit.live._lsl import BUFFER_SECONDS, Lsl
from engkit.live._matching import Description

# Seconds for a stream's namesakes and its events to answer too, and for a source to connect.
SETTLE, _CONNECT = 0.3, 5.0
# The longest wait for a sample, and the wait for the rest of its chunk, in seconds.
POLL, _REST_OF_CHUNK = 0.05, 0.0005
# The most values in one pull. The library's default, 1,024 samples, is 34 ms at 30 kHz.
_MOST_VALUES = 2**18
_START_IT = "Start the amplifier's LSL program, or engkit replay."


class Connection:
    """One outlet, for as long as it lives. Its methods raise ConnectionError once it is gone.

    The library could reconnect by itself, but would not say so.
    """

    def __init__(self, lsl: Lsl, found: Any) -> None:
        self.uid, self._lsl = found.uid(), lsl
        self._remote = found.hostname() != socket.gethostname()
        self._inlet = lsl.api.StreamInlet(found, BUFFER_SECONDS, recover=False, as_numpy=True)
        self.description = Description.of(self._call(self._inlet.info, _CONNECT))
        self._offset = self._call(self._inlet.time_correction, _CONNECT) if self._remote else 0.0
        self._most = max(_MOST_VALUES // len(self.description.labels), 2)

    def open(self) -> None:
        """Ask for samples from now on."""
        self._call(self._inlet.open_stream, _CONNECT)

    def pull(self) -> tuple[np.ndarray, np.ndarray]:
        """Wait a moment for samples ``(times, channels)``, and return them with their stamps."""
        first = self._call(self._inlet.pull_chunk, POLL, 1)
        if not len(first[1]):
            return first
        rest = self._call(self._inlet.pull_chunk, _REST_OF_CHUNK, self._most)
        return np.concatenate([first[0], rest[0]]), np.concatenate([first[1], rest[1]])

    def markers(self) -> list[tuple[float, str, float]]:
        """Return the stamp, label and duration of each event that has come."""
        found = []
        timed = self.description.labels[1:2] == ("duration",)
        for sample, stamp in zip(*self._call(self._inlet.pull_chunk), strict=True):
            texts = [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in sample]
            duration = 0.0
            with contextlib.suppress(ValueError):
                duration = max(0.0, float(texts[1])) if timed else 0.0
            found.append((stamp + self.offset, " ".join(texts[0].split()), duration))
        return found

    @property
    def offset(self) -> float:
        """What turns the source's stamps into this computer's clock."""
        if self._remote:
            with contextlib.suppress(RuntimeError):
                self._offset = self._inlet.time_correction(0.0)
        return self._offset

    @property
    def waiting(self) -> int:
        """The samples that the library holds."""
        return int(self._inlet.samples_available())

    def _call(self, method: Any, *args: Any) -> Any:
        try:
            return method(*args)
        except (self._lsl.api.util.LostError, self._lsl.api.util.TimeoutError) as error:
            raise ConnectionError(
                "The stream was found, but its source does not answer. Start that program again."
            ) from error


class Search:
    """Looks for streams other than ``own`` in the background, for as long as it is kept."""

    def __init__(self, lsl: Lsl, own: Sequence[Any] = ()) -> None:
        self._lsl, self._resolver = lsl, lsl.api.ContinuousResolver()
        self._own = {outlet.get_info().uid() for outlet in own}

    def _others(self) -> list[Any]:
        return [found for found in self._resolver.results() if found.uid() not in self._own]

    def named(self, name: str) -> list[Any]:
        """Return the streams of this name that have answered."""
        return [found for found in self._others() if found.name() == name]

    def await_one(
        self, name: str, seconds: float, stopped: Callable[[], bool], remedy: str = _START_IT
    ) -> Any:
        """Return the only stream of this name, or None if ``stopped``, which waits a moment."""
        end = time.monotonic() + seconds
        while not (found := self.named(name)):
            if stopped():
                return None
            if time.monotonic() > end:
                there = sorted({one.name() for one in self._others()})
                local = not self._lsl.network
                raise ValueError(
                    f"No stream named {name!r} appeared {'on this computer ' * local}in "
                    f"{seconds:g} s. "
                    + (f"There are: {', '.join(map(repr, there))}. " if there else "")
                    + remedy
                    + " For a stream of another computer, give --network." * local
                )
        time.sleep(SETTLE)
        if len(found := self.named(name) or found) > 1:
            hosts = ", ".join(sorted({one.hostname() for one in found}))
            raise ValueError(
                f"{len(found)} streams are named {name!r}, on {hosts}. Stop or rename all but one."
            )
        return found[0]
