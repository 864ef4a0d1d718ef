"""Search one channel for a heart's rhythm, from a human's at rest to a mouse's."""

from itertools import pairwise

import numpy as np
from scipy import fft, ndimage, signal, stats

from engkit.containers import robust_deviation

# Seconds from beat to beat: 800 to 33 beats a minute.
_PERIODS = (0.075, 1.8)
# Where the QRS complexes of large, middling and small animals stand out, in hertz.
_BANDS = ((8.0, 35.0), (25.0, 90.0), (60.0, 200.0))
# The half-width of the QRS complex, in periods.
_QRS = 0.15
# Fewer beats show no rhythm. A rhythm has this share of intervals within that of the one before.
_LEAST_BEATS, _REGULAR, _CHANGE = 8, 0.6, 0.15
# The least autocorrelation of the envelope that is worth following up.
_LEAST_ECHO = 0.08
# The least height of the beats, in deviations of the matched filter's output.
_LEAST_HEIGHT = 4.0
# A heartbeat has under this share of its energy above that frequency. Spikes and shocks have more.
_SHARP_SHARE, _SHARP = 0.01, 500.0
# Half of it lies below this. Even the slow spikes of invertebrates have less there.
_MIDDLE = 135.0
# The next peak in a period is under this share of the beat. In a burst of spikes it is as high.
_ALONE = 0.75


def maxima(y: np.ndarray, reach: float) -> np.ndarray:
    """Return the positive samples that are the highest within ``reach`` of them."""
    highest = ndimage.maximum_filter1d(y, 2 * int(reach) + 1, mode="nearest")
    return np.flatnonzero((y == highest) & (y > 0))


def _is_rhythm(beats: np.ndarray) -> bool:
    intervals = np.diff(beats)
    steady = np.abs(np.diff(intervals)) <= _CHANGE * intervals[1:]
    return len(beats) >= _LEAST_BEATS and steady.mean() >= _REGULAR


