"""The right answers for files that the vendors' own programs wrote."""

import shutil
import warnings
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

import engkit
from engkit.reading import ReadWarning, describe

# file: rate, lengths of the blocks, channel, its type, its first samples, channels left out
SAMPLES = {
    "abf/16d22006_kim_gapfree.abf": (
        10_000, [483_000], "IN 3", "seeg", [1.364136e-4, 1.44043e-4, 1.51062e-4, 1.620483e-4], None
    ),
    "abf/2020_06_16_0001.abf": (
        10_000, [22_040, 11_040], "IN 0", "misc", [0.6103515, 0.3051758, 0.9155273, 0.9155273], None
    ),
    "blackrock/Test_anonymized.ns3": (
        2000, [100], "RAMY01", "seeg", [-2.75e-6, -4.5e-6, -3.5e-6, -1.025e-5], None
    ),
    "blackrock/example_2.ns2": (1000, [3641], "ainp9", "seeg", [137, 125, 110, 105], None),
    "blackrock/test_BRSMPGRP_raw.ns3": (2000, [100, 150], "elec0", "seeg", [6.103516e-4] * 4, None),
    "blackrock/test_NEURALCD_raw.ns3": (2000, [100], "elec0", "seeg", [6.103516e-4] * 4, None),
    "edf/test_edf_stim_channel.edf": (
        128, [1228], "EEG Fp2", "seeg", [-0.2176803, -0.2176808, -0.2176832, -0.2176848], None
    ),
    "edf/test_uneven_samp.edf": (
        100, [11_000], "3Hz +5/-5 V", "seeg", [0, 0.9375, 1.84082, 2.680664], "0.2Hz Blk"
    ),
    "intan/v1.5_32ch_tempsensor.rhd": (
        20_000, [40_320], "A-000", "seeg", [-1.755e-6, -1.365e-6, 1.95e-7, 5.85e-7], "A-AUX1"
    ),
    "intan/v3.0_64ch.rhd": (
        20_000, [17_664], "A-000", "seeg", [-5.07e-6, 2.535e-6, -3.9e-6, -9.75e-7], "A-AUX1"
    ),
    "labchart_txt/labchart_file.example.txt": (
        100, [6000] * 6, "PushSWE", "seeg", [3.202508, 3.202531, 3.202563, 3.202594], None
    ),
    "mat/bti_raw_v7.mat": (
        508.6299945003593, [1018], "A68", "seeg",
        [-2.58428e-14, -7.75284e-14, -5.16856e-14, -7.75284e-14], None,
    ),
    "nwb/sub-001_ses-1.nwb": (
        2500, [13_163], "LF0", "seeg", [-0.002559375] + [-0.002671875] * 3, None
    ),
    "openephys/Record Node 101": (
        40_000, [133_120], "CH1", "seeg", [-2.75e-6, -2.15e-6, -2.65e-6, -3.2e-6], None
    ),
    "spike2_mat/kjx127a01_0-20_int16.mat": (
        17_000, [340_000], "EEG", "seeg",
        [-4.844666e-5, -4.844666e-5, -3.90625e-5, -3.921509e-5], None,
    ),
    "spike2_smr/motor_units.smr": (
        25_000, [327_858], "DIA SMU", "seeg",
        [-6.134033e-5, -6.225586e-5, -6.080627e-5, -6.17981e-5], "flow",
    ),
}  # fmt: skip
SAMPLES["mat/bti_raw_v73.mat"] = SAMPLES["mat/bti_raw_v7.mat"]
FILES = [name for name in SAMPLES if "." in name]


@pytest.fixture
def formats(data_dir):
    return data_dir / "formats"


def quietly(path, **options):
    with warnings.catch_warnings(action="ignore", category=ReadWarning):
        return engkit.read_all(path, **options)


@pytest.mark.parametrize("name", SAMPLES)
def test_right_answers(formats, lazy, name):
    sfreq, lengths, channel, kind, first, left_out = SAMPLES[name]
    if left_out:
        with pytest.warns(ReadWarning, match=f"left out.*{left_out}"):
            raws = engkit.read_all(formats / name)
    else:
        raws = engkit.read_all(formats / name)
    assert [raw.n_times for raw in raws] == lengths
    assert raws[0].info["sfreq"] == sfreq
    assert raws[0].get_channel_types([channel]) == [kind]
    found = raws[0].get_data([channel], 0, 4)[0]
    assert_allclose(found, first, atol=1e-6 * max(map(abs, first)))
    assert all(label.isprintable() for label in raws[0].ch_names)
    if not name.endswith((".txt", ".mat")):
        lazy(raws[-1])


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("rename", ["COPY{upper}", "copy"])
def test_content_decides_whatever_the_name(formats, tmp_path, name, rename):
    copy = tmp_path / rename.format(upper=(formats / name).suffix.upper())
    copy.symlink_to(formats / name)
    _, lengths, channel, _, first, _ = SAMPLES[name]
    raw = quietly(copy, block=0)[0]
    assert raw.n_times == lengths[0]
    assert_allclose(raw.get_data([channel], 3, 4)[0], first[3], rtol=1e-6)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("size", [30, 300, 0.61])
