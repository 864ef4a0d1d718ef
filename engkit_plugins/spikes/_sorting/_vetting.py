"""Tell the templates of single fibres from those of noise, several fibres and mains hum."""

import numpy as np

_REFRACTORY = 0.002  # seconds
_AT_RANDOM = 0.45  # of chance; matching misses the closest pairs, so a random train gives 0.6
_CROWD_RATE = 100.0  # hertz
_LOCK_PERIODS = np.arange(1, 13)
_LOCK_TOLERANCE = 0.00025  # seconds


def stands_clear(heights: np.ndarray, threshold: float, orderly: bool) -> bool:
    """Return whether matched heights gather above the threshold, and do not pile against it.

    The tail of noise, or of countless distant fibres, is densest right at the threshold, and
    trails off slowly above it. Heights may be more skewed if their train is ``orderly``.
    """
    count = len(heights)
    low, middle, high = np.sort(heights)[[count // 10, count // 2, 9 * count // 10]] - threshold
    skew = 1.8 if orderly else 1.5
    symmetric = count >= 60 and middle > 0.9 and high - middle < skew * (middle - low)
    return bool(middle > 1.8 or (middle > 1.25 and low > 0.24 * middle) or symmetric)


def _violations(times: np.ndarray, duration: float) -> tuple[int, float]:
    """Return how many intervals are too short for one fibre, and how many chance would give."""
    close = int(np.count_nonzero(np.diff(times) < _REFRACTORY))
    return close, len(times) ** 2 * _REFRACTORY / duration


def is_orderly(times: np.ndarray, duration: float) -> bool:
    """Return whether ascending ``times`` are enough to show a refractory period, and do."""
    close, by_chance = _violations(times, duration)
    return by_chance > 5 and close < _AT_RANDOM * by_chance


def is_crowd(times: np.ndarray, duration: float) -> bool:
    """Return whether ascending ``times`` come fast and at random, as from countless fibres."""
    close, by_chance = _violations(times, duration)
    return len(times) > _CROWD_RATE * duration and close > max(_AT_RANDOM * by_chance, 30)


def is_mixed(times: np.ndarray, duration: float) -> bool:
    """Return whether ascending ``times`` come from more than one fibre, but from no crowd."""
    close, by_chance = _violations(times, duration)
    return close >= max(0.1 * by_chance, 4) and not is_crowd(times, duration)


def parts_fibres(times: np.ndarray, parts: np.ndarray) -> bool:
    """Return whether the short intervals of ascending ``times`` lie mostly between ``parts``.

    They do not if the parts are one fibre's smaller and larger spikes.
    """
    alike = (np.diff(parts) == 0)[np.diff(times) < _REFRACTORY]
    chance, count = np.sum((np.bincount(parts) / len(parts)) ** 2), len(alike)
    deviation = np.sqrt(count * chance * (1 - chance))
    return bool(count >= 12 and alike.sum() < count * chance - deviation)


def keep_clear(a: np.ndarray, b: np.ndarray, duration: float) -> bool:
    """Return whether two ascending trains avoid each other, as parts of one fibre's train do."""
    close = np.sum(np.searchsorted(a, b + _REFRACTORY) - np.searchsorted(a, b - _REFRACTORY))
    return bool(close <= 0.15 * len(a) * len(b) * 2 * _REFRACTORY / duration)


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
