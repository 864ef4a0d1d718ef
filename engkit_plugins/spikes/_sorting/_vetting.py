"""Tell a single fibre from noise, a crowd, hum, a stimulator, the heart and part of another."""

import numpy as np

from engkit_plugins.spikes._sorting._arrays import ranges, spread_out

_REFRACTORY = 0.002  # seconds
_AT_RANDOM = 0.45  # of chance; matching misses the closest pairs, so a random train gives 0.6
_CROWD_RATE = 100.0  # hertz
_LOCK_PERIODS = np.arange(8, 21)
_LOCK_TOLERANCE = 0.0002  # seconds
# An evoked wave's latency varies by this share of the period, within these seconds.
_CLOCK_SHARE, _CLOCK_TOLERANCE = 0.003, (0.00015, 0.002)
HEART_RATE = 14.0  # hertz, at most: a mouse's
# A beat's seconds at half height, and how much its interval may change from one to the next. A
# small heart's is nearly as brief as a slow spike, but is far steadier.
_HEARTS = (0.004, 0.25), (0.002, 0.03)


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
    return len(times) > _CROWD_RATE * duration and close > max(_AT_RANDOM / 2 * by_chance, 30)


def locked_to_mains(times: np.ndarray, mains: list[float]) -> bool:
    """Return whether events at ascending ``times`` recur at most multiples of a mains period.

    A fibre that fires regularly near that rate loses its phase within a few periods, and a
    stimulator at a fraction of that rate skips most multiples.
    """
    for nominal in mains if len(times) >= 20 else []:
        low, high = (_LOCK_PERIODS[[0, -1]] + [-0.5, 0.5]) / nominal
        lags = _lags(times[spread_out(len(times), 500)], times, low, high)[0]
        multiples = np.outer(np.linspace(0.99, 1.01, 41) / nominal, _LOCK_PERIODS)
        sharp, wide = (
            lags.searchsorted(multiples + half) - lags.searchsorted(multiples - half)
            for half in (_LOCK_TOLERANCE, 4 * _LOCK_TOLERANCE)
        )
        chance = len(lags) * 2 * _LOCK_TOLERANCE / (high - low)
        common = np.quantile(sharp, 0.3, axis=1) > 3 * chance + 3 * np.sqrt(chance) + 1
        if (common & (sharp.sum(axis=1) > 0.55 * wide.sum(axis=1))).any():
            return True
    return False


def _recurrences(times: np.ndarray, lags: np.ndarray, tolerance: float) -> np.ndarray:
    """Return for each lag the share of events that another follows after it."""
    later = times + lags[:, None]
    found = np.searchsorted(times, later + tolerance) > np.searchsorted(times, later - tolerance)
    return found.mean(axis=1)


def _lags(
    times: np.ndarray, leaders: np.ndarray, low: float, high: float
) -> tuple[np.ndarray, ...]:
    """Return the ascending lags from ``low`` to ``high`` after a leader, and their events."""
    events, led = ranges(leaders.searchsorted(times - high), leaders.searchsorted(times - low))
    lags = times[events] - leaders[led]
    order = lags.argsort()
    return lags[order], events[order]


def keeps_time(times: np.ndarray) -> bool:
    """Return whether most events recur with a stimulator's precision, which no fibre has."""
    if len(times) < 8:
        return False
    times = times[:300]
    lags = np.sort(np.concatenate([times[n:] - times[:-n] for n in range(1, 7)]))
    lags = lags[lags > _REFRACTORY]
    if not len(lags):
        return False
    tolerances = np.clip(_CLOCK_SHARE * lags, *_CLOCK_TOLERANCE)
    crowds = lags.searchsorted(lags + 2 * tolerances) - np.arange(len(lags))
    first = int((crowds >= 0.7 * crowds.max()).argmax())
    periods = np.median(lags[first : first + crowds[first]]) * np.arange(1, 7)
    # Trains of a few pulses have no long lags, but those that are left are as sharp.
    near, wide = (_recurrences(times, periods, n * tolerances[first]) for n in (1, 6))
    return bool(near[0] > 0.5 and near[1] > 0.25 and near[1:].sum() > 0.75 * wide[1:].sum())


def locked_share(
    times: np.ndarray, leaders: np.ndarray, lags: tuple[float, float], tolerance: float
) -> float:
    """Return the share of events at lags after the leaders that are far more common than others."""
    found, events = _lags(times, leaders, *lags)
    crowds = found.searchsorted(found + tolerance) - found.searchsorted(found - tolerance)
    chance = len(found) * 2 * tolerance / (lags[1] - lags[0])
    common = crowds > max(3 * chance, 0.3 * min(len(times), len(leaders)), 3)
    return len(np.unique(events[common])) / len(times)


def half_width(wave: np.ndarray) -> int:
    """Return the samples for which a waveform's largest lobe is above half its height."""
    peak = int(np.abs(wave).argmax())
    outside = (
        np.flatnonzero(np.r_[True, np.sign(wave[peak]) * wave < abs(wave[peak]) / 2, True]) - 1
    )
    after = outside.searchsorted(peak)
    return int(outside[after] - outside[after - 1] - 1)


def is_heartbeat(wave: np.ndarray, sfreq: float, times: np.ndarray) -> bool:
    """Return whether a recorded waveform is too slow for a spike, and has a heart's rhythm."""
    intervals = np.diff(times)
    if len(intervals) < 3 or np.median(intervals) < 1 / HEART_RATE:
        return False
    unsteadiness = np.median(np.abs(np.diff(intervals))) / np.median(intervals)
    return any(half_width(wave) > width * sfreq and unsteadiness < most for width, most in _HEARTS)
