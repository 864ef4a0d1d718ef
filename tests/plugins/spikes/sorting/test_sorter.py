import copy
import pickle
from itertools import pairwise

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat
from scipy.signal.windows import tukey

import engkit
from engkit import Spikes
from engkit.containers import FindingWarning, lazy_raw
from engkit.metrics import compare_units, match_spikes, sorting_accuracy, unit_quality
from engkit.simulation import simulate_spikes
from engkit_plugins.spikes import MatchingSorter
from engkit_plugins.spikes._sorting._blocks import Cutter

USUAL = {"duration": 5, "sfreq": 30_000, "n_units": 3, "snr": (6, 12), "rate": 25}


def simulate(**changes):
    return simulate_spikes(**{**USUAL, "random_state": 0, **changes})


def changed(raw, data):
    return mne.io.RawArray(data, raw.info, verbose=False)


def streamed(model, data, edges, **options):
    stream = engkit.Stream(model, **options)
    parts = [stream.push(data[:, a:b]) for a, b in pairwise([0, *edges, data.shape[1]])]
    return Spikes.concatenate([*parts, stream.flush()])


def assert_same(a, b):
    for column in ("samples", "channels", "units"):
        np.testing.assert_array_equal(getattr(a, column), getattr(b, column))


@pytest.mark.parametrize(
    "condition",
    [
        {},
        {"polarity": "positive", "noise": "distant", "snr": (8, 12)},
        {"polarity": "mixed", "noise": "coloured"},
        {"sfreq": 10_000, "width": 0.002},
        {"sfreq": 48_000, "width": 0.0005},
        {"sfreq": 48_000, "n_units": 5},
        {"width": 0.003},
        {"duration": 2},
        {"hum": 30, "mains": 60},
        {"drift": -0.3},
        {"snr": (10, 100)},
        {"n_units": 1},
        {"duration": 20, "rate": [1.5, 60, 40]},
    ],
    ids=str,
)
def test_the_recipe_finds_every_unit(condition):
    raw, truth = simulate(**condition)
    spikes = engkit.recipe("spikes").fit_transform(raw)
    assert len(spikes.unit_ids) == len(truth.unit_ids)
    assert sorting_accuracy(truth, spikes) > 0.92


def test_samples_are_the_largest_peaks_and_units_go_by_size():
    raw, truth = simulate(polarity="mixed", shapes=[0, 0, 0], snr=[20, 14, 8])
    spikes = MatchingSorter().fit_transform(raw)
    ours, theirs = match_spikes(truth, spikes)
    assert np.mean(truth.samples[ours] == spikes.samples[theirs]) > 0.8
    assert compare_units(truth, spikes)["match"].tolist() == [0, 1, 2]


def test_overlapping_spikes_are_resolved():
    model = MatchingSorter().fit(simulate(n_units=2, shapes=[0, 1], snr=[12, 9])[0])
    times = np.arange(0.01, 2, 0.01)
    trains = [times, times + np.linspace(-0.001, 0.001, len(times))]
    raw, truth = simulate(duration=2, trains=trains, shapes=[0, 1], snr=[12, 9], random_state=1)
    assert sorting_accuracy(truth, model.transform(raw), tolerance=0.0002) > 0.93


def test_the_scale_follows_the_spikes():
    narrow, wide = (MatchingSorter().fit(simulate(width=w)[0]) for w in (0.0007, 0.003))
    assert wide.models_[0]["scale"] >= 2 * narrow.models_[0]["scale"]
    assert MatchingSorter(scales=0.0002).fit(simulate()[0]).models_[0]["scale"] == 0.0002


@pytest.mark.parametrize("noise", ["white", "coloured", "distant"])
@pytest.mark.parametrize("sfreq", [10_000, 48_000])
def test_noise_gives_no_units(noise, sfreq):
    raw, _ = simulate(n_units=0, noise=noise, sfreq=sfreq, hum=5)
    spikes = engkit.recipe("spikes").fit_transform(raw)
    assert len(spikes.unit_ids) == len(unit_quality(spikes)) == 0
    assert noise == "distant" or len(spikes) == 0


