"""What cuts a recording, and that memory, disk and a stream agree about it."""

import warnings

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.pipeline import make_pipeline

import engkit
from engkit import Stream, make
from engkit.base import ChannelStage, Overlap, Reach, _detector
from engkit.containers import Estimates, FindingWarning, _signal, lazy_raw, unwrap
from engkit.metrics import source_stretches, stimulus_snr
from engkit.testing._spike_examples import example_spikes
from engkit.testing._stretch_checks import usable_part

RATE = 10_000.0
quiet = pytest.mark.filterwarnings("ignore::engkit.containers.FindingWarning")


def noise(n_times=8000, rows=2, seed=0):
    return 1e-3 + 1e-5 * np.random.default_rng(seed).standard_normal((rows, n_times))


def as_raw(data, rate=RATE, **marks):
    info = mne.create_info([f"n{row}" for row in range(len(data))], rate, "seeg")
    raw = mne.io.RawArray(data, info, verbose=False)
    for label, (start, stop) in marks.items():
        raw.annotations.append(start / rate, (stop - start) / rate, label)
    return raw


def stretches(data, rate=RATE, **marks):
    return unwrap(as_raw(data, rate, **marks))[0].good_stretches()


def on_disk(raw, reads=None):
    data = raw.get_data()

    def source(rows, start, stop):
        if reads is not None:
            reads.append(stop - start)
        return data[rows, start:stop]

    return lazy_raw(source, raw.info, raw.n_times).set_annotations(raw.annotations)


@pytest.fixture
def small_chunks(monkeypatch):
    for module in (_signal, _detector):
        monkeypatch.setattr(module, "CHUNK_VALUES", 3000)


@pytest.mark.parametrize("label", ["BAD_x", "badsignal", "Bad-move"])
def test_bad_time_is_what_mne_omits(label):
    raw = as_raw(noise(), **{label: (100, 300)})
    assert unwrap(raw)[0].good_stretches() == [(0, 100), (300, 8000)]
    assert raw.get_data(reject_by_annotation="omit", verbose=False).shape[1] == 7800


@pytest.mark.parametrize("value", [0.0, 5e-3, np.nan, np.inf])
@pytest.mark.parametrize("span", [(3000, 3150), (0, 500), (7000, 8000)])
def test_a_dropout_a_rail_and_nan_cut_to_the_sample(value, span):
    data = noise()
    data[1, slice(*span)] = value
    assert stretches(data) == [s for s in [(0, span[0]), (span[1], 8000)] if s[1] > s[0]]


def test_a_repeated_sample_is_kept_and_a_burst_of_dropouts_is_found():
    data = noise()
    data[:, 3000:3200] = data[:, 2999:3000]
    data[:, 3210:3400] = 0
    assert stretches(data) == [(0, 3000), (3200, 3210), (3400, 8000)]


def sound_signals():
    rng, t = np.random.default_rng(0), np.arange(30_000)
    clipped, blanked = noise(30_000, 1), noise(30_000, 1)
    clipped[0, 500:520] = 5e-3
    blanked[0, t % 200 < 100] = 0
    spikes = np.convolve(rng.random(30_000) < 0.004, np.diff(np.hanning(30)), "same")
    yield from (clipped[0], blanked[0], spikes, 0.0 * t, np.clip(t % 5000, 1000, 2000))
    yield from (np.rint(sigma * rng.standard_normal(30_000)) for sigma in (0.15, 0.2, 0.33, 1))


@pytest.mark.parametrize("rate", [200.0, RATE])
@pytest.mark.parametrize("index", range(9))
def test_sound_signals_are_not_cut(index, rate):
    if rate == RATE or index > 2:
        assert stretches(list(sound_signals())[index][None], rate) == [(0, 30_000)]


def test_clean_real_recordings_are_not_cut(data_dir):
    myo = sorted((data_dir / "myo_gestures").glob("*/*.txt"))
    raws = [as_raw(np.loadtxt(path, delimiter=",")[:, :8].T, 200.0) for path in myo]
    for path in (data_dir / "real_spikes").glob("*.npz"):
        with np.load(path) as file:
            raws.append(as_raw(file["signal"].astype(float), float(file["sfreq"])))
    raws += engkit.read_all(data_dir / "rat_cuff" / "data.mat")
    assert len(myo) > 8
    assert all(s.good_stretches() == [(0, s.n_times)] for s in unwrap(raws))


