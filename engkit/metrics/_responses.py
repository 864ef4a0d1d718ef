"""How sorted units answer the events of their recording."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.stats import ttest_1samp

from engkit.base import require_number
from engkit.containers import REST, Spikes, unwrap
from engkit.metrics._locking import require_spikes

if TYPE_CHECKING:
    import pandas as pd

_MARKER_WINDOW = 1.0  # seconds after a marker, where the next one leaves room
_INSTANT = 0.005  # an event this short, such as a trigger pulse, is a marker
# Notes that programs keep among the events, and those of `Spikes.to_annotations`.
_NO_STIMULUS = ("_", "unit/", "unsorted", "EDGE")


class Trials(NamedTuple):
    """The samples at which one label's events begin, and at which their windows end."""

    start: np.ndarray
    stop: np.ndarray

    @property
    def length(self) -> int:
        """The usual window, in samples."""
        return max(round(float(np.median(self.stop - self.start))), 1)


class Clock:
    """Counts spikes and time between samples, within some stretches only."""

    def __init__(self, stretches: Sequence[tuple[int, int]]) -> None:
        self.first, self.last = np.reshape(np.array([(0, 0), *stretches]), (-1, 2)).T
        self.before = np.cumsum(self.last - self.first) - (self.last - self.first)

    def _read(self, samples: np.ndarray) -> np.ndarray:
        own = np.maximum(np.searchsorted(self.first, samples, "right") - 1, 0)
        return self.before[own] + np.clip(
            samples - self.first[own], 0, (self.last - self.first)[own]
        )

    def time(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Return how many samples of each ``start:stop`` lie in the stretches."""
        return self._read(stop) - self._read(start)

    def count(self, train: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Return how many spikes of each ``start:stop`` lie in the stretches."""
        train = train[self.time(train, train + 1) > 0]
        return np.searchsorted(train, stop) - np.searchsorted(train, start)


def usable(spikes: Spikes) -> list[tuple[int, int]]:
    """Return the stretches in which spikes were looked for."""
    low, high = spikes.span
    known = spikes.recording is not None
    stretches = unwrap(spikes.recording)[0].good_stretches() if known else [(low, high)]
    return [(max(a, low), min(b, high)) for a, b in stretches if min(b, high) > max(a, low)]


def _without(stretches: list[tuple[int, int]], trials: list[Trials]) -> list[tuple[int, int]]:
    taken = np.hstack([np.empty((2, 0), dtype=int), *map(np.array, trials)])
    edges = np.unique(np.concatenate([np.ravel(stretches), taken.ravel()])).astype(int)
    begun, ended = (np.searchsorted(np.sort(side), edges[:-1], "right") for side in taken)
    free = (begun == ended) & (Clock(stretches).time(edges[:-1], edges[1:]) > 0)
    return list(zip(edges[:-1][free].tolist(), edges[1:][free].tolist(), strict=True))


def trials_of(
    spikes: Spikes, labels: str | Sequence[str] | None = None, window: float | None = None
) -> dict[str, Trials]:
    """Return the trials of each label, as `unit_responses` describes them."""
    if window is not None:
        require_number("window, in seconds,", window, at_least=1 / spikes.sfreq, at_most=86_400)
    episodes = [] if spikes.recording is None else unwrap(spikes.recording)[0].episodes()
    events: dict[str, list[tuple[int, int]]] = {}
    for one in sorted(episodes):
        if not one.bad and spikes.span[0] <= one.start < spikes.span[1]:
            events.setdefault(one.label, []).append((one.start, one.stop))
    stimuli = sorted(x for x in events if x != REST and not x.startswith(_NO_STIMULUS))
    chosen = stimuli if labels is None else [labels] if isinstance(labels, str) else list(labels)
    if unknown := [label for label in chosen if label not in events]:
        raise ValueError(f"No event has the labels {unknown}. Choose from {sorted(events)}.")
    gaps = np.diff(np.unique([start for x in {*stimuli, *chosen} for start, _ in events[x]]))
    room = min(_MARKER_WINDOW * spikes.sfreq, np.median(gaps) / 2 if len(gaps) else np.inf)
    trials = {}
    for label in chosen:
        start, stop = np.array(events[label]).T
        if window is not None:
            stop = start + round(window * spikes.sfreq)
        else:
            marker = stop - start <= _INSTANT * spikes.sfreq
            stop = np.where(marker, start + max(round(room), 1), stop)
        trials[label] = Trials(start, stop)
    return trials


def _rate(counts: np.ndarray, samples: np.ndarray, sfreq: float) -> np.ndarray:
    return sfreq * counts / np.where(samples > 0, samples, np.nan)


def trial_rates(spikes: Spikes, train: np.ndarray, trials: Trials) -> np.ndarray:
    """Return a train's rate in hertz in each trial, or NaN where none of it was searched."""
    clock = Clock(usable(spikes))
    return _rate(clock.count(train, *trials), clock.time(*trials), spikes.sfreq)


def _p_value(changes: np.ndarray) -> float:
    changes = changes[np.isfinite(changes)]
    if len(changes) < 2 or np.ptp(changes) <= 1e-9 * np.abs(changes).max():
        return np.nan
    return float(ttest_1samp(changes, 0).pvalue)


def unit_responses(
    spikes: Spikes, labels: str | Sequence[str] | None = None, window: float | None = None
) -> pd.DataFrame:
    """Return each unit's firing rate during the events of each label, and before them.

    Parameters
    ----------
    spikes : Spikes
        Sorted spikes. The events are their recording's annotations. ``BAD`` time is left out.
    labels : str or list of str, optional
        By default all but ``rest``, those that begin with ``_``, and spikes' own.
    window : float, optional
        The seconds after each onset that count. By default the event's duration, and for a marker
        1 s or half the usual time between events, whichever is less.

    Returns
    -------
    pandas.DataFrame
        A row for each ``unit`` (with its ``channel``) and ``label``: ``n_events``, the usual
        ``window`` (s), the ``n_spikes`` in those windows and their ``rate`` (Hz), the ``baseline``
        rate in as long a time before each event, outside all windows, and the ``p_value`` of a
        paired t-test of the two over the events. It is not corrected for the number of rows.
    """
    import pandas as pd

    require_spikes(spikes, "unit_responses")
    chosen, stretches, rows = trials_of(spikes, labels, window), usable(spikes), []
    every = trials_of(spikes, None, window) | chosen
    clock, quiet = Clock(stretches), Clock(_without(stretches, list(every.values())))
    for unit in spikes.unit_ids if chosen else []:
        own = np.flatnonzero(spikes.units == unit)
        train, channel = spikes.samples[own], spikes.ch_names[spikes.channels[own[0]]]
        for label, trials in chosen.items():
            earlier = 2 * trials.start - trials.stop, trials.start
            during = clock.count(train, *trials), clock.time(*trials)
            before = quiet.count(train, *earlier), quiet.time(*earlier)
            means = [float(_rate(n.sum(), t.sum(), spikes.sfreq)) for n, t in (during, before)]
            changes = _rate(*during, spikes.sfreq) - _rate(*before, spikes.sfreq)
            events = np.count_nonzero(during[1]), trials.length / spikes.sfreq
            rows.append([unit, channel, label, *events, during[0].sum(), *means, _p_value(changes)])
    columns = {"unit": int, "channel": str, "label": str, "n_events": int, "window": float}
    columns |= {"n_spikes": int, "rate": float, "baseline": float, "p_value": float}
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)