def test_a_flat_channel_warns_and_leaves_the_others_alone():
    raw, _ = simulate(n_channels=2)
    alone = MatchingSorter(picks="ch1").fit_transform(raw)
    with pytest.warns(UserWarning, match="ch0.*flat"):
        spikes = MatchingSorter().fit_transform(changed(raw, raw.get_data() * [[0], [1]]))
    assert set(spikes.channels) == {1}
    np.testing.assert_array_equal(spikes.samples, alone.samples)
    np.testing.assert_array_equal(spikes.units, alone.units)


def test_mains_pulses_are_no_unit_but_a_regular_fibre_is():
    rng = np.random.default_rng(0)
    raw, truth = simulate(trains=[np.cumsum(rng.normal(0.02, 0.0005, 240))], snr=8)
    pulses = 5e-5 * np.exp(-0.5 * ((raw.times * 120.2 % 1 - 0.5) / 120.2 / 1e-4) ** 2)
    raw = changed(raw, raw.get_data() + pulses)
    spikes = MatchingSorter().fit_transform(raw)
    assert len(spikes.unit_ids) == 1
    assert sorting_accuracy(truth, spikes) > 0.95
    assert len(MatchingSorter(mains=None).fit_transform(raw)) > 800


def test_offset_artefacts_and_dropouts_do_not_spoil_the_fit():
    raw, truth = simulate(duration=8)
    rng, data = np.random.default_rng(0), raw.get_data()
    data[0, rng.integers(raw.n_times, size=20)] += rng.normal(0, 2e-3, 20)
    data[0, 40_000:110_000] = 0
    with pytest.warns(FindingWarning, match="dropout"):
        model = MatchingSorter().fit(changed(raw, data + 0.5))
    assert sorting_accuracy(truth, model.transform(raw)) > 0.95


def test_bad_time_is_not_learnt_from():
    raw, truth = simulate()
    data = raw.get_data()
    data[0, :60_000] += simulate(duration=2, polarity="positive", random_state=1)[0].get_data()[0]
    marked = changed(raw, data).set_annotations(mne.Annotations(0, 2, "BAD_movement"))
    model = MatchingSorter().fit(marked)
    assert model.n_units_ == 3
    assert sorting_accuracy(truth, model.transform(raw)) > 0.95
    with pytest.raises(ValueError, match="nothing to learn from"):
        model.fit(marked.set_annotations(mne.Annotations(0, 5, "BAD")))


@pytest.fixture(scope="module")
def crowded():
    """Channels that differ in their units, working rate and template length."""
    rows = [
        simulate(duration=2, sfreq=48_000, n_units=n, width=w, rate=70, random_state=n)[0]
        for n, w in [(7, 0.001), (1, 0.0004), (0, 0.001), (3, 0.003)]
    ]
    data = np.vstack([raw.get_data() for raw in rows])
    model = MatchingSorter(sfreq=48_000).fit(data)
    return model, data[:, :24_000], model.transform(data[:, :24_000])


@settings(max_examples=15)
@given(st.lists(st.integers(0, 24_000), max_size=60).map(sorted))
def test_any_chunking_gives_the_offline_spikes(crowded, edges):
    model, data, offline = crowded
    assert len(offline) > 300
    assert_same(streamed(model, data, edges), offline)


def test_a_stream_matches_no_block_twice(crowded, monkeypatch):
    model, data, offline = crowded
    cut, sites = Cutter.cut, []

    def counted(*args):
        blocks = cut(*args)
        sites.append(blocks.inside.sum())
        return blocks

    monkeypatch.setattr(Cutter, "cut", counted)
    model.transform(data)
    once, sites[:] = sum(sites), []
    assert_same(streamed(model, data, range(150, 24_000, 150)), offline)
    assert sum(sites) == once > 300