def test_the_user_is_told_once_and_only_of_what_they_did_not_mark():
    data = noise()
    data[1, 3000:3500] = 0
    model = make_pipeline(make("band_pass"), make("threshold_detector")).fit(as_raw(noise()))
    model.transform(as_raw(data, BAD_link=(2990, 3600)))
    with pytest.warns(FindingWarning) as seen:
        model.transform(as_raw(data))
    (found,) = (warning.message.finding for warning in seen)
    assert (found.kind, found.channel, found.start, found.size) == ("dropout", "n1", 0.3, 0.05)


def test_filters_at_joins_give_what_they_give_apart():
    parts = [as_raw(noise(3001 + seed, seed=seed) + seed) for seed in range(3)]
    model = make_pipeline(make("mains_notch", freq=50), make("band_pass")).fit(parts)
    joined = model.transform(mne.concatenate_raws([part.copy() for part in parts], verbose=False))
    apart = np.hstack([part.get_data() for part in model.transform(parts)])
    np.testing.assert_array_equal(joined.get_data(), apart)


@pytest.mark.parametrize("rate", [5000.0, 3000.0, 7777.7])
def test_a_join_stays_sharp_at_another_rate(rate):
    parts = [as_raw(noise(3001 + seed, seed=seed) + seed) for seed in range(4)]
    joined = mne.concatenate_raws(parts, verbose=False)
    out = make_pipeline(make("resample", rate=rate), make("band_pass", high=1200)).fit_transform(
        joined
    )
    assert np.abs(out.get_data()).max() < 1e-4


def test_flat_stretches_that_a_stage_makes_are_no_dropouts():
    data = noise()
    data[:, 4000] = 1.0
    blanked = make("blank_artefacts", after=0.05).fit_transform(as_raw(data))
    assert unwrap(blanked)[0].good_stretches() == [(0, 8000)]
    blanked[0, 6000:6500] = 0
    assert unwrap(blanked)[0].good_stretches() == [(0, 6000), (6500, 8000)]


def test_a_dead_contact_costs_a_second_at_most_and_no_noise_level():
    data = noise(60_000, 3)
    data[0] = 0
    data[1, 20_000:] = 5e-3
    assert stretches(data) == [(0, 20_000), (30_000, 60_000)]
    model = make_pipeline(make("band_pass"), make("threshold_detector", threshold=6))
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        assert not len(model.fit_transform(as_raw(data)))
        assert not model[0].transform(as_raw(data)).get_data()[:2, 20_000:].any()
    assert {"dropout", "flat"} <= {
        w.message.finding.kind for w in seen if w.category is FindingWarning
    }
    assert model[1].noise_[1] == pytest.approx(model[1].noise_[2], rel=0.1)
    data[2, 40_000:55_000] = 0
    assert stretches(data) == [(0, 20_000), (30_000, 40_000), (55_000, 60_000)]


@quiet
@pytest.mark.parametrize("lost", [np.nan, 0.0])
def test_lost_packets_do_not_cost_a_dead_contact_another_second(lost):
    data, starts = noise(40_000), range(20_000, 40_000, 5000)
    data[0, 5000:] = 5e-3
    for start in starts:
        data[:, start : start + 200] = lost
    assert sum(b - a for a, b in stretches(data)) == pytest.approx(30_000 - 4 * 200, abs=8)
    stage = make("iir_filter").fit(as_raw(noise()))
    stream = Stream(stage)
    live = np.hstack([stream.push(chunk) for chunk in np.split(data, 200, axis=1)])
    np.testing.assert_array_equal(
        live, usable_part(stage.transform(as_raw(data)))[:, : live.shape[1]]
    )


