"""Bad sorts are exposed without their truth, and sound ones pass."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import BaseEstimator

from engkit import Spikes
from engkit.metrics import (
    correlogram,
    locked_units,
    sorting_accuracy,
    sorting_agreement,
    sorting_quality,
    spike_scorer,
    unexplained_peaks,
    unit_quality,
    unit_stability,
)
from engkit.metrics._artefacts import mains_locking
from engkit.simulation import simulate_spikes

SFREQ = 10_000


def sort_of(*trains, channels=None, **options):
    sizes = [len(train) for train in trains]
    return Spikes(
        np.rint(np.concatenate(trains) * SFREQ),
        sfreq=SFREQ,
        units=np.repeat(np.arange(len(trains)), sizes),
        channels=np.repeat(channels or [0] * len(trains), sizes),
        **options,
    )


def irregular(seed, n=300, rate=15):
    return 0.1 + np.cumsum(0.003 + np.random.default_rng(seed).exponential(1 / rate, n))


def tonic(seed, n, interval, cv):
    return 0.1 + np.cumsum(np.random.default_rng(seed).normal(interval, cv * interval, n))


@pytest.fixture(scope="module")
def truth():
    raw, spikes = simulate_spikes(6, sfreq=20_000, snr=[16, 12, 8], rate=20, random_state=0)
    return replace(spikes, recording=raw)


trains = st.lists(st.integers(0, 60), max_size=20)


@given(trains, trains, st.integers(0, 30))
def test_correlogram_counts_every_pair(a, b, reach):
    lags = [y - x for x in a for y in b]
    assert correlogram(a, b, reach).tolist() == [lags.count(k) for k in range(-reach, reach + 1)]


def test_surplus_units_count_and_marks_may_lag():
    a, b = irregular(0), irregular(1)
    true, found = sort_of(a), sort_of(a + 0.003, b, b + 0.01)
    assert sorting_accuracy(true, found) < 0.05
    assert sorting_accuracy(true, found, max_lag=0.004) == 1
    assert sorting_agreement(true, found, max_lag=0.004) == pytest.approx(1 / 3)
    assert sorting_agreement(found, true, max_lag=0.004) == pytest.approx(1 / 3)
    assert sorting_agreement(true, true[:0]) == 0


def test_an_echo_and_a_fibre_on_two_channels():
    a, b = irregular(0), irregular(1)
    spikes = sort_of(a, a[::2] + 0.005, b, b + 0.0235, channels=[0, 0, 0, 1])
    table = unit_quality(spikes)
    assert table["flags"].tolist() == ["", "echo", "", ""]
    assert table["echo_of"].tolist() == [-1, 0, -1, -1]
    assert table["same_as"].tolist() == [-1, -1, 3, 2]
    lags = locked_units(spikes).set_index(["unit", "other"])["lag"]
    assert lags[2, 3] == pytest.approx(0.0235, abs=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_units_that_burst_together_are_not_locked(seed):
    rng, bursts = np.random.default_rng(seed), np.arange(1, 100)[:, None]
    a, b = (np.ravel(bursts + rng.uniform(0, 0.03, (99, 6))) for _ in range(2))
    loose = a + rng.normal(0, 0.002, len(a))
    assert locked_units(sort_of(a, b, loose, channels=[0, 1, 2])).empty


def test_a_steady_fibre_in_two_units_is_flagged_and_two_fibres_are_not():
    train, half = tonic(0, 400, 0.05, 0.1), np.random.default_rng(0).random(400) < 0.3
    table = unit_quality(sort_of(train[~half], train[half], tonic(1, 300, 0.07, 0.1)))
    assert table["split_from"].tolist() == [-1, 0, -1]
    phase = train % 1.0  # a rhythm of three phases, as of a crab's stomach
    table = unit_quality(sort_of(*(train[phase // 0.34 == k] for k in range(3))))
    assert table["flags"].tolist() == ["", "", ""]


@pytest.mark.parametrize("mains", [49.9, 50, 60.1, 120])
def test_hum_is_flagged(mains):
    cycles = np.flatnonzero(np.random.default_rng(0).random(1000) < 0.2)
    steady = [tonic(0, 500, 0.02, 0.03), tonic(1, 100, 0.2, 0.01)]
    table = unit_quality(sort_of(cycles / mains, irregular(0), *steady))
    assert table["flags"].tolist() == ["mains", "", "", ""]


def test_a_stimulators_artefact_is_flagged_and_a_loose_answer_is_not(make_raw):
    shocks = irregular(0, 40, rate=4)
    raw = make_raw(np.zeros(20 * SFREQ), SFREQ, [(at, 0, "shock") for at in shocks])
    answer = shocks + np.random.default_rng(0).normal(0.05, 0.005, 40)
    table = unit_quality(sort_of(shocks + 0.001, answer, np.arange(1, 30) / 2.3, recording=raw))
    assert table["flags"].tolist() == ["stimulus", "", "stimulus"]
    assert table["locked_to"].tolist() == ["the events 'shock'", "", "a clock of 2.3 Hz"]
    marks = sort_of(shocks, recording=raw, ch_names=raw.ch_names)
    raw.set_annotations(marks.to_annotations())
    assert unit_quality(marks)["flags"][0] == ""


@pytest.mark.parametrize("lead", [False, True])
def test_the_heart_is_flagged_and_a_tonic_fibre_is_not(make_raw, lead):
    beats, fibre = tonic(0, 50, 0.17, 0.03), tonic(1, 50, 0.18, 0.03)
    t = np.arange(10 * SFREQ) / SFREQ

    def waves(times, width):
        u = (t - times[np.searchsorted((times[1:] + times[:-1]) / 2, t)]) / width
        return (1 - u**2) * np.exp(-(u**2) / 2)

    # After a high-pass a heartbeat is as brief as a spike, and only the lead gives it away.
    nerve = waves(beats, 0.0005 if lead else 0.004) + waves(fibre, 0.0007)
    nerve += 0.05 * np.random.default_rng(0).standard_normal(len(t))
    data, names = [nerve, -waves(beats, 0.004)][: 1 + lead], ["ch0", "ECG II"][: 1 + lead]
    raw = make_raw(data, SFREQ, names=names)
    assert unit_quality(sort_of(beats, fibre, recording=raw))["flags"].tolist() == ["ecg", ""]
    if lead:  # a baroreceptor follows the pulse, which comes later
        assert unit_quality(sort_of(beats + 0.05, recording=raw))["flags"][0] == ""


def test_unexplained_peaks_are_those_of_the_missing_unit(truth):
    assert unexplained_peaks(truth)["share"][0] < 0.02
    assert unexplained_peaks(replace(truth, units=-1))["share"][0] == 1
    without = unexplained_peaks(truth[truth.units != 0])
    assert without["unexplained"][0] >= 0.9 * np.sum(truth.units == 0)
    assert without["share"][0] < 0.7


def test_noise_hum_flat_and_bad_time_have_no_large_peak(make_raw):
    data = np.random.default_rng(0).standard_normal((3, 3 * SFREQ))
    data[0, 100:5000:371], data[1, ::200], data[2] = 50, 40, 7
    raw = make_raw(data, SFREQ, [(0, 0.6, "BAD_touch")])
    nothing = Spikes(np.empty(0, int), sfreq=SFREQ, ch_names=raw.ch_names, recording=raw)
    assert unexplained_peaks(nothing)["peaks"].tolist() == [0, 0, 0]
    assert sorting_quality(nothing) == 0
    raw.set_annotations(None)
    assert unexplained_peaks(nothing)["peaks"][0] > 10
    raw.info["bads"] = ["n0"]
    assert unexplained_peaks(nothing)["peaks"][0] == 0


def test_no_way_of_spoiling_a_sort_raises_its_quality(truth):
    rng, units = np.random.default_rng(0), truth.units
    plain = {"sfreq": truth.sfreq, "recording": truth.recording}
    tail = truth.samples[(units == 0) & (truth.samples < 100_000)] + 60
    noise = rng.integers(0, 100_000, 400)
    spoilt = [
        replace(truth, units=0),
        replace(truth, units=np.minimum(units, 1)),
        replace(truth, units=2 * units + rng.integers(0, 2, len(units))),
        replace(truth, units=rng.permutation(units)),
        truth[units == 0],
        truth[::2],
        *(
            Spikes([*truth.samples, *extra], units=[*units, *[9] * len(extra)], **plain)
            for extra in (tail, noise)
        ),
    ]
    assert max(map(sorting_quality, spoilt)) < 0.9 * sorting_quality(truth)
    assert sorting_quality(truth[:0]) == sorting_quality(replace(truth, units=-1)) == 0


class Oracle(BaseEstimator):
    """Gives the true spikes, but cuts unit 2 in four at random."""

    def __init__(self, truth=None, random_state=0):
        self.truth, self.random_state = truth, random_state

    def fit(self, X, y=None):
        self.seed_ = [self.random_state, X[0].first_samp, len(X)]
        return self

    def transform(self, raw):
        truth = self.truth()
        own = truth[(truth.samples >= raw.first_samp) & (truth.samples <= raw.last_samp)]
        parts = np.random.default_rng(self.seed_).integers(0, 4, len(own)) * (own.units == 2)
        samples = own.samples - raw.first_samp
        return Spikes(samples, sfreq=own.sfreq, units=own.units + parts, recording=raw)


@pytest.mark.parametrize("across", ["halves", "seeds"])
def test_only_the_units_that_come_back_are_stable(truth, across):
    model = Oracle(lambda: truth).fit([truth.recording])
    stability = unit_stability(model, truth.recording, across)["stability"]
    assert stability[:2].tolist() == [1, 1]
    assert len(stability) == 6 and stability[2:].max() < 0.4


def test_the_scorer_needs_no_truth(truth):
    raw = truth.recording
    model = Oracle(lambda: truth).fit([raw])
    assert spike_scorer(metric="quality")(model, [raw]) == sorting_quality(model.transform(raw))
    assert spike_scorer(truth, "agreement")(model, raw) < 0.45 < spike_scorer(truth)(model, raw)


def test_the_crabs_tail_is_exposed(data_dir):
    stored = np.load(data_dir / "real_spikes" / "crab_tonic.npz")
    raw = mne.io.RawArray(stored["signal"], mne.create_info(1, SFREQ, "seeg"), verbose=False)
    table = np.loadtxt(data_dir / "real_spikes" / "crab_tonic_truth.csv", delimiter=",", skiprows=1)
    times, given = table[:-1, 0] / SFREQ, {"recording": raw, "ch_names": raw.ch_names}
    sound, tailed = sort_of(times, **given), sort_of(times, times + 0.0049, **given)
    assert unit_quality(sound)["flags"].tolist() == [""]
    assert unit_quality(tailed)["flags"].tolist() == ["", "echo"]
    assert sorting_quality(tailed) < 0.6 * sorting_quality(sound)


def test_a_few_spikes_are_not_in_phase_with_the_mains_by_chance():
    trains = [irregular(seed, 16, rate=3) for seed in range(150)]
    assert max(map(mains_locking, trains)) == 0
