"""What is peculiar to one recorder."""

import re
import struct
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import engkit
import engkit_plugins.readers
from engkit.reading import ReadWarning
from engkit_plugins.readers import _biopac
from tests.plugins.readers import writers
from tests.plugins.readers.writers import COUNTS, HALF, MICROVOLTS, SFREQ


def test_abf_tag_between_sweeps_is_named(tmp_path):
    with pytest.warns(ReadWarning, match="left out 1 of its events.*'pinch' at 0.3 s"):
        engkit.read_all(writers.abf(tmp_path, tag=3000))


def test_intan_auxiliary_inputs_among_the_amplifiers(tmp_path):
    header = writers.intan_header([*writers.AMPLIFIERS[:2], ("A-AUX1", "", 0, 1)])
    raw = engkit.read(writers.intan_folder(tmp_path, {"amplifier": COUNTS}, header), block=0)
    assert raw.get_channel_types() == ["seeg", "seeg", "misc"]
    assert_allclose(raw.get_data()[:2], MICROVOLTS[:2, :HALF] * 1e-6, atol=1e-15)
    assert_allclose(raw.get_data()[2], (COUNTS[2, :HALF] + 32_768.0) * 37.4e-6)


def test_intan_stimulation_pulses(tmp_path, events):
    words = np.zeros(2 * HALF, "<u2")
    for at, size in [(100, 20), (110, 20), (HALF + 500, 50)]:  # a gap lies between the phases
        words[at : at + 6] = [0x100 | size] * 2 + [0, 0] + [size] * 2
    words[300:400] = 0x2000  # the amplifier settles
    files = {"amp-A-009": COUNTS[0], "amp-A-010": COUNTS[1], "stim-A-010": words}
    header = writers.intan_header(writers.AMPLIFIERS[:2], rhs=True)
    first, second = engkit.read_all(writers.intan_folder(tmp_path, files, header))
    assert events(first) == [(onset, 0.0006, "stim sural 20 µA") for onset in (0.01, 0.011)]
    assert events(second) == [(0.05, 0.0006, "stim sural 50 µA")]
    assert first.ch_names == ["tibial", "sural", "sural_STIM"]


@pytest.mark.parametrize("synchronised", [True, False])
def test_open_ephys_second_device(tmp_path, events, synchronised):
    def clock(ticks, first, sfreq):
        seconds = 9 + (ticks - first) / sfreq if synchronised else np.full(len(ticks), -1.0)
        return {"sample_numbers": ticks, "timestamps": seconds}

    probe = clock(500 + np.arange(2 * HALF), 500, SFREQ) | {"continuous": COUNTS[0]}
    inputs = clock(90_000 + np.arange(2 * HALF), 90_000, 30_000) | {"continuous": COUNTS[1]}
    edges = clock(np.array([93_000, 93_300]), 90_000, 30_000) | {"states": np.array([3, -3])}
    streams = {"Probe": (SFREQ, [("CH1", 0.195, "")], probe)}
    streams["NI-DAQmx"] = 30_000, [("AI0", 0.000305, "")], inputs
    path = writers.open_ephys_streams(tmp_path, streams, {"NI-DAQmx/TTL": edges})
    with pytest.warns(ReadWarning) as caught:
        raw, volts = engkit.read(path), engkit.read(path, channels="AI0")
    assert any("not synchronised" in str(warning.message) for warning in caught) != synchronised
    assert (raw.ch_names, events(raw)) == (["CH1"], [(0.1, 0.01, "TTL 3")])
    assert (volts.get_channel_types(), events(volts)) == (["misc"], events(raw))
    assert_allclose(volts.get_data()[0], COUNTS[1] * 0.000305)


def test_spike2_channels_that_pause_apart(tmp_path):
    slow = [(0, COUNTS[1, :100]), (30_000, COUNTS[1, 100:200])]
    path = writers.smr(
        tmp_path / "a.smr", [("ENG", 1, 10, [(0, COUNTS[0])]), ("force", 1, 100, slow)]
    )
    force = engkit.read(path, channels=["ENG", "force"]).get_data()[1]
    assert_allclose(force[3000:3990:10], MICROVOLTS[1, 100:199] * 1e-6, rtol=1e-5)
    assert np.isnan(force[1000:2990]).all()
    assert [raw.n_times for raw in engkit.read_all(path, channels="force")] == [100, 100]


def test_blackrock_clock_that_restarts(tmp_path, events):
    halves = [(0, half) for _, half in writers.HALVES]
    path = writers.blackrock(tmp_path, halves, [(3000, "first"), (300, "second")])
    assert [*map(events, engkit.read_all(path))] == [[(0.1, 0, "first")], [(0.01, 0, "second")]]


def test_a_nev_serves_as_a_table_of_events(tmp_path, events):
    writers.nev(tmp_path / "marks.nev", [(3000, "touch")])
    raw = engkit.read(writers.abf(tmp_path), block=0, events=tmp_path / "marks.nev")
    assert events(raw) == [(0.1, 0, "touch")]


def test_tdt_epocs_back_to_back_and_secondary(tmp_path, events):
    def on(store, tick, value):
        return writers.tdt_record(0x101, store, b"", tick, struct.pack("<d", value))

    def off(tick):
        return writers.tdt_record(0x102, b"Cls\\", b"Cls/", tick)

    with (writers.tdt(tmp_path) / "b.tsq").open("ab") as index:
        index.write(on(b"Cls/", 200, 4) + on(b"Amp/", 200, 50) + off(500) + on(b"Cls/", 500, 7))
        index.write(off(900))
    settings = "NAME=StoreName;TYPE=T;VALUE=Amp/;\nNAME=HeadName;TYPE=T;VALUE=Amp|Cls/;\n"
    (tmp_path / "b.Tbk").write_text(settings)
    expected = {(0.02, 0.03, "Cls/ 4"), (0.02, 0.03, "Amp/ 50"), (0.05, 0.04, "Cls/ 7")}
    assert set(events(engkit.read(tmp_path, block=0))[1:]) == expected


