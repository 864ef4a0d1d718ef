import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm, logm

from engkit.containers import Windows
from engkit_plugins.decoding import BalancedLDA
from engkit_plugins.movement import CovarianceFeatures


def windows(count=20, channels=3, times=100, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((channels, channels)) @ rng.standard_normal((count, channels, times))


@pytest.mark.filterwarnings("ignore:logm result may be inaccurate")
@pytest.mark.parametrize("reference", ["identity", "mean"])
def test_one_band_gives_the_logarithm_of_the_sample_covariance(reference):
    X = windows()
    covariances = np.array([np.cov(x) for x in X])
    scale = np.sqrt(np.median(X.var(axis=-1, ddof=1), axis=0))
    covariances = covariances / np.outer(scale, scale) + 0.1 * np.eye(3)
    W = np.eye(3)
    if reference == "mean":
        W = expm(-np.mean([logm(C) for C in covariances], axis=0) / 2)
    weights = np.where(np.eye(3), 1, np.sqrt(2))
    expected = [(logm(W @ C @ W) * weights)[np.triu_indices(3)] for C in covariances]
    table = CovarianceFeatures(reference, bands_per_octave=0).fit_transform(X)
    assert_allclose(table, expected, atol=1e-9)


def test_a_tone_shows_in_the_column_named_for_it():
    X = Windows(windows(times=500), 5000.0, ["a", "b", "c"])
    stage = CovarianceFeatures().fit(X)
    X[0, 1] += 20 * np.sin(2 * np.pi * 1000 * np.arange(500) / 5000)
    _, band, channel = stage.get_feature_names_out()[stage.transform(X)[0].argmax()].split("_")
    low, high = map(float, band.removesuffix("Hz").split("-"))
    assert channel == "b"
    assert low < 1000 < high < 1.5 * low


@given(st.integers(1, 5), st.integers(2, 300), st.integers(-9, 6))
def test_gains_and_offsets_of_channels_change_nothing(channels, times, exponent):
    X = windows(8, channels, times)
    gains = 10.0**exponent * np.arange(1, channels + 1)[:, None]
    expected = CovarianceFeatures().fit_transform(X)
    assert_allclose(CovarianceFeatures().fit_transform(gains * (X + 1000)), expected, atol=1e-6)


@given(st.integers(13, 600))
def test_the_shortest_window_allowed_fills_every_band(times):
    X = windows(3, 2, times)
    stage = CovarianceFeatures().fit(X)
    assert np.isfinite(stage.transform(X[..., : stage.min_times()])).all()


def test_coupling_alone_separates_classes_beneath_hum():
    rng, y = np.random.default_rng(0), np.arange(200) % 2
    X = rng.standard_normal((200, 2, 500))
    X[:, 1] = 0.6 * (2 * y[:, None] - 1) * X[:, 0] + 0.8 * X[:, 1]
    phase = rng.uniform(0, 2 * np.pi, (200, 2, 1))
    X += 30 * np.sin(2 * np.pi * 50 * np.arange(500) / 5000 + phase)
    table = CovarianceFeatures().fit_transform(X)
    assert BalancedLDA().fit(table[:100], y[:100]).score(table[100:], y[100:]) > 0.95


def test_a_flat_channel_is_left_out_even_if_it_wakes_later():
    X = windows()
    dead = X.copy()
    dead[:, 1] = 0.37
    stage = CovarianceFeatures().fit(dead)
    assert_allclose(stage.transform(X), CovarianceFeatures().fit_transform(X[:, [0, 2]]))
    assert not any("ch1" in name for name in stage.get_feature_names_out())
    with pytest.raises(ValueError, match="are flat"):
        CovarianceFeatures().fit(dead[:, 1:2])


def test_copied_channels_silence_and_a_huge_artefact_stay_finite():
    X = windows(times=5)[:, [0, 0, 1, 1, 2, 2]]
    X[:15] = 0
    stage = CovarianceFeatures().fit(X)
    X[-1, :, 2] = 1e12
    assert np.isfinite(stage.transform(X)).all()


def test_many_channels_give_a_covariance_of_bounded_size():
    stage = CovarianceFeatures(max_components=4).fit(windows(channels=30))
    names = stage.get_feature_names_out()
    assert sum(name.startswith("cov_pc") for name in names) == 10
    assert stage.transform(windows(channels=30)).shape == (20, len(names))
    assert len(names) == 10 + 30 * (len(stage.edges_) - 1)


@pytest.mark.parametrize(
    ("name", "value"),
    [("reference", "median"), ("bands_per_octave", 0.5), ("floor", 0), ("max_components", 0)],
)
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        CovarianceFeatures(**{name: value}).fit(windows())
