"""The wavelet detector of Djilas et al. (2010), and the amplitude threshold that it is held to."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from engkit.base import Detections, Detector, Reach, require_choice, require_number
from engkit.containers import Picks, filtered_deviation, robust_deviation
from engkit_plugins.spikes import _cwt
from engkit_plugins.spikes._peaks import (
    local_maxima,
    mirror,
    settle,
    settling_reach,
    strongest,
)

# The values of each channel that its noise level is estimated from, to about 1%.
_NOISE_VALUES = 2**13
# A robust deviation below this share of the signal's size is rounding, and no noise.
_NO_NOISE = 1e-6


def _or_plain(robust: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the robust deviations, or the plain ones of rows that have no noise."""
    plain = rows.std(axis=-1)
    return np.where(robust > _NO_NOISE * plain, robust, plain)


class _PeakDetector(Detector):
    """Turns the events of a subclass into one sample for each spike."""

    threshold: float
    dead_time: float
    spike_width: float

    def _learn_timing(self) -> None:
        require_number("threshold", self.threshold, above=0)
        require_number("dead_time, in seconds,", self.dead_time, at_least=0, at_most=0.1)
        require_number("spike_width, in seconds,", self.spike_width, at_least=0, at_most=0.1)
        self.dead_ = max(round(self.dead_time * self.sfreq_), 1)
        self.width_ = round(self.spike_width * self.sfreq_)

    def _lookout(self) -> int:
        """Return the signal on each side that an event, or a spike's features, depend on."""
        return 1

    def reach(self) -> Reach:
        """Return the filters, the dead time and the neighbouring peaks, on each side."""
        margin = self._lookout() + self.dead_ + settling_reach(self.dead_, self.width_)
        return Reach(past=margin, future=margin, min_times=margin + 1)

    def _spikes(self, padded: np.ndarray, margin: int, at: np.ndarray, size: Any) -> np.ndarray:
        return settle(padded, margin, strongest(at, size, self.dead_), self.dead_, self.width_)


