"""What an expert in scikit-learn or MNE tries first."""

import mne
import numpy as np
import pytest
import sklearn
from sklearn import metrics
from sklearn.base import clone
from sklearn.covariance import oas
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, cross_val_predict, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import engkit
from engkit.containers import unwrap
from engkit.metrics import permutation_test, window_scorer
from engkit.metrics._permutation import _Shuffler
from engkit.simulation import simulate_cuff

OPTIONS = {"n_episodes": 6, "sfreq": 8000, "random_state": 0}


@pytest.fixture(scope="module")
def pieces():
    return engkit.split(simulate_cuff({"brush": 1.0}, **OPTIONS), 3)  # it sorts before "rest"


@pytest.fixture(scope="module")
def model(pieces):
    return engkit.recipe("cuff").fit(pieces[:2])


def decoder(last=None, **options):
    steps = engkit.make("time_features"), StandardScaler(), last or engkit.make("balanced_lda")
    return engkit.WindowDecoder(make_pipeline(*steps), **options)


def test_probabilities(model, pieces):
    decided = engkit.decode(model, pieces[2])
    np.testing.assert_array_equal(model.predict_proba(pieces[2]), decided.proba)
    folded = cross_val_predict(engkit.recipe("cuff"), pieces, cv=3, method="predict_proba")
    np.testing.assert_array_equal(folded[2], decided.proba)
    table = decided.to_data_frame()
    assert list(table)[4:] == ["label", "proba_brush", "proba_rest"]
    np.testing.assert_array_equal(table.iloc[:, 5:], decided.proba)
    assert not hasattr(engkit.recipe("cuff-paper"), "predict_proba")


def test_passthrough_is_no_smoother(pieces):
    a, b = (decoder(smoother=off).fit(pieces).predict(pieces[0]) for off in (None, "passthrough"))
    np.testing.assert_array_equal(a, b)
    with pytest.raises(ValueError, match=r"engkit\.make"):
        decoder(smoother="majority_vote").fit(pieces)


def test_scorers_take_the_stimulus_as_positive(model, pieces):
    given, true = engkit.decode(model, pieces[2]), engkit.truth(model, pieces[2]).labels == "brush"
    said = given.labels == "brush"
    wanted = {
        "f1": metrics.f1_score(true, said),
        "recall": metrics.recall_score(true, said),
        "f1_macro": metrics.f1_score(true, said, average="macro"),
        "average_precision": metrics.average_precision_score(true, given.proba[:, 0]),
        "roc_auc": metrics.roc_auc_score(true, given.proba[:, 0]),
        "neg_brier_score": -metrics.brier_score_loss(true, given.proba[:, 0]),
        metrics.precision_score: metrics.precision_score(true, said),
        metrics.make_scorer(metrics.cohen_kappa_score): metrics.cohen_kappa_score(true, said),
        metrics.make_scorer(metrics.f1_score, pos_label="rest"): metrics.f1_score(~true, ~said),
    }
    for metric, value in wanted.items():
        assert window_scorer(metric)(model, pieces[2]) == pytest.approx(value), metric


@pytest.mark.parametrize("scoring", ["balanced_accuracy", ["accuracy", "f1_macro"]])
def test_a_stock_scorer_stops_the_search(pieces, scoring):
    search = GridSearchCV(decoder(), {"window": [0.1, 0.2]}, cv=3, scoring=scoring, refit=False)
    with pytest.raises(ValueError, match="window_scorer"):
        search.fit(pieces)
    with pytest.raises(ValueError, match="window_scorer"):
        cross_validate(make_pipeline(decoder()), pieces * 2, [0, 1] * 3, cv=3, scoring=scoring)


def test_a_binary_scorer_stops_a_search_of_two_stimuli():
    two = engkit.split(simulate_cuff({"a": 2.0, "b": 4.0}, **OPTIONS), 2)
    with pytest.raises(ValueError, match="f1_macro"):
        cross_validate(decoder(), two, cv=2, scoring=window_scorer("f1"))


def test_a_weight_is_as_good_as_repeating_a_recording(pieces):
    def lda(model):
        return model.estimator_[-1].coef_ / model.estimator_[1].scale_

    weighted = decoder().fit(pieces, sample_weight=[2, 1, 0])
    repeated = decoder().fit([pieces[0], *pieces[:2]])
    np.testing.assert_allclose(lda(weighted), lda(repeated), rtol=1e-6)
    score = weighted.score(pieces, sample_weight=[1, 0, 3])
    assert score == pytest.approx(weighted.score([pieces[0], *[pieces[2]] * 3]))
    right = weighted.predict(pieces[2]) == weighted.truth(pieces[2]).labels
    assert weighted.score(pieces[2], sample_weight=right) == 1 > right.mean()


@pytest.mark.parametrize("weights", [[1, 2], [1, -1, 1], [0, 0, 0], [1, np.nan, 1], [[1, 2], 1, 1]])
def test_wrong_weights_are_refused(pieces, weights):
    with pytest.raises(ValueError, match="sample_weight"):
        decoder().fit(pieces, sample_weight=weights)


def test_weights_are_never_dropped_silently(pieces):
    with pytest.raises(ValueError, match="GridSVM takes no sample_weight"):
        decoder(engkit.make("grid_svm")).fit(pieces, sample_weight=[1, 2, 3])


def test_the_discriminant_shrinks_as_scikit_learn_does():
    X, y = np.random.default_rng(0).standard_normal((40, 5)).cumsum(axis=1), np.arange(40) % 2
    residuals = X - np.array([X[y == k].mean(axis=0) for k in (0, 1)])[y]
    wanted = oas(residuals / residuals.std(axis=0), assume_centered=True)[1]
    assert engkit.make("balanced_lda").fit(X, y).shrinkage_ == pytest.approx(wanted)


