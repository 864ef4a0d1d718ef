"""Recruitment curves: how a response grows with the stimulus."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.ndimage import median_filter
from scipy.optimize import isotonic_regression

_LEAST = 3  # strengths in a curve
_FALL = 0.1  # the share by which a response must fall again for its peak to end the curve
_RISING = 0.1  # the share of the maximum that the last tenth of the strengths may still add
_DENSE = 20  # strengths from which single points are too noisy to be a peak
_KEYS = ["channel", "window", "series", "unit"]
_COLUMNS = ["channel", "window", "threshold", "s50", "maximum", "s5", "s95", "saturated"]


@dataclass(frozen=True, eq=False)
class RecruitmentCurve:
    """A rising curve through responses. A strength that the data do not bracket is NaN.

    Attributes
    ----------
    threshold : float
        The weakest stimulus that gives a response, as the next one does too.
    s5, s50, s95 : float
        Where the curve passes 5, 50 and 95% of the maximum.
    maximum : float
        The top of the curve.
    saturated : bool
        Whether it has levelled off. If not, the true maximum is larger, and so are the strengths.
    strengths, fitted : ndarray
        The curve.
    """

    threshold: float
    s5: float
    s50: float
    s95: float
    maximum: float
    saturated: bool
    strengths: np.ndarray = field(repr=False)
    fitted: np.ndarray = field(repr=False)


def _crossing(x: np.ndarray, fitted: np.ndarray, level: float) -> float:
    above = int(np.argmax(fitted >= level))
    pair = slice(above - 1, above + 1)
    return float(np.interp(level, fitted[pair], x[pair])) if above else np.nan


def recruitment_curve(
    strength: ArrayLike, amplitude: ArrayLike, detected: ArrayLike | None = None
) -> RecruitmentCurve:
    """Fit the closest curve that never falls (isotonic regression), which may rise in stages.

    If the response falls again by over a tenth, as under a block, the curve ends at its peak.

    Parameters
    ----------
    strength : array (points,)
        The stimuli, in any order and unit. They may repeat, and may all be negative.
    amplitude : array (points,)
        The size of each response.
    detected : array (points,) of bool, optional
        Which are responses and not noise. Those below the threshold then count as 0. Without it
        the threshold is S5.
    """
    given, y = np.asarray(strength, dtype=float), np.asarray(amplitude, dtype=float)
    seen = np.ones(y.shape) if detected is None else np.asarray(detected, dtype=float)
    if given.ndim != 1 or not given.shape == y.shape == seen.shape:
        raise ValueError("strength, amplitude and detected must be lists of the same length.")
    if not np.isfinite([given, y]).all() or given.min(initial=0) < 0 < given.max(initial=0):
        raise ValueError("A curve needs finite numbers, and strengths of one sign. Split the data.")
    x, own, counts = np.unique(np.abs(given), return_inverse=True, return_counts=True)
    if len(x) < _LEAST:
        raise ValueError(f"A curve needs {_LEAST} strengths or more; got {len(x)}.")
    sign = -1.0 if given.min() < 0 else 1.0
    y, seen = np.bincount(own, y) / counts, np.bincount(own, seen) / counts >= 0.5
    held = seen & np.append(seen[1:], True)  # a lone detection may be a false alarm
    first = int(held.argmax()) if held.any() else len(x)
    y[:first] = 0
    fitted = isotonic_regression(y, weights=counts).x
    steady = median_filter(y, 5, mode="nearest") if len(x) >= _DENSE else y
    if fell := fitted[-1] < (1 - _FALL) * steady.max() or steady[-1] < 0.8 * steady.max():
        end = int(steady.argmax()) + 1
        x, fitted = x[:end], isotonic_regression(y[:end], weights=counts[:end]).x
    top = float(fitted[-1]) if fitted[-1] > 0 else np.nan
    s5, s50, s95 = (sign * _crossing(x, fitted, share * top) for share in (0.05, 0.5, 0.95))
    late = fitted[max(len(x) - 1 - max(len(x) // 10, 1), 0)]
    threshold = s5 if detected is None else sign * x[first] if first < len(x) else np.nan
    saturated = bool(fell or top - late <= _RISING * top)
    return RecruitmentCurve(float(threshold), s5, s50, s95, top, saturated, sign * x, fitted)


def selectivity(responses: pd.DataFrame) -> pd.Series:
    """Return each row's share of its channel's largest response, less the other channels' mean."""
    size = responses["peak_to_peak"].where(responses["detected"], 0.0)
    largest = size.groupby([responses["channel"], responses["window"]]).transform("max")
    share = (size / largest).fillna(0.0).where(responses["peak_to_peak"].notna())
    peers = share.groupby([responses["setting"], responses["window"]])
    others = peers.transform("count") - 1
    return share - (peers.transform("sum") - share) / others.where(others > 0)


def curves(responses: pd.DataFrame) -> list[tuple[dict[str, Any], pd.DataFrame, RecruitmentCurve]]:
    """Return each channel's, window's and series' keys, rows and curve."""
    found = []
    known = responses.dropna(subset=["strength", "peak_to_peak"])
    for keys, both in known.groupby(_KEYS, sort=False):
        signs = [sign for sign in (-1, 1) if (sign * both["strength"] > 0).any()]
        for rows in (both[sign * both["strength"] >= 0] for sign in signs):
            if rows["strength"].nunique() >= _LEAST:
                curve = recruitment_curve(rows["strength"], rows["peak_to_peak"], rows["detected"])
                found.append((dict(zip(_KEYS, keys, strict=True)), rows, curve))
    return found


def recruitment(responses: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each recruitment curve of peak to peak in a table of responses.

    A curve takes the settings of one channel and window that differ only in their number, if there
    are three. The columns are those of `RecruitmentCurve`, and with several channels the greatest
    ``selectivity`` and the setting ``selective_at`` which it is reached.

    Parameters
    ----------
    responses : DataFrame
        From `ResponseMeasures.responses`.
    """
    table, index = [], selectivity(responses)
    for keys, rows, curve in curves(responses):
        row = keys | vars(curve)
        if len(own := index[rows.index[rows["detected"]]].dropna()):
            row |= {"selectivity": own.max(), "selective_at": rows["setting"][own.idxmax()]}
        table.append(row)
    return pd.DataFrame(table, columns=[*_COLUMNS, *_KEYS[2:], "selectivity", "selective_at"])