class WaveletDetector(_PeakDetector):
    """Detect spikes as peaks of a continuous wavelet transform (Djilas et al. 2010).

    An event is a peak over time of ``max over scales of |W| / noise`` above the threshold. It
    moves to the waveform's largest peak. The coefficients within 0.5 ms of that peak go along
    as `Spikes.features`.

    Parameters
    ----------
    wavelet : str
        Any name from ``pywt.wavelist()``, continuous or discrete.
    scales : sequence of float
        In samples at 48 kHz, whatever the recording's rate. `select_scales` finds them for
        given waveforms; wide spikes need larger ones than the paper's.
    threshold : float
        In noise deviations. For a complex wavelet the deviation is that of one part,
        ``sqrt((var(real) + var(imag)) / 2)``. It is estimated for each scale and channel from
        the median absolute deviation.
    dead_time : float
        Of two events within this many seconds, only the larger counts.
    spike_width : float
        Within this many seconds of a peak, one of the other sign or under half its height is a
        lobe of the same spike. With 0 only the dead time applies, as published.
    picks : str, int or list, optional
        The channels. By default the good nerve channels.
    sfreq : float, optional
        The sampling rate of bare arrays.
    n_jobs : int, optional
        Threads that share the channels.

    Attributes
    ----------
    scales_ : ndarray
        The scales in samples at the recording's rate, kept below the Nyquist frequency.
    kernels_ : ndarray (parts, scales, taps)
        The real and imaginary filters.
    noise_ : ndarray (channels, scales)
        The noise deviations.
    """

    def __init__(
        self,
        wavelet: str = "cgau1",
        scales: ArrayLike | str = _cwt.PAPER_SCALES,
        threshold: float = 7.0,
        dead_time: float = 146e-6,
        spike_width: float = 0.001,
        picks: Picks = None,
        sfreq: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.wavelet = wavelet
        self.scales = scales
        self.threshold = threshold
        self.dead_time = dead_time
        self.spike_width = spike_width
        self.picks = picks
        self.sfreq = sfreq
        self.n_jobs = n_jobs

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Build the filters, and estimate the noise at each scale."""
        self._learn_timing()
        self.scales_ = _cwt.scales_at(self.scales, self.sfreq_, self.wavelet)
        self.kernels_ = kernels = _cwt.wavelet_kernels(self.wavelet, self.scales_)
        self.half_ = round(_cwt.FEATURE_SECONDS * self.sfreq_)
        usable = [x for x in excerpts if x.shape[1] >= kernels.shape[-1]]
        if not usable:
            raise ValueError(
                f"The signal is too short for WaveletDetector: its largest scale spans "
                f"{kernels.shape[-1]} samples. Use a longer recording, with time on the last axis."
            )
        count, noise = _NOISE_VALUES // len(usable) + 1, []

        def filters(x: np.ndarray) -> list[np.ndarray]:
            return [row for part in _cwt.sample_coefficients(x, kernels, count) for row in part]

        for channel in range(len(self.ch_names_)):
            pieces = [x[channel] for x in usable]
            level = filtered_deviation(pieces, filters)
            if level.min() <= _NO_NOISE * np.ptp(pieces[0]):
                level = _or_plain(level, np.hstack([filters(x) for x in pieces]))
            noise.append(np.sqrt(np.mean(level.reshape(kernels.shape[:2]) ** 2, axis=0)))
        self.noise_ = np.where(np.array(noise) > 0, noise, np.inf)

    def _lookout(self) -> int:
        return self.kernels_.shape[-1] // 2 + 1 + self.half_

    def feature_names(self) -> tuple[str, ...]:
        """Return the names of the coefficients: part, then scale, then lag."""
        label = str(self.wavelet)
        return _cwt.coefficient_names(label, len(self.kernels_), tuple(self.scales_), self.half_)

    def detect(self, x: np.ndarray, channel: int) -> Detections:
        """Return one channel's spikes, with their coefficients."""
        return self._detect_rows(x[None], [channel])[0]

    def detect_channels(self, x: np.ndarray, channels: list[int]) -> Sequence[Any]:
        """Search the channels of a live chunk as one signal, which saves most of the calls."""
        if x.size > 2**16:
            return super().detect_channels(x, channels)
        return self._detect_rows(x[channels], channels)

    def _detect_rows(self, x: np.ndarray, channels: list[int]) -> list[Detections]:
        kernels, margin = self.kernels_, self.reach().past
        padded = mirror(x, margin)
        at, power = _cwt.crossings(padded, margin, kernels, self.noise_[channels], self.threshold)
        peaks = self._spikes(padded, margin, at, power)
        table = _cwt.coefficient_table(padded.ravel(), peaks, kernels, self.half_)
        rows, samples = np.divmod(peaks - margin, padded.shape[1])
        edges = rows.searchsorted(np.arange(len(x) + 1)).tolist()
        return [Detections(samples[a:b], features=table[a:b]) for a, b in pairwise(edges)]


class ThresholdDetector(_PeakDetector):
    """Detect spikes as peaks of the signal itself that cross a threshold.

    Parameters
    ----------
    threshold : float
        In noise deviations from the median, estimated from the median absolute deviation.
    polarity : {"both", "negative", "positive"}
        The crossings that count.
    dead_time, spike_width, picks, sfreq, n_jobs
        As for `WaveletDetector`.

    Attributes
    ----------
    offset_, noise_ : ndarray (channels,)
        The median and the noise deviation.
    """

    def __init__(
        self,
        threshold: float = 5.0,
        polarity: str = "both",
        dead_time: float = 146e-6,
        spike_width: float = 0.001,
        picks: Picks = None,
        sfreq: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.threshold = threshold
        self.polarity = polarity
        self.dead_time = dead_time
        self.spike_width = spike_width
        self.picks = picks
        self.sfreq = sfreq
        self.n_jobs = n_jobs

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Estimate the offset and the noise."""
        self._learn_timing()
        require_choice("polarity", self.polarity, ["both", "negative", "positive"])
        stride = max(sum(x.shape[1] for x in excerpts) // (4 * _NOISE_VALUES), 1)
        values = np.concatenate([x[:, ::stride] for x in excerpts], axis=1)
        self.offset_ = np.median(values, axis=1)
        self.noise_ = _or_plain(robust_deviation(values, 1, self.offset_[:, None]), values)

    def detect(self, x: np.ndarray, channel: int) -> np.ndarray:
        """Return the samples of one channel's spikes."""
        margin = self.reach().past
        padded = mirror(x, margin)
        height = padded[margin - 1 : 1 - margin] - self.offset_[channel]
        if self.polarity != "positive":
            height = np.abs(height) if self.polarity == "both" else -height
        at = local_maxima(height, self.threshold * self.noise_[channel])
        return self._spikes(padded, margin, at + margin - 1, height[at]) - margin
