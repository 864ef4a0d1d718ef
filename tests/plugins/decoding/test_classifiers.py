import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax
from scipy.stats import multivariate_normal
from sklearn.datasets import make_circles

from engkit import make


@given(st.integers(-300, 300))
def test_scaling_by_the_maximum_at_any_size(exponent):
    X = np.array([[1.0, 0], [-4, 0], [2, 0]]) * 10.0**exponent
    np.testing.assert_allclose(make("max_scaler").fit_transform(X), [[0.25, 0], [-1, 0], [0.5, 0]])


@pytest.mark.parametrize("name", ["grid_svm", "backprop_network"])
def test_the_papers_classifiers_learn_a_curved_boundary(name):
    X, y = make_circles(160, noise=0.05, factor=0.5, random_state=0)
    assert make(name).fit(X[:80], y[:80]).score(X[80:], y[80:]) > 0.95


def test_the_network_has_two_layers_of_ten():
    network = make("backprop_network").fit(np.eye(4), [0, 1, 2, 3]).estimator_
    assert [weights.shape for weights in network.coefs_] == [(4, 10), (10, 10), (10, 4)]


def test_the_svm_survives_a_class_with_one_window():
    X, y = np.r_[np.zeros(6), np.ones(6), 9][:, None], [0] * 6 + [1] * 6 + [2]
    assert list(make("grid_svm", points=2).fit(X, y).predict([[0], [1]])) == [0, 1]


@pytest.mark.parametrize("sizes", [(200, 10), (200, 30, 10)])
def test_balanced_lda_gives_likelihoods_under_the_pooled_covariance(sizes):
    y = np.repeat(range(len(sizes)), sizes)
    X = np.random.default_rng(0).standard_normal((len(y), 2)) + y[:, None]
    means = np.array([X[y == k].mean(axis=0) for k in range(len(sizes))])
    pooled = np.cov((X - means[y]).T, bias=True)
    expected = softmax([multivariate_normal(mean, pooled).logpdf(X) for mean in means], axis=0).T
    np.testing.assert_allclose(
        make("balanced_lda", shrinkage=0).fit(X, y).predict_proba(X), expected
    )


def test_balanced_lda_takes_one_window_a_class_and_ignores_a_constant():
    lda = make("balanced_lda").fit([[0.1, 1e-18], [0.1, 3e-18], [0.1, 9e-18]], list("abc"))
    assert list(lda.predict([[7, 0], [0.1, 4e-18], [-7, 7e-18]])) == list("abc")