@pytest.mark.parametrize("name", ["band_pass", "wavelet_denoise", "blank_artefacts", "rereference"])
def test_a_channel_marked_bad_after_fit_is_left_alone(name):
    data = noise(rows=3)
    stage, expected = make(name).fit(as_raw(data)), make(name).fit_transform(as_raw(data[1:]))
    data[0, 100:] = np.nan
    raw = as_raw(data)
    raw.info["bads"] = ["n0"]
    out = stage.transform(raw)
    np.testing.assert_allclose(out.get_data()[1:], expected.get_data(), atol=1e-15)
    np.testing.assert_array_equal(out.get_data()[0], data[0])
    assert (
        0
        not in make("threshold_detector", threshold=3)
        .fit(as_raw(noise(rows=3)))
        .transform(raw)
        .channels
    )
    pairs = make("rereference", mode="bipolar").fit(as_raw(noise(rows=3))).transform(raw)
    assert pairs.info["bads"] == ["n0-n1"]
    np.testing.assert_array_equal(pairs.get_data(), [0 * data[1], data[1] - data[2]])


@quiet
def test_calibration_and_snr_leave_damage_out():
    data = noise() - 1e-3
    data[:, 4000:] *= 10
    data[:, 5000:6500], data[0, 100:200] = 0, np.nan
    raw = as_raw(data, touch=(4000, 8000))
    found = source_stretches(unwrap(raw))
    assert [part[1:] for part in found["touch"]] == [(4000, 5000), (6500, 8000)]
    assert stimulus_snr(raw)["touch"] == pytest.approx(20, abs=0.5)


MODELS = [
    lambda: [make("mains_notch", freq=50), make("band_pass")],
    lambda: [make("band_pass"), make("resample", rate=4000), make("rereference")],
    lambda: [make("resample", rate=7777.7), make("wavelet_denoise", level=2)],
    lambda: [make("band_pass"), make("threshold_detector", threshold=2.5)],
    lambda: [make("wavelet_detector", threshold=3)],
]
HOLES = st.tuples(st.integers(600, 7900), st.integers(1, 700), st.sampled_from([0, np.nan, 0.1]))


@quiet
@pytest.mark.parametrize("steps", MODELS)
@settings(max_examples=8, deadline=None, derandomize=True)
@given(holes=st.lists(HOLES, max_size=4), chunk=st.integers(37, 900))
def test_memory_disk_and_stream_agree(steps, holes, chunk):
    data, model = noise(), make_pipeline(*steps()).fit(as_raw(noise(seed=1)))
    for start, length, value in holes:
        data[length % 2, start : start + length] = value
    raw, stream = as_raw(data), Stream(model)
    expected = model.transform(raw)
    parts = [stream.push(data[:, at : at + chunk]) for at in range(0, 8000, chunk)]
    parts.append(stream.flush())
    with pytest.MonkeyPatch.context() as patch:
        for module in (_signal, _detector):
            patch.setattr(module, "CHUNK_VALUES", 3000)
        lazy = model.transform(on_disk(raw))
        if isinstance(lazy, mne.io.BaseRaw):
            pieces = [lazy.get_data(None, at, at + 999) for at in range(0, lazy.n_times, 999)]
            np.testing.assert_allclose(np.hstack(pieces), expected.get_data(), atol=1e-14)
            assert unwrap(lazy)[0].good_stretches() == unwrap(expected)[0].good_stretches()
            np.testing.assert_allclose(np.hstack(parts), usable_part(expected), atol=1e-14)
            return
        for spikes in (lazy, parts[0].concatenate(parts)):
            np.testing.assert_array_equal(spikes.samples, expected.samples)
            np.testing.assert_allclose(spikes.waveforms, expected.waveforms, atol=1e-14)
            assert spikes.span == (0, 8000)


@quiet
def test_a_long_file_is_screened_once_at_most(small_chunks):
    data, reads = noise(40_000), []
    model = make_pipeline(make("band_pass"), make("threshold_detector")).fit(as_raw(data))
    filtered = model[0].transform(on_disk(as_raw(data), reads))
    assert not reads
    filtered.get_data()
    assert sum(reads) == 40_000
    data[0, 20_000:21_000] = 0
    raw = on_disk(as_raw(data), reads)
    for passes in (2, 1):
        reads.clear()
        model.transform(raw)
        assert 0.9 * passes < sum(reads) / 40_000 < passes + 0.6
        assert max(reads) < 2500


