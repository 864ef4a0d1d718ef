"""One scene, written in each format from its description, for the tests that all readers share.

Two nerve channels and an ECG run at 10 kHz, and pause from 0.2048 to 0.5 s. A line is high at the
start, for a pulse after the pause, and at the end. A comment falls on the pulse's first sample.
"""

import json
import struct
from datetime import UTC, datetime

import numpy as np
import pytest
from scipy.io import savemat

SFREQ, HALF, STEP = 10_000, 2048, 0.195
TICKS = np.r_[0:HALF, 5000 : 5000 + HALF]
NAMES = ["tibial", "sural", "ECG"]
COUNTS = np.random.default_rng(0).integers(-2000, 2000, (3, 2 * HALF)).astype("<i2")
MICROVOLTS = COUNTS * STEP
PULSE = 5500
EDGES, STATES = np.array([100, PULSE, 5700, 6900]), np.array([-1, 1, -1, 1], "<i2")
LINE = (np.searchsorted(EDGES, TICKS, "right") % 2 == 0).astype("<u2")
HALVES = [(0, slice(0, HALF)), (5000, slice(HALF, None))]


def qstring(text):
    return struct.pack("<I", 2 * len(text)) + text.encode("utf-16-le")


def intan_header(channels, rhs=False):
    """``channels`` are (native name, custom name, bit, kind)."""
    if rhs:
        head = struct.pack("<Ihhf48xf8x", 0xD69127AC, 3, 0, SFREQ, 1e-6)
    else:
        head = struct.pack("<Ihhf36x", 0xC6912702, 3, 0, SFREQ)
    head += qstring("") * 3 + struct.pack("<2h", 0, 13) + qstring("n/a") + struct.pack("<h", 1)
    head += qstring("Port A") + qstring("A") + struct.pack("<3h", 1, len(channels), 0)
    for native, custom, bit, kind in channels:
        head += qstring(native) + qstring(custom) + struct.pack("<4h", bit, 0, kind, 1)
        head += bytes(22 if rhs else 20)
    return head


AMPLIFIERS = [(f"A-{9 + i:03}", name, i, 0) for i, name in enumerate(NAMES)]
INTAN = intan_header([*AMPLIFIERS, ("DIGITAL-IN-03", "brush", 2, 4)])


def intan_file(folder):
    rows = [TICKS.astype("<i4"), *(COUNTS.astype(int) + 32_768).astype("<u2"), LINE << 2]
    blocks = (row[at : at + 128].tobytes() for at in range(0, 2 * HALF, 128) for row in rows)
    (folder / "a.rhd").write_bytes(INTAN + b"".join(blocks))
    return folder / "a.rhd"


def intan_folder(folder, files=None, header=INTAN):
    (folder / "info.rhd").write_bytes(header)
    files = files or {"amplifier": COUNTS, "digitalin": LINE << 2}
    for name, values in (files | {"time": TICKS.astype("<i4")}).items():
        (folder / f"{name}.dat").write_bytes(values.T.tobytes())
    return folder


def intan_channels(folder):
    files = {f"amp-{AMPLIFIERS[i][0]}": COUNTS[i] for i in (1, 2, 0)}
    return intan_folder(folder, files | {"board-DIGITAL-IN-03": LINE})


def open_ephys_streams(folder, streams, events):
    """``streams`` have (rate, channels, files) by name, and ``events`` have files by folder."""
    root, structure = folder / "Record Node 101/experiment1/recording1", {}
    for kind, entries in (("continuous", streams), ("events", events)):
        structure[kind] = []
        for name, entry in entries.items():
            sfreq, channels, files = entry if kind == "continuous" else (SFREQ, [], entry)
            (root / kind / name).mkdir(parents=True)
            for key, values in files.items():
                if key == "continuous":
                    (root / kind / name / "continuous.dat").write_bytes(values.T.tobytes())
                else:
                    np.save(root / kind / name / key, values)
            keys = ("channel_name", "bit_volts", "units")
            channels = [dict(zip(keys, channel, strict=True)) for channel in channels]
            structure[kind] += [{"folder_name": name, "sample_rate": sfreq, "channels": channels}]
    (root / "structure.oebin").write_text(json.dumps(structure))
    return folder


def open_ephys(folder, old=False, seconds=lambda ticks: ticks / SFREQ + 3):
    def clock(ticks):
        ticks = np.array(ticks) + 70_000
        new = {"sample_numbers": ticks, "timestamps": seconds(ticks)}
        return {"timestamps": ticks} if old else new

    signal = SFREQ, [(name, STEP, "uV") for name in NAMES], clock(TICKS) | {"continuous": COUNTS}
    lines = clock(EDGES) | {"channel_states" if old else "states": STATES}
    events = {"Board/TTL": lines, "MessageCenter": clock([PULSE]) | {"text": np.array([b"pinch"])}}
    return open_ephys_streams(folder, {"Board": signal}, events)


