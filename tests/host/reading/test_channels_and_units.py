import numpy as np
import pytest
from mne.io.constants import FIFF
from numpy.testing import assert_allclose, assert_array_equal

import engkit
from engkit.containers import unwrap
from engkit.reading import Block, ChannelGroup, DiskArray, ReadWarning, describe

X = np.arange(100.0)


@pytest.mark.parametrize(
    ("unit", "volts"),
    [("uV", 1e-6), ("µV", 1e-6), ("μV", 1e-6), ("mV", 1e-3), (" Volt", 1), ("microvolts", 1e-6)],
)
def test_gain_and_offset_apply_once(given_blocks, unit, volts):
    raw = engkit.read(given_blocks(ChannelGroup(X, 100, unit=unit, gain=2, offset=3)))
    assert raw.get_channel_types() == ["seeg"]
    assert_allclose(raw.get_data()[0], (2 * X + 3) * volts)


@pytest.mark.parametrize("unit", ["", "counts", "a.u."])
def test_unknown_unit_is_nerve_and_says_so(given_blocks, unit):
    path = given_blocks(ChannelGroup([X, X], 100, names=["eng", "length"], unit=unit))
    raw = engkit.read(path)
    assert raw.get_channel_types() == ["seeg", "misc"]
    assert raw.info["chs"][0]["unit"] == FIFF.FIFF_UNIT_NONE
    assert describe(path)["recordings"][0]["channels"][0]["unit"] == "unknown"
    assert_array_equal(unwrap(raw)[0].read(), [X, X])
    scaled = engkit.read(path, unit="uV", gain=0.5)
    assert scaled.info["chs"][0]["unit"] == FIFF.FIFF_UNIT_V
    assert_allclose(scaled.get_data(), [X * 0.5e-6, X])


def test_other_units_are_misc_and_unscaled(given_blocks):
    path = given_blocks(ChannelGroup([X, X, X], 100, names=list("abc"), unit=["mV", "mA", ""]))
    raw = engkit.read(path)
    assert raw.get_channel_types() == ["seeg", "misc", "misc"]
    assert_allclose(raw.get_data(), [X * 1e-3, X, X])
    assert_allclose(engkit.read(path, unit="uV").get_data(), [X * 1e-6, X, X])
    raw = engkit.read(path, unit={"A": "N", "c": "mV"}, gain={"c": 2})
    assert raw.get_channel_types() == ["misc", "misc", "seeg"]
    assert_allclose(raw.get_data(), [X, X, X * 2e-3])


def test_fastest_voltage_stream_and_covariates(given_blocks):
    groups = [
        ChannelGroup(np.zeros(400), 400, names="sound", unit="Pa"),
        ChannelGroup(X, 100, names="eng", unit="V"),
        ChannelGroup(np.arange(5.0), 10, names="Length", unit="mm", start=0.2),
    ]
    path = given_blocks(Block(groups))
    with pytest.warns(ReadWarning, match=r"left out sound \(400 Hz\), Length \(10 Hz\)"):
        assert engkit.read(path).ch_names == ["eng"]
    assert engkit.read(path, channels="length").info["sfreq"] == 10
    length = engkit.read(path, channels=["eng", "length"]).get_data()[1]
    assert_allclose(length[20:61], np.linspace(0, 4, 41), atol=1e-12)
    assert np.isnan(length[:10]).all() and np.isnan(length[81:]).all()


def test_choosing_channels(given_blocks):
    path = given_blocks(ChannelGroup([X] * 4, 100, names=["Left  cuff", "b", "b", "1-2"]))
    assert engkit.read(path).ch_names == ["Left cuff", "b", "b-2", "1-2"]
    assert engkit.read(path, channels=[-2, " left CUFF"]).ch_names == ["b-2", "Left cuff"]
    assert engkit.read(path, channels=["0-1", "1-2"]).ch_names == ["Left cuff", "b", "1-2"]
    with pytest.raises(ValueError, match=r"no channel 'c'.*'Left cuff'"):
        engkit.read(path, channels="c")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sfreq": 0}, "above 0"),
        ({"sfreq": 200}, "states a sampling rate of 100 Hz"),
        ({"gain": float("nan")}, "gain must"),
        ({"unit": "furlong"}, "no voltage"),
        ({"block": 3}, "no block 3"),
        ({"reader": "toys"}, "Did you mean 'toy'"),
        ({"encoding": "klingon"}, "unknown"),
        ({"channels": []}, "no signal"),
    ],
)
def test_bad_options(given_blocks, options, message):
    with pytest.raises(ValueError, match=message):
        engkit.read(given_blocks(ChannelGroup(X, 100)), **options)


def test_callers_array_is_not_shared(given_blocks):
    data = X.copy()
    engkit.read(given_blocks(ChannelGroup(data, 100))).apply_function(np.negative)
    assert_array_equal(data, X)


def test_lazy_raw_saves_and_survives_a_change_of_folder(given_blocks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.c_[X, -X].astype("<i2").tofile("samples.bin")
    raw = engkit.read(given_blocks(ChannelGroup(DiskArray("samples.bin", "<i2", 2), 100)))
    monkeypatch.chdir(tmp_path.parent)
    raw.crop(0.1).save(tmp_path / "a_raw.fif", verbose=False)
    monkeypatch.undo()
    copy = engkit.read(tmp_path / "a_raw.fif")
    assert copy.info["description"] == "rat"
    assert_array_equal(copy.get_data(), [X[10:], -X[10:]])


@pytest.mark.parametrize(
    "suffix",
    [
        "abf",
        "csv",
        "edf",
        "fif",
        "mat",
        "npy",
        "npz",
        "ns5",
        "nwb",
        "rhd",
        "smr",
        "tsq",
        "wav",
        "x",
    ],
)
@pytest.mark.parametrize("content", [b"", b"Dear colleague,\n", bytes(range(256)) * 9], ids=len)
def test_wrong_files_get_one_line(tmp_path, suffix, content):
    path = tmp_path / f"a.{suffix}"
    path.write_bytes(content)
    with pytest.raises(ValueError, match=rf"\A\S*a\.{suffix}: [^\n]+\Z"):
        engkit.read(path, sfreq=100)


def test_missing_file_and_unknown_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"a\.csv"):
        engkit.read(tmp_path / "a.csv")
    with pytest.raises(ValueError, match="folder"):
        engkit.read(tmp_path)
