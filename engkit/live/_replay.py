"""Play recordings as an amplifier would send them."""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
from mne.io.constants import FIFF

from engkit.base import require_number
from engkit.containers import Raw, unwrap
from engkit.containers._signal import is_cut
from engkit.jobs._recordings import Recordings, Sources, gather
from engkit.live._lsl import LINGER, Lsl, require_name, require_pylsl
from engkit.live._source import POLL
from engkit.live._stopping import interruptible

# The seconds between two blocks. No samples are sent for them, so the blocks are not joined.
_PAUSE = 0.25
# The seconds of signal that are read from disk at once.
_READ = 0.25
# Beyond this speed a reader's buffers overflow.
_FASTEST = 100


def _require_alike(recordings: Recordings) -> None:
    layouts = [(raw.info["sfreq"], raw.ch_names) for raw in recordings]
    if any(layout != layouts[0] for layout in layouts):
        raise ValueError(
            f"The recordings {recordings.names} differ in rate or channels, and a stream cannot "
            "change those. Choose one with --block."
        )


def _units(raw: Raw) -> list[str]:
    return [
        "volts" if channel["unit"] == FIFF.FIFF_UNIT_V and kind != "stim" else ""
        for channel, kind in zip(raw.info["chs"], raw.get_channel_types(), strict=True)
    ]


@dataclass
class _Player:
    """Sends ``size`` samples when the last of them is due, stamped as by a sample counter."""

    signal: Any
    events: Any
    now: Callable[[], float]
    sfreq: float
    speed: float
    size: int

    def __post_init__(self) -> None:
        self.began, self.clock, self.sent = self.now(), 0, 0

    def play(self, raw: Raw, stop: threading.Event) -> None:
        """Send one recording with its events. Its BAD time goes as NaN."""
        notes, origin = raw.annotations, self.began + self.clock / self.sfreq
        onsets = notes.onset - raw.first_time
        events = deque(zip(onsets, notes.duration, notes.description, strict=True))
        cuts = np.array(unwrap(raw)[0]._marks(), dtype=int).reshape(-1, 2)
        cuts = cuts[(cuts[:, 1] > cuts[:, 0]) | (cuts[:, 0] > 0)]
        cuts[:, 1] = np.maximum(cuts[:, 1], cuts[:, 0] + 1)  # a join costs one sample
        step = self.size * max(round(_READ * self.sfreq / self.size), 1)
        for start in range(0, raw.n_times, step):
            block = np.array(
                raw.get_data(start=start, stop=start + step, verbose=False).T, order="C"
            )
            for a, b in cuts[(cuts[:, 1] > start) & (cuts[:, 0] < start + step)] - start:
                block[max(a, 0) : b] = np.nan
            for at in range(0, len(block), self.size):
                part = block[at : at + self.size]
                self.clock += len(part)
                elapsed = (self.clock - 1) / self.sfreq
                if stop.wait(max(self.began + elapsed / self.speed - self.now(), 0)):
                    return
                while events and events[0][0] * self.sfreq < start + at + len(part):
                    onset, duration, label = events.popleft()
                    if not is_cut(label, duration):
                        self.events.push_sample([label, repr(float(duration))], origin + onset)
                self.signal.push_chunk(part, self.began + elapsed)
                self.sent += len(part)
        self.clock += max(round(_PAUSE * self.sfreq), 1)


def replay(
    recordings: Sources,
    stream: str | None = None,
    *,
    speed: float = 1.0,
    chunk: float = 0.005,
    loop: bool = False,
    wait: bool = True,
    network: bool = False,
    reading: Mapping[str, Any] | None = None,
    stop: threading.Event | None = None,
    ready: Callable[[str], object] | None = None,
) -> float:
    """Play recordings as an LSL stream, as ``engkit replay`` does, and return the seconds sent.

    Their events go out under the stream's name with ``-events``. ``BAD`` time is sent as NaN.

    Parameters
    ----------
    recordings : Raw, path-like or a list of them
        They are played in order, with a gap between them.
    stream : str, optional
        The stream's name. By default the file's without its extension, or else ``"replay"``.
    speed : float
        How many times as fast as the recording to play, up to 100. The stamps keep its pace.
    chunk : float
        The seconds of signal that are sent at once.
    loop : bool
        Start again at the end, until Ctrl-C or ``stop``.
    wait : bool
        Start only once a program reads the stream, so that it misses nothing.
    network : bool
        Use your own LSL settings, which by default reach the local network.
    reading : dict, optional
        Keywords of `read_all`, for the paths.
    stop : threading.Event, optional
        Set it to end the replay.
    ready : callable, optional
        Takes the stream's name once other programs can find it.
    """
    require_number("speed", speed, above=0, at_most=_FASTEST)
    require_number("chunk", chunk, above=0, at_most=5)
    require_pylsl()
    raws = gather(recordings, reading)
    _require_alike(raws)
    if stream is None:
        stream = raws.files[0].stem if raws.files[0] else "replay"
    require_name("stream", stream)
    lsl, first, sfreq = Lsl(network), raws[0], raws[0].info["sfreq"]
    facts = {"unit": _units(first), "type": first.get_channel_types()}
    with (
        interruptible(stop) as ending,
        lsl.outlet(f"{stream}-events", "Markers", ["label", "duration"], "string") as events,
        lsl.outlet(stream, "ENG", first.ch_names, "double64", sfreq, **facts) as signal,
    ):
        if ready:
            ready(stream)
        while wait and not ending.is_set() and not signal.wait_for_consumers(POLL):
            pass
        player = _Player(signal, events, lsl.now, sfreq, speed, max(round(chunk * sfreq), 1))
        for raw in cycle(raws) if loop else raws:
            if ending.is_set():
                break
            player.play(raw, ending)
        if signal.have_consumers():
            time.sleep(LINGER * (1 if speed <= 1 else 3))  # a fast replay leaves more in flight
    return player.sent / sfreq
