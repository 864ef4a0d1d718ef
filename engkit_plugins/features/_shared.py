"""What several features need."""

from collections.abc import Iterable, Sequence

import numpy as np

from engkit.base import require_choice


def chosen(features: str | Sequence[str], known: Iterable[str]) -> list[str]:
    """Return the ``features`` parameter as a list of known names, in lower case."""
    given = features.split(",") if isinstance(features, str) else np.atleast_1d(features)
    names = list(dict.fromkeys(str(name).strip().lower() for name in given))
    for name in names or [""]:
        require_choice("Each of features", name, known)
    return names


def noise_level(excerpts: list[np.ndarray]) -> np.ndarray:
    """Return each channel's median deviation over up to 64 of the training windows."""
    return np.median([x.std(axis=-1) for x in excerpts[:: -(-len(excerpts) // 64)]], axis=0)


def log_floor(noise: np.ndarray) -> float:
    """Return the amplitude below which a logarithm is cut off, so that it stays finite."""
    return 1e-6 * float(noise.max()) or 1e-30


def lagged_sums(a: np.ndarray, b: np.ndarray, lags: int) -> np.ndarray:
    """Return the sum over n of ``a[n] * b[n + lag]`` for each lag below ``lags``."""
    n = a.shape[-1]
    return np.stack([np.vecdot(a[..., : n - lag], b[..., lag:]) for lag in range(lags)], axis=-1)
