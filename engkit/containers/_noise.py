"""The level of the noise in a signal that also holds spikes."""

import numpy as np
from numpy.typing import ArrayLike

# The standard deviation of a normal distribution over its median absolute deviation.
_TO_SIGMA = 1.4826


def robust_deviation(
    x: ArrayLike, axis: int | None = None, centre: ArrayLike | None = None
) -> np.ndarray:
    """Return the standard deviation that the median absolute deviation implies for normal noise.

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
    return _TO_SIGMA * np.median(np.abs(x - centre), axis)
