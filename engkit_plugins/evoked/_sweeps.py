"""Cut a sweep around each stimulus. The samples stay in the recording until they are needed."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from statistics import median_high, median_low
from typing import Any, ClassVar, Self

import mne
import numpy as np
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from engkit.base import ChannelStage, require_number
from engkit.containers import Finding, FindingWarning, Picks, Signal, Signals, unwrap
from engkit_plugins.evoked._pulses import trigger_rows
from engkit_plugins.evoked._settings import parse_settings
from engkit_plugins.evoked._span import LEAD, LONGEST
from engkit_plugins.evoked._stage import SweepStage
from engkit_plugins.evoked._stimuli import Stimuli, find_stimuli, is_cut, is_trigger_name

_BEFORE, _AFTER = 0.1, 0.25  # seconds, where nothing is in the way
_BASELINE_SHARE = 0.25  # of the time since the last pulse, by when its response is over
_SHORTEST = 0.001
_READ_VALUES = 2**20
NEXT_PULSE, END = "the next pulse", "the end of the sweep"


@dataclass(frozen=True, eq=False)
class Sweeps:
    """The sweeps of an experiment, in the order of time.

    Attributes
    ----------
    signals : list of Signal
        The recordings.
    reference : list of Signal
        Each one's channel to subtract, if there is one.
    settings : list of str
        The labels, by rising strength.
    before, after : ndarray (settings,)
        The samples on each side of the stimulus.
    limits : list of str
        What ends each setting's sweeps.
    recording, sample, setting : ndarray (sweeps,)
        Where each stimulus is, and the index of its label.
    dropped : ndarray (sweeps,) of str
        Why a sweep is left out. Empty if it is kept.
    source : str
        Where the stimuli came from.
    """

    signals: list[Signal] = field(repr=False)
    reference: list[Signal] = field(repr=False)
    settings: list[str]
    before: np.ndarray = field(repr=False)
    after: np.ndarray = field(repr=False)
    limits: list[str] = field(repr=False)
    recording: np.ndarray = field(repr=False)
    sample: np.ndarray = field(repr=False)
    setting: np.ndarray = field(repr=False)
    dropped: np.ndarray = field(repr=False)
    source: str

    @property
    def sfreq(self) -> float:
        """The sampling rate."""
        return float(self.signals[0].sfreq or 1)

    @property
    def ch_names(self) -> list[str]:
        """The channels."""
        return self.signals[0].ch_names

    @property
    def info(self) -> mne.Info:
        """The channels' description."""
        return mne.pick_info(self.signals[0].container.info, self.signals[0].rows)

    def kept(self, setting: int | None = None) -> np.ndarray:
        """Return the indices of the sweeps that are kept: all, or those of one setting."""
        own = True if setting is None else self.setting == setting
        return np.flatnonzero((self.dropped == "") & own)

    def read(self, indices: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each of the ascending ``indices`` with its read-only ``(channels, times)``."""
        recording, setting = self.recording[indices], self.setting[indices]
        starts = self.sample[indices] - self.before[setting]
        stops = self.sample[indices] + self.after[setting]
        size = max(_READ_VALUES // len(self.signals[0].all_names), 1)
        new = (np.diff(recording) != 0) | (np.diff(starts // size) != 0)
        runs = np.split(np.arange(len(indices)), np.flatnonzero(new) + 1) if len(indices) else []
        for run in tqdm(runs, "sweeps", delay=2.0, leave=False, disable=None):
            own, first, last = recording[run[0]], starts[run].min(), stops[run].max()
            x = self.signals[own].read(first, last, check=False)
            if self.reference:
                x = x - self.reference[own].read(first, last, check=False)
            for at in run:
                yield int(indices[at]), x[:, starts[at] - first : stops[at] - first]


def _rooms(signal: Signal, samples: np.ndarray) -> np.ndarray:
    """Return the free samples before and after each stimulus, and those up to the next pulse."""
    sfreq = signal.sfreq or 1
    cuts = np.array([one[:2] for one in signal.episodes() if is_cut(one)], int).reshape(-1, 2)
    # BAD time that only covers an artefact spoils no sweep.
    nearest = np.append(samples, 2**62)[np.searchsorted(samples, cuts[:, 0] - LEAD * sfreq)]
    covers = (nearest <= cuts[:, 0] + 4 * LEAD * sfreq) & (cuts[:, 1] > cuts[:, 0])
    cuts = cuts[~(covers & (cuts[:, 1] <= nearest + LONGEST * sfreq))]
    passed = np.searchsorted(cuts[:, 0], samples, side="right")
    begins = np.maximum.accumulate(np.r_[0, cuts[:, 1]])[passed]
    ends = np.r_[cuts[:, 0], signal.n_times][passed]
    gaps = np.diff(samples, prepend=-(2**40), append=2**40)
    to_next = gaps[1:] - np.minimum(round(LEAD * sfreq), gaps[1:] // 4)
    before = np.minimum(samples - begins, (_BASELINE_SHARE * gaps[:-1]).astype(int))
    return np.array([before, np.minimum(ends - samples, to_next), to_next, gaps[1:]])


def _length(rooms: np.ndarray, usual: int, needed: int = 0) -> int:
    """Return what fits all rooms but those far below ``usual``, or ``needed`` if most allow."""
    length = rooms[rooms >= usual / 2].min(initial=usual)
    return int(needed if length < needed and np.mean(rooms < needed) <= 0.25 else max(length, 0))


class CutSweeps(SweepStage, ChannelStage):
    """Find the stimuli, and cut a sweep around each: a `Raw` or a list of them gives `Sweeps`.

    The stimuli are the annotations, whose labels are their settings. Without any they come from a
    trigger channel, the zero of a short block's clock, or the artefacts.

    Parameters
    ----------
    stimulus : str or list of str, optional
        The labels of the annotations that are stimuli. By default all but lone remarks.
    at : float, optional
        The seconds from the start of each recording to its only stimulus.
    until : float, optional
        The seconds after the stimulus that will be measured. Sweeps reach half as far again, or
        by default 0.25 s, but end before the next pulse.
    before : float, optional
        The most seconds of baseline. By default 0.1, or a quarter of the time between pulses.
    reference : str, optional
        A channel to subtract from the others.
    picks : str, int or list, optional
        The channels. By default the good nerve channels.

    Attributes
    ----------
    measured_, triggers_ : list of str
        The channels of the sweeps, and those that hold the stimulus itself.
    """

    kind: ClassVar[str] = "sweeps"

    def __init__(
        self,
        stimulus: str | Sequence[str] | None = None,
        at: float | None = None,
        until: float | None = None,
        before: float | None = None,
        reference: str | None = None,
        picks: Picks = None,
    ) -> None:
        self.stimulus = stimulus
        self.at = at
        self.until = until
        self.before = before
        self.reference = reference
        self.picks = picks

    def fit(self, X: Signals, y: ArrayLike | None = None) -> Self:
        """Record the rate and the channels, and tell the triggers among them."""
        for name in ("at", "until", "before"):
            if (value := getattr(self, name)) is not None:
                require_number(name, value, at_least=0, at_most=3600 if name == "at" else 10)
        self.triggers_ = self._triggers(self._recordings(X, reset=True))
        if self.reference is not None and self.reference not in self.ch_names_in_:
            raise ValueError(
                f"The reference {self.reference!r} is no channel. Choose from {self.ch_names_in_}."
            )
        self.measured_ = [n for n in self.ch_names_ if n not in (*self.triggers_, self.reference)]
        if not self.measured_:
            raise ValueError(
                f"Of {self.ch_names_}, none is left to measure. Name one with --channels."
            )
        self.ch_names_ = self.measured_ + ([] if self.reference is None else [self.reference])
        return self

    def _recordings(self, X: Any, reset: bool = False) -> list[Signal]:
        if not all(isinstance(x, mne.io.BaseRaw) for x in (X if isinstance(X, list) else [X])):
            raise ValueError(
                "CutSweeps takes a Raw or a list of them. Give Epochs or Evoked to the steps from "
                "average_sweeps on, as in engkit.recipe('evoked')[2:]."
            )
        with warnings.catch_warnings():
            # NaN and rails are usual in an artefact. `RejectSweeps` tells of those outside it.
            warnings.simplefilter("ignore", FindingWarning)
            accepted = self.accept(X, reset=reset)
        return [new.select(old.rows) for new, old in zip(unwrap(X), accepted, strict=True)]

    def _triggers(self, signals: list[Signal]) -> list[str]:
        """Return the channels that hold the stimulus itself."""
        first, names = signals[0], signals[0].ch_names
        triggers = [n for n, t in zip(first.all_names, first.all_types, strict=True) if t == "stim"]
        if self.picks is None and len(names) > 1:
            shaped = {row for s in (first, signals[-1]) for row in trigger_rows(s)}
            named = [name for name in names if is_trigger_name(name)]
            triggers += [first.all_names[row] for row in sorted(shaped)]
            triggers += named if len(named) == 1 else []
        return triggers

    def transform(self, X: Signals, settings: Sequence[str] | None = None) -> Sweeps:
        """Return the sweeps. ``settings`` gives each recording a label in place of its own."""
        given = self._recordings(X)
        triggers = [name for name in self.triggers_ if all(name in s.all_names for s in given)]

        def views(chosen: list[str]) -> list[Signal]:
            return [signal.select(map(signal.all_names.index, chosen)) for signal in given]

        signals = views(self.measured_)
        found = find_stimuli(signals, triggers, self.stimulus, self.at)
        if settings is not None:
            pairs = zip(settings, found.samples, strict=True)
            found = found._replace(labels=[[str(label)] * len(own) for label, own in pairs])
        return self._cut(signals, [] if self.reference is None else views([self.reference]), found)

    def _cut(self, signals: list[Signal], reference: list[Signal], found: Stimuli) -> Sweeps:
        sfreq, labels = signals[0].sfreq or 1.0, [label for own in found.labels for label in own]
        settings = [one.label for one in parse_settings(labels)]
        index = {label: number for number, label in enumerate(settings)}
        setting, sample = np.array([index[one] for one in labels]), np.concatenate(found.samples)
        recording = np.repeat(np.arange(len(signals)), list(map(len, found.samples)))
        pairs = zip(signals, found.samples, strict=True)
        lead, room, to_next, gaps = np.hstack([_rooms(*pair) for pair in pairs])
        if np.mean(gaps < _SHORTEST * sfreq) > 0.25:
            raise ValueError(
                f"The sweeps overlap: {np.sum(gaps < _SHORTEST * sfreq)} of {len(gaps)} stimuli "
                "have another within 1 ms. If each pulse is marked twice, choose the labels with "
                f"--stimulus, from {settings[:10]}."
            )
        needed = 0 if self.until is None else int(np.ceil(self.until * sfreq)) + 1
        wanted = max(round(1.5 * needed), round(0.02 * sfreq)) if needed else round(_AFTER * sfreq)
        baseline = round((_BEFORE if self.before is None else self.before) * sfreq)
        before, after, limits = [], [], []
        for own in (setting == number for number in range(len(settings))):
            clear = own & (lead >= 0) if (lead[own] >= 0).any() else own
            before.append(_length(lead[clear], min(median_low(lead[clear]), baseline)))
            usual = min(median_high(room[clear]), wanted)
            after.append(max(_length(room[clear], usual, needed), round(_SHORTEST * sfreq), 4))
            limits.append(NEXT_PULSE if np.median(to_next[own]) < 2 * after[-1] else END)
        short = (lead < np.take(before, setting)) | (room < np.take(after, setting))
        dropped = np.where(short, "cut short", "").astype("U12")
        dropped[to_next < np.take(after, setting)] = "overlap"
        if (dropped != "").all():
            raise ValueError(
                "No sweep is left: each stimulus lies in BAD time or at the end of its recording."
            )
        if (count := np.sum(dropped == "overlap")) > 0.1 * len(dropped):
            text = f"{count} of {len(dropped)} sweeps overlap the next, and were left out."
            Finding("overlap", text, "Shorten the windows to keep them.").warn()
        places = np.array(before), np.array(after), limits, recording, sample, setting
        return Sweeps(signals, reference, settings, *places, dropped, found.source)


def require_sweeps(X: Any, stage: object) -> Sweeps:
    """Return ``X``, or raise if `CutSweeps` did not make it."""
    if not isinstance(X, Sweeps):
        raise ValueError(
            f"{type(stage).__name__} takes sweeps; got {type(X).__name__}. Put cut_sweeps first."
        )
    return X


def fill_artefact(x: np.ndarray, zero: int, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Bridge NaN in a sweep, and return where it ends in each channel: -1 if not in the artefact.

    Some programs write NaN where the artefact passes their range.
    """
    lost = np.zeros(len(x), int)
    if np.isfinite(x.sum()):
        return x, lost
    x, lead = x.copy(), max(2 * LEAD * sfreq, 2)
    for row, trace in enumerate(x):
        good = np.isfinite(trace)
        gaps = np.flatnonzero(~good)
        if len(gaps):
            early = abs(gaps[0] - zero) <= lead and gaps[-1] < zero + LONGEST * sfreq / 2
            lost[row] = max(gaps[-1] + 1 - zero, 1) if early and good.any() else -1
            trace[gaps] = np.interp(gaps, np.flatnonzero(good), trace[good]) if good.any() else 0
    return x, lost
