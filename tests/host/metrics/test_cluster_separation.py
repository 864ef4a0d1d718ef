import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ortho_group
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import davies_bouldin_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import engkit
from engkit.metrics import cluster_separation_index, cluster_separation_scorer, rank_features
from engkit.simulation import simulate_movement_trials, simulate_movements


def test_a_case_worked_by_hand():
    # Means 0, 10 and 30; root-mean-square scatters √2, 1 and 3.
    X = np.c_[[-1, -1, 2, 9, 11, 27, 33]]
    expected = ((2**0.5 + 1) / 10 + (2**0.5 + 1) / 10 + (1 + 3) / 20) / 3
    assert cluster_separation_index(X, list("aaabbcc")) == pytest.approx(expected)


@given(st.integers(0, 999), st.integers(2, 6), st.integers(-18, 6))
def test_it_is_davies_bouldin_for_pairs_whatever_the_unit_and_axes(seed, classes, exponent):
    X, y = np.random.default_rng(seed).normal(size=(2 * classes, 3)), np.arange(2 * classes) // 2
    moved = (X @ ortho_group.rvs(3, random_state=seed) + 5) * 10.0**exponent
    assert cluster_separation_index(moved, y) == pytest.approx(davies_bouldin_score(X, y), 1e-5)


def test_classes_that_cannot_be_told_apart():
    assert cluster_separation_index(np.ones((4, 2)), [0, 0, 1, 1]) == np.inf
    with pytest.raises(ValueError, match="two classes"):
        cluster_separation_index(np.eye(3), [0, 0, 0])


def test_ranking_and_searching_find_the_informative_feature():
    y = np.arange(60) % 2
    X = np.random.default_rng(0).standard_normal((60, 2)) + np.outer(y, [0, 5])
    sets = {
        "noise": FunctionTransformer(lambda X: X[:, :1]),
        "signal": FunctionTransformer(lambda X: X[:, 1:]),
    }
    ranks = rank_features(sets, X, y)
    assert list(ranks.index) == ["signal", "noise"]
    assert ranks["signal"] == cluster_separation_index(X[:, 1:], y)
    assert cluster_separation_scorer(sets["signal"], X, y) == -ranks["signal"]
    model = make_pipeline(sets["noise"], LogisticRegression())
    grid = {"functiontransformer": list(sets.values())}
    search = GridSearchCV(model, grid, scoring=cluster_separation_scorer).fit(X, y)
    assert search.best_index_ == 1


def test_the_scorer_reaches_the_features_inside_a_decoder():
    trials, labels = simulate_movement_trials(random_state=0)
    model = engkit.recipe("movement-paper")
    model.set_params(decode__estimator__estimator__classify__generations=1).fit(trials, labels)
    X = np.array([t.get_data("seeg")[:, 93 * k : 93 * k + 128] for t in trials for k in range(5)])
    index = cluster_separation_index(engkit.make("dwt_features").fit_transform(X), labels.repeat(5))
    assert cluster_separation_scorer(model, trials, labels) == pytest.approx(-index)


def test_the_scorer_takes_labels_from_annotations():
    clear, noisy = (simulate_movements(1, noise=noise, random_state=0) for noise in (0.4, 10))
    scores = [
        cluster_separation_scorer(engkit.recipe("movement").fit(r), r) for r in (clear, noisy)
    ]
    assert scores[1] < scores[0] < 0
    with pytest.raises(ValueError, match="needs classes"):
        cluster_separation_scorer(engkit.WindowRegressor(DummyRegressor(), "force"), clear)
