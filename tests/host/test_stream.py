import pickle
from itertools import pairwise

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

import engkit
from engkit import Stream, make
from engkit.base import SignalStage
from engkit.testing._examples import example_raw

RAW = example_raw(0, 13_000)
DATA = RAW.get_data()
CUTS = st.lists(st.integers(0, 13_000) | st.integers(0, 5), max_size=15)


def pushed(stream, cuts, data=DATA):
    edges = sorted([0, *cuts, data.shape[1]])
    return [stream.push(data[:, a:b]) for a, b in pairwise(edges)] + [stream.flush()]


@pytest.fixture(scope="module")
def filters():
    names = ("blank_artefacts", "mains_notch", "resample", "band_pass", "wavelet_denoise")
    return make_pipeline(*map(make, names), make("rereference", mode="bipolar")).fit(RAW)


@pytest.fixture(scope="module")
def decoder():
    return engkit.recipe("cuff").set_params(decode__window=0.02, decode__overlap=0.3).fit(RAW)


@given(CUTS)
def test_a_chain_of_filters_equals_offline(filters, cuts):
    joined = np.hstack(pushed(Stream(filters), cuts))
    np.testing.assert_allclose(joined, filters.transform(RAW).get_data(), rtol=0, atol=1e-15)


@given(CUTS)
def test_decisions_equal_offline(decoder, cuts):
    joined = engkit.Decisions.concatenate(pushed(Stream(decoder), cuts))
    offline = engkit.decode(decoder, RAW)
    np.testing.assert_array_equal(joined.labels, offline.labels)
    np.testing.assert_array_equal(joined.start, offline.start)
    assert joined.delay == pytest.approx(offline.delay)


def test_sample_by_sample_no_decision_is_later_than_the_delay(decoder):
    stream, waits = Stream(decoder), []
    for end in range(1, 7001):
        waits += [(end - start) / 20_000 for start in stream.push(DATA[:, end - 1 : end]).start]
    assert len(waits) > 2
    # The wait for a block of the line remover is shorter where its edges meet the windows'.
    assert stream.delay - decoder["lines"].delay_ <= max(waits) <= stream.delay + 1e-9
    assert stream.delay == pytest.approx(engkit.decode(decoder, RAW).delay)


def test_a_bad_chunk_leaves_the_stream_usable(decoder):
    stream = Stream(decoder)
    parts = [stream.push(DATA[:, :5000])]
    for bad in (DATA[:3], DATA[:4], DATA[0], DATA.T, "text", RAW):
        with pytest.raises(ValueError, match="shape"):
            stream.push(bad)
    parts += [stream.push(DATA[:, 5000:]), stream.flush()]
    np.testing.assert_array_equal(np.hstack([p.labels for p in parts]), decoder.predict(RAW))
    with pytest.raises(ValueError, match="flushed"):
        stream.push(DATA)


def test_chunks_may_hold_only_the_channels_that_are_read(decoder):
    reordered = Stream(decoder, ch_names=RAW.ch_names[::-1])
    for parts in (pushed(Stream(decoder), [99], DATA[:4]), pushed(reordered, [99], DATA[::-1])):
        np.testing.assert_array_equal(np.hstack([p.labels for p in parts]), decoder.predict(RAW))


def test_memory_stays_flat_and_no_raw_is_built(decoder, monkeypatch):
    stream, sizes = Stream(decoder), []
    monkeypatch.setattr(mne.io.BaseRaw, "__init__", None)
    for _ in range(12):
        stream.push(DATA[:, :12_600])
        sizes.append(len(pickle.dumps(stream)))
    assert sizes[-1] < sizes[1] + 100


def test_the_callers_buffer_may_be_reused(filters):
    stream, buffer, parts = Stream(filters), np.empty((6, 500)), []
    for start in range(0, 13_000, 500):
        buffer[:] = DATA[:, start : start + 500]
        parts.append(stream.push(buffer))
    joined = np.hstack([*parts, stream.flush()])
    np.testing.assert_allclose(joined, filters.transform(DATA), rtol=0, atol=1e-15)


def test_what_cannot_stream_is_refused_by_name():
    class Whole(SignalStage):
        def apply(self, x):
            return x - x.mean()

    for step in (Whole(), FunctionTransformer(), make("time_features")):
        model = Pipeline([("band", make("band_pass")), ("mine", step)]).fit(RAW)
        with pytest.raises(ValueError, match=f"'mine' .{type(step).__name__}. cannot stream"):
            Stream(model)
    with pytest.raises(ValueError, match="not fitted"):
        Stream(engkit.recipe("cuff"))
    with pytest.raises(ValueError, match="tracks drift"):
        Stream(make("band_pass").fit(RAW), track=True)
