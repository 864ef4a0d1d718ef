"""The right answers for other people's files, from each format's own reader or from the bytes."""

import gc
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import engkit
from engkit.reading import ReadWarning

# file: rate, lengths of the blocks, channels, nerve channels, what it warns of
FILES = {
    "formats_wild/invalidDate-abf1.abf": (20_000, [2400] * 50, 1, 0, None),
    "formats_wild/2018_11_16_sh_0006.abf": (20_000, [2000] * 60, 1, 0, r"3min' at 180\.378 s"),
    "formats_wild/18702001-step.atf": (20_000, [20_000] * 3, 2, 0, None),
    "formats_wild/test_bdf_stim_channel.bdf": (500, [5000], 4, 3, None),
    "formats_wild/test_NEURALSG_raw.ns3": (2000, [100], 128, 128, None),
    "formats_wild/test_NO.vhdr": (5000, [2238], 65, 65, None),
    "formats_wild/test_NO.eeg": (5000, [2238], 65, 65, None),
    "formats_wild/LAHCu1.ncs": (32_000, [68_096, 79_872, 39_103], 1, 1, None),
    "formats_wild/SampleECG.txt": (1000, [22_350], 1, 1, None),
    "formats_wild/biopac_nerve.mat": (20_000, [712_597], 3, 2, None),
    "formats_wild/r42_test.acq": (1000, [7901], 4, 2, None),
    "formats_wild/physio-5.0.1.acq": (2000, [123_787], 2, 0, "left out EKG"),
    "formats_wild/scope_1.csv": (100_000, [2000], 1, 1, None),
    "formats_wild/NewFile1.csv": (50_000, [1200], 2, 2, None),
    "formats_wild/TEK0000.CSV": (500_000, [2500], 1, 1, None),
    "formats_wild/analogs.xlsx": (2000, [994], 2, 2, None),
    "formats_wild/minimal.xdf": (10, [9], 3, 3, None),
    "evoked/muscle_sweeps.csv": (10_000, [80] * 80, 1, 1, "taken for milliseconds"),
    "evoked/pig_vagus.mat": (24_000, [504] * 13, 4, 4, "taken for milliseconds"),
    "evoked/rabbit_nerve.txt": (100_000, [75_000], 4, 3, "lacks"),
    "evoked/rat_vagus.csv": (100_000, [5001], 9, 9, None),
    "evoked/single_shock.abf": (50_000, [249_999], 2, 1, None),
}


@pytest.mark.parametrize("name", FILES)
def test_right_answers(data_dir, name):
    sfreq, lengths, n_channels, n_nerves, warning = FILES[name]
    with pytest.warns(ReadWarning, match=warning) if warning else warnings.catch_warnings():
        raws = engkit.read_all(data_dir / name)
    kinds = raws[0].get_channel_types()
    assert (raws[0].info["sfreq"], [raw.n_times for raw in raws]) == (sfreq, lengths)
    assert (len(kinds), kinds.count("seeg")) == (n_channels, n_nerves)


def test_events(data_dir, events):
    status = events(engkit.read(data_dir / "formats_wild/test_bdf_stim_channel.bdf"))
    assert (len(status), status[0]) == (9, (0.484, 0.002, "4"))
    assert len(engkit.read(data_dir / "formats_wild/minimal.xdf").annotations) == 9
    folder = data_dir / "evoked"
    shocks = events(engkit.read(folder / "vagus_train.smr", events=folder / "vagus_train_stim.txt"))
    assert (len(shocks), shocks[0][2]) == (22, "Stim-on")
    assert shocks[0][0] == pytest.approx(5.018365, abs=1e-4)
    sweep = engkit.read(folder / "muscle_sweeps.csv", sfreq=10_000, block=79)
    assert events(sweep) == [(0.001, 0, "0.82 V")]


def test_trials(data_dir):
    from scipy.io import loadmat

    path = data_dir / "formats_wild/trials_3d.mat"
    with pytest.warns(ReadWarning, match="15 trials of 3 channels"):
        trials = [raw.get_data() for raw in engkit.read_all(path, sfreq=10_000)]
    assert_allclose(trials, loadmat(path)["data"].transpose(1, 2, 0))


@pytest.mark.parametrize("name", ["r42_test.acq", "physio-5.0.1.acq"])
def test_biopac_on_disk_agrees_with_bioread(data_dir, lazy, name):
    path = data_dir / "formats_wild" / name
    for index, channel in enumerate(pytest.importorskip("bioread").read(str(path)).channels):
        scale = 1e-3 if channel.units == "mV" else 1
        assert_allclose(lazy(engkit.read(path, channels=index))[0], channel.data * scale)


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("AxonRawIO", "evoked/single_shock.abf"),
        ("Spike2RawIO", "evoked/vagus_train.smr"),
        ("BlackrockRawIO", "formats/blackrock/Test_anonymized.ns3"),
    ],
)
def test_samples_agree_with_neo(data_dir, kind, name):
    import neo.rawio

    with warnings.catch_warnings(action="ignore"):
        io = getattr(neo.rawio, kind)(str(data_dir / name))
        io.parse_header()
        expected = io.rescale_signal_raw_to_float(io.get_analogsignal_chunk(), "float64", 0).T
        scale = {"mV": 1e-3, "uV": 1e-6}.get(io.header["signal_channels"]["units"][0], 1)
        del io
        gc.collect()  # neo leaves its files for the collector to close
    assert_allclose(engkit.read(data_dir / name).get_data(), expected * scale, rtol=1e-6)


def test_myo_labels_are_no_channel_under_an_events_table(data_dir):
    import pandas as pd

    marks = pd.DataFrame({"onset": [1.0], "duration": [2.0], "label": ["fist"]})
    for name in ("0.txt", "3.txt"):
        with pytest.warns(ReadWarning, match="ch8 dwells on a few values"):
            raw = engkit.read(data_dir / "myo_gestures/12345-1" / name, sfreq=200, events=marks)
        assert (len(raw.ch_names), np.unique(raw.annotations.description).tolist()) == (8, ["fist"])
