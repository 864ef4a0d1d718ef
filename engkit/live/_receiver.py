"""Take a stream's samples in a thread of their own, so that a slow model loses none of them."""

import contextlib
import math
import threading
from collections import deque

import numpy as np

from engkit.containers import Finding
from engkit.live._clock import Continuity, Piece
from engkit.live._folder import Folder
from engkit.live._inbox import Chunk, Gap, Inbox, Silence
from engkit.live._lsl import Lsl
from engkit.live._matching import Match
from engkit.live._source import POLL, SETTLE, Connection, Search

# A source has stopped after this many seconds of silence, beyond the length of its last burst.
_PATIENCE = 0.4
# A burst is what arrived within the first of these seconds. It counts for at most the second.
_BURST, _LONGEST_BURST = 0.1, 5.0
# For this many seconds after a pause, the samples' age is taken from their stamps.
_CATCHING_UP = 1.0
# A longer gap is counted and saved as this many seconds, so that an hour's pause fills no disk.
_LONGEST_GAP = 10.0
# The samples are counted over this many seconds of stamps, and may differ by this share.
_RATE_SECONDS, _RATE_ERROR = 10.0, 0.02
# A delay from stamp to arrival outside these seconds means that the stamps are of another clock.
_TRANSIT = (-0.1, 2.0)


