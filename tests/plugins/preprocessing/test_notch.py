import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from engkit import make


def hum(freq, sfreq, n, drift=0.0, seed=0):
    t = np.arange(n) / sfreq
    cycles = np.cumsum(freq + drift * np.sin(2 * np.pi * t / 4)) / sfreq
    phases = np.random.default_rng(seed).uniform(size=7)
    return sum(np.sin(2 * np.pi * (h * cycles + phases[h])) / h for h in range(1, 7))


def decibels_off(before, after):
    return 20 * np.log10(np.sqrt(np.mean(before**2) / (np.mean(after**2) + 1e-300)))


def test_equals_a_least_squares_fit_of_each_period():
    x = np.random.default_rng(0).standard_normal(3 * 333 + 100)
    out = make("mains_notch", freq=60, sfreq=20_000).fit_transform(x)
    for start, first_kept in ((0, 0), (333, 333), (666, 666), (len(x) - 333, 999)):
        t = np.arange(start, start + 333) / 20_000
        waves = [f(2 * np.pi * 60 * h * t) for h in range(1, 7) for f in (np.sin, np.cos)]
        design = np.array([*waves, np.ones(333)]).T
        window = x[start : start + 333]
        expected = window - design[:, :-1] @ np.linalg.lstsq(design, window)[0][:-1]
        np.testing.assert_allclose(out[first_kept : start + 333], expected[first_kept - start :])


@given(
    sfreq=st.sampled_from([5000, 10_000, 20_000, 24_414.0625, 30_000, 44_100]),
    freq=st.sampled_from([50, 60]),
    extra=st.integers(0, 999),
    window=st.sampled_from([None, 0.2]),
)
def test_steady_hum_goes_at_any_rate_up_to_the_last_sample(sfreq, freq, extra, window):
    x = hum(freq, sfreq, int(sfreq) + extra)
    stage = make("mains_notch", window=window, sfreq=sfreq)
    out = stage.fit_transform(x + 5.0) - 5.0
    assert stage.freq_ == pytest.approx(freq, abs=0.011)
    assert decibels_off(x, out) > 60
    assert np.abs(out[-20:]).max() < 0.005


@pytest.mark.parametrize("window", [None, 0.2])
@pytest.mark.parametrize(("offset", "drift"), [(0.2, 0), (-0.2, 0), (0, 0.2)])
@pytest.mark.parametrize("freq", [50, 60])
def test_a_mains_that_drifts_is_followed(freq, offset, drift, window):
    x = hum(freq + offset, 10_000, 40_000, drift)
    out = make("mains_notch", freq=freq, window=window, sfreq=10_000).fit_transform(x)
    assert decibels_off(x, out) > 40


@pytest.mark.parametrize("freq", [49.8, 50, 60, 60.15])
def test_weak_hum_is_detected_in_noise(freq):
    noise = np.random.default_rng(0).standard_normal(60_000)
    stage = make("mains_notch", sfreq=20_000).fit(noise + 0.2 * hum(freq, 20_000, 60_000))
    assert stage.freq_ == pytest.approx(freq, abs=0.03)


def test_without_hum_the_frequency_is_nominal():
    for x in (np.zeros(9000), np.random.default_rng(0).standard_normal(9000)):
        assert make("mains_notch", sfreq=5000).fit(x).freq_ in (50, 60)


def test_the_blended_window_leaves_no_step():
    t = np.arange(20_000) / 10_000
    x = hum(50, 10_000, len(t)) + np.sin(2 * np.pi * 13 * t)
    steps = [
        np.abs(np.diff(make("mains_notch", freq=50, window=w, sfreq=10_000).fit_transform(x))).max()
        for w in (None, 0.2)
    ]
    assert steps[0] > 0.3
    assert steps[1] < 1.5 * 2 * np.pi * 13 / 10_000


@pytest.mark.parametrize("window", [None, 0.2])
def test_the_nerve_band_is_kept(window):
    noise = np.random.default_rng(0).standard_normal(40_000)
    nerve = make("band_pass", sfreq=20_000).fit_transform(noise)
    out = make("mains_notch", freq=50, window=window, sfreq=20_000).fit_transform(nerve)
    assert decibels_off(nerve, out - nerve) > 25


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"freq": "fifty", "sfreq": 1e4}, "freq"),
        ({"harmonics": 0, "sfreq": 1e4}, "harmonics"),
        ({"window": 0.01, "sfreq": 1e4}, "window"),
        ({"freq": 50, "sfreq": 200}, "whole signal"),
        ({"freq": 50, "sfreq": 90}, "Nyquist"),
        ({}, "sfreq"),
    ],
)
def test_bad_parameters_are_named(params, message):
    with pytest.raises(ValueError, match=message):
        make("mains_notch", **params).fit(np.zeros(5000))


def test_real_hum_is_found_and_removed(data_dir):
    import engkit

    raw = engkit.read(next((data_dir / "cockroach_touch").glob("*.wav")))
    stage = make("mains_notch").fit(raw)
    freqs, before = signal.welch(raw.get_data()[0], 10_000, nperseg=100_000)
    after = signal.welch(stage.transform(raw).get_data()[0], 10_000, nperseg=100_000)[1]
    sixth = 3500 + before[3500:3700].argmax()
    assert stage.freq_ == pytest.approx(freqs[sixth] / 6, abs=0.05)
    assert before[sixth] > 1e4 * after[sixth]


@pytest.mark.parametrize("freq", [50, 60])
def test_hum_on_one_of_many_channels_or_in_brief_epochs_is_detected(freq):
    noise = np.random.default_rng(0).standard_normal((16, 20_000))
    one = noise + np.outer(np.arange(16) == 2, 10 * hum(freq, 20_000, 20_000))
    assert make("mains_notch", sfreq=20_000).fit(one).freq_ == pytest.approx(freq, abs=0.02)
    for size in (400, 500, 2000):
        epochs = (noise[0] + 10 * hum(freq, 20_000, 20_000)).reshape(-1, 1, size)
        assert make("mains_notch", sfreq=20_000).fit(epochs).freq_ == freq