def open_ephys_05(folder):
    return open_ephys(folder, old=True)


def open_ephys_unsynchronised(folder):
    return open_ephys(folder, seconds=lambda ticks: np.full(len(ticks), -1.0))


def open_ephys_legacy(folder):
    def header(name):
        text = f"header.format = 'Open Ephys Data Format'; \nheader.channel = '{name}';\n"
        return f"{text}header.sampleRate = {SFREQ};\nheader.bitVolts = {STEP};".encode().ljust(1024)

    for number, name, row in zip((2, 10, 11), NAMES, COUNTS.astype(">i2"), strict=True):
        records = (
            struct.pack("<qHH", TICKS[at], 1024, 0) + row[at : at + 1024].tobytes() + bytes(10)
            for at in range(0, 2 * HALF, 1024)
        )
        (folder / f"100_CH{number}.continuous").write_bytes(header(name) + b"".join(records))
    edges = zip(EDGES, STATES.clip(0), strict=True)
    events = b"".join(struct.pack("<qh4BH", tick, 0, 3, 100, on, 0, 0) for tick, on in edges)
    (folder / "all_channels.events").write_bytes(header("Events") + events)
    (folder / "messages.events").write_text(f"{PULSE} pinch\n")
    return folder


def smr(path, channels):
    """``channels`` are (title, kind, ticks a sample, blocks of (first tick, items))."""

    def pascal(text, size):
        return (bytes([len(text)]) + text.encode()).ljust(size, b"\0")

    head = struct.pack("<h10s8x2H6xh12xd", 6, b"(C) CED 87", 10, 1, len(channels), 1e-6)
    head, body = head.ljust(512, b"\0"), b""
    for title, kind, step, blocks in channels:
        first = 2048 + len(body)
        for index, (tick, items) in enumerate(blocks):
            following = 2068 + len(body) + items.nbytes if index < len(blocks) - 1 else -1
            body += struct.pack("<4xii6xH", following, tick, len(items)) + items.tobytes()
        end = struct.pack("<2f", 6553.6 * STEP, 0) + pascal("uV", 6) if kind == 1 else b""
        entry = struct.pack("<6xi4x2H84xi2x", first, len(blocks), 8 * (kind == 8), step)
        head += (entry + pascal(title, 10) + struct.pack("<4xBx", kind) + end).ljust(140, b"\0")
    path.write_bytes(head.ljust(2048, b"\0") + body)
    return path


def spike2(folder):
    channels = [
        (name, 1, 10, [(10 * tick, row[half]) for tick, half in HALVES])
        for name, row in zip(NAMES, COUNTS, strict=True)
    ]
    comment = np.array([(10 * PULSE, 0, b"pinch")], "<i4,<i4,S8")
    events = [("brush", 4, 0, [(0, (10 * EDGES).astype("<i4"))]), ("Notes", 8, 0, [(0, comment)])]
    return smr(folder / "a.smr", channels + events)


def spike2_matlab(folder):
    wave = {"interval": 1 / SFREQ, "units": "uV", "times": TICKS / SFREQ}
    rows = enumerate(zip(NAMES, MICROVOLTS, strict=True))
    channels = {f"Ch{i}": wave | {"title": name, "values": row} for i, (name, row) in rows}
    channels["Ch8"] = {"title": "brush", "times": EDGES / SFREQ, "level": STATES.clip(0)}
    channels["Ch9"] = {"title": "pinch", "times": PULSE / SFREQ}
    savemat(folder / "a.mat", channels)
    return folder / "a.mat"


def spike2_text(folder):
    lines = ['"INFORMATION"', '"a.smr"', ""]
    for name, row in zip(NAMES, MICROVOLTS, strict=True):
        lines += ['"CHANNEL","1"', '"Waveform"', '"No comment"', f'"{name}"', '"uV",10000', ""]
        for word, (tick, half) in zip(("START", "GAP"), HALVES, strict=True):
            lines += [f'"{word}",{tick / SFREQ},0.0001', *map(str, row[half])]
    lines += ['"CHANNEL","5"', '"Evt+-"', '""', '"brush"', "", '"HIGH"', *map(str, EDGES / SFREQ)]
    lines += ['"CHANNEL","30"', '"TextMark"', '""', '"Notes"', "", '0.55,"????",0,0,0,0,"pinch"']
    (folder / "a.txt").write_text("\n".join(lines) + "\n")
    return folder / "a.txt"


