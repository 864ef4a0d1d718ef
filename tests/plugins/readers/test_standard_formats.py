"""FIF, EDF, BDF, NWB and WAV, written by other libraries."""

import sys
import tracemalloc
import wave
from datetime import UTC, datetime

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import wavfile

import engkit
from engkit.reading import ReadWarning

DATA = np.random.default_rng(0).uniform(-1, 1, (2, 4000))
STIM = np.repeat([0, 2, 0, 1], 1000)


def write_fif(path, annotate=True, date=None):
    info = mne.create_info(["a", "b", "STI"], 1000, ["seeg", "emg", "stim"])
    raw = mne.io.RawArray(np.vstack([DATA, STIM]), info, first_samp=500, verbose=False)
    if annotate:
        raw.set_annotations(mne.Annotations([1, 3], [0, 0.5], ["touch", "BAD_move"]))
    raw.set_meas_date(date)
    raw.info["bads"] = ["b"]
    raw.save(path, fmt="double", verbose="error")
    return path


@pytest.mark.parametrize("date", [None, datetime(2020, 1, 2, tzinfo=UTC)])
@pytest.mark.parametrize("options", [{}, {"gain": {"a": 1}}])
def test_fif_keeps_what_it_has(tmp_path, events, lazy, date, options):
    path = write_fif(tmp_path / "rat.fif", date=date)
    raw = engkit.read(path, **options)
    assert_allclose(lazy(raw)[:2], DATA)
    assert raw.get_channel_types() == ["seeg", "emg", "stim"]
    assert (raw.first_samp, raw.info["bads"], raw.info["meas_date"]) == (500, ["b"], date)
    assert raw.info["description"] == "rat"
    assert events(raw) == [(1, 0, "touch"), (3, 0.5, "BAD_move")]
    raw = engkit.read(path, duration=0.25, channels="A", **options)
    assert (raw.ch_names, events(raw)[0]) == (["a"], (1, 0.25, "touch"))


def test_fif_stim_channel(tmp_path, events):
    expected = [(1, 1, "2"), (3, 1, "1")]
    assert events(engkit.read(write_fif(tmp_path / "a.fif", annotate=False))) == expected
    found = events(engkit.read(write_fif(tmp_path / "b.fif"), labels="sti"))
    assert set(found) == {*expected, (3, 0.5, "BAD_move")}


@pytest.mark.parametrize(
    ("saved", "name"), [("a.fif", "A.FIF"), ("a.fif", "a"), ("a.fif.gz", "A.GZ")]
)
def test_fif_by_content(tmp_path, saved, name):
    path = write_fif(tmp_path / saved).rename(tmp_path / name)
    assert_allclose(engkit.read(path).get_data()[:2], DATA)


def test_fif_truncated(tmp_path):
    path = write_fif(tmp_path / "a.fif")
    path.write_bytes(path.read_bytes()[:60_001])
    with pytest.warns(ReadWarning, match="truncated"):
        assert_allclose(engkit.read(path).get_data()[:2], DATA[:, :2000])


@pytest.mark.parametrize("name", ["long.fif", "long.wav", "long.npy", "long.npz"])
def test_long_file_is_not_loaded(tmp_path, name):
    path, data = tmp_path / name, np.zeros((8, 600_000), "f4")
    data[3, -1] = 0.5
    if name.endswith("fif"):
        raw = mne.io.RawArray(data, mne.create_info(8, 30_000, "seeg"), verbose=False)
        raw.save(path, verbose="error")
    elif name.endswith("wav"):
        wavfile.write(path, 30_000, data.T)
    else:
        (np.save if name.endswith("npy") else np.savez)(path, data)
    engkit.read(path, sfreq=30_000)  # the imports are not to be counted
    tracemalloc.start()
    raw = engkit.read(path, sfreq=30_000)
    last = raw.get_data([3], start=599_990)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert not raw.preload and last[0, -1] == 0.5
    assert peak < data.nbytes / 8


