import numpy as np
import pytest

from engkit import Spikes
from engkit.simulation import simulate_spikes
from engkit_plugins.spikes import from_spikeinterface, to_spikeinterface

core = pytest.importorskip("spikeinterface.core")


def test_a_recording_comes_in_volts_segment_by_segment():
    counts = np.random.default_rng(0).integers(-99, 99, (2, 500, 3)).astype("i2")
    recording = core.NumpyRecording(list(counts), 20_000.0, channel_ids=["c", "a", "b"])
    np.testing.assert_array_equal(from_spikeinterface(recording, segment=0).get_data(), counts[0].T)
    recording.set_channel_gains([0.2, 0.5, 1.0])
    recording.set_channel_offsets([0.0, -3.0, 7.0])
    raw = from_spikeinterface(recording, segment=1)
    expected = recording.get_traces(1, 20, 90, ["b", "a"], return_in_uV=True).T
    np.testing.assert_allclose(1e6 * raw.get_data(["b", "a"], 20, 90), expected, atol=1e-4)
    with pytest.raises(ValueError, match="segment"):
        from_spikeinterface(recording)


@pytest.mark.parametrize("stated", [True, False])
def test_both_go_out_and_come_back(stated):
    raw, truth = simulate_spikes(1, sfreq=20_000, n_channels=2, snr=10, rate=30, random_state=0)
    recording, sorting = to_spikeinterface(raw), to_spikeinterface(truth)
    if not stated:
        sorting.delete_property("channel")
    back = from_spikeinterface(sorting, recording)
    assert set(map(tuple, back.to_data_frame().values)) == set(
        map(tuple, truth.to_data_frame().values)
    )
    peaks = raw.get_data()[back.channels, back.samples]
    np.testing.assert_allclose(back.waveforms[:, back.peak_index], peaks, rtol=1e-5)


def test_named_units_no_units_and_a_wrong_recording(make_raw):
    trains = {"slow": np.array([40, 900]), "fast": np.array([7])}
    sorting = core.NumpySorting.from_unit_dict(trains, 1000.0)
    assert Spikes.from_spikeinterface(sorting).units.tolist() == [1, 0, 0]
    assert len(Spikes.from_spikeinterface(sorting.select_units([]))) == 0
    for raw, message in [(make_raw(np.ones(500)), "outside"), (make_raw(np.ones(999), 50), "Hz")]:
        with pytest.raises(ValueError, match=message):
            Spikes.from_spikeinterface(sorting, raw)