def nev(path, comments):
    head = struct.pack("<8s2B2x3I312x", b"NEURALEV", 2, 3, 336, 104, 30_000)
    packets = (
        struct.pack("<IHB5x92s", tick, 0xFFFF, 1, text.encode("utf-16-le"))
        for tick, text in comments
    )
    path.write_bytes(head + b"".join(packets))


def nsx_header(version=2, resolution=30_000):
    head = struct.pack("<8s2BI272x2I16xI", b"NEURALCD", version, 0, 512, 3, resolution, 3)
    ranges = -20_000, 20_000, -3900, 3900
    entries = (struct.pack("<4x16s2x4h16s20x", name.encode(), *ranges, b"uV") for name in NAMES)
    return head + b"".join(entries)


def blackrock(folder, halves=HALVES, comments=((3 * PULSE, "pinch"),)):
    packets = (struct.pack("<B2I", 1, 3 * t, HALF) + COUNTS[:, h].T.tobytes() for t, h in halves)
    (folder / "a.ns4").write_bytes(nsx_header() + b"".join(packets))
    nev(folder / "a.nev", comments)
    return folder / "a.ns4"


def blackrock_network_clock(folder):
    """Every sample has a stamp in nanoseconds, on a clock that runs 0.1% fast."""
    stamps = 10**18 + TICKS * 100_100
    rows = zip(stamps, COUNTS.T, strict=True)
    packets = (struct.pack("<BQI", 1, stamp, 1) + frame.tobytes() for stamp, frame in rows)
    (folder / "a.ns4").write_bytes(nsx_header(3, 10**9) + b"".join(packets))
    head = struct.pack("<8s2B2x3I312x", b"BREVENTS", 3, 0, 336, 108, 10**9)
    comment = struct.pack("<QH6x92s", 10**18 + PULSE * 100_100, 0xFFFF, b"pinch")
    (folder / "a.nev").write_bytes(head + comment)
    return folder / "a.ns4"


def abf(folder, listed=True, tag=PULSE):
    header = bytearray(6144)
    for at, form, *values in [
        (0, "4sfhihi", b"ABF ", 1.83, 5, COUNTS.size, 0, 2),
        (40, "3i", 14, 12, 1),  # the blocks of the samples and the tags, and the number of tags
        (92, "2i", 13, 2 * listed),
        (120, "hf4xf", 3, 100 / 3, 100),
        (178, "f", 0.5),
        (244, "f4xi", STEP * 32_768, 32_768),
        (410, "16h10s10s10s", 2, 1, 0, *[-1] * 13, *(name.encode() for name in NAMES[::-1])),
        (602, "8s8s8s", *[b"\xb5V"] * 3),
    ]:
        struct.pack_into(f"<{form}", header, at, *values)
    tags = struct.pack("<i56s452x", tag, b"pinch")
    sweeps = struct.pack("<4i496x", 0, 3 * HALF, 5000, 3 * HALF)
    (folder / "a.abf").write_bytes(header + tags + sweeps + COUNTS.T.tobytes())
    return folder / "a.abf"


def abf_without_sweep_times(folder):
    return abf(folder, listed=False)


def atf(folder):
    lines = ["ATF\t1.0", "2\t7", '"SweepStartTimesMS=0.000,500.000"']
    lines += ["\t".join(['"Signals="', *(f'"{name}"' for name in NAMES * 2)])]
    lines += ["\t".join(['"Time (s)"', *(f'"Trace #{1 + i // 3} (uV)"' for i in range(6))])]
    rows = np.vstack([TICKS[:HALF] / SFREQ, *(MICROVOLTS[:, half] for _, half in HALVES)]).T
    np.savetxt(folder / "a.atf", rows, "%.4f", "\t", header="\n".join(lines), comments="")
    return folder / "a.atf"


def tdt_record(kind, store, channel, tick, value=b"", size=0):
    time = 1.7e9 + tick / SFREQ
    return struct.pack("<ii4s4sd8sif", 10 + size, kind, store, channel, time, value, 0, SFREQ)


