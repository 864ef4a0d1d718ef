"""Score a whole sort without knowing the truth."""

import numpy as np
from scipy.spatial.distance import cdist

from engkit.containers import Spikes, robust_deviation
from engkit.metrics._large_peaks import Peaks, large_peaks
from engkit.metrics._locking import correlogram, require_spikes, thinned
from engkit.metrics._unit_quality import unit_quality

_THRESHOLD, _MOST_PEAKS = 5.0, 1500
# A waveform is read at so many points, over so many widths of a peak either way, and then reduced.
_POINTS, _WIDTHS, _AXES = 41, 4.0, 4
# Two spikes of one fibre differ by less than two noise deviations and a quarter of their size.
_NOISE, _VARIATION = 2.0, 0.25
_WIDEST = 0.005
_REFRACTORY, _NEARBY = 0.002, 0.05
_SEEN = 0.75  # of two spikes within the refractory period, a detector finds both about so often


def _width(x: np.ndarray, at: np.ndarray, sfreq: float) -> float:
    """Return the peaks' usual width at half height, in samples."""
    lags = np.arange(-round(_WIDEST * sfreq) - 1, round(_WIDEST * sfreq) + 2)
    shape = np.median(x[(at[:, None] + lags).clip(0, len(x) - 1)] / x[at, None], axis=0)
    low = lags[shape < 0.5]
    return float(low[low > 0].min(initial=lags[-1]) - low[low < 0].max(initial=lags[0]) - 1)


def _likeness(x: np.ndarray, at: np.ndarray, sfreq: float) -> np.ndarray:
    """Return, from 0 to 1, how like each peak's waveform is to each other's."""
    lags = np.linspace(-_WIDTHS, _WIDTHS, _POINTS) * _width(x, at, sfreq)
    left, right = x[at - 1], x[at + 1]
    bend = left - 2 * x[at] + right
    tips = at + (left - right) / (2 * np.where(bend == 0, np.inf, bend))
    anywhere, grid = np.linspace(0, len(x) - 1, _MOST_PEAKS), np.arange(len(x))
    waves, noise = (np.interp(centres[:, None] + lags, grid, x) for centres in (tips, anywhere))
    axes = np.linalg.eigh(waves.T @ waves)[1][:, -_AXES:]
    points = waves @ axes
    scatter = np.sum(np.square(_NOISE * robust_deviation(noise @ axes, axis=0)))
    size = _VARIATION * np.linalg.norm(points, axis=1)
    return 1 / (1 + (cdist(points, points, "sqeuclidean") / (scatter + np.outer(size, size))) ** 3)


def _grouping(peaks: Peaks, wholeness: dict[int, float], sfreq: float) -> float:
    """Return how well the units hold the peaks that are alike and no others, from 0 to 1."""
    at, unit, lobe = (thinned(a, _MOST_PEAKS) for a in (peaks.at, peaks.unit, peaks.lobe))
    alike, same = _likeness(peaks.x, at, sfreq), unit[:, None] == unit
    fellows = same & (lobe[:, None] == lobe)
    np.fill_diagonal(fellows, False)
    either = fellows.sum(axis=1) + (alike * ~same).sum(axis=1)
    credit = (alike * fellows).sum(axis=1) / np.maximum(either, 1)
    credit *= [wholeness.get(number, 0.0) for number in unit.tolist()]
    return float(np.average(credit, weights=np.abs(peaks.x[at])))


def _purity(train: np.ndarray, sfreq: float) -> float:
    """Return 1 less the number of intervals that no fibre could give, over that by chance."""
    short, long = max(round(_REFRACTORY * sfreq), 1), max(round(_NEARBY * sfreq), 2)
    counts = correlogram(thinned(train, 2000), train, long)[long + 1 :]
    chance = _SEEN * short * counts[short:].mean()
    return float(np.clip(1 - counts[:short].sum() / (chance + 1), 0, 1))


def sorting_quality(spikes: Spikes) -> float:
    """Score a sort from 0 to 1, from its recording alone.

    Each large peak, as in `unexplained_peaks` but from 5 deviations on, has the peaks that look
    like it and the peaks of its unit. It earns the share that the two sets have in common, and
    nothing if no unit explains it. So splitting a fibre, joining two and finding nothing all cost.
    The mean of that, weighted by height, is multiplied by the share of the sorted spikes that are
    no echo, no artefact and, by their intervals, no mixture.

    It ranks sorts of one recording. It is no accuracy: overlaps and small fibres keep even a
    perfect sort well below 1. A recording without a large peak scores 0.

    Parameters
    ----------
    spikes : Spikes
        Sorted spikes, with their recording.
    """
    require_spikes(spikes, "sorting_quality")
    table = unit_quality(spikes)
    sound = (table["echo_of"] < 0) & (table["locked_to"] == "")
    fibre = table["split_from"].where(table["split_from"] >= 0, table["unit"])
    parts = table["n_spikes"] / table["n_spikes"].groupby(fibre).transform("sum")
    wholeness = dict(zip(table["unit"], parts * (table["locked_to"] == ""), strict=True))
    scores, weights = [], []
    for peaks in large_peaks(spikes, _THRESHOLD):
        if len(peaks.at):
            scores.append(_grouping(peaks, wholeness, spikes.sfreq))
            weights.append(np.abs(peaks.x[peaks.at]).sum())
    if not scores or not len(table):
        return 0.0
    purity = [_purity(spikes.samples[spikes.units == unit], spikes.sfreq) for unit in table["unit"]]
    clean = np.average(sound.to_numpy() * purity, weights=table["n_spikes"])
    return float(np.average(scores, weights=weights) * clean)
