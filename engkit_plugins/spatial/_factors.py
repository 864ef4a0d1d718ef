"""Variational Bayes factor analysis (Nagarajan et al. 2007), from a covariance alone."""

from typing import NamedTuple

import numpy as np

from engkit.base import require_number


class Factors(NamedTuple):
    """The model ``C ≈ A Aᵀ + B Bᵀ + diag(noise)``.

    Attributes
    ----------
    source, interference : ndarray (channels, factors)
        The loadings ``A`` and ``B``.
    noise : ndarray (channels,)
        Each channel's own variance.
    """

    source: np.ndarray
    interference: np.ndarray
    noise: np.ndarray

    @property
    def noise_covariance(self) -> np.ndarray:
        """All that is not the source: ``B Bᵀ + diag(noise)``."""
        return self.interference @ self.interference.T + np.diag(self.noise)


def _learn(
    cov: np.ndarray,
    n_times: int,
    n_factors: int,
    held: tuple[np.ndarray, np.ndarray] | None = None,
    max_iter: int = 400,
) -> tuple[np.ndarray, np.ndarray]:
    """Return loadings and noise variances. ``held`` gives the noise and further, fixed loadings.

    The factors' posterior means are ``U = W Y``, so every sum over samples is a product with
    ``cov``.
    """
    size, scale = len(cov), np.trace(cov) / len(cov)
    cov, power = cov / scale, np.diag(cov) / scale
    fixed, noise = (held[0] / np.sqrt(scale), held[1] / scale) if held else (cov[:, :0], power)
    values, vectors = np.linalg.eigh(cov - fixed @ fixed.T - np.diag(noise) if held else cov)
    free = (vectors * np.sqrt(np.maximum(values, 1e-9)))[:, ::-1][:, :n_factors]
    new, identity = slice(n_factors), np.eye(n_factors + fixed.shape[1])
    psi, model = np.eye(n_factors) / n_times, cov
    for _ in range(max_iter):
        alpha = 1 / (np.sum(free**2 / noise[:, None], axis=0) / size + np.diag(psi))
        loadings = np.hstack([free, fixed])
        weighted = loadings.T / noise
        precision = weighted @ loadings + identity
        precision[new, new] += size * psi
        spread = np.linalg.inv(precision)
        unmix = spread @ weighted
        r_yu = cov @ unmix.T
        r_uu = unmix @ r_yu + spread
        psi = np.linalg.inv(n_times * r_uu[new, new] + np.diag(alpha))
        free = n_times * (r_yu[:, new] - fixed @ r_uu[n_factors:, new]) @ psi
        if not held:
            noise = np.maximum(power - np.sum(free * r_yu, axis=1), 1e-9)
        model, previous = free @ free.T + np.diag(noise), model
        if np.abs(model - previous).max() < 1e-7 * noise.min():
            break
    return free * np.sqrt(scale), noise * scale


def factor_analysis(
    cov: np.ndarray,
    n_times: int,
    n_factors: int = 15,
    threshold: float = 0.25,
    silent: tuple[np.ndarray, int] | None = None,
) -> Factors:
    """Split a covariance into source, interference and sensor noise.

    A prior on each factor's size shrinks those that the data do not support.

    Parameters
    ----------
    cov : ndarray (channels, channels)
        The covariance while the source is active.
    n_times : int
        The number of samples behind it.
    n_factors : int
        The most factors. No more than the channels less one are used.
    threshold : float
        Without ``silent``, the factors whose norm is above this share of the largest are the
        source, and the rest interference.
    silent : (ndarray, int), optional
        The covariance and number of samples of a period without the source. Interference and
        noise are learnt there, and held while the source's factors are learnt.
    """
    require_number("n_factors", n_factors, at_least=1, whole=True)
    require_number("threshold", threshold, at_least=0, below=1)
    n_factors = max(min(n_factors, len(cov) - 1), 1)
    if silent is not None:
        held = _learn(*silent, n_factors)
        return Factors(_learn(cov, n_times, n_factors, held)[0], *held)
    loadings, noise = _learn(cov, n_times, n_factors)
    norms = np.linalg.norm(loadings, axis=0)
    strong = norms > threshold * norms.max()
    return Factors(loadings[:, strong], loadings[:, ~strong], noise)