def write_edf(path, kind="Edf"):
    edfio = pytest.importorskip("edfio")
    signal = getattr(edfio, f"{kind}Signal")
    signals = [
        signal(DATA[0], 1000, label="ENG", physical_dimension="uV"),
        signal(DATA[1], 1000, label="cuff", physical_dimension="nV"),
        signal(DATA[1], 1000, label="Force", physical_dimension="N"),
        signal(
            STIM[::10] * 1.0,
            100,
            label="Trigger",
            physical_range=(-32768, 32767),
            digital_range=(-32768, 32767),
        ),
    ]
    notes = [edfio.EdfAnnotation(2.5, 0.25, "flexión")]
    getattr(edfio, kind)(signals, annotations=notes).write(path)
    return path


@pytest.mark.parametrize("kind", ["Edf", "Bdf"])
def test_edf_units_and_events(tmp_path, events, lazy, kind):
    raw = engkit.read(write_edf(tmp_path / f"a.{kind}", kind))
    assert raw.get_channel_types() == ["seeg", "seeg", "misc"]
    assert_allclose(lazy(raw) / [[1e-6], [1e-9], [1]], DATA[[0, 1, 1]], atol=1e-4)
    assert events(raw) == [(1, 1, "2"), (2.5, 0.25, "flexión"), (3, 1, "1")]


@pytest.mark.parametrize("unit", ["", "uV"])
def test_bdf_status_drops_the_amplifiers_flags(tmp_path, events, unit):
    edfio = pytest.importorskip("edfio")
    full = (-(2**23), 2**23 - 1)
    header = {"label": "Status", "physical_range": full, "physical_dimension": unit}
    status = edfio.BdfSignal(STIM + 2.0**16 + 2**20, 1000, **header)
    edfio.Bdf([edfio.BdfSignal(DATA[0], 1000, label="ENG"), status]).write(tmp_path / "a.bdf")
    raw = engkit.read(tmp_path / "a.bdf")
    assert raw.get_channel_types() == ["seeg", "stim"]
    assert events(raw) == [(1, 1, "2"), (3, 1, "1")]


def test_edf_pause_makes_blocks(tmp_path, events):
    path = write_edf(tmp_path / "a.edf")
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+2.5\x15", b"+7.5\x15")
    path.write_bytes(
        content.replace(b"+2\x14\x14", b"+7\x14\x14").replace(b"+3\x14\x14", b"+8\x14\x14")
    )
    _, second = engkit.read_all(path)
    assert_allclose(second.get_data("ENG")[0] * 1e6, DATA[0, 2000:], atol=1e-4)
    assert events(second) == [(0.5, 0.25, "flexión"), (1, 1, "1")]


def write_nwb(path, *timings):
    pynwb = pytest.importorskip("pynwb")
    nwb = pynwb.NWBFile("test", "id", datetime(2020, 1, 1, tzinfo=UTC))
    group = nwb.create_electrode_group("cuff", "cuff", "nerve", nwb.create_device("amplifier"))
    for _ in DATA:
        nwb.add_electrode(group=group, location="nerve")
    for number, timing in enumerate(timings):
        series = pynwb.ecephys.ElectricalSeries(
            name=f"eng{number}",
            data=DATA.T,
            electrodes=nwb.create_electrode_table_region([0, 1], "all"),
            conversion=1e-6,
            channel_conversion=[1.0, 2.0],
            offset=1e-3,
            **timing,
        )
        nwb.add_acquisition(series)
    timing = {"rate": 1000.0, "starting_time": 10.0}
    nwb.add_acquisition(pynwb.TimeSeries(name="force", data=DATA[0], unit="N", **timing))
    nwb.add_trial_column("stimulus", "what was done")
    nwb.add_trial(start_time=11.0, stop_time=11.5, stimulus="pinch")
    nwb.add_invalid_time_interval(start_time=12.0, stop_time=12.25)
    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(nwb)
    return path


