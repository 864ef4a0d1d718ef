import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, lfilter, sosfiltfilt
from scipy.special import expit
from sklearn.isotonic import IsotonicRegression

import engkit
from engkit_plugins.evoked import (
    FilterAverages,
    RemoveArtefacts,
    ResponseMeasures,
    recruitment_curve,
)

SFREQ = 20_000.0
T = np.arange(-200, 400) / SFREQ
AFTER = np.maximum(T - 2e-4, 0)
TAILS = {
    "one": np.exp(-AFTER / 0.002),
    "two": 0.7 * np.exp(-AFTER / 0.0004) + 0.3 * np.exp(-AFTER / 0.006),
    "ringing": lfilter(*butter(2, 100, "high", fs=SFREQ), np.exp(-AFTER / 0.001) * (T >= 2e-4)),
}


def gaussian(latency, width):
    return np.exp(-(((T - latency) / width) ** 2) / 2)


def artefact(tail):
    return np.select([T < 0, T < 1e-4, T < 2e-4], [0, -3, 3], TAILS[tail])


def responses(sweeps, windows):
    """Measure ``(sweeps, channels, times)``."""
    info = mne.create_info(sweeps.shape[1], SFREQ, "seeg")
    epochs = mne.EpochsArray(sweeps, info, tmin=T[0], verbose=False)
    model = engkit.recipe("evoked")[2:].set_params(measure__windows=windows)
    averages = model[:-1].fit_transform(epochs)
    return model[-1].fit(averages).responses(averages)


def test_measures_of_a_gaussian_have_their_closed_forms():
    stage = ResponseMeasures(windows={"w": (0.002, 0.012)}, tmin=T[0], sfreq=SFREQ)
    x = 5 - 3 * gaussian(0.00712, 0.0005)
    found = dict(
        zip(
            stage.fit(x[None, None]).feature_names(), stage.transform(x[None, None])[0], strict=True
        )
    )
    expected = {
        "peak_to_peak_w": 3,
        "rms_w": 3 * np.sqrt(np.sqrt(np.pi) * 0.0005 / 0.01),
        "area_w": 3 * np.sqrt(2 * np.pi) * 0.0005,
        "onset_w": 0.00712 - 0.0005 * np.sqrt(2 * np.log(10)),
        "latency_w": 0.00712,
    }
    assert found == pytest.approx(expected, rel=0.003)
    epochs = mne.EpochsArray(
        x[None, None], mne.create_info(1, SFREQ, "seeg"), tmin=T[0], verbose=False
    )
    own = stage.set_params(tmin=0.0).fit_transform(epochs)
    np.testing.assert_allclose(own[0], list(found.values()))


def test_class_windows_are_distance_over_velocity():
    windows = ResponseMeasures(distance=[30, 60]).windows_for(["near", "far"])
    assert [one.name for one in windows[0]] == ["Aα", "Aβ", "Aγ", "Aδ", "B", "C"]
    assert windows[0][0][1:] == pytest.approx((0.03 / 120, 0.03 / 70))
    assert windows[1][-1][1:] == pytest.approx((0.03, 0.12))


@pytest.mark.filterwarnings("ignore:.*measures are rough")
@pytest.mark.parametrize("tail", TAILS)
def test_a_wave_under_a_tail_100_times_its_size_is_measured_and_none_is_invented(tail):
    sweeps = np.random.default_rng(0).normal(0, 0.1, (9, 16, len(T))) + 100 * artefact(tail)
    sweeps[:, :4] -= gaussian(0.002, 0.00025)
    table = responses(sweeps, {"early": (0.0005, 0.004), "late": (0.004, 0.019)})
    wave = table.iloc[:8:2]
    assert wave["detected"].all() and table["detected"].sum() <= 5
    np.testing.assert_allclose(wave["peak_to_peak"], 1, rtol=0.15)
    np.testing.assert_allclose(wave["latency"], 0.002, atol=1e-4)


@pytest.mark.parametrize("count", [1, 3, 16])
def test_false_alarms_stay_within_the_stated_rate(count):
    noise = np.random.default_rng(count).normal(size=(count, 100, len(T)))
    noise = lfilter(*butter(2, 4000, fs=SFREQ), noise)
    p = responses(noise, {"a": (0.001, 0.005), "b": (0.005, 0.019)})["p_value"]
    assert (p < 0.01).sum() <= 5  # 2 are expected at most, and over 5 come once in 60 runs
    assert 3 <= (p < 0.1).sum() <= 28


def test_a_wave_in_one_sweep_or_in_the_next_window_is_no_response():
    sweeps = np.random.default_rng(0).normal(size=(8, 2, len(T)))
    sweeps[0, 0] += 40 * gaussian(0.008, 0.0003)
    sweeps[:, 1] += 200 * gaussian(0.004, 0.0004)
    table = responses(sweeps, {"a": (0.001, 0.0046), "b": (0.0046, 0.012)})
    assert list(table["detected"]) == [False, False, True, False]


def test_standard_errors_match_the_scatter_between_experiments():
    rng = np.random.default_rng(0)
    sizes = rng.normal(20, 2, (16, 40, 1))
    sweeps = rng.normal(size=(16, 40, len(T))) + sizes * gaussian(0.005, 0.0003)
    table = responses(sweeps, {"w": (0.003, 0.007)})
    for name in ("peak_to_peak", "rms", "area", "onset", "latency"):
        assert 0.6 < table[f"{name}_se"].mean() / table[name].std() < 1.6, name


