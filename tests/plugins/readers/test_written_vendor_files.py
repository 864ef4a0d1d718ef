"""Layouts with no vendor's sample, on files written here from the formats' descriptions."""

import json
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose

import engkit
from engkit.reading import ReadWarning
from tests.plugins.readers.writers import qstring

RNG = np.random.default_rng(0)
COUNTS = RNG.integers(-2000, 2000, (2, 4096)).astype("<i2")


def rhs_header():
    header = struct.pack("<Ihhfh8fh2f2h3f", 0xD69127AC, 3, 0, 30_000, *[0] * 14, 1e-6, 0, 0)
    header += qstring("") * 3 + struct.pack("<2h", 1, 14) + qstring("n/a") + struct.pack("<h", 1)
    channels = [("A-000", "tibial", 0, 0), ("A-001", "sural", 1, 0)]
    channels += [("ANALOG-IN-1", "force", 0, 3), ("DIGITAL-IN-03", "brush", 2, 5)]
    header += qstring("Port A") + qstring("A") + struct.pack("<3h", 1, len(channels), 2)
    for native, custom, order, kind in channels:
        header += qstring(native) + qstring(custom)
        header += struct.pack("<11h2f", order, order, kind, 1, *[0] * 9)
    return header


def rhs_parts():
    digital, stimulation = np.zeros(4096, "<u2"), np.zeros((2, 4096), "<u2")
    digital[300:900] = 0b100
    digital[2000:2100] = 0b001  # a line that is not enabled
    stimulation[0, 10:12] = [20, 0x8000 | 0x100 | 20]
    return np.full((2, 4096), 612, "<u2"), stimulation, np.full(4096, 35_968, "<u2"), digital


def write_rhs(path, clock):
    dc, stimulation, analogue, digital = rhs_parts()
    amplifier = (COUNTS.astype(int) + 32_768).astype("<u2")
    rows = [clock.astype("<i4"), *amplifier, *dc, *stimulation, analogue, digital]
    blocks = (row[at : at + 128].tobytes() for at in range(0, 4096, 128) for row in rows)
    path.write_bytes(rhs_header() + b"".join(blocks))
    return path


def write_rhs_folder(folder):
    dc, stimulation, analogue, digital = rhs_parts()
    (folder / "info.rhs").write_bytes(rhs_header())
    files = {"time": np.arange(4096, dtype="<i4"), "amplifier": COUNTS, "dcamplifier": dc}
    files |= {"stim": stimulation, "analogin": analogue, "digitalin": digital}
    for name, values in files.items():
        (folder / f"{name}.dat").write_bytes(values.T.tobytes())
    return folder


@pytest.mark.parametrize("as_folder", [False, True])
def test_intan_rhs(tmp_path, events, lazy, as_folder):
    path = (
        write_rhs_folder(tmp_path) if as_folder else write_rhs(tmp_path / "a.rhs", np.arange(4096))
    )
    raw = engkit.read(path)
    data = dict(zip(raw.ch_names, lazy(raw), strict=True))
    assert raw.copy().pick("seeg").ch_names == ["tibial", "sural"]
    assert_allclose(data["sural"], COUNTS[1] * 0.195e-6, atol=1e-15)
    assert_allclose(data["tibial_DC"], -1.923)
    assert_allclose(data["tibial_STIM"][9:13], [0, 20e-6, -20e-6, 0], rtol=1e-6)
    assert_allclose(data["force"], 1.0)
    assert events(raw) == [(0.00033, 0.00007, "stim tibial 20 µA"), (0.01, 0.02, "brush")]


def test_intan_pause_makes_blocks(tmp_path, events):
    path = write_rhs(tmp_path / "a.rhs", np.r_[0:600, 3000:6496])
    first, second = engkit.read_all(path, channels="tibial")
    assert_allclose(second.get_data()[0], COUNTS[0, 600:] * 0.195e-6, atol=1e-15)
    assert (events(first)[1:], events(second)) == ([(0.01, 0.01, "brush")], [(0, 0.01, "brush")])


