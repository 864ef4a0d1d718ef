"""Find a heartbeat in a channel, so that the whitener can treat it as noise."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from engkit.containers import robust_deviation
from engkit_plugins.spikes._sorting._arrays import dominant, peaks_above
from engkit_plugins.spikes._sorting._vetting import HEART_RATE, half_width, is_heartbeat

_RATE = 1000.0  # hertz at which beats are sought
_SPIKE, _BEAT = 5, 61  # milliseconds: a median that removes spikes, and a whole QRS complex
_HEIGHT = 6.0  # deviations of the slow waves
_FEWEST, _MOST = 5, 100  # beats that show a rhythm, and that are averaged


class Heart(NamedTuple):
    """The usual waveform of a beat, without noise, and the number of beats."""

    wave: np.ndarray
    beats: int


def _beats(slow: np.ndarray) -> np.ndarray:
    """Return the samples of the largest waves, at `_RATE`, if they are alike and regular."""
    slow = ndimage.median_filter(slow, _SPIKE, mode="nearest")
    slow -= ndimage.uniform_filter1d(slow, _BEAT, mode="nearest")
    at = peaks_above(np.abs(slow), _HEIGHT * float(robust_deviation(slow[::7], centre=0.0)))
    at = at[(at >= _BEAT) & (at < len(slow) - _BEAT)]
    at = at[dominant(at, np.abs(slow[at]), round(_RATE / HEART_RATE))]
    if len(at) < _FEWEST:
        return at[:0]
    # A beat's largest wave may be up in one beat and down in the next.
    slow *= np.sign(np.median(slow[at]))
    lags = np.arange(_BEAT) - _BEAT // 2
    at = at + lags[slow[at[:, None] + lags].argmax(axis=1)]
    at = at[slow[at] > 0.5 * np.quantile(slow[at], 0.8)]
    if len(at) < _FEWEST:
        return at[:0]
    rows, intervals = slow[at[:, None] + lags], np.diff(at)
    usual = np.median(rows, axis=0)
    alike = np.median(rows @ usual / np.linalg.norm(rows, axis=1)) > 0.8 * np.linalg.norm(usual)
    regular = np.mean(np.abs(intervals - np.median(intervals)) < 0.25 * np.median(intervals)) > 0.6
    return at if alike and regular else at[:0]


def find_heart(x: np.ndarray, sfreq: float) -> Heart | None:
    """Return the heartbeat in ``x``, if there is one that stands out of the noise."""
    step = round(sfreq / _RATE)
    at = _beats(x[: len(x) // step * step].reshape(-1, step) @ np.full(step, 1 / step, x.dtype))
    if not len(at):
        return None
    lags = np.arange(-_BEAT * step, _BEAT * step)
    rows = x.take(at[:: len(at) // _MOST + 1, None] * step + lags, mode="clip")
    wave = np.median(rows - np.median(rows, axis=1, keepdims=True), axis=0)
    noise = robust_deviation((rows - wave - np.median(rows, axis=1, keepdims=True)).ravel()[::7])
    if not is_heartbeat(wave, sfreq, at * step / sfreq) or np.abs(wave).max() < 3 * noise:
        return None
    edge = np.clip(1.5 * sfreq / half_width(wave), 150, 0.4 * sfreq)
    return Heart(signal.sosfiltfilt(signal.butter(4, edge, fs=sfreq, output="sos"), wave), len(at))
