"""The heartbeat in a recording: when it comes, and its shape on each channel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft
from scipy.signal import resample_poly
from scipy.signal.windows import tukey

from engkit.containers import Signal, robust_deviation
from engkit.health._rhythm import correlate, cut, matched, maxima, search, spectra

# The work is done at this rate or a little above, in hertz. It shows a spike to be no heartbeat.
_RATE = 2000.0
# Below this rate, or from fewer seconds, no heartbeat can be made out.
_LEAST_RATE, _LEAST_SECONDS = 150.0, 1.0
# The rate at which the QRS complexes of all species show as peaks.
_PEAKY_RATE = 200.0
# The values read at once.
_READ_VALUES = 2**22
# A beat's extent around its QRS complex, in periods and at most in seconds.
_BEFORE, _AFTER = (0.42, 0.3), (0.58, 0.55)
# A beat is the highest within this many periods, and between these multiples of the usual beat.
_REFRACTORY, _HEIGHTS = 0.45, (0.35, 4.0)
# A channel carries the beat if its mean beat is this many standard errors high.
_SIGNIFICANT = 6.0
# A channel with beats of this height, in deviations of its noise, ends the search for a better one.
_CLEAR = 12.0
# The most channels to search. Without a lead, a beat under this size is too faint to be sure of.
_MOST_SEARCHED, _FAINT = 6, 1.0


def _slowed(x: np.ndarray, factor: int) -> np.ndarray:
    x = x - x[..., :1]
    return resample_poly(x, 1, factor, axis=-1, padtype="edge") if factor > 1 else x


def _gathered(signals: Sequence[Signal], seconds: float, factor: int) -> np.ndarray:
    """Return the start of the longest usable stretches at the low rate, joined without steps."""
    stretches = [(b - a, a, signal) for signal in signals for a, b in signal.good_stretches()]
    sfreq, rows = signals[0].sfreq or 0.0, len(signals[0].rows)
    left, parts = int(seconds * sfreq), [np.zeros((rows, 1))]
    size = max(_READ_VALUES // (len(signals[0].all_names) * factor), 1) * factor
    for length, start, signal in sorted(stretches, key=lambda stretch: -stretch[0]):
        if length < _LEAST_SECONDS * sfreq or left <= 0:
            break
        stop, left = start + min(length, left), left - length
        for first in range(start, stop - 1, size):
            x = signal.read(first, min(first + size, stop), check=False)
            x = np.nan_to_num(x, posinf=0, neginf=0)  # the gate does not watch a lead
            parts.append(_slowed(x, factor) + parts[-1][:, -1:])
    return np.hstack(parts)


def _likeliest(data: np.ndarray, rate: float) -> list[int]:
    """Return the rows to search: those whose slow content is peakiest, in that order."""
    size = max(round(rate / _PEAKY_RATE), 1)
    slow = data[:, : data.shape[1] // size * size].reshape(len(data), -1, size).sum(axis=2)
    usual, high = np.quantile(np.abs(np.diff(slow)), [0.5, 0.985], axis=1)
    return np.argsort(usual / np.where(high > 0, high, np.nan))[:_MOST_SEARCHED].tolist()


def _carries(x: np.ndarray, beats: np.ndarray, half: int) -> bool:
    """Return whether the filter from half of the beats finds the other half."""
    later = cut(x, beats[1::2], half, half) @ matched(x, beats[::2], half)
    return bool(np.median(later) * np.sqrt(len(beats)) > _SIGNIFICANT * robust_deviation(later))


def _shape(x: np.ndarray, beats: np.ndarray, before: int, after: int) -> np.ndarray:
    """Return the mean beat, without the frequencies at which it is only averaged noise."""
    spectrum, _, real = spectra(cut(x, beats, before, after), 0.0)
    return fft.irfft(spectrum * real, before + after + 1) * tukey(before + after + 1, 0.05)


def _with_slope(y: np.ndarray) -> np.ndarray:
    return np.array([y, np.gradient(y)])


@dataclass(frozen=True)
class Heartbeat:
    """A heartbeat that `learn` has found, from which `waveform` rebuilds the ECG in any stretch.

    Attributes
    ----------
    period : float
        The usual time from beat to beat, in seconds.
    source : int
        The row in which beats are detected.
    sizes : ndarray (channels,)
        The peak of each channel's mean beat over the deviation of the rest. It is 0 without one.
    factor, before : int
        The arrays below have one sample for each ``factor`` of the signal's, and a shape has
        ``before`` samples before its QRS complex.
    finder : ndarray
        The matched filter that detects beats.
    shapes, probes : ndarray (channels, 2, times)
        The mean beat and its slope, and the filters that measure how much a beat has of each.
    trust : ndarray (channels, 2)
        The share of a measurement's variance that is the beats' own, and not noise.
    """

    period: float
    source: int
    sizes: np.ndarray
    factor: int
    before: int
    finder: np.ndarray
    shapes: np.ndarray
    probes: np.ndarray
    trust: np.ndarray

    @classmethod
    def learn(
        cls, signals: Sequence[Signal], lead: int | None = None, seconds: float = 60.0
    ) -> Self | None:
        """Return the heartbeat in up to ``seconds`` of the recordings, or None if there is none.

        ``lead`` is the row of an ECG lead. Without one, the channel that shows the beats best
        serves, if they come in a rhythm, singly, and are too slow to be spikes.
        """
        sfreq = signals[0].sfreq or 0.0
        signals = [signal for signal in signals if not signal.windowed]
        if sfreq < _LEAST_RATE or not signals:
            return None
        factor = max(int(sfreq / _RATE), 1)
        data, rate = _gathered(signals, seconds, factor), sfreq / factor
        if data.shape[1] < _LEAST_SECONDS * rate:
            return None
        best, source = (0.0, np.empty(0, int), np.empty(0)), 0
        for row in _likeliest(data, rate) if lead is None else [lead]:
            if best[0] < _CLEAR and (found := search(data[row], rate, row == lead))[0] > best[0]:
                best, source = found, row
        heart = cls._fitted(data, rate, factor, source, *best[1:]) if best[0] else None
        return heart if heart and (lead is not None or heart.sizes.max() > _FAINT) else None

    @classmethod
    def _fitted(
        cls,
        data: np.ndarray,
        rate: float,
        factor: int,
        source: int,
        beats: np.ndarray,
        finder: np.ndarray,
    ) -> Self:
        period, half = float(np.median(np.diff(beats))) / rate, len(finder) // 2
        before, after = (int(min(share * period, most) * rate) for share, most in (_BEFORE, _AFTER))
        sizes, trust = np.zeros(len(data)), np.zeros((len(data), 2))
        shapes = np.zeros((len(data), 2, before + after + 1))
        probes = np.zeros((len(data), 2, len(finder)))
        for row, x in enumerate(data):
            if row != source and not _carries(x, beats, half):
                continue
            shapes[row] = _with_slope(_shape(x, beats, before, after))
            filters = _with_slope(matched(x, beats, half))
            filters[1] -= filters[1].mean()
            core = np.pad(shapes[row], [(0, 0), (half, half)])[:, before : before + len(finder)]
            probes[row] = np.linalg.pinv(filters @ core.T) @ filters
            rest = cut(x, beats, before, after) - shapes[row, 0]
            between = cut(x, (beats[1:] + beats[:-1]) // 2, half, half) @ probes[row].T
            on = cut(x, beats, half, half) @ probes[row].T
            noise, spread = (robust_deviation(amounts, axis=0) ** 2 for amounts in (between, on))
            trust[row] = 1 - noise / np.maximum(spread, noise + np.finfo(float).tiny)
            peak = np.abs(shapes[row, 0]).max()
            sizes[row] = peak / max(robust_deviation(rest), 1e-6 * peak, np.finfo(float).tiny)
        return cls(period, source, sizes, factor, before, finder, shapes, probes, trust)

    @property
    def margins(self) -> tuple[int, int]:
        """The samples before and after its own on which a sample of `waveform` depends."""
        # 10 low-rate samples go to each of the two changes of rate.
        shared = self._refractory + len(self.finder) // 2 + 22
        after = self.shapes.shape[-1] - self.before
        return (after + shared) * self.factor, (self.before + shared) * self.factor

    @property
    def _refractory(self) -> int:
        return int(_REFRACTORY * self.shapes.shape[-1])

    def beats(self, x: np.ndarray) -> np.ndarray:
        """Return the samples of the beats in the ``(times,)`` of the source channel."""
        output = correlate(_slowed(x, self.factor), self.finder)
        peaks = maxima(output, self._refractory)
        return self.factor * peaks[(output[peaks] > _HEIGHTS[0]) & (output[peaks] < _HEIGHTS[1])]

    def waveform(self, x: np.ndarray) -> np.ndarray:
        """Return the ECG in ``(channels, times)``: the mean beat, fitted to every beat."""
        out, beats = np.zeros(x.shape), self.beats(x[self.source]) // self.factor
        half, size = len(self.finder) // 2, self.shapes.shape[-1]
        for row in np.flatnonzero(self.sizes) if len(beats) else ():
            slow = _slowed(x[row], self.factor)
            around = np.pad(slow, half, "edge")[beats[:, None] + np.arange(2 * half + 1)]
            measured = around @ self.probes[row].T
            amounts = np.array([1, 0]) + self.trust[row] * (measured - [1, 0])
            amounts = np.clip(amounts, [0, -_HEIGHTS[1]], _HEIGHTS[1])
            ecg = np.zeros(len(slow) + size)
            for beat, wave in zip(beats, amounts @ self.shapes[row], strict=True):
                ecg[beat : beat + size] += wave
            ecg = ecg[self.before : self.before + len(slow) + 1]
            out[row] = resample_poly(ecg, self.factor, 1, padtype="edge")[: x.shape[1]]
        return out
