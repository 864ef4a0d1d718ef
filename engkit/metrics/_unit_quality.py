"""Judge sorted units without knowing the truth."""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.signal import detrend
from sklearn.covariance import ledoit_wolf

from engkit.base import require_number
from engkit.containers import Spikes, robust_deviation

if TYPE_CHECKING:
    import pandas as pd

# Waveforms are taken in a few runs, so that little of a long recording has to be read.
_RUNS, _RUN = 10, 40
_FEWEST = 6  # spikes from which a separation is estimated


def _sample(spikes: Spikes, rows: np.ndarray) -> np.ndarray:
    if len(rows) <= _RUNS * _RUN:
        return rows
    firsts = np.searchsorted(spikes.samples[rows], np.linspace(*spikes.span, _RUNS + 1)[:-1])
    steps = _RUN * np.arange(_RUNS)
    # Runs that would overlap or pass the end are moved apart.
    firsts = np.minimum(np.maximum.accumulate(firsts - steps), len(rows) - _RUNS * _RUN) + steps
    return rows[(firsts[:, None] + np.arange(_RUN)).ravel()]


def _size(waves: np.ndarray, peak_index: int) -> tuple[float, float]:
    """Return the median waveform's signed peak, and its ratio to the scatter around it."""
    waves = waves - waves[:, : peak_index // 3 + 1].mean(axis=1, keepdims=True)
    typical = np.median(waves, axis=0)
    peak = float(typical[np.abs(typical).argmax()])
    noise = robust_deviation(detrend(waves - waves.mean(axis=0))) * np.sqrt(
        len(waves) / max(len(waves) - 1, 1)
    )
    return peak, abs(peak) / noise if noise > 0 else np.nan


def _d_prime(a: np.ndarray, b: np.ndarray) -> float:
    """Learn the discriminant on every other waveform, and measure along it on the rest."""
    scale = np.std(np.vstack([a, b])) or 1.0
    means = [group[::2].mean(axis=0) / scale for group in (a, b)]
    centred = np.vstack([a[::2] / scale - means[0], b[::2] / scale - means[1]])
    covariance = ledoit_wolf(centred, assume_centered=True)[0] + 1e-9 * np.eye(a.shape[1])
    axis = np.linalg.solve(covariance, means[0] - means[1])
    ours, theirs = a[1::2] @ axis, b[1::2] @ axis
    spread = np.hypot(robust_deviation(ours), robust_deviation(theirs)) / np.sqrt(2)
    return max(np.median(ours) - np.median(theirs), 0) / spread if spread > 0 else np.nan


def unit_quality(spikes: Spikes, refractory: float = 0.002) -> pd.DataFrame:
    """Return a table of quality figures with a row for each unit.

    Parameters
    ----------
    spikes : Spikes
        Sorted spikes. Up to 400 waveforms of each unit are used. Without waveforms, the figures
        that need them are NaN.
    refractory : float
        The seconds within which a fibre cannot fire twice.

    Returns
    -------
    pandas.DataFrame
        ``unit``, its ``channel`` by name, ``n_spikes`` and ``rate`` (Hz), and:

        - ``amplitude``: the signed peak of the median waveform, in the recording's unit.
        - ``snr``: that peak over the robust deviation of the waveforms around their mean, once
          each has lost its linear trend.
        - ``violations``: the share of intervals shorter than ``refractory``.
        - ``separation``: d' to the nearest unit of the same channel, along their discriminant,
          on waveforms that were not used to find it. At 4 about 2% of spikes are confused. It
          is NaN for a channel's only unit.
    """
    import pandas as pd

    if not isinstance(spikes, Spikes):
        raise ValueError(f"unit_quality takes one recording's Spikes; got {type(spikes).__name__}.")
    require_number("refractory", refractory, above=0)
    order = np.argsort(spikes.units, kind="stable")
    units, firsts = np.unique(spikes.units[order], return_index=True)
    rows = {
        u: r for u, r in zip(units.tolist(), np.split(order, firsts[1:]), strict=False) if u >= 0
    }
    sample = spikes[
        np.sort(np.concatenate([order[:0], *(_sample(spikes, r) for r in rows.values())]))
    ]
    waveforms = sample.waveforms.astype(float)
    table: dict[int, list[Any]] = {}
    comparable: dict[str, dict[int, np.ndarray]] = {}
    for unit, own in rows.items():
        intervals, waves = np.diff(spikes.samples[own]), waveforms[sample.units == unit]
        known = waves.shape[1] > 2
        channel = spikes.ch_names[spikes.channels[own[0]]]
        size = _size(waves, spikes.peak_index) if known else (np.nan, np.nan)
        violations = np.sum(intervals < refractory * spikes.sfreq) / max(len(intervals), 1)
        table[unit] = [
            unit,
            channel,
            len(own),
            len(own) / spikes.duration,
            *size,
            violations,
            np.nan,
        ]
        if known and len(waves) >= _FEWEST:
            comparable.setdefault(channel, {})[unit] = detrend(waves)
    for groups in comparable.values():
        for a, b in combinations(groups, 2):
            distance = _d_prime(groups[a], groups[b])
            table[a][-1], table[b][-1] = np.fmin([table[a][-1], table[b][-1]], distance)
    columns = {"unit": int, "channel": str, "n_spikes": int, "rate": float, "amplitude": float}
    columns |= {"snr": float, "violations": float, "separation": float}
    return pd.DataFrame(list(table.values()), columns=list(columns)).astype(columns)
