import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from engkit.containers import Windows, unwrap
from engkit.simulation import simulate_movement_trials
from engkit_plugins.movement import DWTFeatures, NoiseAugmenter


class Recorder(ClassifierMixin, BaseEstimator):
    def fit(self, X, y):
        self.X_, self.y_, self.classes_ = X, y, np.unique(y)
        return self

    def predict(self, X):
        return X


@pytest.mark.parametrize(("shape", "axis"), [((4, 2, 3000), -1), ((3000, 2), 0)])
def test_copies_have_five_percent_noise_and_exist_in_fit_only(shape, axis):
    X = np.random.default_rng(0).standard_normal(shape)
    X[:, 1] *= 1e-6
    y, before = np.arange(len(X)) % 2, X.copy()
    model = NoiseAugmenter(Recorder(), random_state=0).fit(X, y)
    original, *copies = np.split(model.estimator_.X_, 10)
    assert_array_equal(original, before)
    assert_array_equal(model.estimator_.y_, np.tile(y, 10))
    for copy in copies:
        assert_allclose((copy - X).std(axis=axis) / X.std(axis=axis), 0.05, rtol=0.06)
    assert not np.array_equal(copies[0], copies[1])
    assert_array_equal(model.predict(X), before)
    assert not hasattr(model, "predict_proba")


def test_copies_do_not_leak_into_cross_validation():
    X, y = np.random.default_rng(0).standard_normal((200, 1, 64)), np.arange(200) % 2
    memoriser = NoiseAugmenter(make_pipeline(DWTFeatures(), KNeighborsClassifier(1)))
    assert cross_val_score(memoriser.set_params(random_state=0), X, y).mean() < 0.62


@pytest.mark.parametrize("kind", ["Raws", "Epochs", "Epochs list", "Windows"])
def test_every_container_keeps_its_channels(kind):
    trials, y = simulate_movement_trials(1, random_state=0)
    epochs = mne.EpochsArray([t.get_data() for t in trials], trials[0].info, verbose=False)
    X = {
        "Raws": trials,
        "Epochs": epochs,
        "Epochs list": [epochs[i] for i in range(6)],
        "Windows": Windows(epochs.get_data("seeg"), 5000.0, epochs.ch_names[:3]),
    }[kind]
    whole = NoiseAugmenter(Recorder(), copies=2, random_state=0).fit(X, y).estimator_.X_
    assert {(s.sfreq, s.all_names[0]) for s in unwrap(whole)} == {(5000.0, "radial")}
    steps = make_pipeline("passthrough", DWTFeatures(), Recorder())
    by_parts = NoiseAugmenter(steps, copies=2, random_state=0).fit(X, y).estimator_[-1].X_
    assert by_parts.shape == (18, 12)
    assert_allclose(by_parts, DWTFeatures().fit_transform(whole))


def test_mistakes_are_named():
    X, y = np.ones((4, 1, 64)), [0, 1, 0, 1]
    for options, word in (({"copies": -1}, "copies"), ({"noise": -1}, "noise"), ({}, "Pipeline")):
        with pytest.raises(ValueError, match=word):
            NoiseAugmenter(**options).fit(X, y)
