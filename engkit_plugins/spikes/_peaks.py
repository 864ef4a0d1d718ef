"""From threshold crossings to one sample for each spike."""

from collections.abc import Iterator

import numpy as np


def mirror(x: np.ndarray, margin: int) -> np.ndarray:
    """Return ``x``, which is longer than ``margin``, with its reflection at both ends."""
    return np.concatenate([x[..., margin:0:-1], x, x[..., -2 : -margin - 2 : -1]], axis=-1)


def around(x: np.ndarray, at: np.ndarray, half: int, stride: int = 1) -> np.ndarray:
    """Return the rows ``x[a - half : a + half + 1 : stride]`` of a contiguous ``x``."""
    shape, strides = (len(x) - 2 * half, 2 * half // stride + 1), (x.itemsize, stride * x.itemsize)
    return np.ndarray(shape, x.dtype, x, strides=strides)[at - half]


def local_maxima(height: np.ndarray, level: float, slack: float = 0.0) -> np.ndarray:
    """Return the inner samples above ``level`` that no neighbour exceeds, within ``slack``."""
    at = (height[1:-1] > level * (1 - slack)).nonzero()[0] + 1
    return at[height[at] >= np.maximum(height[at - 1], height[at + 1]) * (1 - slack)]


def _pairs(at: np.ndarray, size: np.ndarray, distance: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield the weaker and the stronger of all pairs of ascending ``at`` within ``distance``."""
    for shift in range(1, len(at)):
        (early,) = (at[shift:] - at[:-shift] <= distance).nonzero()
        if not len(early):
            return
        rises = shift * (size[early + shift] > size[early])
        yield early + shift - rises, early + rises


def strongest(at: np.ndarray, size: np.ndarray, dead: int) -> np.ndarray:
    """Return the ascending ``at`` that have no larger one, or equal earlier one, in ``dead``."""
    keep = np.ones(len(at), dtype=bool)
    for weak, _ in _pairs(at, size, dead):
        keep[weak] = False
    return at[keep]


def settling_reach(dead: int, width: int) -> int:
    """Return the margin of signal and of events that `settle` needs."""
    return max(dead, 2 * width) + 2 * _radius(dead, width) + _baseline(width)[0]


def _radius(dead: int, width: int) -> int:
    return max(round(0.3 * width), dead, 1)


def _baseline(width: int) -> tuple[int, int]:
    """Return the half width and the stride of the samples that a baseline is the median of."""
    stride = max(width // 8, 1)
    return 15 * stride, stride


def _medians(x: np.ndarray, at: np.ndarray, width: int) -> np.ndarray:
    rows = around(x, at, *_baseline(width))
    rows.sort()
    return rows[:, rows.shape[1] // 2].copy()


def settle(
    padded: np.ndarray, margin: int, events: np.ndarray, dead: int, width: int
) -> np.ndarray:
    """Move events to their waveform's largest peak, and keep one peak for each spike.

    Events and peaks index ``padded.ravel()``, whose mirrored margins keep its rows apart.

    A peak's height counts from the median of the signal around it. It gives way to a higher one
    within ``dead`` samples. It is also taken for a lobe of a higher one within ``width`` that has
    the other sign or twice its height, or within twice ``width`` that has five times its height.
    No rule looks at what another dropped, which is what bounds the reach.
    """
    if not len(events):
        return events
    x, radius = padded.ravel(), _radius(dead, width)
    base = _medians(x, events, width)
    for _ in range(2):  # the first step can end on a flank
        near = around(x, events, radius)
        near -= base[:, None]
        events = events - radius + np.abs(near, out=near).argmax(axis=1)
    column = events % padded.shape[-1]  # a peak's mirror image stands for the peak
    inside = np.minimum(np.maximum(column, margin), padded.shape[-1] - margin - 1)
    at = np.sort(events + 2 * (inside - column))
    at = at[np.append(True, at[1:] > at[:-1])]
    height = x[at] - _medians(x, at, width)
    size, keep = np.abs(height), np.ones(len(at), dtype=bool)
    for weak, strong in _pairs(at, size, max(dead, 2 * width)):
        gap = np.abs(at[weak] - at[strong])
        lobe = (height[weak] * height[strong] < 0) | (2 * size[weak] < size[strong])
        tail = (5 * size[weak] < size[strong]) & (gap < 2 * width)
        keep[weak[(gap <= dead) | (lobe & (gap < width)) | tail]] = False
    return at[keep]
