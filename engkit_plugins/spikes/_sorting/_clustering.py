"""Group whitened waveforms without knowing how many groups there are.

K-means cuts them into more cells than there can be units. Neighbouring cells are then joined
unless the density dips between them, as in ISO-SPLIT (Chung et al. 2017).
"""

import numpy as np

from engkit_plugins.spikes._sorting._mixtures import part

_COMPONENTS = 10
_CELLS = 24
_LONELY = 100.0  # squared noise deviations from any seed
_CLOSEST = 2.3  # noise deviations: nearer means cannot be told apart
_SAME_SHAPE = 0.07  # nor can large ones that differ by less than this share
_FAR = 4.5  # deviations within groups: farther means need no dip, which few spikes cannot show
_SPOTS = np.linspace(-0.3, 1.3, 17)
_DIP, _DIP_SIGNIFICANCE = 0.85, 2.0


def _nearest(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return (points @ centres.T - 0.5 * np.sum(centres**2, axis=1)).argmax(axis=1)


def group_means(rows: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean row of each label that occurs, and the labels numbered anew from 0."""
    counts = np.bincount(labels)
    labels, counts = (np.cumsum(counts > 0) - 1)[labels], counts[counts > 0]
    members = np.zeros((len(counts), len(rows)), rows.dtype)
    members[labels, np.arange(len(rows))] = 1
    return members @ rows / counts[:, None].astype(rows.dtype), labels


def _cells(points: np.ndarray, sizes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Run a few steps of k-means++, leaving out (-1) the points that have none near them.

    ``sizes`` are the waveforms' energies. scikit-learn's k-means would outlast the whole fit.
    """
    norms, reach = np.vecdot(points, points), _LONELY + 0.1 * sizes
    seeds, distances = [], np.full(len(points), np.inf, points.dtype)

    def sow(at: int) -> None:
        seeds.append(points[at])
        np.minimum(distances, norms - points @ (2 * points[at]) + norms[at], out=distances)

    for draw in rng.random(min(len(points) // 8 + 1, _CELLS)):
        # The cap keeps far outliers from taking every seed.
        weights = np.minimum(np.maximum(distances, 1e-6), _LONELY).cumsum()
        sow(min(weights.searchsorted(draw * weights[-1]), len(points) - 1))
    # A rare unit may have drawn no seed, but its spikes are close to one another.
    far = np.flatnonzero(distances > reach)[:300]
    gaps = norms[far, None] + norms[far] - 2 * points[far] @ points[far].T
    company = np.sum(gaps < reach[far] / 2, axis=1)
    for k in np.argsort(-company, kind="stable")[: np.sum(company >= 4)]:
        if distances[far[k]] > reach[far[k]]:
            sow(far[k])
    labels, near, centres = np.full(len(points), -1), distances <= reach, np.array(seeds)
    inliers = points[near]
    for _ in range(3):
        centres, labels[near] = group_means(inliers, _nearest(inliers, centres))
    return labels


def has_dip(along: np.ndarray, distance: float) -> bool:
    """Return whether values are clearly sparser somewhere between 0 and ``distance``."""
    spots, half, along = distance * _SPOTS, 0.2 * distance, np.sort(along)
    counts = np.searchsorted(along, spots + half) - np.searchsorted(along, spots - half)
    at = int(counts[5:-5].argmin()) + 5
    peak, valley = min(counts[:at].max(), counts[at:].max()), counts[at]
    return bool(valley < _DIP * peak and peak - valley > _DIP_SIGNIFICANCE * (peak + valley) ** 0.5)


def _apart(a: np.ndarray, b: np.ndarray, distance: float) -> bool:
    """Return whether two groups, projected on the line through their means, are two."""
    start = a.sum() / len(a)
    along = np.concatenate([a, b]) - start
    within = (along @ along - len(b) * distance**2) / len(along)
    return distance**2 > _FAR**2 * max(within, 1) or has_dip(along, distance)


def _join(points: np.ndarray, labels: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Join groups, the nearest first, until all that are left are apart."""
    centres, labels = group_means(points, labels)
    members = [points[labels == k] for k in range(len(centres))]
    distances = np.linalg.norm(centres[:, None] - centres, axis=2).astype(float)
    np.fill_diagonal(distances, np.inf)
    owners, gone = np.arange(len(centres)), np.zeros(len(centres))
    while True:
        a, b = divmod(int(distances.argmin()), len(centres))
        distance, line, wave = distances[a, b], centres[b] - centres[a], centres[a] - origin
        if distance == np.inf:
            return owners[labels]
        distinct = distance > max(_CLOSEST, _SAME_SHAPE * (wave @ wave) ** 0.5)
        if distinct and _apart(
            members[a] @ line / distance, members[b] @ line / distance, distance
        ):
            distances[a, b] = distances[b, a] = np.inf
            continue
        members[a] = np.concatenate([members[a], members[b]])
        centres[a] += line * (len(members[b]) / len(members[a]))
        owners[owners == b], gone[b], offsets = a, np.inf, centres - centres[a]
        distances[a] = distances[:, a] = np.sqrt(np.vecdot(offsets, offsets)) + gone
        distances[b] = distances[:, b] = distances[a, a] = np.inf


def cluster(waves: np.ndarray, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a label for each row of ``waves``, whose noise is white with a variance of 1.

    Their ``times`` tell drift from two units.
    """
    centred = waves - waves.mean(axis=0)
    # Rows count alike however large they are, so that artefacts do not take the components.
    sizes = np.linalg.norm(centred, axis=1, keepdims=True)
    tamed = centred / np.maximum(sizes / (np.median(sizes) + 1e-6), 1)
    _, axes = np.linalg.eigh(tamed.T @ tamed)
    points = centred @ axes[:, -_COMPONENTS:]
    labels = _cells(points, np.vecdot(waves, waves), rng)
    near, origin = labels >= 0, -waves.mean(axis=0) @ axes[:, -_COMPONENTS:]
    labels[near] = _join(points[near], labels[near], origin)
    labels[~near] = labels.max() + 1 + np.arange(np.sum(~near))
    for label in np.flatnonzero(np.bincount(labels) >= 40):
        members = np.flatnonzero(labels == label)
        labels[members] = labels.max() + 1 + part(waves[members], times[members])
    return labels