def tdt(folder, in_sev=False):
    index, samples = [bytes(40), tdt_record(0x8801, b"\1", b"", 0)], b""
    volts = (MICROVOLTS * 1e-6).astype("<f4")
    stores = [(b"ENG1", 1), (b"ENG1", 2), (b"ECG1", 1)]
    for at in range(0, 2 * HALF, 256):
        for (store, number), row in zip(stores, volts, strict=True):
            where = struct.pack("<q", len(samples))
            index.append(tdt_record(0x8101, store, bytes([number]), TICKS[at], where, 256))
            samples += row[at : at + 256].tobytes()
    for tick, state in zip(EDGES, STATES, strict=True):
        on, off = (0x101, b"Bru/", b""), (0x102, b"Bru\\", b"Bru/")
        index.append(tdt_record(*(on if state > 0 else off), tick, struct.pack("<d", 1)))
    (folder / "b.tsq").write_bytes(b"".join(index))
    (folder / "b.tev").write_bytes(b"" if in_sev else samples)
    (folder / "b.Tbk").write_text("NAME=StoreName;TYPE=T;VALUE=ENG1;\n")
    for (store, number), row in zip(stores, volts, strict=True) if in_sev else ():
        head = struct.pack("<8x3sB4sH6x2BH12x", b"SEV", 3, store, number, 0, 1, 2)
        for hour, part in (("", row[:3000]), ("-1h", row[3000:])):
            name = f"t_b_{store.decode()}_ch{number}{hour}.sev"
            (folder / name).write_bytes(head + part.tobytes())
    return folder


def tdt_sev(folder):
    return tdt(folder, in_sev=True)


def neuralynx(folder, stamps=100 * TICKS):
    for number, (name, row) in enumerate(zip(NAMES, COUNTS, strict=True)):
        header = "######## Neuralynx Data File Header\r\n-FileType NCS\r\n-FileVersion 3.4\r\n"
        header += '-TimeCreated 2023/11/02 13:39:27\r\n-ApplicationName Pegasus "2.1.3"\r\n'
        header += "-AcquisitionSystem AcqSystem1 ATLAS\r\n-RecordSize 1044\r\n-InputRange 1000\r\n"
        header += f"-SamplingFrequency {SFREQ}\r\n-ADBitVolts {STEP * 1e-6:.12f}\r\n"
        header += f"-AcqEntName {name}\r\n-ADChannel {number}\r\n-InputInverted False\r\n"
        records = (
            struct.pack("<Q3I", 10**9 + stamp, number, SFREQ, 512)
            + np.roll(row, -512 * i)[:512].tobytes()
            for i, stamp in enumerate(stamps[::512])
        )
        content = header.encode().ljust(16_384, b"\0") + b"".join(records)
        (folder / f"CSC{number}.ncs").write_bytes(content)
    header = header.replace("NCS", "Event").partition("-RecordSize")[0] + "-AcqEntName Events\r\n"
    event = struct.pack("<6xQ2h38x128s", 10**9 + 100 * PULSE, 4, 0, b"pinch")
    (folder / "Events.nev").write_bytes(header.encode().ljust(16_384, b"\0") + event)
    return folder


def brainvision(folder):
    lines = ["Brain Vision Data Exchange Header File Version 1.0", "[Common Infos]"]
    lines += ["Codepage=UTF-8", "DataFile=a.eeg", "MarkerFile=a.vmrk", "DataFormat=BINARY"]
    lines += ["DataOrientation=MULTIPLEXED", "NumberOfChannels=3", "SamplingInterval=100"]
    lines += ["[Binary Infos]", "BinaryFormat=INT_16", "[Channel Infos]"]
    lines += [f"Ch{i}={name},,{STEP},µV" for i, name in enumerate(NAMES, 1)]
    (folder / "a.vhdr").write_text("\n".join(lines) + "\n", "utf-8")
    lines = ["Brain Vision Data Exchange Marker File, Version 1.0", "[Marker Infos]"]
    lines += ["Mk1=New Segment,,1,1,0", f"Mk2=New Segment,,{HALF + 1},1,0"]
    (folder / "a.vmrk").write_text("\n".join([*lines, f"Mk3=Comment,pinch,{HALF + 501},1,0\n"]))
    (folder / "a.eeg").write_bytes(COUNTS.T.tobytes())
    return folder / "a.vhdr"


def xdf(folder):
    pytest.importorskip("pyxdf")

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def stream(number, kind, sfreq, form, names, ticks, samples):
        channels = (f"<channel><label>{n}</label><unit>microvolts</unit></channel>" for n in names)
        info = f"<name>{kind}</name><type>{kind}</type><channel_count>{len(names)}</channel_count>"
        info += f"<nominal_srate>{sfreq}</nominal_srate><channel_format>{form}</channel_format>"
        info = f"<info>{info}<desc><channels>{''.join(channels)}</channels></desc></info>"
        # The device's clock runs 0.5% slow.
        rows = zip(50 + 1.005 * np.array(ticks) / SFREQ, samples, strict=True)
        body = b"".join(struct.pack("<Bd", 8, time) + sample for time, sample in rows)
        content = struct.pack("<IBI", number, 4, len(ticks)) + body
        return chunk(2, struct.pack("<I", number) + info.encode()) + chunk(3, content)

    content = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    content += stream(
        1, "EMG", SFREQ, "double64", NAMES, TICKS, (s.tobytes() for s in MICROVOLTS.T)
    )
    content += stream(2, "Markers", 0, "string", ["text"], [PULSE], [b"\1\5pinch"])
    (folder / "a.xdf").write_bytes(content)
    return folder / "a.xdf"


