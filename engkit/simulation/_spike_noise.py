"""Background noise for simulated nerve recordings, with a standard deviation of 1."""

from typing import Any

import numpy as np
from scipy import signal

from engkit.base import require_choice
from engkit.containers import unwrap
from engkit.simulation._spike_shapes import N_SHAPES, spike_kernel

NOISES = ("white", "coloured", "distant")
_DISTANT_RATE = 4000.0  # spikes a second, of all distant fibres together


def _coloured(n_times: int, sfreq: float, rng: np.random.Generator) -> np.ndarray:
    sos = signal.butter(1, [300.0, min(3000.0, 0.4 * sfreq)], "bandpass", fs=sfreq, output="sos")
    return signal.sosfilt(sos, rng.standard_normal(n_times))


def _distant(n_times: int, sfreq: float, width: float, rng: np.random.Generator) -> np.ndarray:
    out = np.zeros(n_times)
    for shape in range(N_SHAPES):
        count = rng.poisson(_DISTANT_RATE / N_SHAPES * n_times / sfreq)
        # Fibres fill a ring around the electrode evenly, and amplitude falls as 1 / distance.
        sizes = rng.uniform(1, 16, count) ** -0.5
        train = np.bincount(rng.integers(n_times, size=count), sizes, n_times)
        kernel = spike_kernel(shape, width * rng.uniform(0.8, 1.3), sfreq)
        out += signal.oaconvolve(train, kernel, "same")
    return out


def _recorded(
    noise: Any, n_channels: int, n_times: int, sfreq: float, rng: np.random.Generator
) -> np.ndarray:
    source = unwrap(noise)[0]
    if source.sfreq and not np.isclose(source.sfreq, sfreq, rtol=1e-6):
        raise ValueError(
            f"The recorded noise has a sampling rate of {source.sfreq:g} Hz, not {sfreq:g} Hz. "
            "Resample it, or set sfreq to its rate."
        )
    if source.windowed or source.n_times < n_times:
        raise ValueError(
            f"The recorded noise must be continuous and have at least {n_times} samples; it has "
            f"{source.n_times}. Shorten duration, or give a longer recording."
        )
    rows = [row for row in source.rows if source.all_types[row] != "stim"] or source.rows
    starts = rng.integers(source.n_times - n_times + 1, size=n_channels)
    pieces = [
        source.select([rows[channel % len(rows)]]).read(start, start + n_times)[0]
        for channel, start in enumerate(starts)
    ]
    if not np.ptp(pieces, axis=1).all():
        raise ValueError("The recorded noise is flat. Pick a channel that holds noise.")
    return np.array(pieces)


def _standard(x: np.ndarray) -> np.ndarray:
    x = x - x.mean(axis=-1, keepdims=True)
    spread = x.std(axis=-1, keepdims=True)
    return x / np.where(spread > 0, spread, 1.0)


def background(
    noise: Any, n_channels: int, n_times: int, sfreq: float, width: float, rng: np.random.Generator
) -> np.ndarray:
    """Return ``(channels, times)`` of the kind of noise that `simulate_spikes` was asked for."""
    if not isinstance(noise, str):
        return _standard(_recorded(noise, n_channels, n_times, sfreq, rng))
    require_choice("noise, unless it is a recording,", noise, NOISES)
    out = rng.standard_normal((n_channels, n_times))
    if noise != "white":
        for row in out:
            if noise == "coloured":
                shaped = _coloured(n_times, sfreq, rng)
            else:
                shaped = _distant(n_times, sfreq, width, rng)
            # The amplifier adds a tenth of the power, which is white.
            row[:] = _standard(row + 3 * _standard(shaped))
    return out
