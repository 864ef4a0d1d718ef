from dataclasses import replace
from itertools import pairwise

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat
from scipy.stats import linregress
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

import engkit
from engkit.metrics import window_scorer
from engkit.simulation import simulate_spindles
from engkit.testing._examples import require_same
from engkit_plugins.spikes import LengthEstimator, firing_rates, unit_linearity


@pytest.fixture(scope="module")
def truth():
    return simulate_spindles(16, sfreq=2000, random_state=0)[1]


@pytest.fixture(scope="module")
def fitted():
    train, test = engkit.split(simulate_spindles(16, random_state=0)[0], 2)
    steps = [*engkit.recipe("spikes-paper").steps, ("length", LengthEstimator())]
    return Pipeline(steps).fit(train), train, test


@given(st.lists(st.tuples(st.integers(0, 99), st.integers(-1, 2))), st.integers(2, 30))
def test_rates_match_a_loop(pairs, size):
    samples, units = np.array(pairs, dtype=int).reshape(-1, 2).T
    spikes = engkit.Spikes(samples, units=units, sfreq=10, span=(0, 100))
    rates = firing_rates(spikes, size / 10, 0.5, units=[0, 2])
    for start, row in zip(rates.start, rates.values, strict=True):
        inside = [unit for sample, unit in pairs if start <= sample < start + size]
        assert row == pytest.approx([inside.count(unit) * 10 / size for unit in (0, 2)])
    assert 100 - size < rates.stop[-1] <= 100


@pytest.mark.parametrize("stretch_only", [False, True])
def test_type_ii_units_are_the_linear_ones(truth, stretch_only):
    model = LengthEstimator(stretch_only=stretch_only).fit(truth)
    assert model.units_.tolist() == [1, 3]
    rates, length = firing_rates(truth), truth.recording.get_data("length")[0]
    windows = np.array([length[a:b] for a, b in zip(rates.start, rates.stop, strict=True)])
    assert model.truth(truth).values == pytest.approx(windows.mean(axis=1))
    used = (windows[:, 400:].mean(axis=1) > windows[:, :400].mean(axis=1)) | (not stretch_only)
    table = unit_linearity(truth, stretch_only=stretch_only)
    for unit, row in table.iterrows():
        line = linregress(windows.mean(axis=1)[used], rates.values[used, unit])
        assert row.tolist()[:3] == pytest.approx([line.slope, line.intercept, line.rvalue**2])


def test_missed_spikes_lower_r2_but_not_linearity(truth):
    thinned = truth[np.random.default_rng(0).random(len(truth)) < 0.25]
    table = unit_linearity(thinned).loc[[1, 3]]
    assert table["r2"].max() < 0.7 < 0.9 < table["linearity"].min()


def test_held_out_length_beats_all_spikes_together(fitted):
    model, train, test = fitted
    spikes = model[:-1].transform([train, test])
    pooled = LengthEstimator(units="pooled").fit(spikes[0]).score(spikes[1])
    assert model.score(test) > 0.9 > 0.6 > pooled
    assert window_scorer("r2")(model, [test]) == pytest.approx(model.score(test))
    assert np.array_equal(model.predict([test])[0], engkit.decode(model, test).values)


def test_live_estimates_equal_offline_ones_and_need_no_covariate(fitted):
    model, _, test = fitted
    raw = test.copy().crop(0, 2).pick("ch0")
    offline, stream, data = engkit.decode(model, raw), engkit.Stream(model), raw.get_data()
    edges = sorted([0, 1, 1, *np.random.default_rng(0).integers(0, raw.n_times, 150), raw.n_times])
    parts = [stream.push(data[:, a:b]) for a, b in pairwise(edges)]
    due = np.searchsorted(offline.start, np.array(edges[1:]) - stream.delay * 48_000)
    assert np.all(np.cumsum([len(part) for part in parts]) >= due)
    assert stream.delay == pytest.approx(offline.delay)
    assert stream._processors[-1].held.shape[1] < 100
    require_same(engkit.Estimates.concatenate([*parts, stream.flush()]), offline, "differs")


def test_a_search_over_pieces():
    raw, _ = simulate_spindles(8, sfreq=20_000, snr=(12, 20), random_state=0)
    sorter = engkit.make("kmeans_sorter", n_clusters=4, n_init=3)
    steps = [("detect", engkit.make("wavelet_detector")), ("sort", sorter)]
    model = Pipeline([*steps, ("length", LengthEstimator())])
    search = GridSearchCV(model, {"length__units": ["pooled", "linear"]}, cv=2, error_score="raise")
    assert search.fit(engkit.split(raw, 2)).best_params_ == {"length__units": "linear"}


def test_bad_time_is_left_out(truth):
    raw = truth.recording.copy().set_annotations(mne.Annotations(4, 1, "BAD_slip"))
    spikes = replace(truth, recording=raw)
    estimates = LengthEstimator().fit(spikes).decide(spikes)
    assert np.all((estimates.stop <= 8000) | (estimates.start >= 10_000))
    assert len(estimates) == len(firing_rates(truth)) - 13


def test_without_a_linear_unit_the_best_is_used(truth):
    with pytest.warns(UserWarning, match="No unit is linear"):
        assert len(LengthEstimator().fit(truth[truth.units % 2 == 0]).units_) == 1


def test_mistakes_are_named(truth):
    still = truth.recording.copy().apply_function(lambda x: 0 * x + 0.1, "length", verbose=False)
    cases = [
        ({"target": "force"}, truth, "'force' is not there"),
        ({}, replace(truth, recording=None), "no recording"),
        ({}, replace(truth, recording=still), "constant"),
        ({}, replace(truth, units=-1), "not sorted"),
        ({}, truth.recording, "takes Spikes"),
        ({"units": [9]}, truth, "units must be"),
        ({"window": 20}, truth, "too short"),
    ]
    for params, X, message in cases:
        with pytest.raises(ValueError, match=message):
            LengthEstimator(**params).fit(X)


def test_a_real_spindle_fires_faster_when_longer(data_dir):
    path = data_dir / "muscle_spindle" / "aff06_mn0_07_trad_series_proc.mat"
    trials, info = [], mne.create_info(["length"], 2000.0, "misc")
    for trial in loadmat(path, simplify_cells=True)["data"]:
        raw = mne.io.RawArray(trial["Length"][None], info, verbose=False)
        samples = np.rint(2000 * (trial["spiketimes"] - trial["spiketimes"][0]))
        samples += (raw.n_times - samples[-1]) // 2  # the offset was lost, so centre them
        trials.append(engkit.Spikes(samples, sfreq=2000, units=0, recording=raw))
    assert unit_linearity(trials, window=0.2).loc[0, "slope"] > 5
    assert LengthEstimator(window=0.2, units="all").fit(trials[::2]).score(trials[1::2]) > 0.5
