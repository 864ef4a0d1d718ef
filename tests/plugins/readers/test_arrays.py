"""MATLAB and NumPy files."""

import io
import pathlib
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import engkit
from engkit.reading import ReadWarning

DATA = np.random.default_rng(0).normal(size=(2, 2000))
TRIGGER = np.repeat([0.0, 3, 0, 3], 500)


@pytest.fixture(params=["5", "7.3"])
def mat(request, tmp_path):
    def write(**variables):
        path = tmp_path / "rat.mat"
        if request.param == "5":
            savemat(path, variables)
        else:
            storage = pytest.importorskip("hdf5storage")
            storage.savemat(
                str(path), variables, store_python_metadata=False, truncate_existing=True
            )
        return path

    return write


def test_named_recordings(mat, events):
    touch, pinch = ({"signal": row[:, None], "trigger": TRIGGER[:, None]} for row in DATA)
    path = mat(Pinch=pinch, Touch=touch, fs=np.uint16(20_000))
    raws = engkit.read_all(path)
    assert [raw.info["description"] for raw in raws] == ["Pinch", "Touch"]
    assert events(raws[0]) == [(0.025, 0.025, "Pinch"), (0.075, 0.025, "Pinch")]
    assert_array_equal(engkit.read(path, block="touch").get_data(), DATA[:1])
    with pytest.raises(ValueError, match=r"0: 'Pinch'.*1: 'Touch'"):
        engkit.read(path)


def test_matrix_with_names_and_unit(mat):
    names = np.array(["tibial", "sural"], dtype=object)
    raw = engkit.read(mat(x=DATA.T, Fs=5000.0, channel_names=names, units="mV", band=np.ones(2)))
    assert raw.ch_names == ["tibial", "sural"]
    assert_allclose(raw.get_data(), DATA * 1e-3)


def test_rate_from_time_or_asked_for(mat):
    assert engkit.read(mat(x=DATA[0], t=np.arange(2000) / 12_500)).info["sfreq"] == 12_500
    with pytest.raises(ValueError, match="sfreq="):
        engkit.read(mat(x=DATA[0]))


def test_several_candidates_are_listed(mat):
    path = mat(left=DATA[0], right=DATA[1], fs=1000.0)
    with pytest.raises(ValueError, match=r"left \(2000\), right \(2000\).*variable="):
        engkit.read(path)
    assert_array_equal(engkit.read(path, variable="right").get_data(), DATA[1:])
    assert_array_equal(engkit.read(path, channels=["left", "right"]).get_data(), DATA)
    with pytest.raises(ValueError, match="no array 'middle'"):
        engkit.read(path, variable="middle")


def test_no_long_variable_is_passed_over(mat):
    with pytest.raises(ValueError, match=r"data \(2000\), noise"):
        engkit.read(mat(data=DATA[0], noise=DATA[1], fs=1000.0))
    raw = engkit.read(mat(eng=DATA[0], muscle_length=DATA[1], fs=1000.0, unit="mV"))
    assert raw.get_channel_types() == ["seeg", "misc"]
    assert_allclose(raw.get_data(), DATA * [[1e-3], [1]])
    raws = engkit.read_all(mat(A={"signal": DATA[0]}, B={"signal": DATA[0, :50]}, fs=1000.0))
    assert [raw.n_times for raw in raws] == [2000, 50]


def test_long_v73_stays_on_disk(tmp_path, events, lazy):
    signal, trigger = np.arange(2.0**20), np.repeat([0.0, 1.0], 2**19)
    variables = {"fs": 1024.0, "A": {"signal": signal[:, None], "trigger": trigger}}
    variables["B"] = {"signal": DATA[0], "trigger": TRIGGER}
    pytest.importorskip("hdf5storage").savemat(
        str(tmp_path / "a.mat"), variables, store_python_metadata=False
    )
    long, short = engkit.read_all(tmp_path / "a.mat")
    assert_array_equal(lazy(long)[0], signal)
    assert events(long) == [(512, 512, "A")]
    assert_array_equal(short.get_data(), DATA[:1])


@pytest.mark.parametrize("version", ["4", "5"])
def test_labchart_export(tmp_path, events, version):
    counts = np.arange(1, 701, dtype=np.int16)
    variables = {
        "data": counts,
        "titles": np.array(["ENG     ", "Pressure"]),
        "datastart": [[1.0, 401], [301, -1]],
        "dataend": [[300.0, 700], [400, -1]],
        "samplerate": [[3000.0, 3000], [1000, 0]],
        "unittext": np.array(["V   ", "mmHg"]),
        "unittextmap": [[1.0, 1], [2, -1]],
        "scaleunits": [[1e-6, 2e-6], [0.5, 0]],
        "scaleoffset": [[0.0, 10], [4, 0]],
        "tickrate": [[3000.0], [3000]],
        "com": [[-1.0, 2, 150, 1, 2]],
        "comtext": np.array(["unused", "pinch "]),
    }
    savemat(tmp_path / "a.mat", variables, format=version)
    with pytest.warns(ReadWarning, match=r"left out Pressure \(1000 Hz\)"):
        first, second = engkit.read_all(tmp_path / "a.mat")
    assert_allclose(first.get_data()[0], counts[:300] * 1e-6)
    assert_allclose(second.get_data()[0], (counts[400:] + 10) * 2e-6)
    assert (events(first), events(second)) == ([], [(0.05, 0, "pinch")])
    pressure = engkit.read(tmp_path / "a.mat", block=0, channels="pressure")
    assert_allclose(pressure.get_data()[0], (counts[300:400] + 4) * 0.5)


