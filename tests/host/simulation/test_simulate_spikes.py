import mne
import numpy as np
import pytest
from scipy import signal

from engkit.simulation import simulate_spikes, spike_shapes

SIGMA = 5e-6


def peaks(raw, truth, unit):
    mine = truth[truth.units == unit]
    return raw.get_data()[mine.channels, mine.samples] / SIGMA


@pytest.mark.parametrize(
    ("polarity", "signs"), [("negative", [-1, -1]), ("positive", [1, 1]), ("mixed", [-1, 1])]
)
def test_peaks_have_the_asked_size_and_sign(polarity, signs):
    raw, truth = simulate_spikes(10, n_units=2, rate=40, polarity=polarity, random_state=0)
    found = [np.median(peaks(raw, truth, unit)) for unit in (0, 1)]
    np.testing.assert_allclose(found, np.multiply(signs, [6, 3]), atol=0.25)


def test_rates_and_refractory_period():
    _, truth = simulate_spikes(30, sfreq=10_000, n_units=2, rate=[75, 10], random_state=0)
    np.testing.assert_allclose(np.bincount(truth.units) / 30, [75, 10], rtol=0.15)
    assert np.diff(truth.samples[truth.units == 0]).min() >= 29


@pytest.mark.parametrize(("noise", "tilt"), [("white", 1), ("coloured", 30), ("distant", 70)])
def test_noise_level_and_colour(noise, tilt):
    raw, truth = simulate_spikes(3, n_units=0, noise=noise, random_state=0)
    freqs, power = signal.welch(raw.get_data()[0], 48_000)
    assert len(truth) == 0
    assert raw.get_data().std() == pytest.approx(SIGMA, rel=0.01)
    ratio = power[(freqs > 800) & (freqs < 2000)].mean() / power[freqs > 15_000].mean()
    assert tilt / 2 < ratio < tilt * 2


def test_recorded_noise_is_used_and_checked():
    noise = np.random.default_rng(0).laplace(size=1000)
    raw, _ = simulate_spikes(0.1, sfreq=10_000, n_units=0, noise=noise)
    assert np.corrcoef(raw.get_data()[0], noise)[0, 1] == pytest.approx(1)
    with pytest.raises(ValueError, match="at least 2000 samples"):
        simulate_spikes(0.2, sfreq=10_000, noise=noise)
    other = mne.io.RawArray(noise[None], mne.create_info(1, 500.0), verbose=False)
    with pytest.raises(ValueError, match="500 Hz"):
        simulate_spikes(0.01, noise=other)


def test_given_trains_shapes_drift_and_channels():
    raw, truth = simulate_spikes(
        1, trains=[[0.0, 0.5], [0.25]], shapes=[1, 3], snr=1e4, drift=-0.5, n_channels=2
    )
    assert truth.samples.tolist() == [0, 0, 12_000, 12_000, 24_000, 24_000]
    assert truth.units.tolist() == [0, 2, 1, 3, 0, 2]
    shape = spike_shapes(48_000)[1]
    lags = np.arange(len(shape)) - len(shape) // 2
    np.testing.assert_allclose(raw.get_data()[1, 24_000 + lags] / SIGMA, 7500 * shape, atol=6)


def test_hum_and_seed():
    a, b = (simulate_spikes(1, hum=3, mains=60, random_state=1)[0].get_data() for _ in range(2))
    np.testing.assert_array_equal(a, b)
    assert 2 * abs(np.fft.rfft(a[0])[60]) / a.size / SIGMA == pytest.approx(3, rel=0.05)


@pytest.mark.parametrize(
    "bad",
    [
        {"snr": [3, 4]},
        {"snr": -1},
        {"rate": 400},
        {"noise": "pink"},
        {"polarity": "up"},
        {"shapes": [0, 1, 5]},
        {"trains": [[2.0]]},
        {"n_units": 1.5},
    ],
)
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        simulate_spikes(0.1, **bad)


def lone_fibre(times, **traits):
    """Return one fibre of height 1000 in noise deviations, and its peaks' samples."""
    options = {"sfreq": 50_000, "snr": 1000, "shapes": [0], "random_state": 0}
    raw, truth = simulate_spikes(2, trains=[times], **options, **traits)
    return raw.get_data()[0] / 5e-6, truth.samples


def test_spikes_vary_adapt_echo_and_clip_as_asked():
    x, at = lone_fibre(np.arange(0.01, 1.99, 0.005), variation=0.1)
    assert np.log(-x[at]).std() == pytest.approx(0.1, rel=0.15)
    x, at = lone_fibre([0.5, 0.51, 1.5], adaptation=0.4)
    np.testing.assert_allclose(-x[at], [1000, 1000 * (1 - 0.4 * np.exp(-0.5)), 1000], atol=5)
    x, at = lone_fibre([0.5], echo=0.004)
    np.testing.assert_allclose(x[at[0] + np.array([0, 200])], [-1000, 700], atol=5)
    x, _ = lone_fibre([0.5], clip=300)
    np.testing.assert_allclose([x.min(), x.max()], [-300, 300])


@pytest.mark.parametrize(("trait", "interval"), [("ecg", 0.16), ("shocks", 0.25)])
def test_heartbeats_and_shocks_have_their_height_and_rate(trait, interval):
    x, at = lone_fibre([], **{trait: 500})
    onsets = np.flatnonzero(np.diff(x > 400))
    assert not len(at)
    assert x.max() == pytest.approx(500, rel=0.05)
    assert np.median([d for d in np.diff(onsets) if d > 1000]) / 50_000 == pytest.approx(
        interval, rel=0.04
    )