def nwb(folder):
    pynwb = pytest.importorskip("pynwb")
    file = pynwb.NWBFile("test", "id", datetime(2020, 1, 1, tzinfo=UTC))
    group = file.create_electrode_group("cuff", "cuff", "nerve", file.create_device("amplifier"))
    for column in ("label", "channel_name"):
        file.add_electrode_column(column, column)
    for name in NAMES:
        file.add_electrode(group=group, location="nerve", channel_name=name, label="other")
    electrodes = file.create_electrode_table_region([0, 1, 2], "all")
    timing = {"timestamps": TICKS / SFREQ, "conversion": STEP * 1e-6, "electrodes": electrodes}
    file.add_acquisition(pynwb.ecephys.ElectricalSeries(name="eng", data=COUNTS.T, **timing))
    line = pynwb.misc.IntervalSeries(name="brush", data=STATES, timestamps=EDGES / SFREQ)
    file.add_acquisition(line)
    table = pytest.importorskip("pynwb.event").EventsTable(name="stimuli", description="stimuli")
    table.add_column("label", "label")
    table.add_row(timestamp=PULSE / SFREQ, label="pinch")
    file.add_events_table(table)
    with pynwb.NWBHDF5IO(folder / "a.nwb", "w") as io:
        io.write(file)
    return folder / "a.nwb"


def table_rows(first="MSNA_time (s)", clock=TICKS / SFREQ):
    headings = [first, *(f"{name} (uV)" for name in NAMES), "Digital In 1", "comment"]
    comments = np.where(TICKS == PULSE, "pinch", "").tolist()
    columns = clock.tolist(), *MICROVOLTS.round(3).tolist(), LINE.tolist(), comments
    return [headings, *zip(*columns, strict=True)]


def text(path, rows, title="", separator=","):
    path.write_text(title + "".join(separator.join(map(str, row)) + "\n" for row in rows))
    return path


def table(folder):
    return text(folder / "a.csv", table_rows())


def table_with_counter(folder):
    return text(folder / "a.csv", table_rows("Sample", TICKS), "# Sample rate: 10 kHz\n")


def excel(folder):
    import openpyxl

    book = openpyxl.Workbook()
    for row in table_rows():
        book.active.append(row)
    book.save(folder / "a.xlsx")
    return folder / "a.xlsx"


def labview(folder, timed=False):
    rows = [["LabVIEW Measurement", ""], ["Separator", "Tab"], ["***End_of_Header***"], [""]]
    for at in range(0, 2 * HALF, 1024):  # each turn of the program's loop has a header
        rows += [["Channels", 3], ["Y_Unit_Label", *["uV"] * 3], ["X0", *[TICKS[at] / SFREQ] * 3]]
        rows += [["Delta_X", *["0.000100"] * 3], ["***End_of_Header***"]]
        rows += [["X_Value", *NAMES, "Comment"]]
        for time, *values, _, comment in table_rows()[1 + at :][:1024]:
            rows.append([time if timed else "", *values, *filter(None, [comment])])
        rows.append([""])
    return text(folder / "a.lvm", rows, separator="\t")


def labview_with_times(folder):
    return labview(folder, timed=True)


WITH_LINE = [intan_file, intan_folder, intan_channels, tdt, tdt_sev]
WITH_COMMENT = [blackrock, blackrock_network_clock, abf, abf_without_sweep_times, neuralynx]
WITH_COMMENT += [brainvision, xdf, labview, labview_with_times]
WITH_BOTH = [open_ephys, open_ephys_05, open_ephys_unsynchronised, open_ephys_legacy, spike2]
WITH_BOTH += [spike2_matlab, spike2_text, nwb, table, table_with_counter, excel]
EVERY = [*WITH_LINE, *WITH_COMMENT, *WITH_BOTH, atf]
IN_MEMORY = [spike2_matlab, spike2_text, table, table_with_counter, excel, atf, xdf]
IN_MEMORY += [labview, labview_with_times]