def test_truncation_is_an_error_or_a_warning(formats, tmp_path, name, size):
    content = (formats / name).read_bytes()
    path = tmp_path / (formats / name).name
    path.write_bytes(content[: size if size > 1 else int(size * len(content)) | 1])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ReadWarning)
        try:
            raws = engkit.read_all(path)
        except ValueError as error:
            assert str(path) in str(error) and "\n" not in str(error)
            assert size > 1 or path.suffix in (".abf", ".mat", ".nwb") or "stim_channel" in name
            return
    assert any("truncated" in str(warning.message) for warning in caught)
    whole = quietly(formats / name, block=len(raws) - 1)[0]
    assert_allclose(raws[-1].get_data(), whole.get_data(raws[-1].ch_names, 0, raws[-1].n_times))


def test_channel_that_is_no_voltage_is_misc_and_unscaled(formats):
    raw = engkit.read(formats / "abf/16d22006_kim_gapfree.abf")
    assert raw.get_channel_types() == ["misc", "seeg"]
    assert_allclose(raw.get_data([0], 0, 2)[0], [0.0100708, 0.01251221], rtol=1e-6)


def test_blocks_keep_their_clock(formats):
    for name, starts in [
        ("abf/2020_06_16_0001.abf", [2.6979, 5.9979]),
        ("blackrock/test_BRSMPGRP_raw.ns3", [0, 0.075]),
        ("blackrock/Test_anonymized.ns3", [3.8]),
        ("openephys", [6.290875]),
    ]:
        assert_allclose([r["start"] for r in describe(formats / name)["recordings"]], starts)
    with pytest.raises(ValueError, match=r"2 blocks: 0: .*\(2.204 s\), 1: .*block="):
        engkit.read(formats / "abf/2020_06_16_0001.abf")


@pytest.mark.parametrize("nsx", ["example_2.ns2", "test_NEURALCD_raw.ns3"])
def test_nev_events(formats, tmp_path, events, nsx):
    with pytest.raises(ValueError, match="no continuous signal"):
        engkit.read(formats / "blackrock/example_1.nev")
    shutil.copyfile(formats / "blackrock/example_1.nev", tmp_path / "pair.NEV")
    content = (formats / "blackrock" / nsx).read_bytes()
    if nsx.endswith("3"):  # another version than the NEV's: stretch it to 3.33 s, at 30 Hz
        content = content[:286] + (1000).to_bytes(4, "little") + content[290:]
    (tmp_path / f"pair{nsx[-4:]}").write_bytes(content)
    for name in (f"pair{nsx[-4:]}", "pair.NEV"):
        found = events(engkit.read(tmp_path / name))
        assert len(found) == 8
        assert [onset for onset, _, _ in found[:3]] == [0.1349, 0.1385, 0.16047]


def test_slow_channels_on_request(formats):
    path = formats / "spike2_smr/motor_units.smr"
    slow = engkit.read(path, channels=["co2", "volume", "flow"])
    assert (slow.info["sfreq"], slow.n_times) == (1000, 13_114)
    assert_allclose(slow.get_data()[:, 0], [1.412964, -0.8441963, -0.5432986], rtol=1e-6)
    both = engkit.read(path, channels=["DIA SMU", "flow"])
    assert both.get_channel_types() == ["seeg", "misc"]
    expected = np.interp(1e-5 + both.times, 0.0007 + slow.times, slow.get_data("flow")[0])
    assert_allclose(both.get_data("flow")[0], expected, atol=1e-9)
    edf = engkit.read(formats / "edf/test_uneven_samp.edf", channels=1)
    assert (edf.info["sfreq"], edf.n_times) == (12.8, 1408)
    assert_allclose(edf.get_data()[0, :4], 1e-6)


def test_intan_side_channels(formats):
    path = formats / "intan/v1.5_32ch_tempsensor.rhd"
    raw = quietly(path)[0]
    assert Counter(raw.get_channel_types()) == {"seeg": 32, "misc": 2}
    assert len(raw.annotations) == 0
    slow = engkit.read(path, channels=["A-VDD1", "temperature_0"]).get_data()
    assert slow.shape == (2, 672)
    assert_allclose(slow[:, 0], [3.3, 25], rtol=1e-3)
    aux = engkit.read(formats / "intan/v3.0_64ch.rhd", channels="A-AUX1")
    assert (aux.info["sfreq"], aux.n_times) == (5000, 4416)
    assert_allclose(aux.get_data()[0, :4], 1.700017, rtol=1e-6)


def test_intan_agrees_with_neo_throughout(formats):
    from neo.rawio import IntanRawIO

    io = IntanRawIO(formats / "intan/v3.0_64ch.rhd")
    io.parse_header()
    stored = io.get_analogsignal_chunk(stream_index=0)
    expected = io.rescale_signal_raw_to_float(stored, "float64", 0).T * 1e-6
    assert_allclose(quietly(io.filename)[0].get_data(), expected, atol=1e-15)


