"""Band-limited interpolation, for rates whose ratio is no simple fraction."""

import numpy as np
from scipy.special import i0

# The filter spans this many samples of the slower rate on each side.
HALF_WIDTH = 16
# Its cut-off as a share of the lower Nyquist frequency, and its Kaiser window's shape.
CUTOFF, BETA = 0.92, 6.0
# The tabulated shifts within a sample of the slower rate. Lines between them err by under 1e-5.
_PHASES = 512
# Values gathered at once, so that the work stays in the processor's cache.
_BATCH_VALUES = 2**16


def phase_table(ratio: float) -> np.ndarray:
    """Return a row of taps for each shift from 0 to 1 sample, to multiply the rate by ``ratio``."""
    width = max(1 / ratio, 1.0)
    half = int(np.ceil(HALF_WIDTH * width))
    shifts = np.linspace(0, 1, int(np.ceil(_PHASES / width)) + 1)
    t = (np.arange(1 - half, half + 1) - shifts[:, None]) / width
    inside = np.maximum(1 - (t / HALF_WIDTH) ** 2, 0)
    table = np.sinc(CUTOFF * t) * i0(BETA * np.sqrt(inside)) * (inside > 0)
    return table / table.sum(axis=1, keepdims=True)


def interpolate(x: np.ndarray, table: np.ndarray, up: int, down: int, offset: int) -> np.ndarray:
    """Return the samples at ``up / down`` times the rate that fall within ``(channels, times)``.

    ``x`` begins at sample ``offset`` of a recording, at whose start the two clocks meet.
    """
    half = table.shape[1] // 2
    first, last = (-(-n * up // down) for n in (offset, offset + x.shape[1]))
    padded = np.pad(x, ((0, 0), (half - 1, half)), "reflect", reflect_type="odd")
    frames = np.lib.stride_tricks.sliding_window_view(padded, 2 * half, axis=1)
    out, batch = np.empty((len(x), last - first)), max(_BATCH_VALUES // (2 * half), 1)
    for start in range(first, last, batch):
        stop = min(start + batch, last)
        at, rest = np.divmod(np.arange(stop - start) * down + (start * down - offset * up), up)
        phase = rest / up * (len(table) - 1)
        row = phase.astype(int)
        taps = table[row] + (phase - row)[:, None] * (table[row + 1] - table[row])
        for channel, result in zip(frames, out, strict=True):
            result[start - first : stop - first] = np.einsum("ij,ij->i", channel[at], taps)
    return out
