"""What several features need."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from engkit.base import require_choice

# Each window costs the cube of a model's order. The papers use 4 to 10.
MOST_ORDER = 256
# The share of a window's energy that its mean may have before subtracting that loses four bits.
_MOST_OFFSET = 15 / 16

_ones = lru_cache(maxsize=4)(np.ones)


def chosen(features: str | Sequence[str], known: Iterable[str]) -> list[str]:
    """Return the ``features`` parameter as a list of known names, in lower case."""
    given = features.split(",") if isinstance(features, str) else np.atleast_1d(features)
    names = list(dict.fromkeys(str(name).strip().lower() for name in given))
    for name in names or [""]:
        require_choice("Each of features", name, known)
    return names


def row_means(x: np.ndarray) -> np.ndarray:
    """Return the mean along the last axis, twice as fast as ``ndarray.mean``."""
    return x @ _ones(x.shape[-1]) / x.shape[-1]


def centred_energy(x: np.ndarray) -> np.ndarray:
    """Return the sum of squares about the mean along the last axis."""
    x = np.asarray(x, float)
    mean, energy = row_means(x), np.vecdot(x, x)
    offset = x.shape[-1] * mean**2
    if not (offset > _MOST_OFFSET * energy).any():
        return energy - offset
    centred = x - mean[..., None]
    return np.vecdot(centred, centred)


def noise_level(excerpts: list[np.ndarray]) -> np.ndarray:
    """Return each channel's median deviation over up to 64 of the training windows."""
    some = excerpts[:: -(-len(excerpts) // 64)]
    return np.median(np.sqrt([centred_energy(x) / x.shape[-1] for x in some]), axis=0)


def log_floor(noise: np.ndarray) -> float:
    """Return the amplitude below which a logarithm is cut off, so that it stays finite."""
    return 1e-6 * float(noise.max()) or 1e-30


def lagged_sums(a: np.ndarray, b: np.ndarray, lags: int) -> np.ndarray:
    """Return the sum over n of ``a[n] * b[n + lag]`` for each lag below ``lags``."""
    n = a.shape[-1]
    return np.stack([np.vecdot(a[..., : n - lag], b[..., lag:]) for lag in range(lags)], axis=-1)
