import mne
import numpy as np
import pytest

import engkit
from engkit.base import Detections, Detector, Reach
from engkit.containers import lazy_raw
from engkit.testing import check_stage
from engkit.testing._examples import example_raw, require_same


class Troughs(Detector):
    tracks_drift = True

    def __init__(self, n_jobs=None):
        self.n_jobs = n_jobs

    def learn(self, excerpts):
        self.level_ = -4 * np.hstack(excerpts).std(axis=1)

    def reach(self):
        return Reach(past=1, future=1, step=64)

    def feature_names(self):
        return ("depth",)

    def detect(self, x, channel):
        limit = np.minimum(np.minimum(x[:-2], x[2:]), self.level_[channel])
        at = np.flatnonzero(x[1:-1] < limit)[::-1] + 1
        return Detections(at, np.full(len(at), channel), np.float32(x[at, None]))

    def adapt(self, spikes):
        self.level_[spikes.channels] = -np.inf


def test_array_code_alone_keeps_the_contract():
    check_stage(Troughs(n_jobs=2))


def test_waveforms_and_features_belong_to_their_spikes():
    raw = example_raw()
    spikes = Troughs().fit_transform(raw)
    values = raw.get_data()[spikes.channels, spikes.samples]
    assert len(spikes) > 100
    assert np.array_equal(spikes.waveforms[:, spikes.peak_index], values)
    assert np.array_equal(spikes.features[:, 0], np.float32(values))
    assert np.array_equal(spikes.units, spikes.channels)
    assert (spikes.recording, spikes.span) == (raw, (0, raw.n_times))


def test_a_long_recording_is_read_in_pieces_and_holds_no_waveforms(monkeypatch):
    raw, reads = example_raw(), []
    data, detector = raw.get_data(), Troughs().fit(raw)
    whole = detector.transform(raw)
    for module in ("containers._signal", "base._detector", "containers._snippets"):
        monkeypatch.setattr(f"engkit.{module}.CHUNK_VALUES", 12_000)
    monkeypatch.setattr("engkit.base._detector._FEATURES_ON_DISK", 50)

    def source(rows, start, stop):
        reads.append(stop - start)
        return data[rows, start:stop]

    lazy = lazy_raw(source, raw.info, raw.n_times)
    spikes = detector.transform(lazy)
    assert spikes._store[:2] == (None, None)
    lazy.crop(0.5)
    require_same(spikes, whole, "differs", tolerance=0)
    assert np.array_equal(spikes[5::7].features, whole[5::7].features)
    assert np.array_equal(spikes[3:].load().waveforms, whole[3:].waveforms)
    assert spikes[:0].features.shape == (0, 1)
    assert max(reads) < 2500


def test_bad_time_gives_no_spikes():
    raw = example_raw()
    everything = Troughs().fit_transform(raw).samples
    raw.set_annotations(mne.Annotations(0.2, 0.3, "BAD_artefact"))
    outside = everything[(everything < 4000) | (everything >= 10_000)]
    assert np.array_equal(Troughs().fit_transform(raw).samples, outside)


def test_a_flat_channel_warns_in_fit_and_afterwards():
    raw = example_raw()
    dead = raw.copy().apply_function(lambda x: 0 * x - 1e-7, picks="n2", verbose=False)
    with pytest.warns(UserWarning, match=r"\['n2'\] are flat"):
        assert set(Troughs().fit_transform(dead).channels) == {0, 2, 3}
    with pytest.warns(UserWarning, match=r"\['n2'\] are flat"):
        assert set(Troughs().fit(raw).transform(dead).channels) == {0, 2, 3}


def test_windows_are_refused():
    with pytest.raises(ValueError, match="continuous"):
        Troughs().fit(mne.make_fixed_length_epochs(example_raw(), 0.1, verbose=False))


def test_a_stream_tiles_the_recording_and_tracks_on_a_copy():
    raw = example_raw()
    detector, chunks = Troughs().fit(raw), np.split(raw.get_data(), 480, axis=1)
    stream = engkit.Stream(detector, track=True)
    parts = [*map(stream.push, chunks), stream.flush()]
    assert [part.span[0] for part in parts] == [0, *(part.span[1] for part in parts[:-1])]
    assert parts[-1].span[1] == raw.n_times
    assert sum(map(len, parts)) == 4
    assert np.isfinite(detector.level_).all()
