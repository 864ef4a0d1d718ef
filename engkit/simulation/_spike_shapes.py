"""Five action potentials, as sums of Gaussian lobes."""

from functools import cache

import numpy as np

# Each lobe is (height, centre, deviation), with time in spike widths. The largest is negative.
_LOBES = (
    ((-1.0, 0.0, 0.07), (0.45, 0.22, 0.12)),  # biphasic
    ((0.45, -0.15, 0.06), (-1.0, 0.0, 0.055), (0.4, 0.16, 0.07)),  # triphasic
    ((-1.0, 0.0, 0.11), (0.2, 0.4, 0.2)),  # wide, nearly monophasic
    ((0.7, -0.19, 0.08), (-1.0, 0.0, 0.075), (0.1, 0.25, 0.12)),  # biphasic, small lobe first
    ((-1.0, 0.0, 0.045), (0.75, 0.12, 0.055), (-0.25, 0.28, 0.08)),  # narrow and ringing
)
N_SHAPES = len(_LOBES)


def _lobes(shape: int, t: np.ndarray) -> np.ndarray:
    return np.sum([h * np.exp(-0.5 * ((t - c) / s) ** 2) for h, c, s in _LOBES[shape]], axis=0)


@cache
def _trough(shape: int) -> tuple[float, float]:
    t = np.linspace(-0.1, 0.1, 2001)
    values = _lobes(shape, t)
    return float(t[values.argmin()]), float(-values.min())


def spike_shape(shape: int, t: np.ndarray) -> np.ndarray:
    """Return a shape at the times ``t``, in spike widths from its largest peak, which is -1."""
    at, depth = _trough(shape)
    return _lobes(shape, t + at) / depth


def spike_lags(width: float, sfreq: float) -> np.ndarray:
    """Return the samples around the peak outside which every shape has died away."""
    half = int(np.ceil(1.1 * width * sfreq))
    return np.arange(-half, half + 1)


def spike_kernel(shape: int, width: float, sfreq: float) -> np.ndarray:
    """Return a shape of ``width`` seconds, sampled with its peak in the middle."""
    return spike_shape(shape, spike_lags(width, sfreq) / (width * sfreq))
