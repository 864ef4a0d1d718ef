from dataclasses import replace

import mne
import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline

import engkit
from engkit.containers import lazy_raw
from engkit.metrics import match_spikes, sorting_accuracy
from engkit.simulation import simulate_spikes
from engkit.testing._examples import require_same
from engkit_plugins.spikes import (
    KMeansSorter,
    LengthEstimator,
    SpikePCA,
    SpikeWavelets,
    TemplateSorter,
    ThresholdDetector,
    WaveletDetector,
    count_units,
    firing_rates,
    pair_units,
)


def simulate(duration=2, seed=0, **options):
    options = {"snr": [22, 15, 10], "shapes": [0, 1, 3], "rate": 25, "sfreq": 24_000, **options}
    return simulate_spikes(duration, random_state=seed, **options)


def streamed(model, raw, pieces, **options):
    stream = engkit.Stream(model, **options)
    return [*map(stream.push, np.array_split(raw.get_data(), pieces, axis=1)), stream.flush()]


def test_spike_wavelets_are_the_detectors_own():
    raw, _ = simulate()
    spikes = WaveletDetector().fit_transform(raw)
    stage = SpikeWavelets().fit(spikes)
    assert np.array_equal(
        stage.transform(replace(spikes, waveforms=0 * spikes.waveforms)), spikes.features
    )
    from_array = SpikeWavelets(sfreq=24_000).fit_transform(spikes.waveforms)
    require_same(from_array[1:-1], spikes.features[1:-1], "differs")
    with pytest.raises(ValueError, match="sfreq"):
        SpikeWavelets().fit(spikes.waveforms)
    other = WaveletDetector("db2", scales=[4, 8]).fit_transform(raw)
    assert stage.fit(other).get_feature_names_out()[0] == "db2_real_scale2_lag-12"
    with pytest.raises(ValueError, match="does not carry"):
        stage.transform(ThresholdDetector().fit_transform(raw))


def test_spike_pca_is_pca():
    spikes = ThresholdDetector().fit_transform(simulate()[0])
    expected = PCA(3, svd_solver="full").fit_transform(spikes.waveforms)
    require_same(SpikePCA().fit_transform(spikes), expected, "differs")


def test_a_stock_clusterer_ends_a_pipeline_offline_and_live():
    raw, truth = simulate(hum=5)
    steps = engkit.make("mains_notch"), WaveletDetector(), SpikeWavelets()
    model = make_pipeline(*steps, KMeans(3, n_init=5, random_state=0)).fit(raw)
    true, found = match_spikes(truth, model[:2].transform(raw))
    assert adjusted_rand_score(truth.units[true], model.predict(raw)[found]) > 0.9
    assert np.array_equal(np.concatenate(streamed(model, raw, 150)), model.predict(raw))


@pytest.mark.parametrize(
    "sorter", [KMeansSorter(n_clusters=3), KMeansSorter(SpikePCA(), 3), TemplateSorter(3)]
)
def test_each_classifier_sorts_held_out_spikes(sorter):
    raw, truth = simulate(seed=1)
    model = make_pipeline(WaveletDetector(), sorter).fit(simulate()[0])
    assert sorting_accuracy(truth, model.transform(raw)) > 0.85


def test_templates_from_given_units_and_empty_clusters():
    waveforms = np.repeat([[0, 1.0, 0], [0, 3.0, 0]], 4, axis=0)
    spikes = engkit.Spikes(np.arange(8), units=[7] * 4 + [5] * 4, waveforms=waveforms, sfreq=2000)
    for sorter in (TemplateSorter(), KMeansSorter(SpikePCA(), n_init=2)):
        assert sorter.fit_transform(spikes).units.tolist() == [1] * 4 + [0] * 4
        assert sorter.fit_transform(spikes[:1]).units.tolist() == [0]
    with pytest.raises(ValueError, match="channels"):
        sorter.transform(replace(spikes, ch_names=["other"]))
    with pytest.raises(ValueError, match="sampling rate"):
        sorter.transform(replace(spikes, sfreq=4000))