class Receiver(threading.Thread):
    """Receives, converts and saves the samples, and finds the source again when it is lost.

    Attributes
    ----------
    n_times, lost, restarts : int
        The samples so far with the gaps, those in the gaps, and the source's returns.
    began : float or None
        When the first sample arrived.
    shift : float
        What turns a stamp into the time of its sample here: 0 unless its clock is a foreign one.
    """

    def __init__(
        self,
        lsl: Lsl,
        connection: Connection,
        events: Connection | None,
        match: Match,
        inbox: Inbox,
        folder: Folder | None,
        jitter: float | None,
    ) -> None:
        super().__init__(name="engkit receiver", daemon=True)
        self.n_times = self.lost = self.restarts = 0
        self.began: float | None = None
        self.shift = 0.0
        self.ending = threading.Event()
        self._lsl, self._match, self._inbox, self._folder = lsl, match, inbox, folder
        self._connection: Connection | None = connection
        self._events, self._events_name = events, events.description.name if events else None
        self._sfreq, self._jitter = match.source.sfreq, jitter
        self._continuity = Continuity(self._sfreq, jitter)
        self._search: Search | None = None
        self._refused: set[str] = set()
        self._bursts: deque[tuple[float, int]] = deque()
        self._markers: deque[tuple[float, str, float]] = deque()
        self._heard = self._awake = lsl.now()
        self._silent = self._returned = False
        self._stamp, self._transit, self._catching_up = math.nan, math.inf, 0.0
        self._counted = (0, math.nan)

    def run(self) -> None:
        """Receive until `ending` is set. An error goes to the inbox."""
        try:
            while not self.ending.is_set():
                self._step()
            self._deliver(self._continuity.flush(), self._lsl.now())
        except Exception as error:
            self._inbox.put(error)
        finally:
            if self._folder:
                self._folder.save_input(at_once=True)
            self._connection = self._events = self._search = None

    def _step(self) -> None:
        if self._connection is None:
            self.ending.wait(POLL)
        else:
            try:
                self._take(*self._connection.pull(), self._connection.offset)
            except ConnectionError:
                self._lose()
        if self._silent:
            self._look_again()
        if self._folder:
            self._folder.save_input()
            self._keep_events(self._folder)

    def _take(self, data: np.ndarray, stamps: np.ndarray, offset: float) -> None:
        now = self._lsl.now()
        paused, self._awake = now - self._awake > _PATIENCE, now
        if paused and not self._silent:  # this process was held up, and not the source
            self._heard, self._catching_up = now, now + _CATCHING_UP
        if not len(stamps):
            burst = min(sum(n for _, n in self._bursts) / self._sfreq, _LONGEST_BURST)
            first = _LONGEST_BURST if self.began is None else 0.0
            if not self._silent and now - self._heard > _PATIENCE + burst + first:
                self._fall_silent(gone=False)
            return
        if self._silent and not self._returned:
            text = f"The source sends again after {now - self._heard:.1f} s."
            self._tell("source back", text, size=now - self._heard)
            self._catching_up = now + _CATCHING_UP
        self._silent, self._search, self._heard = False, None, now
        self._bursts.append((now, len(stamps)))
        while self._bursts[0][0] < now - _BURST:
            self._bursts.popleft()
        transit = now - float(stamps[-1]) - offset
        if now < self._catching_up:  # these samples have waited on their way
            now -= max(transit - self._transit, 0.0)
        else:
            self._transit = transit
        if self.began is None or self._returned or transit < self.shift + _TRANSIT[0]:
            self.shift = 0.0 if _TRANSIT[0] < transit < _TRANSIT[1] else transit
        self.began = now if self.began is None else self.began
        self._deliver(self._continuity.push(data, stamps), now)

    def _deliver(self, pieces: list[Piece], arrived: float) -> None:
        offset = self._connection.offset if self._connection else 0.0
        for data, stamps, lost in pieces:
            first, last = float(stamps[0]) + offset, float(stamps[-1]) + offset
            if self.n_times and (self._returned or lost):
                self._cut(lost or round((first - self._stamp) * self._sfreq) - 1)
            self._returned, converted = False, self._match.convert(data)
            self._inbox.put(Chunk(converted[self._match.rows], last, arrived))
            if self._folder:
                self._folder.add_input(converted, self.n_times, first)
            self.n_times, self._stamp = self.n_times + len(data), last
            self._check_rate()

    def _cut(self, lost: int) -> None:
        """Leave a gap. Where its length is not known, it is one sample."""
        seconds, n_times = lost / self._sfreq, min(max(lost, 1), round(_LONGEST_GAP * self._sfreq))
        note = f" The gap is counted as {_LONGEST_GAP:g} s." * (lost > n_times)
        if self._returned:
            self.restarts += 1
            after = f"after {seconds:.1f} s" if lost > 0 else "with a new clock"
            self._tell("source back", f"The source is back {after}.{note}", size=max(seconds, 0))
        elif lost < 0:
            text = "The time stamps went back, so the signal is cut here."
            self._tell("clock reset", text, "Check how the source stamps its samples.")
        else:
            text = f"{lost} samples ({seconds:.3g} s) were lost.{note}"
            remedy = "Check the link. If the source only stamps late, allow for it with --jitter."
            self._tell("lost samples", text, remedy, seconds)
        self._inbox.put(Gap(n_times))
        if self._folder:
            self._folder.add_gap(n_times)
        self.n_times, self.lost = self.n_times + n_times, self.lost + max(lost, 0)
        self._counted = (0, math.nan)

    def _check_rate(self) -> None:
        """Count samples against stamps, which shows a wrong rate and losses too small to place."""
        samples, seconds = self.n_times - self._counted[0], self._stamp - self._counted[1]
        if seconds < _RATE_SECONDS:
            return
        self._counted = (self.n_times, self._stamp)
        if abs(samples / seconds / self._sfreq - 1) > _RATE_ERROR:
            text = f"{samples / seconds:.0f} samples arrive in a second, not {self._sfreq:g}."
            remedy = "The source drops samples or states the wrong rate. Check its settings."
            self._tell("rate", text, remedy, samples / seconds, "Hz")

    def _fall_silent(self, gone: bool) -> None:
        if gone:
            self._deliver(self._continuity.flush(), self._lsl.now())
        self._inbox.put(Silence(gone))
        if not self._silent:
            text = "The source has gone." if gone else "The source has stopped sending."
            self._tell("source stopped", text, "The run goes on when it is back.")
        self._silent, self._search = True, None

    def _lose(self) -> None:
        self._fall_silent(gone=True)
        self._connection = None

    def _look_again(self) -> None:
        """Connect to a source of the same name, also while the old one hangs."""
        search = self._search = self._search or Search(self._lsl)
        source, old = self._match.source, self._connection.uid if self._connection else None
        for found in search.named(source.name):
            if found.uid() in (old, *self._refused):
                continue
            with contextlib.suppress(ConnectionError):
                new = Connection(self._lsl, found)
                if new.description != source:
                    self._refused.add(new.uid)
                    text = "The source is back with other channels, units or rate, and is ignored."
                    self._tell("source changed", text, "Restore its settings, or start a new run.")
                    continue
                if self._events_name:
                    self.ending.wait(SETTLE)
                for events in search.named(self._events_name or "")[:1]:
                    self._events = Connection(self._lsl, events)
                    self._events.open()
                new.open()
                self._fall_silent(gone=True)
                self._connection, self._returned, self._search = new, True, None
                self._continuity = Continuity(self._sfreq, self._jitter)
                return

    def _keep_events(self, folder: Folder) -> None:
        """Save each event once the samples have reached it, so that it is placed among them."""
        try:
            if self._events and self._events.waiting:
                self._markers.extend(self._events.markers())
        except ConnectionError:
            self._events = None
        while self._markers and self._markers[0][0] <= self._stamp:
            stamp, label, duration = self._markers.popleft()
            onset = (self.n_times - 1) / self._sfreq + stamp - self._stamp
            if label and onset > -0.5 / self._sfreq:
                folder.add_event(max(onset, 0.0), duration, label)

    def _tell(
        self, kind: str, text: str, remedy: str = "", size: float | None = None, unit: str = "s"
    ) -> None:
        start, unit = self.n_times / self._sfreq, "" if size is None else unit
        self._inbox.put(Finding(kind, text, remedy, start=start, size=size, unit=unit))
