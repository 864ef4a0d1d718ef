"""Whole-nerve cuff recordings: noise whose variance rises with a stimulus."""

from collections.abc import Mapping

import mne
import numpy as np
from scipy import fft

from engkit.base import require_number
from engkit.containers import Raw
from engkit.simulation._limits import require_room

# The means over five rats in Table 2 of Raspopovic et al. 2010, in decibels.
_SNR = {"touch": 2.03, "flexion": 3.03, "pinch": 1.64}
# The spectral peaks in hertz are our choice: faster fibres give briefer potentials.
_PEAKS = {"touch": 1400.0, "flexion": 1800.0, "pinch": 1100.0}
_BAND = (720.0, 2280.0)  # what the default band-pass lets through, its slopes included
_NOISE = 1.5e-6  # volts RMS within the band, at rest


def _noise(
    rng: np.random.Generator, shape: tuple[int, int], gain: np.ndarray, within: np.ndarray
) -> np.ndarray:
    """Return noise with the amplitude spectrum ``gain``, and unit RMS in the bins ``within``."""
    gain = gain / np.sqrt(np.sum(gain[within] ** 2) / len(gain))
    return fft.irfft(fft.rfft(rng.standard_normal(shape)) * gain, shape[1])


def simulate_cuff(
    snr: Mapping[str, float] | None = None,
    *,
    n_episodes: int = 10,
    sfreq: float = 20_000.0,
    n_channels: int = 1,
    mains: float = 50.0,
    hum: float = 2.0,
    emg: float = 3.0,
    random_state: int | None = None,
) -> list[Raw]:
    """Simulate one annotated cuff recording for each stimulus.

    Stimuli of about a second alternate with rest. Each adds band-limited Gaussian noise.

    Parameters
    ----------
    snr : dict, optional
        Each stimulus's name and SNR in decibels, as `engkit.metrics.stimulus_snr` measures it
        between 800 and 2200 Hz. By default touch 2.03, flexion 3.03 and pinch 1.64, the means
        of Table 2 in Raspopovic et al. 2010.
    n_episodes : int
        The stimuli in each recording.
    sfreq : float
        The sampling rate in hertz, at least 5000.
    n_channels : int
        The channels. They share the stimuli, the hum and the muscle activity.
    mains : float
        The mains frequency in hertz.
    hum, emg : float
        The size of the hum, and of muscle bursts below 500 Hz that ignore the stimuli, in
        multiples of the resting noise.
    random_state : int, optional
        The seed.

    Returns
    -------
    list of Raw
        In volts.
    """
    require_number("n_episodes", n_episodes, at_least=1, whole=True)
    require_number("n_channels", n_channels, at_least=1, whole=True)
    require_number("sfreq", sfreq, at_least=5000)
    require_room(n_channels, (2 * n_episodes + 1) * sfreq, "n_episodes, n_channels or sfreq")
    rng, recordings = np.random.default_rng(random_state), []
    for name, decibels in (_SNR if snr is None else snr).items():
        require_number(f"snr[{name!r}]", decibels, at_least=0, at_most=200)
        edges = np.rint(np.cumsum(rng.uniform(0.8, 1.2, 2 * n_episodes + 1)) * sfreq).astype(int)
        n_times = fft.next_fast_len(int(edges[-1]), real=True)
        shape, t = (n_channels, n_times), np.arange(n_times) / sfreq
        on = np.searchsorted(edges[:-1], np.arange(n_times), side="right") % 2
        f = np.maximum(fft.rfftfreq(n_times, 1 / sfreq), 1e-3)
        band = (f >= _BAND[0]) & (f <= _BAND[1])
        evoked = np.exp(-0.5 * (np.log(f / _PEAKS.get(name, 1500.0)) / 0.35) ** 2)
        muscle = np.exp(-0.5 * (np.log(f / 150) / 0.45) ** 2)
        bursts = np.clip(np.sin(2 * np.pi * rng.uniform(0.15, 0.35) * t + rng.uniform(0, 6)), 0, 1)
        data = _noise(rng, shape, 1 / np.sqrt(1 + (f / 3000) ** 2), band)
        data += np.sqrt(10 ** (decibels / 10) - 1) * on * _noise(rng, shape, evoked, band)
        data += emg * bursts**2 * _noise(rng, (1, n_times), muscle, f > 0)
        for order in (1, 2, 3, 5):
            data += hum / order * np.sin(2 * np.pi * (order * mains * t + rng.uniform()))
        info = mne.create_info([f"cuff{i + 1}" for i in range(n_channels)], sfreq, "seeg")
        info["description"] = f"{name} (simulated)"
        starts, stops = edges[:-1:2] / sfreq, edges[1::2] / sfreq
        raw = mne.io.RawArray(_NOISE * data, info, verbose=False)
        recordings.append(raw.set_annotations(mne.Annotations(starts, stops - starts, name)))
    return recordings
