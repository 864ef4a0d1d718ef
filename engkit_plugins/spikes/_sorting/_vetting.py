"""Tell the templates of units from those of noise, distant fibres and mains hum."""

import numpy as np

_LOCK_PERIODS = np.arange(1, 13)
_LOCK_TOLERANCE = 0.00025  # seconds


def stands_clear(heights: np.ndarray, threshold: float) -> bool:
    """Return whether matched heights gather above the threshold, and do not pile against it.

    The tail of noise, or of countless distant fibres, is densest right at the threshold, and
    trails off slowly above it.
    """
    count = len(heights)
    low, middle, high = np.sort(heights)[[count // 10, count // 2, 9 * count // 10]] - threshold
    symmetric = count >= 60 and middle > 0.9 and high - middle < 1.5 * (middle - low)
    return bool(middle > 1.8 or (middle > 1.25 and low > 0.24 * middle) or symmetric)


def locked_to_mains(times: np.ndarray, mains: list[float]) -> bool:
    """Return whether events at ascending ``times`` recur at every multiple of a mains period.

    A fibre that fires regularly near that rate loses its phase within a few periods.
    """
    if len(times) < 20:
        return False
    times = times[:600]
    for nominal in mains:
        near = _recurrences(times, np.array([1 / nominal]), 2 * _LOCK_TOLERANCE)[0]
        chance = 4 * _LOCK_TOLERANCE / np.median(np.diff(times)) * 0.7
        if near < max(0.1, 1.5 * chance):
            continue
        periods = 1 / (nominal * np.linspace(0.99, 1.01, 21))
        far = _recurrences(times, 12 * periods, _LOCK_TOLERANCE)
        period = periods[far.argmax()]
        shares = _recurrences(times, _LOCK_PERIODS * period, _LOCK_TOLERANCE)
        sharp = _recurrences(times, np.array([period]), _LOCK_TOLERANCE / 2)[0] > 0.6 * near
        lasting = shares[6:].mean() > 0.55 * shares[0] and shares.min() > max(0.07, 1.5 * chance)
        if sharp and lasting:
            return True
    return False


def _recurrences(times: np.ndarray, lags: np.ndarray, tolerance: float) -> np.ndarray:
    """Return for each lag the share of events that another follows after it."""
    later = times + lags[:, None]
    found = np.searchsorted(times, later + tolerance) > np.searchsorted(times, later - tolerance)
    return found.mean(axis=1)
