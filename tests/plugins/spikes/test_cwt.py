import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from engkit_plugins.spikes import _cwt, select_scales


def transform(x, kernels):
    taps = kernels[0] + 1j * kernels[1] if len(kernels) == 2 else kernels[0]
    return np.array([np.convolve(x, row[::-1], "same") for row in taps])


@pytest.mark.parametrize("wavelet", ["cgau1", "cgau3", "mexh", "cmor1.5-1.0"])
@pytest.mark.parametrize("scale", [3, 6])
def test_matches_pywt_but_for_its_delay(wavelet, scale):
    def signal(t):
        return np.exp(-((t / 6) ** 2)) * np.cos(t / 1.5)

    t = np.arange(-150, 150.0)
    theirs = pywt.cwt(signal(t), [scale], wavelet, precision=16)[0][0]
    kernels = _cwt.wavelet_kernels(wavelet, [scale])
    errors = [np.abs(transform(signal(t - lag), kernels)[0] - theirs).max() for lag in (0, 0.5)]
    assert min(errors) < 0.01 * max(np.abs(theirs).max(), 1)


def test_no_scale_is_delayed_or_passes_an_offset():
    kernels = _cwt.wavelet_kernels("cgau1", [1, 2, 3.3, 6])
    energy = np.square(kernels).sum(axis=0)
    assert np.allclose(energy, energy[:, ::-1], atol=1e-5)
    assert np.allclose(kernels.sum(axis=-1), 0)


def test_db2_at_a_dyadic_scale_is_near_the_discrete_transform():
    kernel = _cwt.wavelet_kernels("db2", [32])[0, 0]
    basis = pywt.upcoef("d", [1.0], "db2", level=5)
    assert np.correlate(kernel, basis, "full").max() > 0.97


@given(st.integers(60, 300), st.sampled_from(["cgau1", "db2"]), st.integers(0, 99))
def test_fast_paths_match_plain_convolution(n_times, wavelet, seed):
    x, noise = np.random.default_rng(seed).standard_normal(n_times), np.array([1.0, 2.0, 0.5])
    kernels = _cwt.wavelet_kernels(wavelet, [1, 2.5, 6])
    half, w = kernels.shape[-1] // 2, transform(x, kernels)
    expected = (np.abs(w / noise[:, None]) ** 2).max(axis=0)[half:-half]
    assert np.allclose(_cwt.peak_power(x, kernels, noise), expected, atol=1e-4)
    row = _cwt.coefficient_table(x, np.array([30]), kernels, 2)[0]
    assert np.allclose(row, np.ravel([w.real[:, 28:33], w.imag[:, 28:33]])[: len(row)], atol=1e-5)


def test_scales_follow_the_rate_and_stay_below_nyquist():
    assert _cwt.scales_at([6, 2, 4], 24_000, "cgau1").tolist() == [1, 2, 3]
    slow = _cwt.scales_at(range(1, 7), 10_000, "cgau1")
    assert len(slow) == 4
    assert np.all(pywt.scale2frequency("cgau1", slow) < 0.5)


def test_the_95_percent_rule_agrees_with_pywt():
    t = np.arange(-100, 100.0)
    shapes = np.array([t * np.exp(-((t / width) ** 2)) for width in (4, 7)])
    size = np.abs(pywt.cwt(shapes, range(1, 17), "cgau1")[0]).max(axis=-1)
    suits = np.flatnonzero((size > 0.95 * size.max(axis=0)).any(axis=1)) + 1
    assert select_scales(shapes, 48_000) == tuple(range(suits[0], suits[-1] + 1))
    assert select_scales(shapes[:, ::2], 24_000)[-1] == pytest.approx(suits[-1], abs=1)
    with pytest.raises(ValueError, match="flat"):
        select_scales(np.ones((1, 9)), 48_000)