def test_a_copy_of_a_stream_goes_on_by_itself(crowded):
    model, data, offline = crowded
    stream, parts = engkit.Stream(model), []
    for start in range(0, 24_000, 600):
        copy.deepcopy(stream).push(data[:, :900])
        parts.append(stream.push(data[:, start : start + 600]))
    assert_same(Spikes.concatenate([*parts, stream.flush()]), offline)


def test_the_delay_is_small(crowded):
    assert engkit.Stream(crowded[0]).delay < 0.025


def test_long_recordings_threads_and_seeds_give_the_same_spikes():
    raw, truth = simulate(duration=20, n_channels=2)
    data = raw.get_data()
    model = MatchingSorter(fit_duration=6).fit(raw)
    whole = model.transform(raw)
    assert len(whole.unit_ids) == 6
    assert sorting_accuracy(truth, whole) > 0.95
    assert_same(streamed(model, data, range(15_000, raw.n_times, 15_000)), whole)
    on_disk = lazy_raw(lambda rows, a, b: data[rows, a:b], raw.info, raw.n_times)
    assert_same(MatchingSorter(fit_duration=6, n_jobs=2).fit_transform(on_disk), whole)
    assert len(pickle.dumps(model)) < 20_000


def test_tracking_follows_drift_and_leaves_the_model_alone():
    raw, truth = simulate(duration=20, shapes=[0, 0], n_units=2, snr=[14, 8], rate=50, drift=-0.45)
    model = engkit.recipe("spikes").fit(raw.copy().crop(0, 2))
    before, edges = pickle.dumps(model), range(3000, raw.n_times, 3000)
    assert sorting_accuracy(truth, streamed(model, raw.get_data(), edges, track=True)) > 0.9
    assert sorting_accuracy(truth, model.transform(raw)) < 0.7
    assert pickle.dumps(model) == before


def test_refitting_replaces_the_templates():
    (first, _), (second, truth) = simulate(), simulate(polarity="positive")
    model = MatchingSorter()
    model.fit_transform(first)
    assert sorting_accuracy(truth, model.fit_transform(second)) > 0.95


@pytest.mark.parametrize(
    "bad",
    [
        {"threshold": 0},
        {"scales": "wide"},
        {"scales": [1, 2]},
        {"scales": []},
        {"window": 6},
        {"mains": "europe"},
        {"mains": -50},
        {"min_spikes": 1},
        {"max_spikes": 2},
        {"fit_duration": 0},
    ],
    ids=str,
)
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        MatchingSorter(**bad).fit(simulate(duration=0.2)[0])


def test_too_short_or_too_slow_a_recording_is_refused():
    with pytest.raises(ValueError, match="too short"):
        MatchingSorter().fit(simulate(duration=0.02)[0])
    with pytest.raises(ValueError, match="too low"):
        MatchingSorter().fit(simulate(sfreq=1000)[0])


def test_outside_ground_truth(data_dir):
    scores = []
    for path in sorted((data_dir / "sorting_ground_truth").glob("*.npz")):
        with np.load(path) as file:
            sfreq, x = float(file["sfreq"]), file["counts"] * file["volts_per_count"]
            truth = Spikes(file["samples"], units=file["units"], sfreq=sfreq)
        scores.append(sorting_accuracy(truth, MatchingSorter(sfreq=sfreq).fit_transform(x)))
    assert len(scores) == 3
    assert min(scores) > 0.85


def test_outside_waveforms(data_dir):
    folder = data_dir / "spike_waveforms"
    waves = loadmat(folder / "GTthrAmpAligned4.mat")["GTthrAmpAligned"]
    labels = loadmat(folder / "GTlabels4.mat")["GTlabels"][0]
    truth = simulate(duration=6, sfreq=24_000, n_units=2)[1]
    x = simulate(duration=6, sfreq=24_000, n_units=0, noise="coloured")[0].get_data()[0] / 5e-6
    for unit in (0, 1):
        wave = waves[labels == unit + 1].mean(axis=0) * tukey(32, 0.3) / 7
        train = np.bincount(truth.samples[truth.units == unit], minlength=len(x))
        x += np.convolve(train, wave)[wave.argmax() :][: len(x)]
    assert sorting_accuracy(truth, MatchingSorter(sfreq=24_000).fit_transform(x)) > 0.95


