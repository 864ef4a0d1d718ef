from itertools import pairwise

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

import engkit
from engkit.metrics import detection_accuracy
from engkit.simulation import simulate_spikes
from engkit.testing import checks_for
from engkit.testing._examples import require_same
from engkit_plugins.spikes import ThresholdDetector, WaveletDetector, count_units

both = pytest.mark.parametrize("detector", [WaveletDetector, ThresholdDetector])


def separate(snr, **options):
    """Five shapes of either sign, 4 ms apart."""
    trains = [np.arange(0.004 * (unit + 1), 0.49, 0.02003) for unit in range(5)]
    return simulate_spikes(0.5, trains=trains, snr=snr, polarity="mixed", random_state=0, **options)


@both
@pytest.mark.parametrize("sfreq", [10_000, 24_000, 48_000])
@pytest.mark.parametrize("snr", [20, 300])
def test_one_spike_gives_one_detection_at_its_largest_peak(detector, sfreq, snr):
    raw, truth = separate(snr, sfreq=sfreq)
    spikes = detector().fit_transform(raw)
    assert detection_accuracy(truth, spikes, 0.0003) == 1
    assert np.mean(np.abs(spikes.waveforms).argmax(axis=1) == spikes.peak_index) > 0.95


@pytest.mark.parametrize("family", pywt.families())
def test_every_family_of_wavelets(family):
    name = {"cmor": "cmor1.5-1.0", "shan": "shan1.5-1.0", "fbsp": "fbsp2-1.0-0.5"}.get(family)
    raw, truth = separate(40, width=0.0006)
    detector = WaveletDetector(name or pywt.wavelist(family)[:2][-1], scales=range(2, 15, 2))
    assert detection_accuracy(truth, detector.fit_transform(raw)) > 0.9


@both
def test_noise_gives_none(detector):
    raw, _ = simulate_spikes(2, n_units=0, noise="coloured", random_state=0)
    assert len(detector().fit_transform(raw)) == 0


def test_the_noise_level_is_robust_and_that_of_one_part():
    for n_units in (0, 1):
        raw, _ = simulate_spikes(2, n_units=n_units, snr=50, rate=10, random_state=0)
        detector = WaveletDetector().fit(raw)
        expected = raw.get_data().std() if n_units == 0 else 5e-6
        expected *= np.sqrt(np.square(detector.kernels_).sum(axis=(0, 2)) / 2)
        assert detector.noise_[0] == pytest.approx(expected, rel=0.05)


@both
def test_edges_offsets_and_no_noise(detector):
    t, at = np.arange(20_000), [3, 5000, 5030, 8190, 16_379, 19_996]
    x = -sum(np.exp(-(((t - peak) / 2) ** 2)) for peak in at)
    noise = 0.01 * np.random.default_rng(0).standard_normal(len(t))
    for signal in (x, x + noise, x + noise + 1e6):
        assert detector(sfreq=48_000).fit_transform(signal).samples.tolist() == at


def test_dead_time_and_lobes():
    x = 0.01 * np.random.default_rng(0).standard_normal(2000)
    x[[500, 507, 1000, 1008, 1500, 1530]] = [1, 0.9, 0.9, 1, 1, -0.9]
    plain = ThresholdDetector(spike_width=0, sfreq=48_000)
    assert plain.fit_transform(x).samples.tolist() == [500, 1000, 1008, 1500, 1530]
    assert count_units(plain.transform(x)).tolist() == [2]
    assert plain.set_params(polarity="negative").fit_transform(x).samples.tolist() == [1530]
    assert ThresholdDetector(sfreq=48_000).fit_transform(x).samples.tolist() == [500, 1008, 1500]


def test_wavelets_beat_the_threshold_on_narrow_spikes():
    raw, truth = simulate_spikes(
        2, n_units=5, rate=20, snr=4, width=0.00035, noise="coloured", random_state=0
    )
    levels = np.arange(3, 6, 0.25)
    wavelet, plain = (
        max(detection_accuracy(truth, kind(threshold=t).fit_transform(raw)) for t in levels)
        for kind in (WaveletDetector, ThresholdDetector)
    )
    assert wavelet > plain + 0.1


CROWDED = simulate_spikes(0.2, n_units=10, snr=(4, 40), rate=150, n_channels=2, random_state=0)[0]


@both
@given(st.lists(st.integers(0, CROWDED.n_times), max_size=40))
def test_no_spike_is_lost_or_doubled_at_an_edge(detector, cuts):
    fitted, data = detector().fit(CROWDED), CROWDED.get_data()
    stream, offline = engkit.Stream(fitted), fitted.transform(CROWDED)
    parts = [stream.push(data[:, a:b]) for a, b in pairwise([0, *sorted(cuts), None])]
    joined = engkit.Spikes.concatenate([*parts, stream.flush()])
    require_same(joined, offline, "differs", tolerance=0)
    if offline.features is not None:
        require_same(joined.features, offline.features, "differs")


def test_channels_are_searched_apart_with_any_number_of_jobs():
    together = WaveletDetector().fit_transform(CROWDED)
    require_same(WaveletDetector(n_jobs=2).fit_transform(CROWDED), together, "differs")
    alone = WaveletDetector(picks="ch1").fit_transform(CROWDED)
    assert np.array_equal(alone.samples, together.samples[together.channels == 1])


@pytest.mark.parametrize(
    "params",
    [{"wavelet": "cgau0"}, {"scales": []}, {"scales": [0]}, {"threshold": 0}, {"dead_time": 146}],
)
def test_bad_parameters_are_named(params):
    with pytest.raises(ValueError, match=next(iter(params))):
        WaveletDetector(**params).fit(CROWDED)


@both
@pytest.mark.parametrize("params", [{"spike_width": 0, "dead_time": 0}, {"spike_width": 0.003}])
def test_other_timings_keep_the_contract(detector, params):
    checks_for(detector())["check_streaming"](detector(**params))
