"""Tell units that follow the stimulator, the mains or the heart."""

import re
from functools import cached_property

import numpy as np
from scipy.signal import butter, detrend, find_peaks, periodogram, sosfiltfilt
from scipy.special import gammaincc

from engkit.containers import Signal, Spikes, robust_deviation, unwrap
from engkit.containers._snippets import read_snippets
from engkit.metrics._locking import half_width, lock_between
from engkit.metrics._responses import trials_of, usable

_MOST = 0.5  # the share of a unit's spikes that must be locked
_FEWEST = 12  # spikes that can show a rhythm
_LATENCY = 0.2  # seconds: a C fibre over 10 cm
_LABELS = 24  # the commonest are tried
# A stimulator's intervals vary by less than this share, and a pacemaker neuron's by 1% or more.
_CLOCKWORK = 0.002
# The grid and the recorder's clock stray by up to 0.4%, but hold their phase for a few seconds.
_MAINS = np.outer([50.0, 60.0], np.linspace(0.996, 1.004, 33)).ravel()
_HARMONICS, _STEADY = 4, 4.0
_CHANCE = 1e-6  # at one frequency, of the hundreds that are tried
_BEATS = (0.08, 1.7)  # seconds between them, from a mouse to a resting human
_QRS_HZ = 100.0  # most of a QRS complex lies below this, and most of a spike above
_QRS_SECONDS = 0.04
# Half a QRS complex, as a share of the cycle. A baroreceptor fires later than twice that.
_QRS_SHARE = 0.04
_LEAD = re.compile(r"(?i)(?<![a-z])e[ck]g(?![a-z])")


def mains_locking(times: np.ndarray) -> float:
    """Return the mean cosine between the mains phases of nearby spikes, at the best harmonic."""
    times = times[:600]
    starts, counts = np.unique(times // _STEADY, return_index=True, return_counts=True)[1:]
    pairs = np.sum(counts * (counts - 1))
    if len(times) < _FEWEST or pairs < _FEWEST**2 / 2:
        return 0.0
    turn = phases = np.exp(2j * np.pi * _MAINS[:, None] * times)
    best = 0.0
    for _ in range(_HARMONICS):
        power = np.square(np.abs(np.add.reduceat(phases, starts, axis=1)))
        real = gammaincc(len(counts), (power / counts).sum(axis=1)) < _CHANCE  # Rayleigh's test
        cosines = (power.sum(axis=1) - len(times)) / pairs
        best, phases = cosines[real].max(initial=best), phases * turn
    return best


def _rhythm(train: np.ndarray) -> tuple[float, float]:
    """Return the usual interval, and by how much successive ones differ, in samples."""
    intervals = np.diff(train[:2000])
    return float(np.median(intervals)), float(robust_deviation(np.diff(intervals), centre=0))


class Sources:
    """What a recording's spikes could be locked to."""

    def __init__(self, spikes: Spikes) -> None:
        self.spikes, self.sfreq = spikes, spikes.sfreq
        trials = sorted(trials_of(spikes).items(), key=lambda item: -len(item[1].start))
        self.onsets = {label: own.start for label, own in trials[:_LABELS]}
        self.all_onsets = np.unique([start for _, own in trials for start in own.start])
        self.signal: Signal | None = None
        if spikes.recording is not None:
            self.signal = unwrap(spikes.recording)[0]

    def of(self, train: np.ndarray, channel: str) -> tuple[str, str]:
        """Return the flag of a unit and what it is locked to, or two empty strings."""
        if label := self._stimulus(train):
            return "stimulus", label
        if len(train) < _FEWEST:
            return "", ""
        interval, change = _rhythm(train)
        seconds = interval / self.sfreq
        if self._heart(train, channel, seconds, change / interval if interval else 1):
            return "ecg", "the heartbeat"
        clockwork = interval > 0 and change <= max(_CLOCKWORK * interval, min(1.5, interval / 100))
        # A slow, steady train is in phase with some harmonic by chance.
        steady = change < 0.1 * interval and seconds > 1.05 / _MAINS.min()
        if not steady and mains_locking(train / self.sfreq) >= _MOST:
            return "mains", "the mains"
        return ("stimulus", f"a clock of {1 / seconds:.4g} Hz") if clockwork else ("", "")

    def _stimulus(self, train: np.ndarray) -> str:
        def share(onsets: np.ndarray) -> float:
            reach, half = round(_LATENCY * self.sfreq), half_width(self.sfreq)
            return lock_between(train, onsets.astype(np.int64), reach, half)[1]

        if not self.onsets or share(self.all_onsets) < _MOST:
            return ""
        return "the events " + repr(max(self.onsets, key=lambda label: share(self.onsets[label])))

    def _heart(self, train: np.ndarray, channel: str, seconds: float, unevenness: float) -> bool:
        if self.signal is None:
            return False
        if len(self._beats) > 2:
            within = train[(train >= self._beats[0]) & (train <= self._beats[-1])]
            cycle = min(float(np.median(np.diff(self._beats))), _BEATS[1] * self.sfreq)
            half = max(round(_QRS_SHARE * cycle), 1)
            lag, share = lock_between(within, self._beats, round(cycle / 2), half)
            if share >= _MOST and abs(lag) <= 2 * half:
                return True
        beating = _BEATS[0] <= seconds <= _BEATS[1] and unevenness < 0.25
        if not beating or channel not in self.signal.all_names:
            return False
        own, half = train[:60], round(_QRS_SECONDS * self.sfreq)
        view = self.signal.select([self.signal.all_names.index(channel)])
        waves = read_snippets(view, own, np.zeros_like(own), half, half)
        waves = waves[np.isfinite(waves).all(axis=1)]
        if not len(waves):
            return False
        shape = np.median(detrend(waves), axis=0)
        hertz, power = periodogram(shape, self.sfreq, "hann")
        return bool(power[hertz < _QRS_HZ].sum() > 0.75 * power.sum())

    @cached_property
    def _beats(self) -> np.ndarray:
        """The R peaks in up to a minute of the ECG lead, if there is one."""
        signal, stretches = self.signal, usable(self.spikes)
        assert signal is not None
        kinds = enumerate(zip(signal.all_names, signal.all_types, strict=True))
        leads = [row for row, (name, kind) in kinds if kind == "ecg" or _LEAD.search(name)]
        start, stop = max(stretches, key=lambda span: span[1] - span[0], default=(0, 0))
        if not leads or stop - start < self.sfreq or self.sfreq <= 2 * _QRS_HZ:
            return np.empty(0, dtype=np.int64)
        x = signal.select(leads[:1]).read(start, min(stop, start + round(60 * self.sfreq)), False)
        band = butter(2, [10, _QRS_HZ], "bandpass", fs=self.sfreq, output="sos")
        x = sosfiltfilt(band, np.nan_to_num(x[0]))
        x *= np.sign(np.sum(x**3))  # so that one lobe marks every beat
        least = 0.5 * np.quantile(x, 0.998)
        return start + find_peaks(x, least, distance=max(_BEATS[0] * self.sfreq, 1))[0]
