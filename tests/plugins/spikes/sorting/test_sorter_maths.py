import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from scipy.stats import power_divergence

from engkit.simulation import simulate_spikes, spike_shapes
from engkit_plugins.spikes._sorting._arrays import correlate, dominant, read_between, vertex
from engkit_plugins.spikes._sorting._bank import Bank, Shapes
from engkit_plugins.spikes._sorting._grouping import independence, valley
from engkit_plugins.spikes._sorting._matching import Sites, match
from engkit_plugins.spikes._sorting._measure import FREEDOM, label_cost, misfit_cost
from engkit_plugins.spikes._sorting._synchrony import coupling
from engkit_plugins.spikes._sorting._templates import Frame, Group, estimate, split
from engkit_plugins.spikes._sorting._vetting import keeps_time, locked_to_mains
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


def test_the_measure_is_the_energy_of_noise_and_the_log_of_a_misfit():
    assert misfit_cost(np.array([10.0, 40]), 30, 0).tolist() == [10, 40]
    doubling = np.diff(misfit_cost(np.array([1e6, 2e6]), 30, 0))
    assert doubling == pytest.approx(FREEDOM * np.log(2), rel=1e-3)
    assert label_cost(50, 50) == pytest.approx(100 * 2 * np.log(2))


def waves_of(offsets):
    waves = np.random.default_rng(0).standard_normal((len(offsets), 20))
    return waves + np.outer(15 + offsets, np.hanning(20) / np.linalg.norm(np.hanning(20)))


def group_of(waves):
    """Return the rows as spikes in a signal, each at the start of a frame."""
    signal = np.pad(waves, ((1, 1), (0, 0))).astype(np.float32).ravel()
    nothing = np.zeros(len(waves), np.float32), np.zeros(waves.shape[1], np.float32)
    return Group(signal, waves.shape[1] * np.arange(1.0, len(waves) + 1), *nothing)


@pytest.mark.parametrize(("gap", "count"), [(0, [1]), (8, [3, 4]), (30, [3])])
def test_splitting_finds_units_and_leaves_noise_whole(gap, count):
    parts = split(group_of(waves_of(gap * (np.arange(900) % 3))), slice(0, 20), 6)
    assert len(parts) in count  # a cut through the middle unit is undone by pruning
    for part in parts if gap else []:
        assert np.bincount(part.starts.astype(int) // 20 % 3).max() > 0.93 * len(part.starts)


@pytest.mark.parametrize("length", [20, 120])
def test_a_template_is_as_long_as_its_spike(length):
    waves = np.random.default_rng(0).standard_normal((80, 600))
    waves[:, 190 : 190 + length] += 10 * np.sin(np.arange(length) / 2 + 1)
    extent = estimate(group_of(waves), Frame(600, 200, 10_000)).extent
    np.testing.assert_allclose([extent.start, extent.stop], [190, 190 + length], atol=8)


def test_a_valley_lies_between_units_but_not_across_a_drift():
    drifting, apart = waves_of(np.linspace(0, 12, 600)), waves_of(np.repeat([0, 5], 300))
    assert valley(drifting[:300], drifting[300:]) < 7 < 25 < valley(apart[:300], apart[300:])


@pytest.mark.parametrize("shape", [1, 100], ids=["random", "regular"])
def test_trains_tell_one_fibre_from_two(shape):
    rng = np.random.default_rng(0)
    a, b = np.cumsum(0.008 + rng.gamma(shape, 0.03 / shape, (2, 600)), axis=1)
    half = rng.random(600) < 0.5
    assert independence(a[half], a[~half]) < -7
    assert independence(a, b) > 7


def test_clocks_are_told_from_a_regular_fibre():
    fibre = np.cumsum(np.random.default_rng(0).normal(0.02, 0.0003, 500))
    stimulator, hum = np.arange(50) / 10, np.arange(500) / 50.1
    assert [keeps_time(t) for t in (fibre, stimulator)] == [False, True]
    assert [locked_to_mains(t, [50]) for t in (fibre, stimulator, hum)] == [False, False, True]


def test_coupling_is_the_g_statistic_of_close_spikes():
    rng = np.random.default_rng(0)
    first = np.sort(rng.uniform(0, 100_000, 200))
    second = np.sort(np.r_[first[::4] + 3, rng.uniform(0, 100_000, 150)])
    close = sum(np.abs(first - one).min() < 10 for one in second)
    chance = 200 * (1 - np.exp(-20 * 200 / 100_000))
    expected = power_divergence([close, 200 - close], [chance, 200 - chance], lambda_=0).statistic
    np.testing.assert_allclose(coupling(first, second, 10, 100_000), expected)
    assert coupling(first, first + 50_000_000, 10, 100_000) == 0
