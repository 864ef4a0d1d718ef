"""Text from oscilloscopes and other instruments, laid out as their programs write it."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import engkit
from engkit.reading import ReadWarning

N = 60
DATA = np.random.default_rng(0).normal(0, 1, (2, N)).round(4)
TIMES = np.arange(N) / 50_000


def rows(form, times=TIMES):
    return "".join(
        form.format(i=i, t=t, a=a, b=b) + "\n"
        for i, (t, a, b) in enumerate(zip(times, *DATA, strict=True))
    )


def beside(settings):
    lines = rows("{t:.9f},{a}").splitlines(), rows("{t:.9f},{b}").splitlines()
    settings = [*settings, *[",,"] * N]
    return "".join(
        f"{left.format(1)},{a},,{left.format(2)},{b},\n"
        for left, a, b in zip(settings, *lines, strict=False)
    )


SCOPES = {
    "keysight": "x-axis,1,2\nsecond,Volt,Volt\n" + rows("{t:+.5E},{a},{b}"),
    "rigol": "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,0,2e-05\n" + rows("{i},{a},{b},"),
    "rigol without X": "CH1,CH2,Start,Increment,\nVolt,Volt,0,2.0e-05\n" + rows("{a},{b},"),
    "rigol with times": "X,CH1,CH2,\nSecond,Volt,Volt,\n" + rows("{t},{a},{b},"),
    "rigol DHO": "CH1(V),CH2(V),t0 =0, tInc = 2.000000e-05,\n" + rows("{a},{b},,"),
    "tektronix TDS": beside(['"Record Length",60,"Points"', "Source,CH{},", "Vertical Units,V,"]),
    "tektronix MSO": "Model,MSO58\n\nSample Interval,2e-05,2e-05\nRecord Length,60,60\n"
    "Vertical Units,V,V\nLabel,,\n,,\nTIME,CH1,CH2\n" + rows("{t},{a},{b}"),
    "tektronix, a time each": "Model,MSO54\nVertical Units,V,,Vertical Units,V\n"
    "Sample Interval,2e-05,,Sample Interval,2e-05\nTIME,CH1,,TIME,CH2\n" + rows("{t},{a},,{t},{b}"),
    "siglent": "Record Length,60\nSample Interval,CH1:0.00002 CH2:0.00002\n"
    "Vertical Units,CH1:V CH2:V,,\n\nSource,CH1,CH2\nSecond,Volt,Volt\n" + rows("{t},{a},{b}"),
    "picoscope": "Time;Channel A;Channel B\n(ms);(V);(V)\n\n"
    + rows("{t:.5f};{a};{b}", 1e3 * TIMES).replace(".", ","),
    "digilent": "#Digilent WaveForms\n#Sample rate: 5e+04Hz\n#Samples: 60\n\n"
    "Channel 1 (V),Channel 2 (V)\n" + rows("{a},{b}"),
    "acqknowledge": "a.acq\n0.02 msec/sample\n2 channels\nnerve, DA100C\nVolts\nEMG100C\nVolts\n"
    "min\tCH1\tCH2\t\n\t60\t60\t\n" + rows("{t:.6g}\t{a}\t{b}\t", TIMES / 60),
    "vicon": "Devices\n50000\n,,Amplifier - Voltage,\nFrame,Sub Frame,A,B\n,,V,V\n"
    + "".join(f"{1 + i // 20},{i % 20},{a},{b}\n" for i, (a, b) in enumerate(DATA.T)),
    "labview without its first lines": "Delta_X\t0.000020\t0.000020\nX_Value\ta (V)\tb (V)\n"
    + rows("{t:.6f}\t{a}\t{b}"),
    "a counter and a clock": "row\tclock\ta (V)\tb (V)\n" + rows("{i}\t{t}\t{a}\t{b}"),
}


@pytest.fixture
def saved(tmp_path):
    def write(text):
        (tmp_path / "a.txt").write_text(text, "utf-8")
        return tmp_path / "a.txt"

    return write


@pytest.mark.parametrize("name", SCOPES)
def test_rate_channels_and_unit(saved, name):
    raw = engkit.read(saved(SCOPES[name]))
    assert raw.info["sfreq"] == pytest.approx(50_000, rel=1e-9)
    assert raw.get_channel_types() == ["seeg"] * 2
    assert_allclose(raw.get_data(), DATA)
    assert "unknown" not in [
        channel["unit"]
        for channel in engkit.reading.describe(saved(SCOPES[name]))["recordings"][0]["channels"]
        if channel["read_as"] == "seeg"
    ]


@pytest.mark.parametrize("name", ["rigol", "tektronix TDS", "acqknowledge", "vicon"])
def test_a_title_above_the_instruments_header(saved, name):
    raw = engkit.read(saved("Rat seven, left side\n\n" + SCOPES[name]))
    assert (raw.info["sfreq"], len(raw.annotations)) == (pytest.approx(50_000), 0)
    assert_allclose(raw.get_data(), DATA)


@pytest.mark.parametrize(
    "line",
    [
        "Sampling Rate (Hz): 2000",
        "# subject=7, fs=2 kHz",
        "Sample Rate,2.0E+03",
        "Sample Rate,2000,2000",
        "Sample Rate;2000,0",
        "%Sample Rate = 2000 Hz",
        "Scan rate\t2 kS/s",
        "Sample Interval (ms),0.5",
        "dt = 500 us",
    ],
)
def test_a_stated_rate(saved, line):
    assert engkit.read(saved(f"{line}\nleft,right\n" + rows("{a},{b}"))).info["sfreq"] == 2000


def test_a_time_column_overrules_the_header(saved):
    with pytest.warns(ReadWarning, match="states the sampling rate as 1000 Hz.*which was used"):
        raw = engkit.read(saved("Sample rate: 1000\ntime (s),a\n" + rows("{t},{a}")))
    assert raw.info["sfreq"] == 50_000


def trigno(timed):
    def cells(time, value):
        return f"{time}, {value}" if timed else f"{value}"

    lines = ["Application:, Trigno Discover (2.1.0.7)", "Collection Length (seconds):, 0.03"]
    gap = ", " * (1 + timed)
    lines += [f"Left (1){gap}{gap}Right (2)", f"sensor mode: 50{gap}{gap}sensor mode: 40"]
    for row in [
        [(f"{n} Time Series (s)", f"{n} ({u})") for n, u in [("EMG 1", "mV"), ("ACC X", "G")]],
        [("", "2148.1481 Hz"), ("", "148.1481 Hz")],
        [("", "0.0004655 s"), ("", "0.00675 s")],
    ]:
        lines.append(", ".join(cells(*pair) for pair in [*row, row[0]]))
    lines[-1] += ", , Type, Name, Label, Time (s), , "
    for i, (a, b) in enumerate(DATA.T):
        slow = cells(i / 148.1481, i % 3) if i < 5 else cells("", "")
        lines.append(f"{cells(i / 2148.1481, a)}, {slow}, {cells(i / 2148.1481, b)}, ")
        lines[-1] += ", General, E1, grip, 0.01, , " * (i == 0)
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("timed", [False, True])
def test_trigno_discover(saved, events, timed):
    with pytest.warns(ReadWarning, match=r"left out Left \(1\) ACC X \(148.148 Hz\)"):
        raw = engkit.read(saved(trigno(timed)))
    assert (raw.info["sfreq"], raw.ch_names) == (2148.1481, ["Left (1) EMG 1", "Right (2) EMG 1"])
    assert_allclose(raw.get_data(), DATA * 1e-3)
    assert events(raw) == [(0.01, 0, "grip")]
    slow = engkit.read(saved(trigno(timed)), channels="Left (1) ACC X")
    assert (slow.info["sfreq"], slow.get_data()[0].tolist()) == (148.1481, [0, 1, 2, 0, 1])


def test_emgworks_pads_slow_channels_with_zeros(saved):
    text = "".join(
        f"Label: {name} Sampling frequency: {rate} Number of points: 60 start: 0.0 Unit: {unit} "
        "Domain Unit: s\n"
        for name, rate, unit in [
            ("TA: EMG 2", "2.000000e+003", "V"),
            ("TA: Acc 2.X", "5e+001", "g"),
        ]
    )
    text += '\nX[s],"TA: EMG 2",X[s],"TA: Acc 2.X"\n'
    for i, (a, b) in enumerate(DATA.T):
        text += f"{i / 2000},{a},{i / 50 * (i < 9)},{b * (i < 9)}\n"
    raw = engkit.read(saved(text), channels="TA: EMG 2")
    assert (raw.info["sfreq"], raw.get_channel_types()) == (2000, ["seeg"])
    assert_allclose(raw.get_data(), DATA[:1])
    slow = engkit.read(saved(text), channels="TA: Acc 2.X")
    assert (slow.info["sfreq"], slow.n_times) == (50, 9)


def test_vicon_events_are_on_the_clock_of_the_frames(saved, events):
    text = "Events\n100\nSubject,Context,Name,Time (s),Description\nS1,Left,Foot Off,1.01,\n\n"
    text += "Devices\n2000\n,,Plate 1,Plate 2\nFrame,Sub Frame,Fz,Fz\n,,V,V\n"
    text += "".join(f"{101 + i // 20},{i % 20},{a},{b}\n" for i, (a, b) in enumerate(DATA.T))
    text += "\nTrajectories\n100\n,,Heel\nFrame,Sub Frame,X\n,,mm\n101,0,5\n"
    with pytest.warns(ReadWarning, match="left out its section Trajectories"):
        raw = engkit.read(saved(text))
    assert (raw.ch_names, events(raw)) == (
        ["Plate 1 Fz", "Plate 2 Fz"],
        [(0.01, 0, "Left Foot Off")],
    )


def test_opensignals_counter_shows_lost_packets(saved, events):
    box = {"sensor": ["EMG", "ACC"], "label": ["A1", "A2"], "sampling rate": 1000}
    box["column"] = ["nSeq", "I1", "O1", "A1", "A2"]
    text = f"# OpenSignals Text File Format\n# {json.dumps({'box': box})}\n# EndOfHeader\n"
    text += "".join(f"{i % 16}\t1\t{int(i > 150)}\t{i % 7}\t5\t\n" for i in np.r_[0:100, 103:200])
    with pytest.warns(ReadWarning, match="counter 'nSeq' has a gap from 0.099 to 0.103 s"):
        first, second = engkit.read_all(saved(text))
    assert (first.ch_names, first.get_channel_types()) == (["A1", "A2"], ["seeg", "misc"])
    assert (events(first), events(second)) == ([], [(0.048, 0.049, "O1")])


def test_labview_with_a_time_for_each_channel_and_decimal_commas(saved):
    text = (
        "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\n***End_of_Header***\t\n\t\n"
    )
    text += "Notes\tX values\nChannels\t2\t\t\t\nY_Unit_Label\tVolts\t\tmV\t\n"
    text += (
        "Delta_X\t0,000039\t\t0,000039\t\n***End_of_Header***\nX_Value\ta\tX_Value\tb\tComment\n"
    )
    text += rows("{t:.8f}\t{a}\t{t:.8f}\t{b}", np.arange(N) / 25_600).replace(".", ",")
    raw = engkit.read(saved(text))
    assert (raw.info["sfreq"], raw.ch_names) == (25_600, ["a", "b"])
    assert_allclose(raw.get_data(), DATA * [[1], [1e-3]])


@pytest.mark.parametrize(
    "text",
    [
        "onset,duration,label\n1,2,touch\n4,2,pinch\n",
        "time,event\n1.5,3\n4.25,1\n9,2\n",
        "[Settings]\nGain=200\nCh1=1,,0.5,uV\nCh2=2,,0.5,uV\nCh3=3,,0.5,uV\n",
        '<?xml version="1.0"?>\n<a>\n<b c="1"/> 1 2\n<b c="2"/> 3 4\n</a>\n',
        "animal,threshold,peak\n1,0.3,5\n2,0.4,6\n3,0.2,7\n",
        "Rat 7 was given 2 mg\nand then 3 more at noon\nbut by 4 it woke\n",
    ],
    ids=range(6),
)
@pytest.mark.parametrize("options", [{}, {"sfreq": 1000}])
def test_what_is_no_table_of_samples_is_not_asked_for_a_rate(saved, text, options):
    with pytest.raises(ValueError) as raised:
        engkit.read(saved(text), **options)
    assert "sfreq" not in str(raised.value) and "damaged" not in str(raised.value)


def test_each_sheet_of_samples_is_a_recording(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Recorded on the left side"])
    for name, values in zip(("before", "after"), DATA, strict=True):
        sheet = book.create_sheet(name)
        for row in [("time (s)", "ENG (mV)"), *zip(TIMES, values, strict=True)]:
            sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(ReadWarning, match="left out the sheet 'Sheet'"):
        raws = engkit.read_all(tmp_path / "a.xlsx")
    assert [raw.info["description"] for raw in raws] == ["before", "after"]
    assert_allclose(np.vstack([raw.get_data() for raw in raws]), DATA * 1e-3)