def test_hum_that_is_locked_to_the_pulses_is_subtracted(simulate, run, edited):
    raw, _ = simulate(fibres={}, rate=5.0, n_pulses=4, sfreq=10_000.0)
    hummed = edited(raw, raw.get_data() + 3e-5 * np.sin(2 * np.pi * 50 * raw.times + 1))
    (row,) = run(hummed, window="C=10:60").summary["responses"]
    assert not row["detected"] and row["peak_to_peak"] < 1.5e-5


def test_the_filter_is_scipys_and_has_no_artefact_to_ring_with():
    x = 100 * artefact("one") + np.random.default_rng(0).normal(0, 0.01, len(T))
    average = mne.EvokedArray(x[None], mne.create_info(1, SFREQ, "seeg"), T[0])
    (clean,) = RemoveArtefacts().fit_transform(average)
    (filtered,) = FilterAverages(high=3000).fit_transform(clean)
    expected = sosfiltfilt(butter(2, 3000, fs=SFREQ, output="sos"), clean.data)
    np.testing.assert_allclose(filtered.data[:, 50:-50], expected[:, 50:-50], atol=1e-9)
    assert np.abs(filtered.data).max() < 0.05
    np.testing.assert_array_equal(average.data[0], x)


def test_recruitment_of_one_sigmoid_of_two_and_under_a_block():
    x = np.linspace(0, 10, 201)
    curve = recruitment_curve(-x, 4 * expit(3 * (x - 5)))
    reach = np.log(19) / 3
    expected = (reach - 5, -5, -5 - reach, 4)
    assert (curve.s5, curve.s50, curve.s95, curve.maximum) == pytest.approx(expected, abs=0.01)
    staged = recruitment_curve(x, expit(9 * (x - 2)) + 3 * expit(9 * (x - 8)))
    assert staged.s50 == pytest.approx(8 - np.log(2) / 9, abs=0.01) and staged.saturated
    blocked = recruitment_curve(x, expit(5 * (x - 2)) * expit(5 * (8 - x)))
    assert (blocked.s50, blocked.maximum) == pytest.approx((2, 1), abs=0.01)
    assert not recruitment_curve(x, x**2).saturated


def test_the_threshold_passes_over_a_lone_detection_and_nothing_is_extrapolated():
    seen = [False, True, False, True, True]
    assert recruitment_curve([1, 2, 3, 4, 5], [1, 2, 1, 6, 10], seen).threshold == 4
    assert np.isnan(recruitment_curve([1, 2, 3], [8, 9, 10]).s50)
    assert np.isnan(recruitment_curve([1, 2, 3], [1, 1, 1], [False] * 3).maximum)


@given(st.lists(st.floats(0, 0.05), min_size=4, max_size=30), st.randoms())
def test_a_rising_curve_is_scikit_learns_isotonic_fit_in_any_order(noise, random):
    x = np.arange(len(noise))
    y, order = np.linspace(0, 1, len(x)) + noise, random.sample(list(x), len(x))
    curve = recruitment_curve(x[order], y[order])
    np.testing.assert_allclose(curve.fitted, IsotonicRegression().fit_transform(x, y), atol=1e-12)


def test_a_size_that_a_neighbours_flank_sets_is_noted():
    sweeps = np.random.default_rng(0).normal(0, 0.1, (8, 1, len(T)))
    sweeps += 50 * gaussian(0.004, 0.0004) - 5 * gaussian(0.008, 0.0003)
    table = responses(sweeps, {"flank": (0.0044, 0.01), "own": (0.006, 0.01)})
    assert list(table["note"]) == ["peak to peak is set by the window's edge", ""]
    np.testing.assert_allclose(table["latency"], 0.008, atol=1e-4)


def made_elsewhere(traces, blank, **options):
    x = np.array(traces) + np.random.default_rng(0).normal(0, 0.01, np.shape(traces))
    average = mne.EvokedArray(x, mne.create_info(len(x), SFREQ, "seeg"), T[0])
    averages = RemoveArtefacts(blank, terms=0).fit_transform(average)
    stage = ResponseMeasures(fibres=[], **options).fit(averages)
    table = stage.responses(averages)
    return table, stage.conduction(table)


def test_the_end_of_the_blanking_is_no_peak():
    x = 9 * gaussian(0.0007, 0.0004) - gaussian(0.0022, 0.0002)
    with pytest.warns(UserWarning, match="partly under the artefact"):
        table, between = made_elsewhere([x, x], 0.001, windows={"w": (0, 0.004)}, spacing=5)
    assert table["detected"].all() and table["crest_latency"].isna().all()
    assert not (table["latency"] < 0.0011).any()
    assert "peak to peak is set" in table["note"][0]
    assert between["delay"].isna().all() and between["travels"].isna().all()


def test_an_artefact_that_outlasts_the_blank_is_no_response():
    x = np.select([T < 0, T < 4e-4, T < 8e-4], [0, -30, 30], 0) + gaussian(0.005, 0.0003)
    with pytest.warns(UserWarning, match="longer than the time that was blanked"):
        table, _ = made_elsewhere([x], 2e-4, windows={"a": (2e-4, 0.002), "b": (0.003, 0.007)})
    assert list(table["detected"]) == [False, True] and "holds the artefact" in table["note"][0]


def test_a_wave_that_comes_first_to_the_farther_contact_has_no_velocity():
    traces = [gaussian(0.006, 0.0003), gaussian(0.004, 0.0003)]
    _, between = made_elsewhere(traces, None, windows={"w": (0.002, 0.008)}, distance=[10, 20])
    assert between["travels"][0] is None and np.isnan(between["velocity"][0])
