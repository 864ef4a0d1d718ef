"""Is there a wave in this window? A test of an average against its own noise.

Three adjoining boxes slide along the average, at widths that double. The middle one's mean less
that of its neighbours is blind to an offset, a slope, and so to what is left of a tail. It is
divided by the noise's at the same width, and the window's largest ratio is corrected for the
number of places and widths that were tried.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import stdtr

from engkit.containers import robust_deviation

if TYPE_CHECKING:
    from engkit_plugins.evoked._average import Average

_SHAPE = 1.5  # a wave stands above each side, and above zero, by its contrast over this
_STEADY = 2.0  # a wave's size over its deviation between two or three sweeps
_NOTABLE = 2.0  # deviations below which a wave is not worth a closer look
_LOOKS = 5.0  # tries as a box slides by its own width; set on simulated Gaussian noise
_ENOUGH, _PLENTY = 12, 60  # degrees of freedom
_MAD_EFFICIENCY = 0.37
_WIDEST = 0.016  # seconds
_LOCKED = 1.5  # the excess of the average's baseline over its noise that is no chance


def boxes(x: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the means of three adjoining boxes, at every place where all fit in the last axis."""
    totals = np.zeros((*x.shape[:-1], x.shape[-1] + 1))
    np.cumsum(x, axis=-1, dtype=float, out=totals[..., 1:])
    means = (totals[..., width:] - totals[..., :-width]) / width
    return means[..., : -2 * width], means[..., width:-width], means[..., 2 * width :]


def contrast(x: np.ndarray, width: int) -> np.ndarray:
    """Return the middle box's mean less that of its neighbours."""
    left, middle, right = boxes(x, width)
    return middle - (left + right) / 2


class Noise(NamedTuple):
    """The contrast's deviation where there is no wave, and the degrees of freedom of its tails."""

    deviation: float
    freedom: float


class Verdict(NamedTuple):
    """The chance of so clear a wave in noise, its size in deviations, and its width in samples."""

    p_value: float = 1.0
    z: float = 0.0
    width: int = 1


def _freedom(count: float, fourth: float, groups: int) -> float:
    """Join the uncertainty of a variance with the heavy tails that spikes give few sweeps."""
    excess = max(fourth - 3 - 2 * np.sqrt(24 / max(count, 1)), 0) / max(groups, 1)
    return 1 / (1 / max(count, 1) + excess / (6 + 4 * excess))


def _noise_at(averages: Sequence[Average], row: int, width: int) -> list[Noise | None]:
    """Return each average's noise on one channel, or None where it cannot be told."""
    own = np.zeros((len(averages), 4))  # the variance, the freedom, the kurtosis, and the excess
    for moments, one in zip(own, averages, strict=True):
        quiet, noise = max(one.zero + one.detail.blanked[row, 0], 0), one.detail.noise[:, row]
        groups, looks = max(len(noise) - 1, 1), (quiet - 2 * width) / width
        if looks >= 1:
            early = contrast(one.data[row, :quiet], width)
            d = contrast(noise[:, :quiet], width) if len(noise) else early[None]
            if variance := np.mean(d**2) * len(d):
                locked = robust_deviation(early, centre=0) ** 2 / variance
                chance = _LOCKED**2 * (1 + 3 / np.sqrt(looks))
                kurtosis = np.mean((d**2 * len(d) / variance) ** 2)
                moments[:] = variance, groups * looks, kurtosis, locked if locked > chance else 1
    variance, count, kurtosis, locked = own.T
    sweeps, total = np.array([one.nave for one in averages]), count.sum()
    pooled = (variance * sweeps) @ count / max(total, 1) / sweeps
    found: list[Noise | None] = []
    for at, one in enumerate(averages):
        groups = len(one.detail.noise)
        if total >= _ENOUGH and count[at]:
            alone = count[at] >= _PLENTY
            level = variance[at] if alone else max(variance[at], pooled[at])
            freedom = _freedom(count[at] if alone else total, kurtosis @ count / total, groups)
            found.append(Noise(np.sqrt(level * locked[at]), freedom))
        else:
            found.append(_late_noise(one, row, width))
    return found


