"""Tables and LabChart exports as people save them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import engkit
from engkit.reading import ReadWarning

ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
ENDINGS = st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"])
DATA = np.random.default_rng(0).normal(0, 50, (2, 40)).round(4)


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, encoding="utf-8", **options):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return engkit.read(tmp_path / "a.csv", **options)

    return write_and_read


def rows(separator=","):
    return "".join(f"{a}{separator}{b}\n" for a, b in DATA.T)


@settings(max_examples=120)
@given(
    dialect=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    encoding=ENCODINGS,
    ending=ENDINGS,
    title=st.sampled_from([[], ["Rat 7, séance 2"], ["# exported 2024-01-02", "", "17"]]),
    header=st.sampled_from(["none", "brackets", "row"]),
    quirks=st.sets(st.sampled_from(["blank", "trailing", "padded", "quoted", "upper", "unended"])),
    n_channels=st.integers(1, 4),
    seed=st.integers(0, 99),
)
def test_table_round_trip(
    tmp_path_factory, dialect, encoding, ending, title, header, quirks, n_channels, seed
):
    separator, decimal = dialect
    data = np.random.default_rng(seed).normal(0, 50, (n_channels, 30)).round(5)
    names = [f"cuff {i}" for i in range(n_channels)]
    time, label = ("TIME", "LABEL") if "upper" in quirks else ("time", "label")
    table = {
        "none": [],
        "brackets": [[f"{time} (s)", *(f"{name} [µV]" for name in names), label]],
        "row": [[time, *names, label], ["s", *["µV"] * n_channels, ""]],
    }[header]
    for i, values in enumerate(data.T):
        numbers = (f"{value:.5f}".replace(".", decimal) for value in (i / 2000, *values))
        table.append([*numbers, "flexión" if 10 <= i < 20 else "rest"])
    cell = '"{}"' if "quoted" in quirks else " {} " if "padded" in quirks else "{}"
    lines = [
        separator.join(map(cell.format, row)) + separator * ("trailing" in quirks) for row in table
    ]
    if "blank" in quirks:
        lines[5:5] = ["", "  "]
    path = tmp_path_factory.mktemp("table") / "a.txt"
    title = title[:2] if header == "none" else title  # a bare number would be a short row
    text = ending.join(title + lines) + ending * 2 * ("unended" not in quirks)
    path.write_bytes(text.encode(encoding))
    raw = engkit.read(path, unit="uV" if header == "none" else None)
    assert raw.info["sfreq"] == 2000
    assert header == "none" or raw.ch_names == names
    assert_allclose(raw.get_data(), data * 1e-6, rtol=1e-12)
    assert list(raw.annotations.description) == ["flexión"]
    assert_allclose([raw.annotations.onset, raw.annotations.duration], 0.005)


@pytest.mark.parametrize(
    "text",
    [
        "a b\n" + rows("   "),
        "# a b\n" + rows(" "),
        rows(" ").replace(".", ","),
        "sep=;\na;b\n" + rows(";"),
        "a,b\n" + rows() + ",\n\n# the end\n\x1a",
        "Subject,7\nGain,1000\na,b\n" + rows(),
        "a,b\n" + rows().replace("-", "−"),
        "a,b\n" + rows().replace("\n", ",,\n", 3),
        pd.DataFrame(DATA.T).to_csv(),
        pd.DataFrame(DATA.T).to_csv(index=False),
        pd.DataFrame(DATA.T, columns=["a", "b"]).to_csv(),
    ],
    ids=range(11),
)
def test_other_forms(read, text):
    assert_allclose(read(text, sfreq=100).get_data(), DATA)


def test_single_column_with_decimal_commas(read):
    text = "".join(f"{value}\n" for value in DATA[0]).replace(".", ",")
    assert_allclose(read("eng\n" + text, sfreq=100).get_data(), DATA[:1])
    assert_allclose(read("0,05\n" + text, sfreq=100).get_data()[0], [0.05, *DATA[0]])
    text = "".join(f"{i - 15},{i + 10}\n" for i in range(30))
    assert read(text, sfreq=100, decimal=",").get_data()[0, 0] == -15.1
    with pytest.raises(ValueError, match="decimal="):
        read(text, sfreq=100)


def test_rate_in_the_title_or_from_times_of_day(read):
    assert read("# Sampling rate: 12.5 kHz\na,b\n" + rows()).info["sfreq"] == 12_500
    for day in ("", "2024-01-02T"):
        lines = (f"{day}10:00:00.{5 * i:03},{value}\n" for i, value in enumerate(DATA[0]))
        assert read("Time,eng\n" + "".join(lines)).info["sfreq"] == 200


@given(st.sets(st.tuples(st.integers(0, 1), st.integers(0, 39)), min_size=1, max_size=6))
def test_empty_cells_stay_in_place(tmp_path_factory, holes):
    data, path = DATA.copy(), tmp_path_factory.mktemp("holes") / "a.csv"
    data[tuple(zip(*holes, strict=True))] = np.nan
    pd.DataFrame({"time (s)": np.arange(40) / 100, "a": data[0], "b": data[1]}).to_csv(
        path, index=False
    )
    with pytest.warns(ReadWarning, match="lacks"):
        assert_array_equal(engkit.read(path).get_data(), data)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n" + rows() + "1.5\n" + rows(), "line 42 has 1 cells"),
        ("a,b\n" + rows() * 20 + "1,2,3\n" + rows(), "line 802 has 3 cells"),
        ("a,b\n" + rows() + "1,2,3\n" + rows(), "line 42 has 3 cells"),
        ("a,b\n" + rows() + "1.5,oops\n" + rows(), "line 42 has 'oops' in column 'b'"),
        ("a,b\n0,#DIV/0!\n" + rows(), "line 2 has '#DIV/0!'"),
        ("a,b\n#DIV/0!,1.5\n" + rows(), "line 2 has '#DIV/0!'"),
        ("a,b\n" + rows() + "a,b\n" + rows(), "line 42 has 'a'"),
        ("a,b\n" + rows() + '1,"2\n' + rows(), "quotation mark"),
        ("a\n1.5\n2.5\n\n3.5\n4.5\n", "line 4 is blank"),
        ("a\tb\n1,234\t5\n12\t2,345\n", "decimals or thousands"),
        ("a;b\n1.234;5\n12;7\n345;9\n", "decimals or thousands"),
        ("a,b\n", "no rows of numbers"),
        ("1," * 5000 + "1\n", "over 4096 columns"),
        ("a\n" + "1" * 2**21, "line 2 is longer than"),
    ],
    ids=lambda value: value[:24] if "\n" not in value else "",
)
def test_faults_are_named(read, text, message):
    with pytest.raises(ValueError, match=f"a.csv: .*{message}"):
        read(text, sfreq=100)


def test_rows_of_empty_cells(read):
    with pytest.warns(ReadWarning, match="empty rows, 1 in all from line 42"):
        assert read("a,b\n" + rows() + ",\n" + rows(), sfreq=100).n_times == 80
    assert read("time (s),a\n0,5\n0.1,3\n,\n0.2,4\n").n_times == 3


def test_cut_last_line_is_dropped(read):
    with pytest.warns(ReadWarning, match="truncated"):
        assert_allclose(read("a,b\n" + rows() + "1.2", sfreq=100).get_data(), DATA)


def test_late_comment_in_an_unnamed_column(read, events):
    assert events(read("a,b\n" + rows() * 20 + "1,2,pinch\n", sfreq=100)) == [(8, 0.01, "pinch")]


def test_other_text_is_no_label_unless_named(read, events):
    text = "a,b,phase\n" + rows().replace("\n", ",early\n")
    with pytest.warns(ReadWarning, match="left out 'phase'"):
        assert events(read(text, sfreq=100)) == []
    assert events(read(text, sfreq=100, labels="phase")) == [(0, 0.4, "early")]


def test_other_code_pages(read, tmp_path):
    with pytest.warns(ReadWarning, match="encoding="):
        read("нерв,b\n" + rows(), "cp1251", sfreq=100)
    assert engkit.read(tmp_path / "a.csv", sfreq=100, encoding="cp1251").ch_names[0] == "нерв"


@given(
    encoding=ENCODINGS,
    ending=ENDINGS,
    decimal=st.sampled_from(".,"),
    timed=st.booleans(),
    lengths=st.lists(st.integers(5, 40), min_size=1, max_size=3),
)
def test_labchart_round_trip(tmp_path_factory, encoding, ending, decimal, timed, lengths):
    lines = []
    for length in lengths:
        lines += ["Interval=\t0.0005 s", "ChannelTitle=\tENG\tBP", "Range=\t200.0 µV\t10.00 mV"]
        lines += ["UnitName=\t*\tmmHg"]
        for i in range(length):
            cells = [f"{1 + i / 2000:.4f}"] * timed + [str(value) for value in DATA[:, i]]
            lines.append("\t".join(cells + ["#* toe pinch #2 dose=2 "] * (i == 3)))
        lines.append("")
    path = tmp_path_factory.mktemp("labchart") / "a.txt"
    path.write_bytes(ending.join(lines).replace(".", decimal).encode(encoding))
    raws = engkit.read_all(path)
    for raw, length in zip(raws, lengths, strict=True):
        assert (raw.info["sfreq"], raw.get_channel_types()) == (2000, ["seeg", "misc"])
        assert_allclose(raw.get_data(), DATA[:, :length] * [[1e-6], [1]])
        assert set(raw.annotations.description) == {"toe pinch", "dose=2"}
        assert_allclose(raw.annotations.onset, 0.0015)
