import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

from engkit_plugins.movement import GeneticNetwork
from engkit_plugins.movement._genetic import breed, evolve, population_errors


def blobs(features=12, classes=6, count=120):
    rng, y = np.random.default_rng(0), np.arange(count) % classes
    return 3 * rng.standard_normal((classes, features))[y] + rng.normal(size=(count, features)), y


def test_the_defaults_are_the_papers_and_the_curve_is_its_error():
    X, y = blobs()
    net = GeneticNetwork(random_state=0).fit(X, y)
    assert (net.population, net.crossover, net.mutation, net.replace) == (50, 0.6, 0.4, 20)
    assert [w.shape for w in net.coefs_] == [(12, 12), (12, 6)]
    assert len(net.loss_curve_) == 200
    assert np.all(np.diff(net.loss_curve_) <= 0)
    assert net.loss_ < net.loss_curve_[0] / 2
    hidden = expit((X - X.min(0)) / np.ptp(X, axis=0) @ net.coefs_[0] + net.intercepts_[0])
    out = expit(hidden @ net.coefs_[1] + net.intercepts_[1])
    assert net.loss_ == pytest.approx(np.mean((out - (0.1 + 0.8 * np.eye(6)[y])) ** 2), rel=1e-4)
    assert_array_equal(net.predict(X), out.argmax(axis=1))
    assert net.score(X, y) > 0.9


@pytest.mark.parametrize(("features", "classes", "hidden"), [(32, 8, 32), (1, 3, 3)])
def test_its_size_follows_the_data(features, classes, hidden):
    net = GeneticNetwork(generations=1).fit(*blobs(features, classes))
    assert [w.shape for w in net.coefs_] == [(features, hidden), (hidden, classes)]


def test_it_learns_what_no_linear_classifier_can():
    X = np.random.default_rng(0).uniform(-1, 1, (200, 2))
    y = X[:, 0] * X[:, 1] > 0
    assert GeneticNetwork(hidden=8, random_state=0).fit(X, y).score(X, y) > 0.85


@given(st.integers(1, 4), st.integers(1, 4), st.integers(1, 3), st.sampled_from([1, 9, 30_000]))
def test_the_whole_population_at_once_equals_a_loop(inputs, hidden, outputs, rows):
    rng, split = np.random.default_rng(0), hidden * (inputs + 1)
    X, targets = rng.random((rows, inputs)), rng.random((rows, outputs))
    genes = rng.standard_normal((5, split + outputs * (hidden + 1)))
    expected = []
    for one in genes:
        out = X
        for layer in (one[:split].reshape(hidden, -1), one[split:].reshape(outputs, -1)):
            out = expit((out - 0.5) @ layer[:, :-1].T + layer[:, -1])
        expected.append(np.mean((out - targets) ** 2))
    assert_allclose(population_errors(genes, X, targets, hidden), expected, rtol=1e-3, atol=1e-7)


def test_the_best_children_replace_the_worst_parents():
    seen = []

    def children(genes, errors):
        seen.append(sorted(errors))
        return np.array([[9.0], [0.5], [7.0], [8.0], [9.0]])

    best, curve = evolve(np.c_[[3.0, 5, 1, 4, 2]], lambda genes: genes[:, 0].copy(), children, 2, 2)
    assert seen[1] == [0.5, 1, 2, 3, 7]
    assert best[0] == curve[-1] == 0.5


def test_crossover_and_mutation_happen_at_their_rates():
    rng = np.random.RandomState(0)
    genes, errors = rng.standard_normal((4000, 1)), rng.random_sample(4000)
    for crossover, mutation in ((0.6, 0), (0, 0.4)):
        changed = ~np.isin(breed(genes, errors, crossover, mutation, rng), genes)
        assert changed.mean() == pytest.approx(crossover + mutation, abs=0.03)


def test_tiny_units_and_a_constant_column_change_nothing():
    X, y = blobs(3, 3)
    X[:, 0] = 5
    net = GeneticNetwork(generations=20, random_state=0)
    assert_allclose(net.fit(X * 1e-18, y).predict_proba(X * 1e-18), net.fit(X, y).predict_proba(X))


def test_a_rare_class_survives_the_draw_from_a_long_table():
    y = np.arange(5000) % 2
    X = np.random.default_rng(0).standard_normal((5000, 2)) + 3 * y[:, None]
    keep = (y == 0) | (np.arange(5000) < 20)
    net = GeneticNetwork(generations=50, max_samples=30, random_state=0).fit(X[keep], y[keep])
    assert np.mean(net.predict(X[y == 1]) == 1) > 0.7


@pytest.mark.parametrize(
    ("name", "value"),
    [("hidden", 0), ("population", 1), ("replace", 50), ("crossover", 2), ("generations", 0)],
)
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        GeneticNetwork(**{name: value}).fit(*blobs())