def test_labchart_text(formats, events):
    raws = engkit.read_all(formats / "labchart_txt/labchart_file.example.txt")
    assert raws[0].get_channel_types() == ["seeg", "misc", "seeg"] + ["misc"] * 6
    # Flow and Pressure are converted, whatever their Range in mV says.
    assert_allclose(raws[0].get_data()[1:4, 0], [-42.38833, 0.6476563e-3, 24.43683])
    assert [len({onset for onset, _, _ in events(raw)}) for raw in raws] == [51, 53, 53, 50, 51, 53]
    assert events(raws[0])[:2] == [(1.93, 0, "INSPI"), (2.19, 0, "Dia1")]
    assert set(events(raws[3])[:2]) == {(2.09, 0, "INSPI"), (2.09, 0, "Para")}
    assert raws[5].get_data()[0, 0] == 3.201141


def test_matlab_twins_agree(formats):
    old, new = (engkit.read(formats / f"mat/bti_raw_{v}.mat") for v in ("v7", "v73"))
    assert old.ch_names == new.ch_names and old.get_data().shape == (191, 1018)
    assert old.get_channel_types()[0] == "stim"
    np.testing.assert_array_equal(old.get_data(), new.get_data())


def test_spike2_binned_events(formats):
    marks = engkit.read(formats / "spike2_mat/kjx127a01_0-20_int16.mat").annotations
    assert Counter(marks.description) == {"onset": 7, "LTS": 14, "LTSmk": 14, "probeA07e": 18}
    onsets = marks.onset[marks.description == "onset"][:3]
    assert np.rint(onsets * 17_000).tolist() == [53_739, 87_259, 121_921]


def test_open_ephys_events(formats):
    folder = formats / "openephys/Record Node 101"
    for path in (folder, folder.parent, folder / "100_example-data_CH2.continuous"):
        raw = engkit.read(path)
        assert raw.ch_names == [f"CH{i}" for i in range(1, 17)]
        assert len(raw.annotations) == 64  # 128 edges
        assert list(raw.annotations.description[:2]) == ["TTL 1", "TTL 2"]
        assert np.rint(raw.annotations.onset[:2] * 40_000).tolist() == [0, 252_488 - 251_635]


def test_bare_csv(formats):
    with pytest.raises(ValueError, match="sfreq"):
        engkit.read(formats / "csv/emg_data_myo.csv")
    raw = engkit.read(formats / "csv/emg_data_myo.csv", sfreq=200)
    assert raw.get_data().shape == (8, 500)
    assert raw.get_data()[0, :4].tolist() == [-3, 1, 3, -5]


def test_rat_cuff(data_dir):
    raws = {raw.info["description"]: raw for raw in engkit.read_all(data_dir / "rat_cuff/data.mat")}
    lengths = {name: raw.n_times for name, raw in raws.items()}
    assert lengths == {"VF": 380_500, "Flex": 422_500, "Pinch": 182_500}
    for name, raw in raws.items():
        assert (raw.info["sfreq"], raw.get_channel_types()) == (20_000, ["seeg"])
        assert list(raw.annotations.description) == [name] * 10
        assert raw.annotations.duration.min() > 0.34 and raw.annotations.duration.max() < 1.3


def test_cockroach(data_dir, events):
    raw = engkit.read(next((data_dir / "cockroach_touch").glob("*.wav")), duration=1)
    assert (raw.info["sfreq"], raw.n_times) == (10_000, 471_308)
    assert Counter(raw.annotations.description) == {"1": 4, "2": 4, "3": 4}
    assert events(raw)[0] == (6.409, 1, "1")


def test_sorting_truth_is_not_signal(data_dir):
    path = data_dir / "sorting_ground_truth/units3_seed1.npz"
    with np.load(path) as saved:
        assert_allclose(engkit.read(path).get_data(), [saved["counts"] * saved["volts_per_count"]])


def test_myo_labels(data_dir):
    path = data_dir / "myo_gestures/12345-1/3.txt"
    raw, table = engkit.read(path, sfreq=200, labels=8), np.loadtxt(path, delimiter=",")
    np.testing.assert_array_equal(raw.get_data(), table[:, :8].T)
    assert set(raw.annotations.description) == {"3"}
    assert raw.annotations.duration.sum() * 200 == pytest.approx(np.count_nonzero(table[:, 8]))


def test_spindle_trials(data_dir):
    path = data_dir / "muscle_spindle/aff02_mn0_06_triangle_series_proc.mat"
    with pytest.raises(ValueError, match=r"data\.Force.*data\.Length.*variable="):
        engkit.read(path)
    trials = engkit.read_all(path, variable="Length")
    assert [(raw.info["sfreq"], raw.ch_names) for raw in trials] == [(2000, ["Length"])] * 2
