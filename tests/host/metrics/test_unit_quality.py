import numpy as np
import pytest

from engkit import Spikes
from engkit.metrics import unit_quality


def test_figures_match_how_the_waveforms_were_made():
    rng = np.random.default_rng(0)
    units = np.arange(3000) % 3
    waves = rng.standard_normal((3000, 61)) + rng.normal(0, 50, (3000, 1))
    waves[:, 30] += np.take([-12, -8, 20], units)
    spikes = Spikes(
        np.arange(3000) * 100,
        sfreq=10_000,
        units=units,
        channels=units // 2,
        ch_names=["a", "b"],
        waveforms=1e-6 * waves,
        span=(0, 400_000),
    )
    table = unit_quality(spikes)
    assert table["channel"].tolist() == ["a", "a", "b"]
    assert table["rate"].tolist() == [25, 25, 25]
    np.testing.assert_allclose(table["amplitude"], [-12e-6, -8e-6, 20e-6], rtol=0.03)
    np.testing.assert_allclose(table["snr"], [12, 8, 20], rtol=0.05)
    np.testing.assert_allclose(table["separation"], [4, 4, np.nan], rtol=0.15)


def test_a_unit_cut_in_two_at_random_has_no_separation():
    waves = np.random.default_rng(0).standard_normal((120, 100))
    spikes = Spikes(np.arange(120) * 500, sfreq=1e4, units=np.arange(120) % 2, waveforms=waves)
    assert unit_quality(spikes)["separation"].max() < 0.8


def test_violations_without_waveforms():
    spikes = Spikes([0, 19, 39, 100, 101, 300, 400], sfreq=1e4, units=[5, 5, 5, 5, -1, 5, 7])
    table = unit_quality(spikes)
    assert table["unit"].tolist() == [5, 7]
    assert table["violations"].tolist() == [0.25, 0]
    assert unit_quality(spikes, refractory=0.003)["violations"][0] == 0.5
    assert table[["snr", "separation"]].isna().all(axis=None)


def test_no_spikes_one_spike_and_mistakes():
    assert unit_quality(Spikes(np.empty(0, int), sfreq=1e4)).shape == (0, 13)
    one = unit_quality(Spikes([5], sfreq=1e4, units=0, waveforms=[[0, 0, -3.0, 0, 0]]))
    assert one["amplitude"][0] == -3
    assert np.isnan(one["snr"][0])
    with pytest.raises(ValueError, match="one recording"):
        unit_quality([])
