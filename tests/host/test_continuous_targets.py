"""Estimating a covariate channel with WindowRegressor."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import engkit
from engkit.simulation import simulate_movements


def regressor(target="force", **options):
    steps = make_pipeline(engkit.make("covariance_features"), StandardScaler(), RidgeCV())
    return engkit.WindowRegressor(steps, target, **options)


@pytest.fixture(scope="module")
def train():
    return simulate_movements(2, random_state=0)


@pytest.fixture(scope="module")
def test():
    return simulate_movements(1, random_state=1)


@pytest.fixture(scope="module")
def model(train):
    return make_pipeline(engkit.make("band_pass", low=200), regressor(overlap=0.5)).fit(train)


def test_it_follows_the_force_of_another_session(model, test):
    estimates, force = engkit.decode(model, test), test.get_data("force")[0]
    true = np.array(
        [force[a:b].mean() for a, b in zip(estimates.start, estimates.stop, strict=True)]
    )
    assert_allclose(model[-1].truth(test).values, true, atol=1e-12)
    r2 = 1 - np.mean((true - estimates.values) ** 2) / true.var()
    assert model.score(test) == pytest.approx(r2)
    assert r2 > 0.8
    assert_array_equal(estimates.to_data_frame()["value"], model.predict(test))


def test_the_target_is_never_an_input(train, test):
    as_nerve = train.copy().set_channel_types({"force": "seeg"}, on_unit_change="ignore")
    model = regressor().fit(as_nerve)
    assert model.ch_names_ == ["radial", "ulnar", "median"]
    without = test.copy().drop_channels("force")
    assert_array_equal(model.predict(without), model.predict(test))
    with pytest.raises(ValueError, match=r"\['force'\] are not among"):
        model.score(without)


@pytest.mark.parametrize("picks", ["all", "seeg"])
def test_the_stream_equals_offline_with_or_without_the_target(model, test, picks):
    stream, offline = engkit.Stream(model), engkit.decode(model, test)
    chunks = np.split(test.get_data(picks), [0, 1, 2, 499, 500, 7001, 30_000], axis=1)
    live = engkit.Estimates.concatenate([*map(stream.push, chunks), stream.flush()])
    assert_array_equal(live.start, offline.start)
    assert_allclose(live.values, offline.values, atol=1e-9)
    assert stream.delay == pytest.approx(offline.delay)


def test_several_targets_keep_their_order_and_units(train):
    info = mne.create_info(["angle"], 5000, "misc")
    angle = mne.io.RawArray(90 - 60 * train.get_data("force"), info, verbose=False)
    raw = train.copy().add_channels([angle])
    values = regressor(["angle", "force"]).fit(raw).predict(raw)
    assert_allclose(values[:, 0], 90 - 60 * values[:, 1])
    assert np.ptp(values[:, 1]) > 0.5


def test_a_gap_in_the_target_must_be_marked_bad(train):
    gap = np.where((train.times >= 1) & (train.times < 2), np.nan, 0)
    raw = train.copy().apply_function(lambda x: x + gap, picks="force")
    with pytest.raises(ValueError, match=r"force.*NaN"):
        regressor().fit(raw)
    raw.annotations.append(1, 1, "BAD_sensor")
    assert len(regressor().fit(raw).predict(raw)) == raw.n_times // 500 - 10


def test_it_can_be_searched(train):
    search = GridSearchCV(regressor(), {"window": [0.01, 0.1]}, cv=2).fit(engkit.split(train, 2))
    assert search.best_params_ == {"window": 0.1}


def test_mistakes_are_named(model, train):
    with pytest.raises(ValueError, match="Set target="):
        regressor("torque").fit(train)
    with pytest.raises(ValueError, match="Leave y None"):
        clone(model).fit([train], [1.0])
