import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import engkit
from engkit.reading import Block, ChannelGroup, Marker, ReadWarning, _triggers

ON = np.tile(np.repeat([0.0, 1.0], [3000, 2000]), 4)


def block(values, name="trigger", sfreq=10_000, **fields):
    groups = [ChannelGroup(np.zeros(len(values)), sfreq), ChannelGroup(values, sfreq, names=name)]
    return Block(groups, **fields)


def listed(raw):
    return [
        (round(a["onset"], 5), round(a["duration"], 5), a["description"]) for a in raw.annotations
    ]


@pytest.mark.parametrize("noise", [0.001, 0.05, 0.15])
@pytest.mark.parametrize("shape", ["square", "slow", "counts", "negative", "offset", "hum"])
def test_noisy_trigger_gives_one_episode_each(given_blocks, monkeypatch, noise, shape):
    monkeypatch.setattr(_triggers, "_CHUNK", 4001)
    clean = np.convolve(ON, np.ones(200) / 200, "same") if shape == "slow" else ON
    values = 5 * (clean + np.random.default_rng(0).normal(0, noise, len(ON)))
    hum = 0.3 * np.sin(np.arange(len(ON)) * np.pi / 100)
    shapes = {"counts": np.rint(400 * values), "negative": -values, "offset": values + 2}
    raw = engkit.read(given_blocks(block((shapes | {"hum": values + hum}).get(shape, values))))
    assert raw.ch_names == ["ch0"]
    assert list(raw.annotations.description) == ["trigger"] * 4
    slack = 0.015 if shape == "slow" else 0.002
    assert_allclose(raw.annotations.onset, [0.3, 0.8, 1.3, 1.8], atol=slack)
    assert_allclose(raw.annotations.duration, 0.2, atol=2 * slack)


def test_brief_and_unequal_analogue_pulses(given_blocks):
    values = np.random.default_rng(0).normal(0, 0.02, 50_000)
    values[[1000, 1050, 30_000]] += [5, 5, 1.5]
    assert_allclose(engkit.read(given_blocks(block(values))).annotations.onset, [0.1, 0.105, 3])


def test_noise_alone_is_no_stimulus(given_blocks):
    with pytest.warns(ReadWarning, match="no stimulus stands out"):
        raw = engkit.read(given_blocks(block(np.random.default_rng(0).normal(size=9000))))
    assert len(raw.annotations) == 0


def test_codes_keep_their_value_and_lose_their_edges(given_blocks):
    values = np.repeat([0, 1, 2, 3, 0, 3, 1, 0, 4, 2], [100, 3, 4, 400, 2, 90, 1, 400, 500, 500])
    expected = [(0.01, 0.05, "3"), (0.1, 0.05, "4"), (0.15, 0.05, "2")]
    assert listed(engkit.read(given_blocks(block(values)))) == expected
    named = engkit.read(given_blocks(Block(block(values).groups, name="VF")))
    assert listed(named) == [(0.01, 0.05, "VF"), (0.1, 0.1, "VF")]


def test_label_column_is_exact(given_blocks):
    path = given_blocks(block(np.array([0, 1, 2, 2, np.nan, 1]), "Label", 10))
    assert listed(engkit.read(path)) == [(0.1, 0.1, "1"), (0.2, 0.2, "2"), (0.5, 0.1, "1")]
    assert engkit.read(path, channels=[0, 1]).get_channel_types() == ["seeg", "stim"]


def test_named_column_replaces_the_files_events(given_blocks):
    markers = [Marker(0, 0, "comment"), Marker(0.1, 0.1, "BAD_move")]
    path = given_blocks(block(ON[:5000], "pedal", markers=markers))
    assert engkit.read(path).ch_names == ["ch0", "pedal"]
    raw = engkit.read(path, labels="Pedal")
    assert (raw.ch_names, listed(raw)) == (["ch0"], [(0.1, 0.1, "BAD_move"), (0.3, 0.2, "1")])


def test_duration_lengthens_only_instants(given_blocks):
    markers = [
        Marker(0.1, 0, "a"),
        Marker(0.5, 0.001, "b"),
        Marker(1, 0.05, "c"),
        Marker(1.9, 0, "d"),
    ]
    raw = engkit.read(given_blocks(block(0 * ON, markers=markers)), duration=0.2)
    assert_allclose(raw.annotations.duration, [0.2, 0.2, 0.05, 0.1])


@pytest.mark.parametrize(
    "text",
    [
        "onset\tduration\ttrial_type\tvalue\n0.5\t0.25\tpinch\t7\n1\tn/a\tn/a\t2\n",
        "Label;Start (ms);End (ms)\r\npinch;500;750,0\r\n2;1000;\r\n",
    ],
)
def test_events_table(given_blocks, tmp_path, text):
    path = given_blocks(ChannelGroup(ON, 10_000, start=40))
    (tmp_path / "rat.csv").write_text(text)
    for events in (tmp_path / "rat.csv", "{stem}.csv"):
        assert listed(engkit.read(path, events=events)) == [(0.5, 0.25, "pinch"), (1, 0, "2")]