def test_metadata_routing(model, pieces):
    weights, plain = np.array([1.0, 5.0, 2.0]), model.score(pieces[2])
    by_hand = engkit.recipe("cuff").fit(pieces[:2], decode__sample_weight=weights[:2])
    with sklearn.config_context(enable_metadata_routing=True):
        assert model.score(pieces[2]) == plain
        routed = engkit.recipe("cuff")
        routed["decode"].set_fit_request(sample_weight=True)
        scoring = window_scorer("accuracy").set_score_request(sample_weight=True)
        options = {"scoring": scoring, "params": {"sample_weight": weights}}
        folds = [([0, 1], [1, 2])]
        found = cross_validate(routed, pieces, cv=folds, return_estimator=True, **options)
    coefs = [m["decode"].estimator_[-1].coef_ for m in (found["estimator"][0], by_hand, model)]
    np.testing.assert_array_equal(coefs[0], coefs[1])
    assert not np.allclose(coefs[0], coefs[2])
    assert found["test_score"][0] == pytest.approx(by_hand.score(pieces[1:], None, weights[1:]))


def test_windows_are_what_the_estimator_gets(model, pieces):
    X, y, groups = engkit.windows(model, pieces)
    np.testing.assert_allclose(
        model[-1].estimator_.predict_proba(X), np.concatenate(model.predict_proba(pieces))
    )
    assert y.tolist() == [label for t in engkit.truth(model, pieces) for label in t.labels]
    assert all(len(set(y[groups == group])) == 1 for group in set(groups))
    assert len(set(groups[y == "brush"])) == sum(len(piece.annotations) for piece in pieces)
    fresh = clone(model)
    assert set(engkit.windows(fresh, pieces, groups="recording")[2]) == {0, 1, 2}
    assert not hasattr(fresh[0], "sfreq_")
    epochs = engkit.epochs(model, pieces)
    np.testing.assert_array_equal(epochs["brush"].get_data(), X[y == "brush"])
    assert epochs.metadata["episode"].tolist() == groups.tolist()
    assert epochs.info["highpass"] == 700


def test_a_regressors_windows_and_weights():
    data = np.random.default_rng(0).standard_normal((2, 1000))
    info = mne.create_info(["nerve", "force"], 1000.0, ["seeg", "misc"])
    raw = mne.io.RawArray(data, info, verbose=False)
    model = engkit.WindowRegressor(make_pipeline(engkit.make("time_features"), Ridge()), "force")
    X, y, _ = engkit.windows(model, raw)
    np.testing.assert_allclose(y, data[1].reshape(10, -1).mean(axis=1))
    assert engkit.epochs(model, raw).metadata["value"].tolist() == y.tolist()
    weights = np.arange(1.0, 11)
    wanted = clone(model.estimator).fit(X, y, ridge__sample_weight=weights).predict(X)
    np.testing.assert_allclose(model.fit(raw, sample_weight=weights).predict(raw), wanted)


def test_a_shuffle_keeps_episodes_whole_and_bad_time_in_place(pieces):
    raw = pieces[1].copy()
    raw.annotations.append(raw.first_time + 0.2, 0.1, "BAD_x")
    signal, rng = unwrap(raw)[0], np.random.RandomState(0)
    edges = {0, signal.n_times, *(edge for e in signal.episodes() for edge in e[:2])}
    shuffler, orders = _Shuffler(signal, decoder()), set()
    for _ in range(10):
        episodes = unwrap(shuffler.shuffled(rng))[0].episodes()
        assert {edge for e in episodes for edge in e[:2]} <= edges
        assert sorted(e.label for e in episodes) == sorted(raw.annotations.description)
        assert (1600, 2400, "BAD_x") in episodes
        orders.add(tuple(episodes))
    assert len(orders) > 2


def test_permutations_find_a_stimulus_and_no_drift():
    raw = engkit.split(simulate_cuff({"touch": 6.0}, **OPTIONS), 1)[0]
    options = {"cv": 2, "n_permutations": 19}
    found = permutation_test(engkit.recipe("cuff"), engkit.split(raw, 2), **options)
    assert found.pvalue == 0.05
    assert found.permutation_scores.mean() == pytest.approx(0.5, abs=0.1)
    raw._data[:] = np.random.default_rng(0).standard_normal(raw._data.shape)
    assert permutation_test(decoder(), engkit.split(raw, 2), **options).pvalue > 0.05
    with pytest.raises(ValueError, match=r"engkit\.split"):
        permutation_test(decoder(), raw)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"overlap": 0.99999}, "overlap"),
        ({"window": 1e308}, "window must"),
        ({"smoother": engkit.make("majority_vote", k=10**9)}, "k must"),
        ({"smoother": engkit.make("majority_vote", delay=1e308)}, "in seconds"),
        ({"smoother": engkit.make("hmm_smoother", history=10**9)}, "history must"),
        ({"smoother": engkit.make("episode_smoother", lag=10**9)}, "lag must"),
        ({"last": engkit.make("grid_svm", points=1000)}, "points must"),
        ({"last": engkit.make("backprop_network", hidden=(10**6, 10**6))}, "hidden must"),
    ],
)
def test_absurd_values_are_refused(pieces, change, words):
    with pytest.raises(ValueError, match=words):
        decoder(**change).fit(pieces[0])


def test_split_has_a_limit(pieces):
    with pytest.raises(ValueError, match="at most 2000"):
        engkit.split(pieces[0], 10_000)
