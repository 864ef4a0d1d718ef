"""The sorter on what real recordings have and ideal spikes lack."""

import mne
import numpy as np
import pytest

import engkit
from engkit import Spikes
from engkit.containers import FindingWarning
from engkit.metrics import match_spikes, sorting_accuracy
from engkit.simulation import simulate_spikes, spike_shapes
from engkit_plugins.spikes import MatchingSorter
from tests.benchmarks import sorting_real as real

USUAL = {"duration": 8, "sfreq": 20_000, "n_units": 3, "snr": (15, 50), "rate": 15}


def simulate(**changes):
    return simulate_spikes(**{**USUAL, "random_state": 0, **changes})


def assert_right(truth, spikes, accuracy=0.9):
    assert len(spikes.unit_ids) == len(truth.unit_ids)
    assert sorting_accuracy(truth, spikes) > accuracy


@pytest.mark.parametrize(
    "traits",
    [
        {"variation": 0.1},
        {"adaptation": 0.35, "rate": 30},
        {"clip": 30},
        {"width": 0.002, "echo": 0.005, "rate": 8},
        {"shapes": [0, 0, 0], "snr": [60, 120, 200]},
    ],
    ids=str,
)
def test_a_fibre_is_one_unit(traits):
    raw, truth = simulate(**traits)
    assert_right(truth, MatchingSorter().fit_transform(raw))


def test_waveforms_hold_the_whole_of_a_long_spike():
    raw, _ = simulate(n_units=1, width=0.002, echo=0.006, rate=8)
    spikes = MatchingSorter().fit_transform(raw)
    wave = np.median(spikes.waveforms, axis=0)
    assert wave[spikes.peak_index + 120] / wave[spikes.peak_index] == pytest.approx(-0.7, abs=0.05)


def test_a_fibre_whose_lobes_drift_apart_is_one_unit():
    rng, (first, second) = np.random.default_rng(0), spike_shapes(20_000)[:2]
    at = np.cumsum(rng.normal(320, 15, 300)).astype(int)
    x, lags = rng.standard_normal(at[-1] + 400), np.arange(len(first)) - len(first) // 2
    for sample, gap in zip(at, np.linspace(14, 30, len(at)).astype(int), strict=True):
        x[sample + lags] += 30 * first
        x[sample - gap + lags] -= 20 * second
    assert_right(Spikes(at, units=0, sfreq=20_000), MatchingSorter(sfreq=20_000).fit_transform(x))


@pytest.mark.parametrize("seed", range(2))
def test_fibres_that_burst_in_turn_with_no_pause_are_two_units(seed):
    times = np.cumsum(0.005 + np.random.default_rng(seed).gamma(2, 0.005, (2, 1000)), axis=1)
    trains = [own[(own < 11.9) & ((own % 1 < 0.5) == turn)] for turn, own in enumerate(times)]
    raw, truth = simulate(
        duration=12, trains=trains, shapes=[0, 0], snr=[30, 18], random_state=seed
    )
    assert_right(truth, MatchingSorter().fit_transform(raw))


# In the last, no first group of events is alike enough to give a template.
@pytest.mark.parametrize(("seed", "width"), [(0, 0.003), (1, 0.003), (2, 0.003), (5, 0.002)])
def test_two_fibres_that_fire_together_are_two_units(seed, width):
    rng = np.random.default_rng(seed)
    drive = np.cumsum(rng.uniform(0.02, 0.04, 500))
    trains = [drive, drive + rng.normal(0, 0.001, 500)]
    trains = [times[rng.random(500) < 0.85] for times in trains]
    raw, truth = simulate(duration=16, trains=trains, snr=[20, 14], width=width, random_state=seed)
    assert_right(truth, MatchingSorter().fit_transform(raw))


@pytest.mark.parametrize(("trait", "text"), [("ecg", "heartbeats"), ("shocks", "stimulator")])
def test_artefacts_are_no_unit_and_the_user_is_told(trait, text):
    raw, truth = simulate(**{trait: 60})
    with pytest.warns(FindingWarning, match=text):
        assert_right(truth, MatchingSorter().fit_transform(raw))


def test_irregular_shocks_are_known_by_their_annotations():
    times = np.cumsum(np.random.default_rng(0).uniform(0.1, 0.4, 25))
    raw, truth = simulate(trains=[times, np.cumsum(np.resize([0.07, 0.031, 0.11], 90) ** 0.99)])
    driven = truth[truth.units == 0]
    kept = MatchingSorter(reject_artefacts=False)
    raw.set_annotations(mne.Annotations(times - 0.001, 0, "Stim"))
    with pytest.warns(FindingWarning, match="stimulator"):
        spikes = MatchingSorter().fit_transform(raw)
    assert spikes.units[match_spikes(driven, spikes)[1]].tolist() == [-1] * 25
    assert_right(truth, kept.fit_transform(raw))


@pytest.mark.parametrize("count", [1, 5])
@pytest.mark.parametrize("width", [0.0005, 0.004])
@pytest.mark.parametrize("others", [0, 2])
def test_spikes_too_few_for_a_unit_are_reported_unsorted(count, width, others):
    times = np.linspace(0.2, 3.8, count)
    rare, truth = simulate(duration=4, trains=[times], snr=30, width=width, polarity="positive")
    usual = simulate(duration=4, n_units=others, rate=10, random_state=1)[0]
    spikes = MatchingSorter(sfreq=20_000).fit_transform(rare.get_data() + usual.get_data())
    assert spikes.units[match_spikes(truth, spikes)[1]].tolist() == [-1] * count
    assert np.sum(spikes.units == -1) <= 2 * count + others


def test_neither_seed_nor_polarity_nor_scale_changes_the_spikes():
    x = simulate(variation=0.1, duration=4)[0].get_data()
    first = MatchingSorter(sfreq=20_000).fit_transform(x)
    second = MatchingSorter(sfreq=20_000, random_state=7).fit_transform(-1024 * x)
    np.testing.assert_array_equal(first.samples, second.samples)
    np.testing.assert_array_equal(first.units, second.units)


@pytest.mark.parametrize(
    ("name", "least"),
    [("biceps", 0.9), ("diaphragm", 0.65), ("roach_pair", 0.95), ("crab_tonic", 0.98)],
)
def test_real_recordings_offline_and_live(data_dir, name, least):
    (x, *_), sfreq, truth = real.recording(data_dir, name)
    model = MatchingSorter(sfreq=sfreq)
    spikes = model.fit_transform(x)
    assert real.accuracies(truth, spikes).mean() >= least
    assert name != "crab_tonic" or model.n_units_ == 1
    start, stream = x[None, : round(2 * sfreq)], engkit.Stream(model)
    parts = [stream.push(chunk) for chunk in np.array_split(start, 47, axis=1)]
    live, offline = Spikes.concatenate([*parts, stream.flush()]), model.transform(start)
    np.testing.assert_array_equal([live.samples, live.units], [offline.samples, offline.units])


def test_real_evoked_potentials_are_no_unit(data_dir):
    raw = engkit.read(data_dir / "evoked" / "vagus_train.smr")
    shocks = np.r_[5.018 + np.arange(11) / 2, 13.931 + np.arange(11) / 2]
    with pytest.warns(FindingWarning, match="stimulator"):
        spikes = MatchingSorter().fit_transform(raw)
    lags = spikes.times - shocks[np.maximum(shocks.searchsorted(spikes.times) - 1, 0)]
    evoked = (lags > 0) & (lags < 0.08)
    assert max(evoked[spikes.units == unit].mean() for unit in spikes.unit_ids) < 0.6