def test_bids_table_is_found(given_blocks, tmp_path):
    path = given_blocks(block(ON)).rename(tmp_path / "sub-1_task-a_ieeg.toy")
    table = tmp_path / "sub-1_task-a_events.tsv"
    table.write_text("onset\tduration\ttrial_type\n0.5\t1\ttouch\n")
    assert listed(engkit.read(path)) == [(0.5, 1, "touch")]
    table.write_text("onset\tduration\ttrial_type\n")
    assert listed(engkit.read(path)) == []


def test_table_and_blocks(given_blocks):
    table = pd.DataFrame({"onset": [0.5, 10.5, 99], "label": ["a", "b", "c"]})
    path = given_blocks(*(ChannelGroup(ON, 10_000, start=start) for start in (5, 15)))
    with pytest.warns(ReadWarning, match="1 of the table's 3 events lie outside"):
        raws = engkit.read_all(path, events=table)
    assert [listed(raw) for raw in raws] == [[(0.5, 0, "a")], [(0.5, 0, "b")]]
    path = given_blocks(*[ChannelGroup(ON, 10_000)] * 2)
    with pytest.raises(ValueError, match="restart the clock"):
        engkit.read_all(path, events=table)
    assert listed(engkit.read(path, events=table[:1], block=1)) == [(0.5, 0, "a")]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"when": [1.0]}, "no column 'onset'"),
        ({"onset": [1.0, None]}, "event 2 has no onset"),
        ({"onset": [1.0], "duration": [-1]}, "negative"),
        ({"onset": ["soon"]}, "holds text"),
    ],
)
def test_bad_tables(given_blocks, columns, message):
    with pytest.raises(ValueError, match=message):
        engkit.read(given_blocks(block(ON)), events=pd.DataFrame(columns))


def test_clean_codes_beside_longer_ones_are_no_bounce(given_blocks):
    codes = [0, 1, 0, 2, 0, 4, 3, 4, 0, 8, 2, 0]
    lengths = [100, 10, 10, 900, 100, 900, 2, 900, 100, 1, 900, 100]
    raw = engkit.read(given_blocks(block(np.repeat(codes, lengths))))
    assert list(raw.annotations.description) == ["1", "2", "4", "3", "4", "8", "2"]


def test_unconnected_pins_are_no_code(given_blocks):
    raw = engkit.read(given_blocks(block(0xFF00 + 7 * ON[:5000], "Status")))
    assert listed(raw) == [(0.3, 0.2, "7")]


def test_table_names_its_recordings(given_blocks, tmp_path):
    path = given_blocks(*(Block([ChannelGroup(ON, 10_000)], name=name) for name in ("VF", "Flex")))
    (tmp_path / "other.toy").touch()
    table = pd.DataFrame({"recording": ["flex", "0", "other"], "onset": [0.5, 1, 1.5]})
    expected = [[(1, 0, "event")], [(0.5, 0, "event")]]
    assert [listed(raw) for raw in engkit.read_all(path, events=table)] == expected
    assert listed(engkit.read(path, events=table, block="Flex")) == expected[1]
    with pytest.warns(ReadWarning, match="events for 'Flx'.*are 'VF', 'Flex'"):
        engkit.read_all(path, events=table.replace("flex", "Flx"))


def test_table_may_add_to_the_files_events(given_blocks, tmp_path, cli):
    path = given_blocks(block(ON[:5000], markers=[Marker(0, 0, "comment")]))
    (tmp_path / "marks.csv").write_text("onset,label\n0.1,Rest\n")
    assert listed(engkit.read(path, events=tmp_path / "marks.csv")) == [(0.1, 0, "rest")]
    raw = engkit.read(path, events=tmp_path / "marks.csv", keep_events=True)
    assert list(raw.annotations.description) == ["comment", "rest", "1"]
    assert "comment" in cli("info", path, "--events", tmp_path / "marks.csv", "--keep-events").out


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_minutes_and_seconds(given_blocks, tmp_path, ending):
    import datetime as dt

    import openpyxl

    book, table = openpyxl.Workbook(), tmp_path / f"marks.{ending}"
    for row in [("Start (mm:ss)", "End", "Label"), (dt.time(1, 5), dt.time(0, 1, 7, 500_000), "a")]:
        book.active.append(row)
    book.active["A2"].number_format = "h:mm"  # what Excel makes of a typed 1:05
    book.active.append((80, "1:21", "b"))
    book.save(table)
    if ending == "csv":
        table.write_text("Start (mm:ss),End,Label\n1:05,0:01:07.5,a\n80,1:21,b\n")
    raw = engkit.read(given_blocks(ChannelGroup(ON, 100)), events=table)
    assert listed(raw) == [(65, 2.5, "a"), (80, 1, "b")]
