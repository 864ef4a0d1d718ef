import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import balanced_accuracy_score, f1_score, log_loss
from sklearn.model_selection import GridSearchCV, cross_val_predict
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import engkit
from engkit import WindowDecoder, make
from engkit.metrics import window_scorer


def decoder(**params):
    inner = make_pipeline(make("time_features", log=True), LinearDiscriminantAnalysis())
    return WindowDecoder(inner, **params)


@pytest.fixture(scope="module")
def raw(make_raw):
    gain = np.where(np.arange(4050) // 1000 % 2, 5, 1)
    data = np.random.default_rng(0).standard_normal(4050) * gain
    return make_raw(data, notes=[(1, 1, "touch"), (3, 1, "touch")], first_samp=500)


@pytest.mark.filterwarnings("ignore:The labels .* only in the test data")
@given(
    st.lists(
        st.tuples(st.integers(0, 900), st.integers(0, 99), st.sampled_from("ab")), max_size=12
    ),
    st.sampled_from([0, 0.25, 0.75]),
)
def test_a_window_takes_the_label_that_covers_most_of_it(raw, make_raw, spans, overlap):
    other = make_raw(np.ones(1000), notes=[(a / 1000, n / 1000, label) for a, n, label in spans])
    true = decoder(overlap=overlap).fit(raw).truth(other)
    masks = {label: np.zeros(1000, dtype=bool) for label in "ab"}
    for start, length, label in spans:
        masks[label][start : start + length] = True
    masks["rest"] = ~(masks["a"] | masks["b"])
    np.testing.assert_array_equal(true.start, np.arange(0, 901, 100 * (1 - overlap)))
    assert list(true.labels) == [
        max(masks, key=lambda k: masks[k][a : a + 100].sum()) for a in true.start
    ]


def test_decisions_carry_times_and_round_trip_as_annotations(raw):
    model = decoder(smoother=make("majority_vote", k=1)).fit(raw)
    decisions = engkit.decode(model, raw)
    np.testing.assert_array_equal(decisions.labels, model.predict(raw))
    np.testing.assert_array_equal(decisions.stop, np.arange(100, 4001, 100))
    assert (model.score(raw), decisions.delay) == (1, pytest.approx(0.2))
    again = raw.copy().set_annotations(decisions.to_annotations()).annotations
    np.testing.assert_allclose([again.onset, again.duration], [[1.5, 3.5], [1, 1]])
    assert decisions.to_annotations(rest=True).duration.sum() == pytest.approx(4)
    assert decisions.to_data_frame().iloc[10].tolist() == [1000, 1100, 1.0, 0.1, "touch", 0.0, 1.0]
    assert len(decisions[:0].to_annotations()) == 0


def test_overlapping_decisions_meet_in_the_middle():
    start = np.arange(4) * 50
    notes = engkit.Decisions(start, start + 100, np.array(list("aabb")), 1000.0).to_annotations()
    np.testing.assert_allclose([notes.onset, notes.duration], [[0, 0.125], [0.125, 0.125]])


def test_bad_time_is_left_out_and_never_read(raw):
    spoilt = raw.copy()
    spoilt[0, 1260:1440] = np.nan
    spoilt.annotations.append(0.5 + 1.25, 0.2, "BAD_move")
    model = decoder().fit(spoilt)
    assert list(model.classes_) == ["rest", "touch"]
    assert set(range(0, 4000, 100)) - set(model.decide(spoilt).start) == {1200, 1300, 1400}
    assert model.score(spoilt) == 1


def test_a_list_gives_one_array_per_recording(raw):
    pieces = engkit.split(raw, 4)
    out = cross_val_predict(decoder(), pieces, cv=2)
    assert (out.dtype, out.shape) == (object, (4,))
    assert [labels[5] for labels in out] == ["rest", "touch", "rest", "touch"]


def test_smoothers_chain_in_a_stock_pipeline(raw):
    smoother = make_pipeline(make("reject_unsure"), make("majority_vote", k=2))
    decisions = decoder(smoother=smoother).fit(raw).decide(raw)
    assert decisions.delay == pytest.approx(0.3)
    assert list(decisions.labels[[5, 15]]) == ["rest", "touch"]


def test_a_stock_search_in_two_processes(cuff_recordings):
    inner = make_pipeline(make("time_features"), StandardScaler(), SVC())
    model = Pipeline(
        [
            ("notch", make("mains_notch")),
            ("band", make("band_pass", low=800, high=2200)),
            ("decode", WindowDecoder(inner, smoother=make("majority_vote", k=2))),
        ]
    )
    grid, pieces = {"decode__window": [0.02, 0.1]}, engkit.split(cuff_recordings, 2)
    scoring = window_scorer("balanced_accuracy")
    one, two = (
        GridSearchCV(model, grid, cv=2, n_jobs=n, scoring=scoring).fit(pieces) for n in (1, 2)
    )
    np.testing.assert_array_equal(*(s.cv_results_["mean_test_score"] for s in (one, two)))
    assert two.best_params_ == {"decode__window": 0.1}
    assert engkit.decode(two, pieces[0]).delay == pytest.approx(0.3 + 0.02 + 0.00825, abs=1e-3)


def test_a_cached_pipeline_filters_once_for_all_candidates(raw, tmp_path, monkeypatch):
    band, fits = make("band_pass", low=100, high=None), []
    learn = type(band).learn
    monkeypatch.setattr(type(band), "learn", lambda *args: fits.append(learn(*args)))
    model = Pipeline([("band", band), ("decode", decoder())], memory=str(tmp_path))
    grid = {"decode__window": [0.05, 0.1, 0.2]}
    GridSearchCV(model, grid, cv=2, refit=False).fit(engkit.split(raw, 2))
    assert len(fits) == 2


def test_window_scorer_pools_windows_for_any_metric(cuff_recordings):
    model = make_pipeline(make("band_pass"), decoder()).fit(cuff_recordings)
    true = np.hstack([t.labels for t in engkit.truth(model, cuff_recordings)])
    given_labels = np.hstack(model.predict(cuff_recordings))
    proba = np.vstack([d.proba for d in engkit.decode(model, cuff_recordings)])
    cases = [
        (window_scorer("balanced_accuracy"), balanced_accuracy_score(true, given_labels)),
        (window_scorer(f1_score, average="macro"), f1_score(true, given_labels, average="macro")),
        (window_scorer("neg_log_loss"), -log_loss(true, proba)),
    ]
    for scorer, expected in cases:
        assert scorer(model, cuff_recordings) == pytest.approx(expected)
    with pytest.raises(ValueError, match="Did you mean 'balanced_accuracy'"):
        window_scorer("balanced")


def test_mistakes_are_named(raw):
    with pytest.raises(ValueError, match="labelled 'rest'"):
        decoder().fit(raw.copy().set_annotations(None))
    with pytest.raises(ValueError, match="too short"):
        decoder(window=5).fit(raw)
    with pytest.raises(ValueError, match="overlap"):
        decoder(overlap=50).fit(raw)
    with pytest.raises(ValueError, match="one label for each recording"):
        decoder().fit([raw], [0, 1])
    with pytest.raises(ValueError, match="cuts windows itself"):
        decoder(sfreq=1000).fit(np.ones((2, 1, 500)))
    with pytest.raises(ValueError, match="WindowDecoder"):
        engkit.decode(make("time_features").fit([raw]), raw)
    with pytest.raises(ValueError, match="nothing to score"):
        decoder().fit(raw).score(raw.copy().set_annotations(mne.Annotations(0, 4.05, "BAD_x")))
    with pytest.raises(ValueError, match="not fitted"):
        clone(decoder()).predict(raw)
