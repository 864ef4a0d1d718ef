import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from engkit.simulation import simulate_spikes, spike_shapes
from engkit_plugins.spikes._sorting._arrays import correlate, dominant, read_between, vertex
from engkit_plugins.spikes._sorting._bank import Bank, Shapes
from engkit_plugins.spikes._sorting._matching import Sites, match
from engkit_plugins.spikes._sorting._whitening import fit_whitener


@given(st.integers(0, 20_000), st.integers(1, 40), st.integers(1, 4), st.integers(1, 3))
def test_correlate_agrees_with_numpy(n_times, size, stride, count):
    rng = np.random.default_rng(0)
    x, filters = rng.standard_normal(n_times), rng.standard_normal((count, size))
    valid = max(n_times - size + 1, 0)
    outputs = np.array([np.correlate(np.append(x, f), f)[:valid:stride] for f in filters])
    np.testing.assert_allclose(correlate(x, filters, stride), outputs.max(axis=0), atol=1e-12)
    largest = np.abs(outputs).max(axis=0)
    np.testing.assert_allclose(correlate(x, filters, stride, signed=False), largest, atol=1e-12)


@given(st.sets(st.integers(0, 200), max_size=40), st.integers(0, 30))
def test_dominant_agrees_with_a_loop(places, radius):
    at = np.array(sorted(places), dtype=int)
    heights = np.random.default_rng(0).permutation(len(at))
    expected = [h == heights[abs(at - t) <= radius].max() for t, h in zip(at, heights, strict=True)]
    assert dominant(at, heights, radius).tolist() == expected


def test_interpolation_between_samples():
    starts = np.array([10.0, 20.25, 33.875])
    rows = read_between(np.sin(np.arange(80.0)), starts, 30)
    np.testing.assert_allclose(rows, np.sin(starts[:, None] + np.arange(30)), atol=0.01)
    assert vertex(*(5 - 2 * (np.arange(-1, 2) - 0.3) ** 2)) == pytest.approx((0.3, 5))


def test_the_whitener_whitens_the_noise_between_spikes():
    noise = {"sfreq": 15_000, "noise": "coloured", "random_state": 0}
    with_spikes = simulate_spikes(4, snr=(8, 20), rate=40, **noise)[0].get_data()[0]
    taps = fit_whitener(with_spikes, 15_000)
    z = correlate(simulate_spikes(4, n_units=0, **noise)[0].get_data()[0] + 1.0, taps)
    freqs, power = signal.welch(z, 15_000, nperseg=32)
    assert abs(z.mean()) < 0.01
    assert z.std() == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(power[(freqs > 900) & (freqs < 7000)] * 7500, 1, atol=0.3)


@given(st.integers(-25, 25))
def test_matching_recovers_two_overlapping_templates(lag):
    templates = spike_shapes(24_000)[[0, 1]] * [[12], [8]]
    z = np.zeros(400)
    for template, start in zip(templates, (150, 150 + lag), strict=True):
        z[start : start + len(template)] += template
    z += np.random.default_rng(0).standard_normal(400)
    bank = Bank([Shapes(templates, np.full(2, 14.0), np.full(2, 0.02), np.ones(2), 14)])
    starts = np.unique([136, 136 + lag * (abs(lag) > 9)])
    found = match(z, Sites(starts, 0 * starts, 20.0 + (starts == 136)), bank)
    order = np.argsort(found.templates)
    assert found.templates[order].tolist() == [0, 1]
    np.testing.assert_allclose(found.starts[order], [150, 150 + lag], atol=1)
    assert z.std() < 1.1