def test_spike2_export_as_reals_is_not_scaled_again(mat, events):
    wave = {"title": "ENG", "interval": 1e-4, "scale": 0.1, "offset": 5.0, "units": " Volt"}
    codes = np.array([[97, 0, 0, 0], [98, 0, 0, 0]], np.uint8)
    path = mat(
        Ch1=wave | {"start": 2.0, "values": DATA[0]},
        Ch2={"title": "Brush", "times": np.array([2.01, 2.03]), "level": np.array([1, 0])},
        Ch31={"title": "Keyboard", "times": np.array([2.05, 2.06]), "codes": codes},
    )
    raw = engkit.read(path)
    assert_array_equal(raw.get_data(), DATA[:1])
    assert events(raw) == [(0.01, 0.02, "Brush"), (0.05, 0, "a"), (0.06, 0, "b")]


@given(
    st.sampled_from(["<i2", ">i4", "u1", "f4", "f8"]),
    st.integers(1, 4),
    st.booleans(),
    st.sampled_from("CF"),
)
def test_npy_round_trip(tmp_path_factory, dtype, n_channels, transpose, order):
    path = tmp_path_factory.mktemp("npy") / "a.npy"
    data = np.random.default_rng(0).integers(0, 200, (n_channels, 50)).astype(dtype)
    np.save(path, np.asarray(data.T if transpose else data, order=order))
    raw = engkit.read(path, sfreq=100)
    assert_array_equal(raw.get_data(start=7, stop=31), data[:, 7:31])


def test_npy_with_fields(tmp_path, events):
    table = np.rec.fromarrays([np.arange(2000) / 1000, DATA[0], TRIGGER], names="time,eng,label")
    np.save(tmp_path / "a.npy", table)
    raw = engkit.read(tmp_path / "a.npy")
    assert (raw.ch_names, events(raw)[0]) == (["eng"], (0.5, 0.5, "3"))


def test_npz_counts_beside_other_arrays(tmp_path):
    counts = (DATA[0] * 100).astype("i2")
    extras = {"samples": np.arange(600), "units": np.ones(600)}
    np.savez_compressed(
        tmp_path / "a.npz", counts=counts, volts_per_count=1e-6, sfreq=3e4, **extras
    )
    assert_allclose(engkit.read(tmp_path / "a.npz").get_data(), [counts * 1e-6])


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return pathlib.Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([Touches(tmp_path / "unpickled")], dtype=object)
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", signal=objects)
    np.savez(tmp_path / "b.npz", signal=DATA, fs=100, notes=objects)
    for name in ("a.npy", "a.npz"):
        with pytest.raises(ValueError, match="never unpickles"):
            engkit.read(tmp_path / name, sfreq=100)
    with pytest.warns(ReadWarning, match="left out notes"):
        assert_array_equal(engkit.read(tmp_path / "b.npz").get_data(), DATA)
    assert not (tmp_path / "unpickled").exists()


def test_declared_sizes_are_refused_at_once(tmp_path):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": (2, 10**12)}
    np.lib.format.write_array_header_1_0(header, fields)
    (tmp_path / "a.npy").write_bytes(header.getvalue() + bytes(64))
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("signal.npy", header.getvalue() + bytes(64))
    for name in ("a.npy", "a.npz"):
        with pytest.raises(ValueError, match="declares"):
            engkit.read(tmp_path / name, sfreq=100)
    savemat(tmp_path / "a.mat", {"x": DATA})
    shape, huge = (np.array(size, "<i4").tobytes() for size in (DATA.shape, (10**6, 10**6)))
    (tmp_path / "a.mat").write_bytes((tmp_path / "a.mat").read_bytes().replace(shape, huge, 1))
    with pytest.raises(ValueError, match="GB of memory"):
        engkit.read(tmp_path / "a.mat", sfreq=100)
    np.save(tmp_path / "wide.npy", np.zeros((4097, 4098), "u1"))
    with pytest.raises(ValueError, match="over 4096 channels"):
        engkit.read(tmp_path / "wide.npy", sfreq=100)


@pytest.mark.parametrize(
    "array", [np.zeros((2, 2, 3, 50)), np.zeros(50, complex), np.zeros((2, 0))]
)
def test_npy_that_is_no_signal(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(ValueError, match="Save real numbers"):
        engkit.read(tmp_path / "a.npy", sfreq=100)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 2, 0), (2, 1, 0)])
def test_trials_in_three_dimensions(mat, tmp_path, order):
    trials = DATA.reshape(2, 5, 400).swapaxes(0, 1)
    np.save(tmp_path / "a.npy", trials.transpose(order))
    for path in (mat(data=trials.transpose(order)), tmp_path / "a.npy"):
        with pytest.warns(ReadWarning, match="5 trials of 2 channels"):
            assert_array_equal([raw.get_data() for raw in engkit.read_all(path, sfreq=9)], trials)
        swapped = engkit.read_all(path, sfreq=9, trial_axis=order.index(1))
        assert_array_equal([raw.get_data() for raw in swapped], trials.swapaxes(0, 1))


def test_biopac_export(mat):
    names, units = (np.array(words, dtype=object) for words in (["ECG100C", "nerve"], ["mV", "V"]))
    raw = engkit.read(mat(data=DATA.T, labels=names, units=units, isi=0.05, isi_units="ms"))
    assert (raw.info["sfreq"], raw.get_channel_types()) == (20_000, ["misc", "seeg"])
    assert_allclose(raw.get_data(), DATA * [[1e-3], [1]])


def test_times_of_events_are_not_dropped_silently(mat):
    with pytest.warns(ReadWarning, match="left out stim_times.*events="):
        raw = engkit.read(mat(after_stim=DATA[0], stim_times=np.array([0.1, 0.7]), fs=1000.0))
    assert raw.get_channel_types() == ["seeg"]