def test_tdt_streamer_files_alone_follow_their_log(tmp_path):
    writers.tdt_sev(tmp_path)
    for path in [*tmp_path.glob("b.*"), *tmp_path.glob("*ECG*")]:
        path.unlink()
    log = "recording started at sample: 1\n"
    log += "gap detected. last saved sample: 1000, new saved sample: 3001"
    (tmp_path / "ENG1_log.txt").write_text(log)
    found = engkit.reading.describe(tmp_path)["recordings"]
    assert [(r["n_times"], r["start"] * r["sfreq"]) for r in found] == [(1000, 0), (3096, 3000)]
    assert found[0]["sfreq"] == 24_414.0625


def test_neuralynx_rounding_does_not_shred_a_recording(tmp_path):
    stamps = 100 * np.arange(30 * 512) - np.arange(30 * 512) // 1024
    assert engkit.read(writers.neuralynx(tmp_path, stamps) / "CSC0.ncs").n_times == 30 * 512


def test_winedr_through_neo(tmp_path, lazy):
    lines = ["VER=6.4", "NC=1", f"NP={2 * HALF}", "NBH=2048", "AD=5", "ADCMAX=32767", "DT=0.0001"]
    lines += ["YN0=ENG", "YU0=mV", "YCF0=0.001", "YAG0=1", "YZ0=0", "YO0=0", ""]
    header = "\r\n".join(lines).encode().ljust(2048, b"\0")
    (tmp_path / "a.EDR").write_bytes(header + COUNTS[0].tobytes())
    raw = engkit.read(tmp_path / "a.EDR")
    assert (raw.info["sfreq"], raw.ch_names) == (SFREQ, ["ENG"])
    assert_allclose(lazy(raw)[0], COUNTS[0] * (5 / 32_768), rtol=1e-4)


def test_eeglab_through_mne(tmp_path):
    from scipy.io import savemat

    places = np.array([(name,) for name in writers.NAMES], [("labels", "O")])
    fields = {"nbchan": 3, "pnts": 2 * HALF, "trials": 1, "srate": float(SFREQ), "xmin": 0.0}
    fields |= {"data": MICROVOLTS, "chanlocs": places, "event": [], "icawinv": [], "icaweights": []}
    savemat(tmp_path / "a.set", fields, appendmat=False)
    raw = engkit.read(tmp_path / "a.set")
    assert raw.get_channel_types() == ["seeg", "seeg", "misc"]
    assert_allclose(raw.get_data(), MICROVOLTS * 1e-6, rtol=1e-6)


@pytest.mark.parametrize("ending", [".adicht", ".smrx", ".tdms", ".pl2", ".hpf", ".xls"])
def test_a_closed_format_is_named_with_the_way_out(tmp_path, ending):
    (tmp_path / f"a{ending}").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    with pytest.raises(ValueError, match=r"no portable reader\. .*(export|save|convert) it"):
        engkit.read(tmp_path / f"a{ending}")


@pytest.mark.parametrize(("name", "module"), [("a.acq", "bioread"), ("a.xdf", "pyxdf")])
def test_a_missing_extra_gives_the_command(tmp_path, monkeypatch, name, module):
    (tmp_path / name).write_bytes(b"XDF:\0\1")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install {module}"):
        engkit.read(tmp_path / name)


def test_no_private_name_of_another_library_is_used():
    for path in Path(engkit_plugins.readers.__file__).parent.glob("*.py"):
        assert not re.findall(r"\b(?:io|neo|rawio|reader|raw)\._[a-z]", path.read_text("utf-8"))


@given(st.lists(st.sampled_from([1, 2, 4, 8]), min_size=1, max_size=4), st.integers(9, 70))
def test_biopac_channels_are_woven_by_their_rates(tmp_path_factory, dividers, n_ticks):
    types = [np.dtype(">f8" if i % 2 else "<i2") for i in range(len(dividers))]
    path, values = tmp_path_factory.mktemp("acq") / "a.acq", [[] for _ in dividers]
    with path.open("wb") as file:
        for tick in range(n_ticks):
            for i, divider in enumerate(dividers):
                if tick % divider == 0 and len(values[i]) < n_ticks // divider:
                    values[i].append(100 * i + tick)
                    file.write(np.array(values[i][-1], types[i]).tobytes())
    channels = [
        SimpleNamespace(frequency_divider=d, sample_size=t.itemsize, point_count=len(v), dtype=t)
        for d, t, v in zip(dividers, types, values, strict=True)
    ]
    for samples, own in zip(
        _biopac._on_disk(path, 0, channels, max(dividers)), values, strict=True
    ):
        assert samples.read([0], 1, len(own))[0].tolist() == own[1:]


def test_ripple_floats_and_stimulation(tmp_path, events):
    content = b"NEUCDFLT" + writers.nsx_header()[8:] + struct.pack("<B2I", 1, 0, 2 * HALF)
    (tmp_path / "a.nf3").write_bytes(content + MICROVOLTS.T.astype("<f4").tobytes())
    writers.nev(tmp_path / "a.nev", [])
    with (tmp_path / "a.nev").open("ab") as file:
        file.write(struct.pack("<IH98x", 3000, 5123))
    raw = engkit.read(tmp_path / "a.nf3")
    assert_allclose(raw.get_data(), MICROVOLTS * 1e-6, rtol=1e-6)
    assert events(raw) == [(0.1, 0, "stim electrode 3")]
