"""Part a group of waveforms whose units lie too close for a dip to be counted."""

import numpy as np
from scipy import linalg

from engkit_plugins.spikes._sorting._arrays import median

_MOST_AXES, _MOST_PARTS, _MOST_POINTS = 3, 5, 1000
_EXCESS = 0.6  # variance along an axis, beyond what noise gives, that may hide two units
_WIDEST = 1.5  # noise variances that a part may have
_WIDEST_FORCED = 1.2  # the same where the points are known to come from several fibres
_STEPS = 10
_DIP = 0.9  # the most density between two modes, as a share of the lower one

_Mixture = tuple[np.ndarray, np.ndarray, float]  # means, weights and variance


def _log_densities(
    points: np.ndarray, means: np.ndarray, weights: np.ndarray, variance: float
) -> np.ndarray:
    """Return each part's log density ``(parts, points)``, less what all parts share."""
    shift = np.log(weights) - np.sum(means**2, axis=1) / (2 * variance)
    return (means / variance) @ points.T + shift[:, None]


def _fit(
    points: np.ndarray, means: np.ndarray, widest: float
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Fit round Gaussians of one variance by EM. The last result is the log likelihood."""
    (n, dims), total = points.shape, float(np.sum(points**2))
    weights, variance = np.full(len(means), 1 / len(means)), 1.0
    for _ in range(_STEPS):
        logs = _log_densities(points, means, weights, variance)
        top = logs.max(axis=0)
        shares = np.exp(logs - top)
        sums = shares.sum(axis=0)
        used, shares = variance, shares / sums
        sizes = shares.sum(axis=1) + 1e-6
        means, weights = shares @ points / sizes[:, None], sizes / n
        variance = min(max((total - sizes @ np.sum(means**2, axis=1)) / (n * dims), 0.8), widest)
    likelihood = np.sum(np.log(sums) + top) - total / (2 * used) - n * dims * np.log(used) / 2
    return means, weights, variance, float(likelihood)


def _modes(means: np.ndarray, weights: np.ndarray, variance: float) -> np.ndarray:
    """Return a label for each part: the same for two with no dip in the density between."""
    labels, steps = np.arange(len(means)), np.linspace(0, 1, 11)[:, None]
    for a, b in zip(*np.triu_indices(len(means), 1), strict=True):
        line = means[a] + steps * (means[b] - means[a])
        density = np.exp(-np.sum((line[:, None] - means) ** 2, axis=2) / (2 * variance)) @ weights
        if density.min() > _DIP * min(density[0], density[-1]):
            labels[labels == labels[b]] = labels[a]
    return labels


def _wide_axes(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the points that are no outliers, and the axes along which they outspread noise."""
    centred = points - points.mean(axis=0)
    squares = np.vecdot(centred, centred)
    usual = np.flatnonzero(squares <= 2.2 * median(squares))
    sample = centred[usual[:: len(usual) // _MOST_POINTS + 1]]
    sample -= sample.mean(axis=0)
    covariance = (sample.T @ sample / len(sample)).astype(float)
    # Noise alone gives variances up to the edge of the Marchenko-Pastur law.
    edge = _EXCESS + (1 + np.sqrt(len(covariance) / len(sample))) ** 2
    _, axes = linalg.eigh(covariance, subset_by_value=(edge, np.inf), check_finite=False)
    return usual, axes[:, -_MOST_AXES:]


def is_plain(points: np.ndarray) -> bool:
    """Return whether ``points`` scatter as white noise does, with few outliers."""
    usual, axes = _wide_axes(points)
    return not axes.size and len(usual) > 0.9 * len(points)


def _best_mixture(sample: np.ndarray, widest: float) -> tuple[float, _Mixture]:
    """Return the best Bayesian information criterion of two or more parts, and their mixture."""
    (n, dims), means = sample.shape, sample.mean(axis=0, keepdims=True)
    tried: list[tuple[float, _Mixture]] = []
    for count in range(2, _MOST_PARTS + 1):
        means, weights, variance, likelihood = _fit(sample, _one_more(sample, means), widest)
        score = likelihood - np.log(n) / 2 * count * (dims + 1)
        if tried and score < tried[-1][0]:
            break
        tried.append((score, (means, weights, variance)))
    return tried[-1]


def part(points: np.ndarray, times: np.ndarray, several: bool = False) -> np.ndarray:
    """Return a label for each of ``points``, whose noise is white with a variance of 1.

    They stay together unless a mixture of parts as narrow as the noise has several modes and,
    by the Bayesian information criterion, beats one Gaussian of any shape. Points known to come
    from ``several`` fibres need only outspread the noise. In either case they stay together if
    they move with time, as one drifting unit does.
    """
    together = np.zeros(len(points), dtype=int)
    usual, axes = _wide_axes(points)
    if not axes.size:
        return together
    usual = usual[np.argsort(times[usual])][:: len(usual) // _MOST_POINTS + 1]
    centred = points @ axes
    centred -= centred[usual].mean(axis=0)
    sample, n, dims = centred[usual], len(usual), axes.shape[1]
    if sample[1:, -1] @ sample[:-1, -1] > 0.35 * (sample[:, -1] @ sample[:, -1]):
        return together
    score, mixture = _best_mixture(sample, _WIDEST_FORCED if several else _WIDEST)
    labels = _log_densities(centred, *mixture).argmax(axis=0)
    if several:
        return labels
    single = -n / 2 * (dims + np.linalg.slogdet(sample.T @ sample / n)[1])
    single -= np.log(n) / 2 * dims * (dims + 3) / 2
    return _modes(*mixture)[labels] if score > single else together


def _one_more(points: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Return the means with the one whose points scatter most cut in two."""
    nearest = _log_densities(points, means, np.ones(len(means)), 1.0).argmax(axis=0)
    offsets = points - means[nearest]
    worst = np.bincount(nearest, np.sum(offsets**2, axis=1) - 0.7 * points.shape[1]).argmax()
    rows = offsets[nearest == worst]
    variances, axes = np.linalg.eigh(rows.T @ rows / max(len(rows), 1))
    step = 0.8 * np.sqrt(max(variances[-1], 0)) * axes[:, -1]
    return np.vstack([np.delete(means, worst, axis=0), means[worst] + step, means[worst] - step])