def peristimulus_histogram(
    spikes: Spikes,
    labels: str | Sequence[str] | None = None,
    window: float | None = None,
    bins: int = 10,
) -> pd.DataFrame:
    """Return each unit's mean firing rate from one window before each label's onsets to two after.

    Parameters
    ----------
    spikes, labels, window
        As for `unit_responses`.
    bins : int
        The bins in one window.

    Returns
    -------
    pandas.DataFrame
        A row for each ``unit``, ``label`` and bin: its ``start`` and ``stop`` in seconds from the
        onset, and the ``rate`` (Hz) over the time that was searched, or NaN if there was none.
    """
    import pandas as pd

    require_spikes(spikes, "peristimulus_histogram")
    require_number("bins", bins, at_least=1, at_most=1000, whole=True)
    chosen, clock, rows = trials_of(spikes, labels, window), Clock(usable(spikes)), []
    for unit in spikes.unit_ids if chosen else []:
        train = spikes.samples[spikes.units == unit]
        for label, trials in chosen.items():
            lags = np.unique(np.rint(np.linspace(-1, 2, 3 * bins + 1) * trials.length)).astype(int)
            edges = trials.start[:, None] + lags
            spans, seconds = (edges[:, :-1], edges[:, 1:]), lags / spikes.sfreq
            counts, time = clock.count(train, *spans).sum(axis=0), clock.time(*spans).sum(axis=0)
            cells = zip(seconds[:-1], seconds[1:], _rate(counts, time, spikes.sfreq), strict=True)
            rows += [(unit, label, *cell) for cell in cells]
    columns = {"unit": int, "label": str, "start": float, "stop": float, "rate": float}
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)
