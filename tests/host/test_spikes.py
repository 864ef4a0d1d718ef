import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engkit import Spikes
from engkit.testing._spike_examples import example_spikes


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(0, 2)), unique=True), st.integers(0, 20))
def test_spikes_are_ordered_and_their_columns_stay_together(pairs, cut):
    samples, channels = np.array(pairs, dtype=int).reshape(-1, 2).T
    units = 3 * samples + channels
    spikes = Spikes(samples, channels=channels, units=units, waveforms=units[:, None], sfreq=10)
    assert list(zip(spikes.samples, spikes.channels, strict=True)) == sorted(pairs)
    for one in (spikes, spikes[::-1], Spikes.concatenate([spikes[cut:], spikes[:cut]])):
        assert one.samples.dtype == np.int64
        assert one.units.tolist() == one.waveforms[:, 0].tolist() == sorted(units)


def test_by_hand():
    spikes = Spikes([30.0, 10.0], sfreq=10)
    assert spikes.units.tolist() == [-1, -1]
    assert (spikes.ch_names, spikes.span, spikes.waveforms.shape) == (["ch0"], (0, 31), (2, 0))
    assert spikes.times.tolist() == [1, 3]
    assert replace(spikes, units=[4, 2]).unit_ids.tolist() == [2, 4]
    assert pickle.loads(pickle.dumps(spikes))[-1].samples.tolist() == [30]
    with pytest.raises(FrozenInstanceError):
        spikes.units = None
    with pytest.raises(ValueError, match="spike feature"):
        np.asarray(spikes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": [0.5]}, "seconds"),
        ({"samples": [-1]}, "span"),
        ({"units": [1, 2]}, "each spike"),
        ({"channels": [1], "ch_names": ["a"]}, "indices"),
        ({"waveforms": np.zeros((2, 3))}, "a row for each"),
        ({"sfreq": 0}, "sfreq"),
    ],
)
def test_bad_columns(options, message):
    with pytest.raises(ValueError, match=message):
        Spikes(**{"samples": [1], "sfreq": 10, **options})


def test_parts_of_different_recordings_are_not_joined():
    with pytest.raises(ValueError, match="rate or channels"):
        Spikes.concatenate([Spikes([1], sfreq=10), Spikes([2], sfreq=20)])


def test_batches_cover_every_spike_once():
    parts = list(Spikes(np.arange(20_000), sfreq=1).batches())
    assert len(parts) > 1
    assert np.array_equal(Spikes.concatenate(parts).samples, np.arange(20_000))


def test_converters():
    spikes = example_spikes()
    spikes = replace(spikes, units=np.where(spikes.units == 1, -1, spikes.units))
    raw = spikes.recording.copy().set_annotations(spikes.to_annotations())
    assert np.array_equal(np.rint(raw.annotations.onset * spikes.sfreq), spikes.samples)
    assert set(raw.annotations.description) == {"unit/0", "unsorted", "unit/2", "unit/3"}
    epochs = spikes.to_epochs(-0.001, 0.0015)
    assert np.array_equal(epochs.get_data()[range(len(spikes)), spikes.channels], spikes.waveforms)
    assert np.array_equal(epochs["unit/2"].events[:, 0], spikes.samples[spikes.units == 2])
    bare = replace(spikes, recording=None).to_epochs()
    assert np.array_equal(bare.get_data()[:, 0], spikes.waveforms)
    table = spikes.to_data_frame()
    assert set(table[table["channel"] == "n2"]["unit"]) == {2, 3}
    assert len(spikes[:0].to_epochs()) == len(spikes[:0].to_annotations()) == 0


def test_spikes_on_one_sample_get_an_epoch_each():
    spikes = Spikes([5, 5], channels=[0, 1], waveforms=np.eye(2), sfreq=1000)
    assert spikes.to_epochs().events[:, 0].tolist() == [5, 5]


def test_spikeinterface():
    pytest.importorskip("spikeinterface")
    spikes = example_spikes()
    sorting = spikes.to_spikeinterface()
    assert np.array_equal(sorting.get_unit_spike_train(3), spikes.samples[spikes.units == 3])
    assert sorting.get_property("channel").tolist() == ["n1", "n1", "n2", "n2"]
    assert spikes[:0].to_spikeinterface().get_num_units() == 0
