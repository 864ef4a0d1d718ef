"""Covariances, and the part of the channels' space that the data fill."""

from collections.abc import Sequence

import numpy as np

# A contact with less than this share of the median contact's variance is dead.
_DEAD = 1e-3
# Above the rounding of average-referenced data that was stored as float32.
_EMPTY = 1e-10


def centred(pieces: Sequence[np.ndarray]) -> np.ndarray:
    """Join arrays ``(channels, times)``, each less its mean."""
    return np.hstack([x - x.mean(axis=1, keepdims=True) for x in pieces])


def covariance(x: np.ndarray) -> np.ndarray:
    """Return the covariance of centred ``(channels, times)``."""
    return x @ x.T / x.shape[1]


def live_contacts(covs: Sequence[np.ndarray]) -> np.ndarray:
    """Return which contacts are not dead: flat in no recording, and not faint in all."""
    power = np.array([np.diag(cov) for cov in covs])
    flat = power <= 1e-20 * power.max(axis=1, keepdims=True)
    faint = power <= _DEAD * np.median(power, axis=1, keepdims=True)
    noiseless = np.any(flat.sum(axis=1) * 2 >= power.shape[1])
    return ~(flat.all(axis=0) if noiseless else flat.any(axis=0) | faint.all(axis=0))


def signal_space(cov: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that span the live contacts' data."""
    values, vectors = np.linalg.eigh(cov[np.ix_(live, live)])
    filled = values > _EMPTY * values[-1]
    if len(values) > 2 and abs(vectors[:, 0].sum()) > 0.999 * np.sqrt(len(values)):
        # Of an average reference that was stored as integers, only rounding is left.
        filled[0] &= values[0] > 0.1 * values[1]
    basis = np.zeros((len(cov), filled.sum()))
    basis[live] = vectors[:, filled]
    return basis


def loaded(cov: np.ndarray) -> np.ndarray:
    """Return ``cov`` with just enough added to its diagonal to be inverted safely."""
    return cov + _EMPTY * np.trace(cov) / len(cov) * np.eye(len(cov))
