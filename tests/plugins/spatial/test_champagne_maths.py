import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mne.inverse_sparse._gamma_map import _gamma_map_opt
from sklearn.decomposition import FactorAnalysis

from engkit_plugins.spatial import factor_analysis, solve_champagne
from engkit_plugins.spatial._factors import _learn


def white_problem(seed=0, size=12, pixels=24):
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((size, pixels))
    data = matrix[:, [3, 17]] @ rng.standard_normal((2, 400))
    return data + 0.3 * rng.standard_normal(data.shape), matrix


@pytest.mark.parametrize("accelerate", [False, True])
def test_solver_agrees_with_mne_gamma_map(accelerate):
    data, matrix = white_problem()
    noise = 0.09 * np.eye(12)
    root = np.linalg.cholesky(data @ data.T * 12 / 400)
    theirs, active = _gamma_map_opt(root, matrix, 0.09, tol=1e-8, update_mode=2, verbose="error")
    found = solve_champagne(
        data @ data.T / 400, noise, matrix, tol=1e-11, max_iter=9999, accelerate=accelerate
    )
    weighted = matrix * found.variances
    ours = weighted.T @ np.linalg.solve(noise + weighted @ matrix.T, root)
    assert found.converged
    assert set(np.argsort(found.variances)[-2:]) == {3, 17}
    np.testing.assert_allclose(ours[active], theirs, atol=1e-3)


@given(st.integers(0, 1000), st.integers(1, 10), st.sampled_from([1e-12, 1.0, 1e6]))
def test_cost_is_the_stated_one_and_never_rises(seed, size, unit):
    data, matrix = white_problem(seed, size, 20)
    matrix[:, 0] = 0
    mixing = np.random.default_rng(seed).standard_normal((size, 2 * size))
    cov, noise = unit * data @ data.T / 400, unit * 0.01 * mixing @ mixing.T
    found = solve_champagne(cov, noise, matrix, max_iter=60)
    model = noise + (matrix * found.variances) @ matrix.T
    cost = np.trace(np.linalg.solve(model, cov)) + np.linalg.slogdet(model)[1]
    assert found.costs[-1] == pytest.approx(cost, abs=1e-7)
    assert np.diff(found.costs).max() < 1e-8


def test_momentum_reaches_the_same_cost_in_far_fewer_iterations():
    pixels, contacts = np.linspace(-2, 2, 300), np.linspace(-2, 2, 8)
    matrix, noise = 1 / np.hypot(contacts[:, None] - pixels, 0.5), 0.01 * np.eye(8)
    cov = np.outer(matrix[:, 99], matrix[:, 99]) + noise
    plain = solve_champagne(cov, noise, matrix, max_iter=500, tol=0, accelerate=False)
    assert solve_champagne(cov, noise, matrix, max_iter=100, tol=0).costs[-1] < plain.costs[-1]


def mixture(n_times=20_000):
    rng = np.random.default_rng(0)
    source, shared = rng.standard_normal((2, 8, 1))
    source, shared = (2 * x / np.linalg.norm(x) for x in (source, shared))
    sigma = rng.uniform(0.1, 0.3, (8, 1))

    def draw(a, b):
        x = np.hstack([a * source, b * shared]) @ rng.standard_normal((2, n_times))
        return x + sigma * rng.standard_normal((8, n_times))

    return source, shared, sigma[:, 0], draw


def test_factor_updates_equal_those_written_on_samples():
    y = mixture(300)[-1](1, 1)
    y /= np.sqrt(np.mean(y**2))
    (k, n), (values, vectors) = y.shape, np.linalg.eigh(y @ y.T / 300)
    b, lam = (vectors * np.sqrt(values))[:, :-4:-1], np.diag(1 / np.mean(y**2, axis=1))
    psi = np.eye(3) / n
    for _ in range(5):
        alpha = np.diag(1 / np.diag(b.T @ lam @ b / k + psi))
        g = b.T @ lam @ b + k * psi + np.eye(3)
        u = np.linalg.solve(g, b.T @ lam @ y)
        psi = np.linalg.inv(u @ u.T + n * np.linalg.inv(g) + alpha)
        b = y @ u.T @ psi
        lam = np.diag(n / np.diag(y @ y.T - b @ u @ y.T))
    loadings, noise = _learn(y @ y.T / n, n, 3, max_iter=5)
    np.testing.assert_allclose(loadings @ loadings.T, b @ b.T, atol=1e-9)
    np.testing.assert_allclose(noise, 1 / np.diag(lam))


def test_the_strong_factors_are_the_source():
    source, _, sigma, draw = mixture()
    x = draw(2, 0.3)
    found = factor_analysis(np.cov(x), x.shape[1], n_factors=2)
    peer = FactorAnalysis(2, svd_method="lapack").fit(x.T)
    assert found.source.shape == found.interference.shape == (8, 1)
    np.testing.assert_allclose(np.abs(found.source), 2 * np.abs(source), atol=0.1)
    np.testing.assert_allclose(found.noise, peer.noise_variance_, rtol=0.05)
    np.testing.assert_allclose(found.noise, sigma**2, atol=0.01)
    assert factor_analysis(np.cov(x), x.shape[1]).source.shape == (8, 1)


def test_a_silent_period_finds_a_source_weaker_than_the_interference():
    source, shared, sigma, draw = mixture()
    found = factor_analysis(np.cov(draw(0.5, 1)), 20_000, silent=(np.cov(draw(0, 1)), 20_000))
    np.testing.assert_allclose(found.source @ found.source.T, source @ source.T / 4, atol=0.08)
    expected = shared @ shared.T + np.diag(sigma**2)
    np.testing.assert_allclose(found.noise_covariance, expected, atol=0.1)
