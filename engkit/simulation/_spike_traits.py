"""What real recordings add to ideal spikes: variation, a heartbeat and a stimulator."""

import numpy as np

_RECOVERY = 0.02  # seconds in which a fibre's spike regains its size
_HEART_INTERVAL = 0.16  # seconds: a rat's
# Each wave is (height, centre, deviation), with time in seconds.
_BEAT = (0.1, -0.035, 0.005), (-0.15, -0.005, 0.0015), (1.0, 0.0, 0.002), (-0.3, 0.005, 0.002)
_SHOCK = (1.0, 0.0, 0.00006), (-0.8, 0.0002, 0.00006), (-0.1, 0.0006, 0.0003)
_RESPONSE = (0.2, 0.0074, 0.0003), (-0.5, 0.008, 0.0003), (0.25, 0.009, 0.0005)
_SHOCK_INTERVAL = 0.25  # seconds


def vary(
    times: np.ndarray, variation: float, adaptation: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the factors on the height and on the width of a fibre's spikes at ``times``."""
    order, tired = np.argsort(times), np.empty(len(times))
    tired[order] = adaptation * np.exp(-np.diff(times[order], prepend=-np.inf) / _RECOVERY)
    heights, widths = 1 - tired, 1 + tired / 2
    if variation:
        heights *= np.exp(variation * rng.standard_normal(len(times)))
        widths *= np.exp(variation / 2 * rng.standard_normal(len(times)))
    return heights, widths


def _waves(times: np.ndarray, waves: tuple, n_times: int, sfreq: float) -> np.ndarray:
    out = np.zeros(n_times)
    for height, centre, deviation in waves:
        half, at = int(5 * deviation * sfreq) + 1, (times[:, None] + centre) * sfreq
        index = np.rint(at).astype(int) + np.arange(-half, half + 1)
        values = height * np.exp(-0.5 * ((index - at) / (deviation * sfreq)) ** 2)
        inside = (index >= 0) & (index < n_times)
        np.add.at(out, index[inside], values[inside])
    return out


def heartbeat(n_times: int, sfreq: float, rng: np.random.Generator) -> np.ndarray:
    """Return a rat's ECG, whose R waves have a height of 1."""
    count = int(1.2 * n_times / sfreq / _HEART_INTERVAL) + 1
    return _waves(np.cumsum(_HEART_INTERVAL * rng.normal(1, 0.015, count)), _BEAT, n_times, sfreq)


def stimulation(n_times: int, sfreq: float) -> np.ndarray:
    """Return artefacts of height 1, each with a compound potential 8 ms later."""
    times = np.arange(_SHOCK_INTERVAL / 2, n_times / sfreq, _SHOCK_INTERVAL)
    return _waves(times, _SHOCK + _RESPONSE, n_times, sfreq)
