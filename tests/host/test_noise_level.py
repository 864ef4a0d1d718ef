"""Noise levels of coarsely quantised signals."""

import numpy as np
import pytest
from scipy.stats import median_abs_deviation

from engkit import make
from engkit.containers import robust_deviation

NOISE = np.random.default_rng(0).standard_normal((3, 30_000))


def test_continuous_values_give_the_median_absolute_deviation():
    for axis in (None, 0, 1):
        expected = median_abs_deviation(NOISE[:, :99], axis, scale="normal")
        np.testing.assert_allclose(robust_deviation(NOISE[:, :99], axis), expected, rtol=1e-5)
    assert robust_deviation(np.zeros(99)) == robust_deviation(np.eye(999)[5], centre=0.0) == 0


@pytest.mark.parametrize("step", [0.1, 0.5, 1, 1.4, 2, 3])
def test_quantised_noise_keeps_its_level(step):
    x = np.float32(step * np.rint(NOISE / step) + 7)
    np.testing.assert_allclose(robust_deviation(x, 1), 1, rtol=0.04)


@pytest.mark.parametrize("step", [1, 2, 3])
@pytest.mark.parametrize("name", ["wavelet_detector", "threshold_detector", "wavelet_denoise"])
def test_stages_learn_the_level_of_quantised_noise(name, step):
    coarse = step * np.rint(NOISE / step)
    ratio = make(name, sfreq=3e4).fit(coarse).noise_ / make(name, sfreq=3e4).fit(NOISE).noise_
    assert 0.85 < ratio.min() < ratio.max() < 1.15 * coarse.std()


@pytest.mark.parametrize("name", ["wavelet_detector", "threshold_detector"])
@pytest.mark.parametrize("step", [2, 3, 4, 5, 6])
def test_the_flicker_of_the_last_bit_is_no_spike(name, step):
    x = step * np.rint(NOISE / step)
    x[:, 1000::3000] -= 8 * step
    assert 30 <= len(make(name, sfreq=3e4).fit_transform(x)) <= 33