def _first_guesses(x: np.ndarray, rate: float) -> list[np.ndarray]:
    """Return the peaks of each band whose envelope repeats at a heart's rate."""
    size = fft.next_fast_len(len(x), real=True)
    spectrum = fft.rfft(x - np.linspace(x[0], x[-1], len(x)), size)
    freqs = fft.rfftfreq(size, 1 / rate)
    spectrum, freqs = spectrum[freqs < 2 * _BANDS[-1][1]], freqs[freqs < 2 * _BANDS[-1][1]]
    for mains in (50, 60):
        spectrum[np.abs(freqs - mains * np.rint(freqs / mains)) < 1] = 0
    count = min(fft.next_fast_len(2 * len(freqs)), size)
    slow, guesses = rate * count / size, []
    for low, high in (band for band in _BANDS if band[0] < rate / 3):
        gain = (1 - 1 / (1 + (freqs / low) ** 6)) / (1 + (freqs / high) ** 6)
        analytic = fft.ifft(spectrum * gain, count)[: len(x) * count // size]
        envelope = np.abs(analytic)
        envelope = np.minimum(envelope, np.quantile(envelope, 0.99))  # an artefact is no louder
        envelope -= ndimage.uniform_filter1d(envelope, int(slow))  # nor does a burst count
        echo = signal.correlate(envelope, envelope, method="fft")[len(envelope) - 1 :]
        lags = signal.find_peaks(echo[: int(_PERIODS[1] * slow)], _LEAST_ECHO * echo[0])[0]
        if not len(lags := lags[lags > _PERIODS[0] * slow]):
            continue
        period = lags[np.argmax(echo[lags] > 0.6 * echo[lags].max())]  # and not its multiple
        phase = np.exp(1j * np.angle(analytic[maxima(np.abs(analytic), 0.6 * period)])).mean()
        peaks = maxima((analytic * phase.conjugate()).real, 0.6 * period)
        guesses.append(np.rint(peaks * size / count).astype(int))
    return guesses


def cut(x: np.ndarray, beats: np.ndarray, before: int, after: int) -> np.ndarray:
    """Return the whole beats, each less the line that joins its ends."""
    inside = beats[(beats >= before) & (beats < len(x) - after)]
    cuts = x[inside[:, None] + np.arange(-before, after + 1)]
    end = max((before + after) // 20, 1)
    ends = cuts[:, :end].mean(axis=1), cuts[:, -end:].mean(axis=1)
    return cuts - np.linspace(*ends, cuts.shape[1], axis=1)


def spectra(cuts: np.ndarray, taper: float = 0.2) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the mean beat's spectrum, the noise power in one beat, and the share that is real."""
    cuts = cuts * signal.windows.tukey(cuts.shape[1], taper)
    mean = stats.trim_mean(cuts, 0.1)
    spectrum = fft.rfft(mean)
    noise = np.mean(np.abs(fft.rfft(cuts - mean)) ** 2, axis=0)
    power = ndimage.uniform_filter1d(np.abs(spectrum) ** 2, 5)
    noise += 1e-6 * power.max() + np.finfo(float).tiny
    error = 2 * ndimage.uniform_filter1d(noise, 5) / len(cuts)
    return spectrum, noise, 1 - error / np.maximum(power, error)


def matched(x: np.ndarray, beats: np.ndarray, half: int) -> np.ndarray:
    """Return the filter that best measures the QRS complex in this noise. Its mean beat gives 1."""
    cuts = cut(x, beats, half, half)
    spectrum, noise, real = spectra(cuts)
    taps = fft.irfft(spectrum * real / noise, 2 * half + 1)
    taper = signal.windows.tukey(len(taps), 0.2)
    taps *= taper
    for drift in (np.ones(len(taps)), np.linspace(-1, 1, len(taps))):  # to which it must be blind
        taps -= taper * drift * (taps @ drift) / (taper @ drift**2)
    gain = np.median(cuts @ taps)
    return taps / gain if gain > 0 else np.zeros_like(taps)


def correlate(x: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Return the output of a matched filter, centred."""
    return signal.oaconvolve(np.pad(x - x[0], len(taps) // 2, "edge"), taps[::-1], "valid")


def _is_sharp(cuts: np.ndarray, rate: float) -> bool:
    spectrum, noise, _ = spectra(cuts)
    freqs, error = fft.rfftfreq(cuts.shape[1], 1 / rate), 1.2 * noise / len(cuts)
    energy, sharp = np.abs(spectrum) ** 2 - error, freqs > min(_SHARP, 0.4 * rate)
    doubt = 3 * np.sqrt(np.sum(error[sharp] ** 2))
    allowed = _SHARP_SHARE if rate > 2 * _SHARP else 0.1  # at a low rate a heartbeat is sharp too
    total = energy[freqs > _BANDS[0][0]].sum()
    return (
        energy[sharp].sum() - doubt > allowed * total or energy[freqs > _MIDDLE].sum() > total / 2
    )


def _is_alone(output: np.ndarray, beats: np.ndarray, taps: np.ndarray) -> bool:
    weight = np.cumsum(taps**2)
    width = np.ptp(np.searchsorted(weight, [0.1 * weight[-1], 0.9 * weight[-1]]))
    gap = min(width + 1, np.diff(beats).min() // 4)
    between = [output[a + gap : b - gap].max() for a, b in pairwise(beats)]
    return np.median(between) < _ALONE * np.median(output[beats])


def search(x: np.ndarray, rate: float, is_lead: bool) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the height, the samples and the matched filter of the clearest beats, if any."""
    best = (0.0, np.empty(0, int), np.empty(0))
    for beats in _first_guesses(x, rate) if np.ptp(x) else ():
        if len(beats) < _LEAST_BEATS:
            continue
        period = float(np.median(np.diff(beats)))
        half = max(int(_QRS * period), 3)
        for _ in range(2):
            if len(beats) >= _LEAST_BEATS:
                taps = matched(x, beats, half)
                output = correlate(x, taps)
                beats = maxima(output, 0.6 * period)
        if not _is_rhythm(beats):
            continue
        cuts = cut(x, beats, half, half)
        if is_lead or (_is_alone(output, beats, taps) and not _is_sharp(cuts, rate)):
            height = float(np.median(output[beats]) / max(robust_deviation(output), 1e-6))
            if height > max(best[0], _LEAST_HEIGHT):
                best = (height, beats, taps)
    return best