def write_tdt(folder, name, dtype="<f4", pause=0.0):
    folder.mkdir(parents=True)
    code, sfreq, zero = {"<f4": 0, "<i2": 2}[dtype], 24_414.0625, 1.7e9
    fields = {"StoreName": "Wav1", "HeadName": "x", "Enabled": 1, "CircType": 0, "NumChan": 2}
    fields |= {"StrobeMode": 0, "TankEvType": 0x8101, "NumPoints": 256, "DataFormat": code}
    fields["SampleFreq"] = sfreq
    notes = "".join(f"NAME={key};TYPE=T;VALUE={value};\n" for key, value in fields.items())
    record = struct.Struct("<ii4s4sd8sif").pack
    index, samples = [bytes(40), record(10, 0x8801, b"\1", b"", zero, b"", 0, 0)], b""
    for at in range(0, 4096, 256):
        for row in range(2):
            time = zero + at / sfreq + pause * (at >= 1024)
            where = struct.pack("<q", len(samples))
            index.append(record(10, 0x8101, b"Wav1", bytes([row + 1]), time, where, code, sfreq))
            samples += COUNTS[row, at : at + 256].astype(dtype).tobytes()
    index.append(record(10, 0x101, b"Tick", b"", zero, struct.pack("<d", 0), 4, 0))
    index.append(record(10, 0x101, b"Pin/", b"", zero + 0.01, struct.pack("<d", 2), 4, 0))
    index.append(record(10, 0x102, b"Pin\\", b"Pin/", zero + 0.03, b"", 4, 0))
    index.append(record(10, 0x8801, b"\2", b"", zero + 1, b"", 0, 0))
    parts = {"Tbk": f"{notes}[STOREHDRITEM][USERNOTEDELIMITER]".encode(), "Tdx": b"\0"}
    for suffix, content in (parts | {"tsq": b"".join(index), "tev": samples}).items():
        (folder / f"{name}.{suffix}").write_bytes(content)
    return folder


def test_tdt_block_and_tank(tmp_path, events, lazy):
    block = write_tdt(tmp_path / "tank/one", "rat.1_one")
    for path in (block, block / "rat.1_one.tev"):
        raw = engkit.read(path)
        assert (raw.info["sfreq"], raw.ch_names) == (24_414.0625, ["Wav1 1", "Wav1 2"])
        assert_allclose(lazy(raw), COUNTS)
        assert events(raw) == [(0.01, 0.02, "Pin/ 2")]
    write_tdt(tmp_path / "tank/two", "rat_two", "<i2", pause=0.5)
    assert [raw.n_times for raw in engkit.read_all(tmp_path / "tank")] == [4096, 1024, 3072]
    channels = engkit.reading.describe(tmp_path / "tank/two")["recordings"][0]["channels"]
    assert channels[0]["unit"] == "unknown"


def test_tdt_truncated(tmp_path):
    samples = write_tdt(tmp_path / "one", "one") / "one.tev"
    samples.write_bytes(samples.read_bytes()[:5000])
    with pytest.warns(ReadWarning, match="truncated"):
        assert_allclose(engkit.read(samples).get_data(), COUNTS[:, :512])


def test_open_ephys_binary(tmp_path, events, lazy):
    for number in (1, 2):
        folder = tmp_path / f"Record Node 101/experiment1/recording{number}"
        signal, lines = folder / "continuous/Board-100.A", folder / "events/Board-100.A/TTL"
        signal.mkdir(parents=True)
        lines.mkdir(parents=True)
        (signal / "continuous.dat").write_bytes(COUNTS.T.tobytes())
        np.save(signal / "sample_numbers.npy", 30_000 * number + np.arange(4096))
        edges = 30_000 * number + np.array([300, 900])
        for name, values in [
            ("states", [2, -2]),
            ("sample_numbers", edges),
            ("timestamps", edges / 3e4),
        ]:
            np.save(lines / f"{name}.npy", values)
        channels = [
            {"channel_name": "CH1", "bit_volts": 0.195, "units": "uV"},
            {"channel_name": "ADC1", "bit_volts": 0.00015, "units": "V"},
        ]
        structure = {
            "continuous": [
                {"folder_name": "Board-100.A/", "sample_rate": 3e4, "channels": channels}
            ],
            "events": [
                {"folder_name": "Board-100.A/TTL/", "channel_name": "TTL", "sample_rate": 3e4}
            ],
        }
        (folder / "structure.oebin").write_text(json.dumps(structure))
    assert len(engkit.read_all(tmp_path)) == 2
    for path in (folder, folder / "structure.oebin", signal / "continuous.dat"):
        raw = engkit.read(path)
        assert raw.get_channel_types() == ["seeg", "misc"]
        assert_allclose(lazy(raw), COUNTS * [[0.195e-6], [0.00015]])
        assert events(raw) == [(0.01, 0.02, "TTL 2")]


def test_open_ephys_legacy_pause_is_not_filled(tmp_path, events):
    header = "header.format = 'Open Ephys Data Format'; \nheader.version = 0.4;\n"
    header += "header.date_created = 'x';\nheader.sampleRate = 10000;\nheader.bitVolts = 0.195;\n"
    for row, values in enumerate(COUNTS):
        records = (
            struct.pack("<qHH", tick, 1024, 0) + samples.astype(">i2").tobytes() + bytes(10)
            for tick, samples in zip([0, 1024, 2048, 9000], values.reshape(4, -1), strict=True)
        )
        path = tmp_path / f"100_CH{row + 1}.continuous"
        path.write_bytes(header.encode().ljust(1024) + b"".join(records))
    edges = (struct.pack("<qh4BH", tick, 0, 3, 100, on, 0, 0) for tick, on in [(100, 1), (300, 0)])
    (tmp_path / "all_channels.events").write_bytes(header.encode().ljust(1024) + b"".join(edges))
    (tmp_path / "messages.events").write_text("0 Software time: 0@1Hz\n9100 toe pinch\n")
    first, second = engkit.read_all(tmp_path)
    assert_allclose(second.get_data(), COUNTS[:, 3072:] * 0.195e-6)
    assert (events(first), events(second)) == ([(0.01, 0.02, "TTL 1")], [(0.01, 0, "toe pinch")])


