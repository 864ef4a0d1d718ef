"""The sorter that needs no number of units."""

import copy
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import ArrayLike

from engkit import Spikes
from engkit.base import Detections, Detector, Processor, Reach, require_choice, require_number
from engkit.containers import Finding, Picks, Seed, Signal
from engkit_plugins.spikes._sorting._arrays import spread_out
from engkit_plugins.spikes._sorting._channel import HEART, STIMULUS, Timeline, learn_channel
from engkit_plugins.spikes._sorting._events import Settings
from engkit_plugins.spikes._sorting._live import Live, Progress
from engkit_plugins.spikes._sorting._matcher import Matcher
from engkit_plugins.spikes._sorting._model import Seen, blank_model
from engkit_plugins.spikes._sorting._tracking import follow
from engkit_plugins.spikes._sorting._version1._model import Matcher as Version1Matcher

_SCALES = (0.00003, 0.00006, 0.00012, 0.00024, 0.00048)
_HELD_VALUES = 2**24  # samples held at once in fit: 128 MB
_BLOCK = 2**18  # samples matched at once, so that the work stays in the cache
_SHORT, _SHARED_CHANNELS = 2**14, 16  # short chunks are matched several channels at once
_LONGEST_BLOCK, _FEWEST_BLOCKS = 5.0, 12  # seconds that fit reads at a time, and how many times
_NEXT_RECORDING = 1000.0  # seconds put between recordings, so that no interval spans two
_STIMULI = re.compile("stim|shock|pulse|trig|ttl", re.IGNORECASE)
_REJECTED = {
    HEART: (
        "are too slow for spikes and come like heartbeats",
        "Remove the ECG first. If they are slow motor units, set reject_artefacts=False.",
    ),
    STIMULUS: (
        "keep a stimulator's time, as its artefacts and evoked compound potentials do",
        "If they are one fibre that is driven, set reject_artefacts=False.",
    ),
}
_NOTHING = Detections(np.empty(0, dtype=np.int64))

# Matchers take milliseconds to build and megabytes to hold, so they live beside their sorter.
_MATCHERS: WeakKeyDictionary = WeakKeyDictionary()


def _good_blocks(signal: Signal, size: int, shortest: float) -> list[tuple[Signal, int, int]]:
    """Cut the time outside ``BAD_*`` annotations into blocks of about ``size`` samples."""
    blocks = []
    for start, stop in signal.good_stretches():
        if stop - start > shortest:
            edges = np.linspace(start, stop, max(round((stop - start) / size), 1) + 1).astype(int)
            blocks += [(signal, a, b) for a, b in pairwise(edges.tolist())]
    return blocks


def _timeline(
    signals: list[Signal], blocks: list[tuple[Signal, int, int]], sfreq: float
) -> Timeline:
    """Put the blocks and the annotations that name a stimulus on one clock."""
    origin, origins, stimuli = 0.0, {}, []
    for signal in signals:
        origins[id(signal)] = origin
        marks = (mark for mark in signal.episodes() if _STIMULI.search(mark.label))
        stimuli += [origin + mark.start / sfreq for mark in marks]
        origin += signal.n_times / sfreq + _NEXT_RECORDING
    return Timeline(np.array([origins[id(s)] + a / sfreq for s, a, _ in blocks]), np.sort(stimuli))


