"""Remove narrow lines of any frequency."""

from collections.abc import Sequence

import numpy as np
from scipy import fft
from sklearn.utils.validation import check_is_fitted

from engkit.base import Processor, Reach, SignalStage, require_number
from engkit.containers import Picks
from engkit_plugins.interference._tracking import (
    AVERAGED,
    EARLY,
    HISTORY,
    SEGMENT,
    Lines,
    Search,
    find,
    heights_before,
    usual_lines,
)

# The length of a block, which is the live delay: in seconds, and the fewest samples.
_BLOCK, _LEAST_BLOCK = 0.01, 8
# Below this many cycles in a block, a line cannot be told from an offset.
_LEAST_CYCLES = 0.4
# Values handled at once, so that the work stays in the processor's cache.
_BATCH_VALUES = 2**17
# In hertz. A second of each channel is held.
_FASTEST = 1e7


class _Canceller:
    """Takes a signal piece by piece, and returns its whole blocks without their lines."""

    def __init__(self, n_channels: int, size: int, search: Search) -> None:
        self.size, self.search = size, search
        self.batch = max(_BATCH_VALUES // (n_channels * SEGMENT * size), 1)
        self.held = np.empty((n_channels, (HISTORY + self.batch * SEGMENT) * size * 2))
        self.first = self.filled = 0  # the block at which `held` begins, and its samples
        self.done, self.until = 0, EARLY[0]  # the blocks returned, and the end of the segment
        unseen = np.tile(search.unseen(HISTORY * size // 2), (n_channels, 1, 1))
        self.earlier = [unseen] * (AVERAGED - 1)  # the heights before each of the last segments
        self.lines: Lines | None = None
        self.channels = self.segments = np.empty(0, int)  # those of each line
        self.segments_in_all = 1
        self.ranks: list[np.ndarray] = []  # groups of lines that share no channel and segment

    def push(self, x: np.ndarray, final: bool = False) -> np.ndarray:
        size, most = self.size, self.batch * SEGMENT * self.size
        waiting = self.filled - (self.done - self.first) * size
        total = waiting + x.shape[1]
        out, at, taken = np.empty((len(x), total if final else total // size * size)), 0, 0
        calm = not final and self.done + total // size < self.until
        if calm and self.filled + most > self.held.shape[1]:
            self._forget()  # now, and not in the push that also chooses lines
        while taken < x.shape[1]:
            # Up to the end of a segment, so that the next ones can be handled together.
            room = (self.until - self.first) * size - self.filled
            part = x[:, taken : taken + (room if room > 0 else most + room)]
            taken += part.shape[1]
            self._hold(part)
            while self.first + self.filled // size > self.done:
                at += self._advance(out[:, at:])
        if at < out.shape[1]:
            out[:, at:] = self.held[:, self.filled - total % size : self.filled]
            if self.lines is not None:
                last = self.segments == self.segments_in_all - 1
                waves = self.lines.foresee()[last, 0, : total % size]
                np.subtract.at(out[:, at:], self.channels[last], waves)
        return out

    def _forget(self) -> None:
        spent = (self.done - HISTORY - self.first) * self.size
        self.held[:, : self.filled - spent] = self.held[:, spent : self.filled]
        self.first, self.filled = self.done - HISTORY, self.filled - spent

    def _hold(self, x: np.ndarray) -> None:
        if self.filled + x.shape[1] > self.held.shape[1]:
            self._forget()
        self.held[:, self.filled : self.filled + x.shape[1]] = x
        self.filled += x.shape[1]

    def _advance(self, out: np.ndarray) -> int:
        """Clean the rest of the segment, or several whole ones, and return the samples written."""
        blocks = self.held.reshape(len(self.held), -1, self.size)
        start, ready = self.done - self.first, self.first + self.filled // self.size - self.done
        if self.done == self.until:
            self._choose(blocks, start, ready)
        count = min(ready, self.until - self.done)
        cleaned = out[:, : count * self.size]
        cleaned[:] = self.held[:, start * self.size : (start + count) * self.size]
        if self.lines is not None:
            each = count // self.segments_in_all
            where = start + each * self.segments[:, None] + np.arange(each)
            waves = self.lines.follow(blocks[self.channels[:, None], where])
            parts = cleaned.reshape(len(cleaned), self.segments_in_all, -1)
            for rank in self.ranks:
                parts[self.channels[rank], self.segments[rank]] -= waves[rank].reshape(
                    len(rank), -1
                )
        self.done += count
        return count * self.size

    def _choose(self, blocks: np.ndarray, start: int, ready: int) -> None:
        early = self.done in EARLY
        history, length = (self.done, self.done) if early else (HISTORY, SEGMENT)
        count = self.segments_in_all = 1 if early else max(ready // SEGMENT, 1)
        heights = heights_before(blocks, range(start, start + count * length, length), history)
        if early:
            mean = (heights + (AVERAGED - 1) * self.search.unseen(heights.shape[-1])) / AVERAGED
        else:
            mean = self._averaged(heights)
        self.channels, self.segments, cycles = find(heights, mean, self.search)
        self.lines, self.until = None, self.until + count * length
        if not len(cycles):
            return
        where = start + length * self.segments[:, None] + np.arange(-history, 0)
        self.lines = Lines(cycles, blocks[self.channels[:, None], where])
        places = self.channels * count + self.segments
        ranks = np.arange(len(places)) - np.searchsorted(places, places)
        self.ranks = [np.flatnonzero(ranks == rank) for rank in np.unique(ranks)]

    def _averaged(self, heights: np.ndarray) -> np.ndarray:
        """Return the mean of each segment's heights and of those before it."""
        count, lagged = heights.shape[1], [*self.earlier, heights]
        if count > 1:
            recent = np.concatenate(lagged, axis=1)
            lagged = [recent[:, lag : lag + count] for lag in range(AVERAGED)]
        self.earlier = [part[:, -1:] for part in lagged[1:]]
        mean = lagged[0] + lagged[1]
        for part in lagged[2:]:
            mean += part
        mean /= AVERAGED
        return mean


class LineRemover(SignalStage):
    """Find narrow lines as they come, follow them, and subtract them.

    Every 0.16 s, the lines of each channel are found in the spectra of the last second. Each is
    then fitted to the last 0.32 s as a sine whose frequency, amplitude and phase may drift. No
    band is stopped, so the nerve's signal under a line stays. A line that first appears after
    `fit` goes too, in 0.04 to 0.6 s, the strongest soonest. Those seen in `fit` only go sooner
    at the start of a recording, and after a cut.

    Parameters
    ----------
    low, high : float, optional
        Where to look, in hertz. By default from 40 Hz up to the Nyquist frequency.
    max_lines : int
        The most lines to take from a channel at one time. The highest go first.
    picks : str, int or list, optional
        The channels. By default the good nerve channels.
    sfreq : float, optional
        The sampling rate of bare arrays.

    Attributes
    ----------
    freqs_ : ndarray
        The lines seen in `fit`, in hertz, on any channel.
    size_ : int
        The samples in a block: about 10 ms, which is the live delay, and at least 8. Below 800 Hz
        all the times above grow with it.
    """

    channelwise = True

    def __init__(
        self,
        low: float | None = None,
        high: float | None = None,
        max_lines: int = 8,
        picks: Picks = None,
        sfreq: float | None = None,
    ) -> None:
        self.low = low
        self.high = high
        self.max_lines = max_lines
        self.picks = picks
        self.sfreq = sfreq

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Size the block, and note where the lines are."""
        require_number("max_lines", self.max_lines, at_least=1, at_most=100, whole=True)
        require_number("The sampling rate", self.sfreq_, at_most=_FASTEST)
        if self.low is not None:
            require_number("low", self.low, at_least=0, below=self.sfreq_ / 2)
        if self.high is not None:
            require_number("high", self.high, above=self.low or 0)
        self.size_ = fft.next_fast_len(max(round(_BLOCK * self.sfreq_), _LEAST_BLOCK), real=True)
        size, search = self.size_, self._search(np.empty(0))
        blocks = (
            x[:, : x.shape[1] // size * size].reshape(len(x), x.shape[1] // size, size)
            for x in excerpts
        )
        found = [usual_lines(x, search) for x in blocks]
        self.freqs_ = np.unique(np.concatenate([np.empty(0), *found])) * self.sfreq_

    def reach(self) -> Reach:
        """Return the histories whose spectra choose a segment's lines."""
        past = HISTORY + AVERAGED * SEGMENT
        return Reach(past=past * self.size_, step=SEGMENT * self.size_)

    @property
    def delay_(self) -> float:
        """The longest wait in seconds: a stream returns each block without awaiting its segment."""
        check_is_fitted(self, "size_")
        return (self.size_ - 1) / self.sfreq_

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Remove the lines from ``(channels, times)``."""
        return self._canceller(len(x)).push(x, final=True)

    def stream(self, ch_names: Sequence[str]) -> Processor:
        """Return a `Processor` that keeps the lines from one chunk to the next."""
        rows = self.rows_in(ch_names)
        return _LineProcessor(self._canceller(len(rows)), rows, list(ch_names), self.delay_)

    def _canceller(self, n_channels: int) -> _Canceller:
        return _Canceller(n_channels, self.size_, self._search(self.freqs_))

    def _search(self, expected: np.ndarray) -> Search:
        margin = _LEAST_CYCLES / self.size_
        low = max((self.low or 0) / self.sfreq_, margin)
        high = min((self.high or np.inf) / self.sfreq_, 0.5 - margin)
        return Search(low, high, self.max_lines, expected / self.sfreq_)


class _LineProcessor:
    def __init__(
        self, canceller: _Canceller, rows: list[int], names: list[str], delay: float
    ) -> None:
        self.canceller, self.rows, self.delay = canceller, rows, delay
        self.ch_names: list[str] | None = names
        self.waiting = np.empty((len(names), 0))

    def push(self, chunk: np.ndarray, final: bool = False) -> np.ndarray:
        if self.rows == list(range(len(chunk))):
            return self.canceller.push(chunk, final)
        cleaned = self.canceller.push(chunk[self.rows], final)
        out, self.waiting = np.hsplit(np.hstack([self.waiting, chunk]), [cleaned.shape[1]])
        out[self.rows] = cleaned
        return out