@pytest.mark.parametrize("sfreq", [10_000, 48_000])
def test_the_recipe_sorts_each_channel_by_itself_offline_and_live(sfreq):
    raw, _ = simulate(1, sfreq=sfreq, n_channels=2, hum=10)
    model = engkit.recipe("spikes-paper")
    spikes = model.fit_transform(raw)
    assert spikes.unit_ids.tolist() == list(range(20))
    assert np.array_equal(spikes.units // 10, spikes.channels)
    require_same(engkit.Spikes.concatenate(streamed(model, raw, 70)), spikes, "differs")
    alone = engkit.recipe("spikes-paper").fit_transform(raw.copy().pick("ch1"))
    assert np.array_equal(alone.units + 10, spikes.units[spikes.channels == 1])


def test_a_long_recording_is_sorted_from_a_sample(monkeypatch):
    raw, _ = simulate(n_channels=2)
    data = raw.get_data()
    monkeypatch.setattr("engkit_plugins.spikes._sorters._FIT_SPIKES", 100)
    model = make_pipeline(WaveletDetector(), KMeansSorter(n_clusters=3, n_init=5))
    expected = model.fit_transform(raw)
    assert sum(counts.sum() for counts in model[-1].counts_) <= 100
    for module in ("containers._signal", "base._detector", "containers._snippets"):
        monkeypatch.setattr(f"engkit.{module}.CHUNK_VALUES", 20_000)
    monkeypatch.setattr("engkit.base._detector._FEATURES_ON_DISK", 0)
    lazy = lazy_raw(lambda rows, a, b: data[rows, a:b], raw.info, raw.n_times)
    require_same(model.fit_transform(lazy), expected, "differs")


def test_tracking_follows_drift_for_any_chunking():
    raw, truth = simulate(8, n_units=2, snr=[40, 25], shapes=[0, 0], drift=-0.6)
    model = make_pipeline(WaveletDetector(), KMeansSorter(n_clusters=2, n_init=5, memory=20))
    model.fit(raw.copy().crop(0, 1))
    tracked, again = (
        engkit.Spikes.concatenate(streamed(model, raw, n, track=True)) for n in (3, 50)
    )
    require_same(tracked, again, "differs")
    assert (
        sorting_accuracy(truth, tracked) > 0.9 > 0.7 > sorting_accuracy(truth, model.transform(raw))
    )
    spikes = model[0].transform(raw)
    late, true = spikes[spikes.times > 7], truth[truth.times > 7]
    assert sorting_accuracy(true, model[-1].transform(late)) < 0.5
    assert sorting_accuracy(true, model[-1].partial_fit(spikes).transform(late)) > 0.8


def test_pair_units():
    model = make_pipeline(WaveletDetector(), KMeansSorter(n_clusters=3, n_init=5))
    first = model.fit_transform(simulate()[0])
    second = model.fit_transform(simulate(seed=1, snr=[21, 15, 30], shapes=[0, 1, 2])[0])
    renamed = replace(second, units=second.units + 10)
    pairs = pair_units(first, renamed)
    assert pairs[["first", "second"]].to_numpy().tolist() == [[0, 11], [1, 12]]
    assert pair_units(first, second[:0]).empty
    assert pair_units(first, replace(first, ch_names=["other"])).empty


def test_count_units():
    spikes = engkit.Spikes([0, 4, 9, 10, 14, 5], channels=[0] * 5 + [2], sfreq=10_000)
    assert count_units(spikes).tolist() == [3, 0, 1]


@pytest.mark.parametrize("level", [0, 1e-3, None])
def test_no_spikes_pass_through_every_later_stage(level):
    t = np.arange(40_000) / 20_000
    x = 1e-5 * np.random.default_rng(0).standard_normal(len(t)) if level is None else 0 * t + level
    info = mne.create_info(["nerve", "length"], 20_000, ["seeg", "misc"])
    raw, model = mne.io.RawArray([x, t], info, verbose=False), engkit.recipe("spikes-paper")
    if level is None:
        spikes = model.fit_transform(raw)
    else:
        with pytest.warns(UserWarning, match="flat"):
            spikes = model.fit_transform(raw)
    assert len(spikes) == sum(map(len, streamed(model, raw, 3))) == 0
    for stage in (SpikeWavelets(), SpikePCA()):
        assert stage.fit_transform(spikes).shape == (0, len(stage.get_feature_names_out()))
    assert len(TemplateSorter().fit_transform(spikes)) == len(
        model[-1].partial_fit(spikes).units_[0]
    )
    assert firing_rates(spikes).values.shape == (17, 0)
    assert count_units(spikes).tolist() == [0]
    with pytest.warns(UserWarning, match="no spikes"):
        assert LengthEstimator().fit(spikes).predict(spikes) == pytest.approx(1, abs=1e-3)