class MatchingSorter(Detector):
    """Find each channel's units, and sort their spikes by whitened template matching.

    It takes the unfiltered signal, and needs no number of units, polarity or geometry. Overlapping
    spikes are resolved. Units are numbered channel by channel, from the largest. A spike is
    unsorted (-1) if it belongs to the background of many small fibres or fits no template well.

    Parameters
    ----------
    threshold : float
        The least output of a matched filter, in noise deviations, at which `fit` takes an event
        into account. Afterwards each unit has the threshold that suits its size and rate.
    scales : "auto", float or list of float
        The widths to try for that filter, as deviations of a Gaussian bump in seconds. "auto"
        tries 30 to 480 µs. Each channel keeps those that suit its spikes.
    window : float
        The longest template in seconds, a third of it before its strongest part. Within that,
        each unit's extent is learnt.
    mains : "auto", float or None
        Pulses that recur at this frequency in hertz are hum: they are subtracted and not
        reported. "auto" tries 50 and 60 Hz. Set None if a unit is driven at exactly that rate.
    min_spikes : int
        The fewest spikes that make a unit.
    max_spikes : int
        About how many events of each channel `fit` learns from. Raise it to find a unit that
        gives less than 1% of them.
    fit_duration : float
        The most seconds that `fit` reads, spread over the recordings.
    picks : str, int or list, optional
        The channels. By default the good nerve channels.
    sfreq : float, optional
        The sampling rate of bare arrays.
    n_jobs : int, optional
        Threads that share the channels.
    random_state : int, RandomState or None
        Not used: nothing is drawn at random, so a recording always gives the same units.
    reject_artefacts : bool
        Leave heartbeats, and events that keep a stimulator's time, unsorted, with a warning.

    Attributes
    ----------
    n_units_ : int
        The units of all channels.
    models_ : list of dict
        For each channel: the whitening filter ``taps``, of whose output every ``stride``-th
        sample is kept; the chosen ``scale`` in seconds; the whitened ``templates`` in noise
        deviations; and their ``units``, where -1 is unsorted, -2 is hum and -3 is a part of a
        larger spike. A unit whose shape varies has several templates.
    """

    tracks_drift = True
    _progress: Progress | None = None
    _tracked: dict[int, np.ndarray] | None = None

    def __init__(
        self,
        threshold: float = 4.5,
        scales: ArrayLike | str = "auto",
        window: float = 0.03,
        mains: float | str | None = "auto",
        min_spikes: int = 6,
        max_spikes: int = 1500,
        fit_duration: float = 60.0,
        picks: Picks = None,
        sfreq: float | None = None,
        n_jobs: int | None = None,
        random_state: Seed = 0,
        reject_artefacts: bool = True,
    ) -> None:
        self.threshold = threshold
        self.scales = scales
        self.window = window
        self.mains = mains
        self.min_spikes = min_spikes
        self.max_spikes = max_spikes
        self.fit_duration = fit_duration
        self.picks = picks
        self.sfreq = sfreq
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.reject_artefacts = reject_artefacts

    def _settings(self) -> Settings:
        if self.sfreq_ < 2000:
            raise ValueError(
                f"A sampling rate of {self.sfreq_:g} Hz is too low to sort spikes. It takes "
                "2000 Hz, and 10000 Hz or more is better. Check the rate of the recording."
            )
        require_number("threshold", self.threshold, at_least=3)
        require_number("window, in seconds,", self.window, at_least=0.001, at_most=0.06)
        require_number("min_spikes", self.min_spikes, at_least=3, whole=True)
        require_number("max_spikes", self.max_spikes, at_least=self.min_spikes, whole=True)
        require_number("fit_duration", self.fit_duration, above=0)
        scales, mains = self.scales, [] if self.mains is None else [self.mains]
        if isinstance(scales, str):
            require_choice("scales, unless they are in seconds,", scales, ["auto"])
            scales = _SCALES
        for scale in np.ravel(scales).tolist() or [scales]:
            require_number("each of scales, in seconds,", scale, above=0, at_most=0.005)
        if isinstance(self.mains, str):
            require_choice("mains, unless it is in hertz or None,", self.mains, ["auto"])
            mains = [50.0, 60.0]
        for frequency in mains:
            require_number("mains", frequency, above=0)
        return Settings(
            self.sfreq_,
            self.threshold,
            np.ravel(scales),
            self.window,
            self.min_spikes,
            self.max_spikes,
            [float(frequency) for frequency in mains],
            bool(self.reject_artefacts),
        )

    def learn_signals(self, signals: list[Signal], y: ArrayLike | None) -> None:
        """Learn each channel's noise and templates from seconds spread over the recordings."""
        settings = self._settings()
        self.require_length(max(signals, key=lambda s: s.n_times), math.ceil(0.1 * self.sfreq_))
        seconds = min(max(self.fit_duration / _FEWEST_BLOCKS, 1), _LONGEST_BLOCK)
        size = round(seconds * self.sfreq_)
        blocks = [
            block for signal in signals for block in _good_blocks(signal, size, self.sfreq_ / 20)
        ]
        if not blocks:
            raise ValueError(
                "BAD annotations cover the whole recording. Leave some time to fit on."
            )
        share = self.fit_duration * self.sfreq_ / sum(stop - start for _, start, stop in blocks)
        blocks = [blocks[i] for i in spread_out(len(blocks), math.ceil(share * len(blocks)))]
        timeline = _timeline(signals, blocks, self.sfreq_)
        live = np.flatnonzero(~self.flat_).tolist()
        at_once = max(_HELD_VALUES // sum(stop - start for _, start, stop in blocks), 1)
        models = [blank_model() for _ in self.ch_names_]
        for first in range(0, len(live), at_once):
            channels = live[first : first + at_once]
            data = [s.select(s.rows[c] for c in channels).read(a, b) for s, a, b in blocks]
            learnt = Parallel(self.n_jobs, require="sharedmem")(
                delayed(learn_channel)([x[row] for x in data], timeline, settings)
                for row in range(len(channels))
            )
            for channel, (model, rejected) in zip(channels, learnt, strict=True):
                models[channel] = model
                self._warn_rejected(channel, rejected)
            data.clear()
        self.n_units_ = 0
        for model in models:
            is_unit = model["units"] >= 0
            model["units"][is_unit] += self.n_units_
            self.n_units_ += len(np.unique(model["units"][is_unit]))
        self.models_ = models
        _MATCHERS.pop(self, None)

    def _warn_rejected(self, channel: int, rejected: dict[str, int]) -> None:
        for kind, count in rejected.items():
            text, remedy = _REJECTED[kind]
            text = f"{count} recurring events {text}. They are in no unit."
            name = self.ch_names_[channel]
            Finding(kind, text, remedy, channel=name, size=count, unit="events").warn(4)

    def _matcher_type(self) -> type[Matcher] | type[Version1Matcher]:
        return Matcher if "filters" in self.models_[0] else Version1Matcher

    def _searched(self, channel: int) -> bool:
        model = self.models_[channel]
        return len(model.get("filters", model["units"])) > 0

    def reach(self) -> Reach:
        """Return the stretch within which overlapping spikes can change one another."""
        return self._matcher_type().reach(self.models_)

    def waveform_samples(self) -> tuple[int, int]:
        """Return the samples of a waveform before and after its peak, which hold every unit."""
        spans = [super().waveform_samples(), *(m.get("span", (0, 0)) for m in self.models_)]
        before, after = map(max, zip(*spans, strict=True))
        return int(before), int(after)

    def detect(self, x: np.ndarray, channel: int) -> Detections:
        """Return the spikes of one channel, with their units."""
        if not self._searched(channel):
            return _NOTHING
        if self._progress or len(x) < 2 * _BLOCK:
            return self._sort([x], (channel,))[0]
        reach, samples, units = self.reach(), [], []
        size = _BLOCK // reach.step * reach.step
        for start in range(0, len(x), size):
            first, last = reach.widen(start, start + size, len(x))
            (found,) = self._sort([x[first:last]], (channel,))
            due = (found.samples >= start - first) & (found.samples < start + size - first)
            samples.append(found.samples[due] + first)
            units.append(np.asarray(found.units)[due])
        return Detections(np.concatenate(samples), np.concatenate(units))

    def detect_channels(self, x: np.ndarray, channels: list[int]) -> Sequence[Detections]:
        """Return what `detect` does for each channel, sharing the work on a short chunk."""
        if x.shape[1] > _SHORT:
            return super().detect_channels(x, channels)
        active = [channel for channel in channels if self._searched(channel)]
        found: dict[int, Detections] = {}
        for first in range(0, len(active), _SHARED_CHANNELS):
            group = tuple(active[first : first + _SHARED_CHANNELS])
            found.update(zip(group, self._sort([x[c] for c in group], group), strict=True))
        return [found.get(channel, _NOTHING) for channel in channels]

    def stream(self, ch_names: Sequence[str], track: bool = False) -> Processor:
        """Return a `Processor`. With ``track`` the templates follow their latest spikes."""
        live = copy.copy(self)
        live._progress = progress = Progress()
        if track:
            live._tracked = {}
        else:  # build the matchers now, so that the first push is as quick as any
            live.detect_channels(
                np.zeros((len(self.models_), 1)), np.flatnonzero(~self.flat_).tolist()
            )
        reach, (before, after) = self.reach(), self.waveform_samples()
        reach = replace(reach, past=max(reach.past, before), future=max(reach.future, after))
        return Live(super(MatchingSorter, live).stream(ch_names, track), reach, progress)

    def adapt(self, spikes: Spikes) -> None:
        """Put the tracked templates to use, about once a second."""
        second = int(spikes.span[1] / self.sfreq_)
        if self._tracked and second > getattr(self, "_adapted_at", 0):
            for channel, templates in self._tracked.items():
                self.models_[channel]["templates"] = templates
            self._tracked, self._adapted_at = {}, second
            _MATCHERS.pop(self, None)

    def _sort(self, rows: list[np.ndarray], channels: tuple[int, ...]) -> list[Detections]:
        matchers = _MATCHERS.setdefault(self, {})
        if channels not in matchers:
            matchers[channels] = self._matcher_type()(
                [self.models_[channel] for channel in channels]
            )
        progress = self._progress or Progress()
        due = progress.past, len(rows[0]) - progress.future
        seen: list[Seen] | None = None if self._tracked is None else []
        found, progress.after[channels] = matchers[channels].sort(
            rows, due, progress.before.get(channels), seen
        )
        if seen and self._tracked is not None:
            for channel, (_, labels, waves) in zip(channels, seen, strict=True):
                if channel not in self._tracked:
                    self._tracked[channel] = self.models_[channel]["templates"].copy()
                follow(self._tracked[channel], labels, waves)
        return found