def test_nwb_scales_and_trials(tmp_path, events, lazy):
    first, later = ({"rate": 1000.0, "starting_time": start} for start in (10.0, 20.0))
    raw = engkit.read(write_nwb(tmp_path / "a.nwb", first))
    assert raw.get_channel_types() == ["seeg", "seeg", "misc"]
    assert_allclose(lazy(raw)[:2], DATA * [[1e-6], [2e-6]] + 1e-3)
    assert events(raw) == [(1, 0.5, "pinch"), (2, 0.25, "BAD_invalid")]
    assert len(engkit.read_all(write_nwb(tmp_path / "b.nwb", first, later), channels=[0, 1])) == 2
    path = write_nwb(tmp_path / "c.nwb", first, first)
    with pytest.raises(ValueError, match=r"eng0, eng1.*variable="):
        engkit.read(path)
    assert engkit.read(path, variable="eng1").n_times == 4000


def test_nwb_timestamps_with_a_pause(tmp_path):
    path = write_nwb(tmp_path / "a.nwb", {"timestamps": 10 + np.r_[0:1500, 3000:5500] / 1000})
    raws = engkit.read_all(path, channels="0-1")
    assert [(raw.info["sfreq"], raw.n_times) for raw in raws] == [(1000, 1500), (1000, 2500)]


def test_nwb_names_what_to_install(tmp_path, monkeypatch):
    path = write_nwb(tmp_path / "a.nwb", {"rate": 1000.0})
    monkeypatch.setitem(sys.modules, "pynwb", None)
    with pytest.raises(ImportError, match="pip install pynwb"):
        engkit.read(path)


@given(st.sampled_from([1, 2, 3, 4, "f4", "f8"]), st.integers(1, 5), st.integers(1, 300))
def test_wav_round_trip(tmp_path_factory, width, n_channels, n_times):
    path, rng = tmp_path_factory.mktemp("wav") / "a.wav", np.random.default_rng(n_times)
    if isinstance(width, str):
        data = rng.normal(size=(n_times, n_channels)).astype(width)
        wavfile.write(path, 44_100, data)
    else:
        data = rng.integers(-(2 ** (8 * width - 1)), 2 ** (8 * width - 1), (n_times, n_channels))
        stored = (data + 128 * (width == 1)).astype("<i8").view("u1").reshape(-1, 8)[:, :width]
        with wave.open(str(path), "wb") as file:
            file.setparams((n_channels, width, 44_100, 0, "NONE", ""))
            file.writeframes(stored.tobytes())
    raw = engkit.read(path)
    assert raw.info["sfreq"] == 44_100
    assert_array_equal(raw.get_data(), data.T)


def test_wav_truncated(tmp_path):
    path = tmp_path / "a.wav"
    wavfile.write(path, 1000, DATA.T)
    path.write_bytes(path.read_bytes()[:-1001])
    with pytest.warns(ReadWarning, match="declares 4,000 samples"):
        assert_array_equal(engkit.read(path).get_data(), DATA[:, :3937])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("# Marker ID,\tTime (in s)\n1,\t0.5\nléger,\t1.25\n_ch0_neuron0,\t0.1\n", "utf-8"),
        ('"1","0.5",\r\n\r\n"léger","1.25",', "cp1252"),
        ("1;0,5\rléger;1,25\r", "utf-16"),
    ],
)
def test_backyard_brains_events(tmp_path, events, text, encoding):
    wavfile.write(tmp_path / "a.WAV", 1000, DATA[0])
    (tmp_path / "a-Events.txt").write_bytes(text.encode(encoding))
    assert events(engkit.read(tmp_path / "a.WAV")) == [(0.5, 0, "1"), (1.25, 0, "léger")]
    (tmp_path / "a-Events.txt").write_text("1,\t0.5\n2,\tsoon\n")
    with pytest.raises(ValueError, match=r"line 2 of a-Events\.txt"):
        engkit.read(tmp_path / "a.WAV")