def _late_noise(one: Average, row: int, width: int) -> Noise | None:
    """Return the noise after the artefact, for want of a baseline. A response may enlarge it."""
    start, noise = one.zero + one.detail.blanked[row, 1], one.detail.noise[:, row]
    looks = (len(one.times) - start - 2 * width) / width
    count = _MAD_EFFICIENCY * looks * max(len(noise) - 1, 1)
    if looks < 1 or count < 3:
        return None
    d = contrast(noise[:, start:] if len(noise) else one.data[row : row + 1, start:], width)
    return Noise(float(robust_deviation(d, centre=0) * np.sqrt(len(d))), count)


def noise_levels(averages: Sequence[Average], row: int) -> list[dict[int, Noise]]:
    """Return each average's noise on one channel, at each width that can be tested."""
    levels: list[dict[int, Noise]] = [{} for _ in averages]
    widest = min(_WIDEST * averages[0].info["sfreq"], max(len(one.times) for one in averages) / 3)
    for width in 2 ** np.arange(int(np.log2(max(widest, 1))) + 1):
        for own, noise in zip(levels, _noise_at(averages, row, int(width)), strict=True):
            if noise is not None:
                own[int(width)] = noise
    return levels


def _ratios(one: Average, row: int, width: int, noise: Noise) -> tuple[np.ndarray, np.ndarray]:
    """Return how clear a wave is at each place after the artefact, and the sample of its peak."""
    start = one.zero + one.detail.blanked[row, 1]
    x, groups = one.data[row, start:], one.detail.noise[:, row, start:]
    left, middle, right = boxes(x, width)
    d = middle - (left + right) / 2
    sides = np.sign(d) * np.array([middle - left, middle - right, middle])
    size = np.minimum(np.abs(d), _SHAPE * sides.min(axis=0))
    floor = max(noise.deviation, 1e-6 * np.ptp(x), np.finfo(float).tiny ** 0.25)
    deviation = np.full(len(d), floor)
    if one.detail.tail is not None and one.detail.doubt is not None:
        tail = np.maximum.accumulate(np.abs(one.detail.tail[row, start:])[::-1])[::-1]
        # The fit's error changes as slowly as the tail, so narrow boxes see less of it.
        seen = np.minimum(3 * width / (np.arange(len(d)) + start - one.zero + width), 1)
        deviation = np.hypot(deviation, one.detail.doubt[row] * seen * tail[: len(d)])
    z, peaks = np.maximum(size, 0) / deviation, np.arange(len(d)) + (3 * width) // 2
    at = np.flatnonzero(z > _NOTABLE)
    if len(at) and len(groups):  # a wave that few sweeps hold is a spike or a movement
        local = np.sqrt(np.sum(contrast(groups, width)[:, at] ** 2, axis=0))
        if len(groups) > 3:
            z[at] *= deviation[at] / np.maximum(deviation[at], local)
        else:
            z[at] *= np.abs(d[at]) > _STEADY * np.sqrt(len(groups)) * local
    if len(at) and width >= 4:  # a box on a flank belongs to the wave whose peak lies beside it
        offsets = width + np.arange(-2, 11) * width // 8
        near = uniform_filter1d(x, width // 4)[at[:, None] + offsets] * np.sign(d[at, None])
        top = near.argmax(axis=1)
        peaks[at] = at + offsets[top]
        z[at] *= (top >= 2) & (top <= 10)
    return z, start + peaks


def find_waves(
    one: Average, row: int, levels: dict[int, Noise], spans: Sequence[tuple[int, int]]
) -> list[Verdict]:
    """Test each span of samples of one channel for a wave whose peak lies in it."""
    start = one.zero + one.detail.blanked[row, 1]
    tried: list[list[tuple[float, float, int]]] = [[] for _ in spans]
    for width, noise in levels.items():
        if len(one.times) - start < 3 * width or all(width > 2 * (b - a) for a, b in spans):
            continue
        z, peaks = _ratios(one, row, width, noise)
        for own, (a, b) in zip(tried, spans, strict=True):
            inside = z[(peaks >= a) & (peaks < b)]
            if len(inside) and width <= 2 * (b - a):
                looks = max((b - a) / width, 1) * _LOOKS
                own.append((2 * stdtr(noise.freedom, -inside.max()) * looks, inside.max(), width))
    verdicts = []
    for own in tried:
        # Each width gets an equal share of the false alarms.
        p_value = min([1.0, *(chance * len(own) for chance, *_ in own)])
        z_best, width = max((entry[1:] for entry in own), default=(0.0, 1))
        verdicts.append(Verdict(float(p_value), float(z_best), width))
    return verdicts
