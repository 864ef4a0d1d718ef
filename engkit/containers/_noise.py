"""The level of the noise in a signal that also holds spikes."""

import math
from collections.abc import Callable, Sequence
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

# The standard deviation of a normal distribution over its median absolute deviation.
_TO_SIGMA = 1.4826
# Rounding to steps of 1 adds noise of this deviation.
_ROUNDING = 1 / math.sqrt(12)
# A median moves in visible jumps once this share of the values, and this many, tie with it.
_TIED_SHARE, _TIED_COUNT = 0.02, 16


def _step(distances: np.ndarray) -> float:
    """Return the converter's step if the distances are whole multiples of one, or else 0."""
    moves = distances[distances > 0]
    if not len(moves):
        return 0.0
    step = float(np.partition(moves, len(moves) // 100)[len(moves) // 100])
    multiples = np.minimum(moves, 1e6 * step + 0.5 * step) / step  # beyond that nothing is whole
    whole = np.mean(np.abs(multiples - np.rint(multiples)) < 0.02) > 0.95
    # Rare pulses of one height on a noiseless line are signal, and no flicker of the last bit.
    flickers = len(moves) > _TIED_SHARE * len(distances) or multiples.max() > 2.5
    return step if whole and flickers else 0.0


def _between_steps(distances: np.ndarray, median: float) -> float:
    """Return the deviation of the normal noise that would round to as many small distances."""
    inside = distances <= median * 1.001
    if inside.all() or not (median or _step(distances)):
        return _TO_SIGMA * median
    step = float(distances[~inside].min()) - median
    if median and step > 2.02 * median:  # the values lie on no grid
        return _TO_SIGMA * median
    sigma = (median + step / 2) / NormalDist().inv_cdf((1 + inside.mean()) / 2)
    return max(sigma, _ROUNDING * step)


def robust_deviation(
    x: ArrayLike, axis: int | None = None, centre: ArrayLike | None = None
) -> np.ndarray:
    """Return the standard deviation that the median absolute deviation implies for normal noise.

    On coarsely quantised values that median is a whole number of steps, often none. The share of
    the values within it then gives the deviation, which is at least that of the rounding.

    Parameters
    ----------
    x : array
        The values.
    axis : int, optional
        The axis to reduce. By default all.
    centre : float or array, optional
        What the values deviate from, such as 0 after a high-pass. By default their median.
    """
    x = np.asarray(x)
    centre = np.median(x, axis, keepdims=True) if centre is None else centre
    distances = np.abs(x - centre)
    distances = distances.ravel() if axis is None else np.moveaxis(distances, axis, -1)
    median = np.median(distances, -1, keepdims=True)
    result = np.asarray(_TO_SIGMA * median[..., 0])
    ties = np.sum((distances >= median * 0.999) & (distances <= median * 1.001), axis=-1)
    for at in np.argwhere(ties >= max(_TIED_SHARE * distances.shape[-1], _TIED_COUNT)):
        result[tuple(at)] = _between_steps(distances[tuple(at)], median[tuple(at)].item())
    return result[()]


def filtered_deviation(
    pieces: Sequence[np.ndarray],
    filters: Callable[[np.ndarray], Sequence[np.ndarray]],
    centre: float | None = None,
) -> np.ndarray:
    """Return the `robust_deviation` of one channel after each of some linear filters.

    A short filter turns coarsely quantised noise into many zeros and some jumps, whose median says
    nothing. Such a channel is dithered first, and the dither's variance is taken off afterwards.

    Parameters
    ----------
    pieces : list of ndarray (times,)
        Stretches of the channel.
    filters : callable
        Takes a piece, and returns each filter's output.
    centre : float, optional
        As for `robust_deviation`.
    """

    def outputs(signals: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [np.concatenate(parts) for parts in zip(*map(filters, signals), strict=True)]

    moves = np.concatenate([np.abs(np.diff(x[: 2**14])) for x in pieces])
    # With fewer ties than this, the noise spans several steps.
    step = _step(moves) if np.mean(moves == 0) > 0.15 else 0.0
    if not step:
        return np.array([robust_deviation(out, centre=centre) for out in outputs(pieces)])
    rng = np.random.default_rng(0)
    dither = [rng.uniform(-step / 2, step / 2, len(x)) for x in pieces]
    noisy = outputs([x + extra for x, extra in zip(pieces, dither, strict=True)])
    both = np.array([robust_deviation(out, centre=centre) for out in noisy])
    added = np.array([out.var() for out in outputs(dither)])
    return np.sqrt(np.maximum(both**2 - added, added))
