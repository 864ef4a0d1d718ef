"""Time Champagne against MNE's γ-MAP on 16 contacts by 17,056 pixels, to the same cost.

Run ``python tests/benchmarks/champagne_speed.py``. Both start from the same variances, with
white noise, and MNE gets the covariance's square root in place of the samples.
"""

import time

import numpy as np
from mne.inverse_sparse._gamma_map import _gamma_map_opt
from threadpoolctl import threadpool_limits

from engkit.leadfield import lead_field
from engkit_plugins.spatial import solve_champagne

NOISE = 0.01


def problem():
    rng = np.random.default_rng(0)
    matrix = lead_field().matrix
    matrix = matrix / np.linalg.norm(matrix, np.inf)  # MNE's own scale, so that starts agree
    active = matrix[:, [30 * 208 + 50, 50 * 208 + 150]]
    data = active / active.std() @ rng.standard_normal((2, 45_000))
    data += np.sqrt(NOISE) * rng.standard_normal(data.shape)
    return data @ data.T / data.shape[1], matrix


def their_cost(cov, root, matrix, start, iterations, estimate, active):
    """MNE returns no cost. Our plain rule takes the same steps, as checked here, and has it."""
    noise = NOISE * np.eye(len(cov))
    options = {"tol": 0, "accelerate": False}
    before = solve_champagne(cov, noise, matrix, max_iter=iterations - 1, start=start, **options)
    after = solve_champagne(cov, noise, matrix, max_iter=1, start=before.variances, **options)
    model = noise + (matrix * before.variances) @ matrix.T
    same = (matrix * after.variances).T[active] @ np.linalg.solve(model, root)
    np.testing.assert_allclose(same, estimate, atol=1e-6 * np.abs(estimate).max())
    return after.costs[-1]


def best_time(function, repeats):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = function()
        times.append(time.process_time() - start)
    return min(times), result


def measure(iterations=1000, repeats=3):
    """Return our time and MNE's, in seconds, to the cost of MNE's ``iterations``."""
    cov, matrix = problem()
    root, noise = np.linalg.cholesky(len(cov) * cov), NOISE * np.eye(len(cov))
    start = np.full(matrix.shape[1], np.trace(cov) / np.sum(matrix**2))
    theirs_start = start / np.linalg.norm(root @ root.T)

    def theirs():
        options = {"maxit": iterations, "tol": 0, "update_mode": 2, "verbose": "error"}
        return _gamma_map_opt(root, matrix, NOISE, gammas=theirs_start.copy(), **options)

    def ours(count):
        return solve_champagne(cov, noise, matrix, max_iter=count, tol=0, start=start)

    with threadpool_limits(1):
        their_time, (estimate, active) = best_time(theirs, repeats)
        target = their_cost(cov, root, matrix, start, iterations, estimate, active)
        count = int(np.flatnonzero(ours(iterations).costs <= target)[0])
        our_time, solution = best_time(lambda: ours(count), repeats)
    assert solution.costs[-1] <= target
    return our_time, their_time


if __name__ == "__main__":
    print("| iterations of γ-MAP | γ-MAP (s) | Champagne to the same cost (s) | ratio |")
    print("|---|---|---|---|")
    for iterations in (100, 1000):
        ours, theirs = measure(iterations)
        print(f"| {iterations} | {theirs:.2f} | {ours:.3f} | {theirs / ours:.1f}× |", flush=True)
