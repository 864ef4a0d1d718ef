"""The Champagne solver (Wipf et al. 2010)."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from engkit.base import require_number

# A shrinking pixel is dropped once it holds less than this share of the model's variance.
_NEGLIGIBLE = 1e-12
_PATIENCE = 10  # iterations over which convergence is judged
MOST_ITERATIONS = 100_000  # 50 times the default


class Solution(NamedTuple):
    """What `solve_champagne` finds.

    Attributes
    ----------
    variances : ndarray (pixels,)
        The variance ``γ`` of each pixel.
    costs : ndarray
        The cost at the start and after each iteration. It never rises.
    converged : bool
        Whether it settled within ``max_iter``.
    """

    variances: np.ndarray
    costs: np.ndarray
    converged: bool


def solve_champagne(
    cov: np.ndarray,
    noise_cov: np.ndarray,
    lead_field: np.ndarray,
    *,
    max_iter: int = 2000,
    tol: float = 1e-5,
    accelerate: bool = True,
    start: np.ndarray | None = None,
) -> Solution:
    """Minimise ``tr(C Σ⁻¹) + log|Σ|``, with ``Σ = Ce + L diag(γ) Lᵀ``, over ``γ ≥ 0``.

    Each iteration multiplies ``γᵢ`` by ``sqrt(lᵢᵀ Σ⁻¹ C Σ⁻¹ lᵢ / lᵢᵀ Σ⁻¹ lᵢ)``. In the
    generalised eigenvectors of ``(C, Σ)`` one product with ``L`` gives both terms.

    Parameters
    ----------
    cov, noise_cov : ndarray (channels, channels)
        ``C``, and the positive definite ``Ce``.
    lead_field : ndarray (channels, pixels)
        ``L``.
    max_iter : int
        The most iterations.
    tol : float
        Stop once the cost falls by less than this per iteration. It does not depend on units.
    accelerate : bool
        Add momentum to ``log γ``, and drop it whenever it would raise the cost.
    start : ndarray (pixels,), optional
        The first ``γ``. By default every pixel explains an equal share of the data's power.
    """
    require_number("max_iter", max_iter, at_least=1, at_most=MOST_ITERATIONS, whole=True)
    require_number("tol", tol, at_least=0)
    norms = np.linalg.norm(lead_field, axis=0)
    active = np.flatnonzero(norms > 1e-12 * norms.max())
    scale = np.trace(cov) / len(cov)
    cov, noise_cov, columns = cov / scale, noise_cov / scale, lead_field[:, active] / norms[active]
    columns = np.ascontiguousarray(columns)
    if start is None:
        gamma = np.full(len(active), len(cov) / len(active))
    else:
        gamma = start[active] * norms[active] ** 2 / scale
    work = np.empty_like(columns)

    def assess(gamma: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        np.multiply(columns, np.sqrt(gamma), out=work)
        model = noise_cov + work @ work.T
        values, vectors = eigh(cov, model, check_finite=False)
        return values.sum() + np.linalg.slogdet(model)[1], np.maximum(values, 0), vectors

    cost, values, vectors = assess(gamma)
    costs, converged, run, last = [cost], False, 0, gamma
    while len(costs) <= max_iter and not converged:
        np.square(np.matmul(vectors.T, columns, out=work), out=work)
        seen, expected = np.vstack([values, np.ones_like(values)]) @ work
        plain = np.maximum(gamma * np.sqrt(seen / expected), 1e-100)
        share = plain * expected
        keep = (share >= min(_NEGLIGIBLE, share.max())) | (seen > expected)
        if len(costs) % _PATIENCE == 0 and not keep.all():
            active, plain, last = active[keep], plain[keep], last[keep]
            columns = np.compress(keep, columns, axis=1)
            work = np.empty_like(columns)
        gamma = plain
        if run:
            gamma = plain * np.clip(plain / last, 0.1, 10) ** (run / (run + 3))
        cost, values, vectors = assess(gamma)
        if run and cost > costs[-1]:
            gamma, run = plain, 0
            cost, values, vectors = assess(gamma)
        last, run = plain, run + accelerate
        costs.append(cost)
        converged = len(costs) > _PATIENCE and costs[-1 - _PATIENCE] - cost < _PATIENCE * tol
    variances = np.zeros(len(norms))
    variances[active] = gamma * scale / norms[active] ** 2
    return Solution(variances, np.array(costs) + len(cov) * np.log(scale), bool(converged))