def test_cockroach_rate_rises_with_touch_and_hum_is_no_unit(data_dir):
    raw = engkit.read(next((data_dir / "cockroach_touch").glob("*.wav")))
    spikes = engkit.recipe("spikes").fit_transform(raw)
    assert (unit_quality(spikes)["amplitude"] < 0).all()  # the hum's pulses are positive
    assert np.sum(spikes.times < 6) < 6  # nothing touches the leg yet
    counts = []
    for label in "123":
        onsets = raw.annotations.onset[raw.annotations.description == label]
        counts.append(np.diff(np.searchsorted(spikes.times, [onsets, onsets + 1]), axis=0).mean())
    assert 0 < counts[0] < counts[1] < counts[2]


def test_a_background_that_comes_in_bursts():
    raw, truth = simulate(duration=9, n_units=2, snr=[80, 130])
    swell = 10 * np.clip(3 * np.sin(2 * np.pi * raw.times / 3), 0, 1)
    noise = simulate(duration=9, n_units=0, noise="coloured", random_state=1)[0].get_data()
    found = MatchingSorter().fit_transform(changed(raw, raw.get_data() + swell * noise))
    assert sorting_accuracy(truth, found) > 0.9
    assert not len(MatchingSorter().fit_transform(changed(raw, (1 + swell) * noise)).unit_ids)


def sorted_usual(**changes):
    raw, truth = simulate(**{"duration": 20, "n_units": 4, "snr": (5, 12), "rate": 20, **changes})
    model = MatchingSorter()
    spikes = model.fit_transform(raw)
    assert spikes.unit_ids.tolist() == list(range(model.n_units_))
    return model.n_units_, sorting_accuracy(truth, spikes)


@pytest.mark.parametrize("seed", [2, 5, 8])
def test_a_spike_too_narrow_for_the_rate_is_one_unit(seed):
    count, accuracy = sorted_usual(sfreq=10_000, random_state=seed)
    assert count == 4
    assert accuracy > 0.93


@pytest.mark.parametrize(
    "condition",
    [
        {"noise": "distant", "polarity": "positive", "random_state": 8},
        {"sfreq": 10_000, "random_state": 7},
    ],
    ids=str,
)
def test_a_unit_near_the_threshold_is_not_taken_for_background(condition):
    count, accuracy = sorted_usual(**condition)
    assert count == 4
    assert accuracy > 0.88


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_units_with_no_dip_between_them_are_parted_by_their_intervals(seed):
    _, accuracy = sorted_usual(n_units=2, shapes=[0, 0], snr=[8, 9.1], rate=30, random_state=seed)
    assert accuracy > 0.7


def pulses_in_noise(rate, sizes, seed):
    """Return 20 s at 20 kHz with pulses at random times, and so with no refractory period."""
    rng = np.random.default_rng(seed)
    train = np.zeros(400_000)
    train[rng.integers(len(train), size=20 * rate)] = sizes(rng, 20 * rate)
    pulse = -np.exp(-0.5 * (np.arange(-15, 16) / 3) ** 2)
    return np.convolve(train, pulse, "same") + rng.standard_normal(len(train))


def test_a_unit_of_varying_size_with_short_intervals_stays_whole():
    x = pulses_in_noise(40, lambda rng, count: rng.normal(8, 0.8, count), 0)
    units = MatchingSorter(sfreq=20_000).fit_transform(x).units
    assert np.bincount(units[units >= 0]).max() > 0.9 * 800


def test_a_crowd_of_fibres_is_no_unit():
    x = pulses_in_noise(200, lambda rng, count: rng.normal(3.5, 0.5, count), 2)
    spikes = MatchingSorter(sfreq=20_000).fit_transform(x)
    assert len(spikes) > 2000
    assert not len(spikes.unit_ids)