def test_declared_gaps_and_joins_give_the_offline_spikes():
    data = noise()
    data[:, 2001:] += 1
    model = make_pipeline(
        make("resample", rate=8000), make("band_pass"), make("threshold_detector", threshold=3)
    )
    raw = as_raw(data, BAD_join=(2001, 2001), BAD_lost=(5003, 5500))
    expected, stream = model.fit_transform(raw), Stream(model)
    parts = [stream.push(data[:, :2001]), stream.skip(), stream.push(data[:, 2001:5003])]
    assert not stream.unusable
    parts.append(stream.skip(497))
    assert stream.unusable
    parts += [stream.push(data[:, 5500:]), stream.flush()]
    assert not stream.unusable
    assert len(expected) > 5
    np.testing.assert_array_equal(expected.concatenate(parts).samples, expected.samples)
    with pytest.raises(ValueError, match="n_times"):
        Stream(model).skip(-1)


def test_a_stream_tells_of_a_lasting_dropout_once():
    stream = Stream(make("band_pass").fit(as_raw(noise())))
    stream.push(noise())
    with pytest.warns(FindingWarning, match="held at one value") as seen:
        out = [stream.push(np.zeros((2, 200))) for _ in range(100)]
    assert len(seen) == 1
    assert stream.unusable
    assert np.isnan(out[-1]).all()


def test_a_calibrated_rate_is_accepted_and_keeps_its_clock():
    model = make_pipeline(make("band_pass"), make("threshold_detector", threshold=3))
    model.fit(as_raw(noise(), 30_000.0))
    assert model.transform(as_raw(noise(), 30_000.12)).sfreq == 30_000.12
    assert Stream(model, sfreq=30_000.12).push(noise()).sfreq == pytest.approx(30_000.12, abs=1e-9)
    with pytest.raises(ValueError, match="30100 Hz"):
        Stream(model, sfreq=30_100)


@pytest.mark.parametrize(("old", "new"), [(30_000.12, 30_000), (30_000.12, 1000), (9973.3, 44_100)])
def test_resample_takes_any_pair_of_rates(old, new):
    def wave(t):
        return np.sin(2 * np.pi * 0.3 * min(old, new) * t)[None]

    stage = make("resample", rate=new)
    out = stage.fit_transform(as_raw(wave(np.arange(20_000) / old), old))
    assert out.info["sfreq"] == new
    assert stage.delay_ < 18 / min(old, new)
    np.testing.assert_allclose(out.get_data()[:, 99:-99], wave(out.times)[:, 99:-99], atol=2e-3)


class Means(ChannelStage):
    """A windowed model that leaves out the windows with NaN."""

    step_, delay, ch_names = 100, 0.02, None

    def fit(self, X, y=None):
        self.accept(X, reset=True)
        self.buffer_ = Overlap(Reach(future=100, step=100))
        return self

    def stream(self, ch_names):
        return self

    def push(self, chunk, final=False):
        span = self.buffer_.push(chunk)
        start = np.arange(span.start, span.stop, 100) if span else np.arange(0)
        means = np.array([span.data[:, at - span.offset :][:, :200].mean() for at in start])
        return Estimates(start, start + 200, means, RATE)[np.isfinite(means)]


@pytest.mark.parametrize("lost", [0, 1, 250, 10**10 + 33])
@pytest.mark.parametrize("at", [1000, 1050])
def test_windows_keep_their_grid_across_lost_samples(lost, at):
    data, stream = noise(2000), Stream(Means().fit(as_raw(noise())))
    parts = [stream.push(data[:, :at]), stream.skip(lost), stream.skip(), stream.push(data[:, at:])]
    out = Estimates.concatenate([*parts, stream.flush()])
    later = range(-(-(at + lost) // 100) * 100, 1801 + lost, 100)
    assert out.start.tolist() == [*range(0, at - 199, 100), *later]
    first = out.start - lost * (out.start >= at)
    np.testing.assert_allclose(out.values, [data[:, a : a + 200].mean() for a in first])


@quiet
def test_live_rates_give_no_estimate_in_a_gap():
    raw = example_spikes().recording
    model = make_pipeline(make("threshold_detector"), make("template_sorter"))
    model = make_pipeline(*model, make("length_estimator", target="length", units="all")).fit(raw)
    raw[:2, 30_000:34_000] = 0
    stream = Stream(model)
    parts = [stream.push(chunk) for chunk in np.array_split(raw.get_data(), 50, axis=1)]
    live, offline = Estimates.concatenate([*parts, stream.flush()]), engkit.decode(model, raw)
    np.testing.assert_array_equal(live.start, offline.start)
    np.testing.assert_allclose(live.values, offline.values)