def write_smr(path):
    def pascal(text, size):
        return (bytes([len(text)]) + text.encode()).ljust(size, b"\0")

    text = struct.pack("<ii8s", 3000, 0, b"pinch")
    channels = [  # title, kind, items, their count, last tick, the end of the channel's header
        (
            "ENG",
            1,
            COUNTS[0].tobytes(),
            4096,
            40_950,
            struct.pack("<ff", 2, 1) + pascal(" Volt", 6),
        ),
        ("Brush", 4, struct.pack("<2i", 1000, 2500), 2, 2500, b"\1\1"),
        ("Keyboard", 5, struct.pack("<2i", 2000, ord("k")), 1, 2000, b""),
        ("Notes", 8, text, 1, 3000, b""),
        ("Shock", 3, struct.pack("<i", 4000), 1, 4000, b""),
    ]
    head = struct.pack("<h10s8s3hi5hid", 6, b"(C) CED 87", b"", 10, 1, 1, 0, 5, *[0] * 5, 1e-6)
    head, body = head.ljust(512, b"\0"), b""
    for number, (title, kind, items, count, last, end) in enumerate(channels):
        at, extra = 2048 + len(body), 8 * (kind == 8)
        header = struct.pack("<h3i6h72s2ih", 0, -1, at, at, 1, extra, *[0] * 4, b"", last, 10, 0)
        head += (header + pascal(title, 10) + struct.pack("<fBb", 0, kind, 0) + end).ljust(
            140, b"\0"
        )
        body += struct.pack("<4i2h", -1, -1, 0, last, number, count) + items
    path.write_bytes(head.ljust(2048, b"\0") + body)
    return path


def test_spike2_events(tmp_path, events, lazy):
    raw = engkit.read(write_smr(tmp_path / "a.smr"))
    assert raw.info["sfreq"] == 10_000
    assert_allclose(lazy(raw)[0], COUNTS[0] * 2 / 6553.6 + 1, rtol=1e-6)
    expected = [(0.01, 0.015, "Brush"), (0.02, 0, "k"), (0.03, 0, "pinch"), (0.04, 0, "Shock")]
    assert events(raw) == expected


def test_smrx_says_what_to_do(tmp_path):
    (tmp_path / "a.smrx").write_bytes(b"S64" + bytes(600))
    with pytest.raises(ValueError, match="export it"):
        engkit.read(tmp_path / "a.smrx")


def test_abf1_tags(tmp_path, events, lazy):
    header = bytearray(6144)
    for at, form, *values in [
        (0, "4sfhi", b"ABF ", 1.83, 3, COUNTS.size),
        (40, "3i", 12, 44, 1),  # the blocks of the samples and the tags, and the number of tags
        (120, "hf", 2, 50),
        (130, "f", 12.5),
        (244, "f4xi", 10, 32_768),
        (410, "16h10s10s", 0, 1, *[-1] * 14, b"ENG", b"Force"),
        (602, "8s8s", b"\xb5V", b"N"),
        *((at, "2f", 1, 1) for at in (730, 922, 1050)),
    ]:
        struct.pack_into(f"<{form}", header, at, *values)
    tag = struct.pack("<i56s2h", 8000, b"capsaicin".ljust(56), 1, 0)
    (tmp_path / "a.abf").write_bytes(header + COUNTS.T.tobytes() + tag)
    raw = engkit.read(tmp_path / "a.abf")
    assert (raw.info["sfreq"], raw.get_channel_types()) == (10_000, ["seeg", "misc"])
    assert_allclose(lazy(raw), COUNTS * np.array([[1e-6], [1]]) * 10 / 32_768)
    assert events(raw) == [(0.1, 0, "capsaicin")]


def test_blackrock_ns5(tmp_path, lazy):
    content = struct.pack("<8s2BI272x2I16xI", b"NEURALCD", 2, 3, 314 + 2 * 66, 1, 30_000, 2)
    for number, name, limit, unit in [(1, b"elec1", 8191, b"uV"), (129, b"ainp1", 5000, b"mV")]:
        ranges = -32_764, 32_764, -limit, limit
        content += struct.pack("<2sH16s2x4h16s20x", b"CC", number, name, *ranges, unit)
    (tmp_path / "a.ns5").write_bytes(content + struct.pack("<B2I", 1, 0, 4096) + COUNTS.T.tobytes())
    raw = engkit.read(tmp_path / "a.ns5")
    assert (raw.info["sfreq"], raw.get_channel_types()) == (30_000, ["seeg", "misc"])
    assert_allclose(lazy(raw), COUNTS * np.array([[0.25e-6], [5 / 32_764]]), atol=1e-14)
