"""The path for long recordings on disk, taken here by shrinking what counts as long."""

import pickle

import mne
import numpy as np
import pytest
from sklearn.dummy import DummyClassifier
from sklearn.pipeline import make_pipeline

import engkit
from engkit import WindowDecoder, make
from engkit.containers import _signal, _windowing, lazy_raw
from engkit.testing._examples import example_raw


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    for module in (_signal, _windowing):
        monkeypatch.setattr(module, "CHUNK_VALUES", 30_000)


@pytest.fixture(scope="module")
def raw():
    return example_raw(0, 80_000)


@pytest.fixture
def on_disk(raw, tmp_path):
    raw.save(tmp_path / "long_raw.fif", fmt="double", verbose=False)
    return mne.io.read_raw_fif(tmp_path / "long_raw.fif", verbose=False)


def test_filters_stay_lazy_and_give_the_same_samples(raw, on_disk):
    names = ("mains_notch", "resample", "band_pass", "wavelet_denoise")
    model = make_pipeline(*map(make, names), make("rereference", mode="tripolar")).fit(raw)
    lazy, expected = model.transform(on_disk), model.transform(raw).get_data()
    on_disk.crop(0, 1)
    model.set_params(bandpass__low=300).fit(raw)
    lazy = pickle.loads(pickle.dumps(lazy))
    assert not lazy.preload
    for rows, start, stop in (([0, 1, 2, 3], 0, 40_000), ([1], 777, 779), ([3, 2], 39_990, 40_000)):
        got = lazy.get_data(rows, start, stop)
        np.testing.assert_allclose(got, expected[rows, start:stop], rtol=0, atol=1e-15)
    piece = engkit.split(lazy, 4)[1].crop(0.5)
    np.testing.assert_allclose(piece.get_data(), expected[:, 15_000:20_000], rtol=0, atol=1e-15)


def test_a_decoder_trains_on_all_windows_while_reading_little_at_a_time(raw, monkeypatch):
    expected, reads, data = engkit.decode(engkit.recipe("cuff").fit(raw), raw), [], raw.get_data()

    def source(rows, start, stop):
        reads.append(stop - start)
        return data[rows, start:stop]

    monkeypatch.setattr(WindowDecoder, "fit_values", 80_000)
    monkeypatch.setattr(engkit.base.SignalStage, "fit_values", 80_000)
    lazy = lazy_raw(source, raw.info, raw.n_times).set_annotations(raw.annotations)
    decisions = engkit.decode(engkit.recipe("cuff").fit(lazy), lazy)
    np.testing.assert_allclose(decisions.proba, expected.proba, atol=1e-9)
    np.testing.assert_array_equal(decisions.labels, expected.labels)
    reach = make("line_remover").fit(raw).reach()
    assert max(reads) < 8000 + reach.past + reach.step


def test_an_opaque_estimator_trains_on_a_sample_and_says_so(on_disk, monkeypatch):
    monkeypatch.setattr(WindowDecoder, "fit_values", 80_000)
    with pytest.warns(UserWarning, match="trains on 10 of 40 windows"):
        model = WindowDecoder(DummyClassifier()).fit(on_disk)
    assert list(model.estimator_.class_prior_) == [0.5, 0.5]


def test_a_long_recording_shows_progress(on_disk, monkeypatch):
    labels = []
    monkeypatch.setattr(_windowing, "progress", lambda items, _, text: labels.append(text) or items)
    engkit.recipe("cuff").fit(on_disk).predict(on_disk)
    assert labels == ["training", "decoding"]
