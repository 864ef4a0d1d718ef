import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import engkit
from engkit.reading import Block, ChannelGroup, Marker, ReadWarning

DATA = np.random.default_rng(0).normal(size=(3, 2, 30)).round(5)  # sweeps, channels, times
TIMES = np.arange(-10, 20) / 10


def long_form():
    sweep, channel, time = np.indices(DATA.shape).reshape(3, -1)
    columns = {"sweep": sweep + 1, "channel": np.array(["near", "far"])[channel]}
    columns |= {"current (mA)": (sweep + 1) / 4, "time (ms)": TIMES[time]}
    return pd.DataFrame(columns | {"amplitude_uV": DATA.ravel()})


@pytest.mark.parametrize(
    "arranged",
    [
        lambda frame: frame,
        lambda frame: frame.sort_values(["sweep", "time (ms)"], kind="stable"),
        lambda frame: frame.sort_values("time (ms)", kind="stable"),
        lambda frame: frame.drop(columns="sweep"),
    ],
    ids=["by channel", "by time in a sweep", "by time", "unnumbered"],
)
def test_long_form_gives_a_block_for_each_sweep(tmp_path, arranged):
    arranged(long_form()).to_csv(tmp_path / "a.csv", index=False)
    raws = engkit.read_all(tmp_path / "a.csv")
    assert [(raw.info["sfreq"], raw.ch_names) for raw in raws] == [(10_000, ["near", "far"])] * 3
    assert_allclose([raw.get_data() for raw in raws], DATA * 1e-6)
    marks = [(a["onset"], a["description"]) for raw in raws for a in raw.annotations]
    assert marks == [(pytest.approx(0.001), f"{size} mA") for size in (0.25, 0.5, 0.75)]


def test_a_column_for_each_sweep_and_times_with_no_unit(tmp_path):
    columns = {f"Sweep {i}": sweep[0] for i, sweep in enumerate(DATA)}
    pd.DataFrame({"t": TIMES} | columns).to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(ReadWarning, match="taken for milliseconds"):
        raws = engkit.read_all(tmp_path / "a.csv")
    assert_allclose([raw.get_data() for raw in raws], DATA[:, :1])
    assert list(raws[0].annotations.description) == ["time zero"]
    assert engkit.read(tmp_path / "a.csv", sfreq=10, block=0).info["sfreq"] == 10


def test_trials_on_a_running_clock_stay_one_recording(tmp_path):
    columns = {"time (s)": np.arange(90) / 100, "trial": np.arange(90) // 30}
    pd.DataFrame(columns | {"eng": DATA[:, 0].ravel()}).to_csv(tmp_path / "a.csv", index=False)
    assert_allclose(engkit.read(tmp_path / "a.csv").get_data(), [DATA[:, 0].ravel()])


@given(*[st.lists(st.integers(1, 40), min_size=3, max_size=7)] * 2)
def test_channels_that_pause_apart_keep_their_own_times(nerve, other):
    from engkit.reading._channels import flatten
    from engkit.reading._stretches import split_stretches

    def group(spans, name):
        """Return a channel that runs and pauses in turn, and whose values are their own ticks."""
        edges = np.cumsum([0, *spans]) * 3
        parts = [np.arange(a, b) for a, b in zip(edges[::2], edges[1::2], strict=False)]
        firsts = np.cumsum([0, *map(len, parts)])
        starts = [(first, part[0] / 100) for first, part in zip(firsts, parts, strict=False)]
        return ChannelGroup(np.concatenate(parts), 100, names=name, starts=starts)

    groups = [group(nerve, "eng"), group(other, "force")]
    for lead, force in split_stretches(flatten(groups), None):
        ticks = lead.values(0, lead.n_times)
        assert_array_equal(ticks, round(lead.start * 100) + np.arange(lead.n_times))
        count = min(force.n_times, lead.n_times)
        expected = np.where(np.isin(ticks, groups[1].data), ticks, np.nan)
        assert count >= lead.n_times - 1 or np.isnan(expected).all()
        assert_array_equal(force.values(0, count), expected[:count])


def test_a_line_that_is_high_for_a_whole_stretch(given_blocks):
    lines = [np.repeat([0, 1, 1], 10), np.ones(30)]
    starts = [(0, 0.0), (15, 5.0)]
    groups = [ChannelGroup(DATA[0, 0], 10, starts=starts)]
    groups += [ChannelGroup(lines, 10, names=["a", "loose"], role="digital", starts=starts)]
    raws = engkit.read_all(given_blocks(Block(groups)))
    assert [[*raw.annotations.description, *raw.annotations.duration] for raw in raws] == [
        ["a", 0.5],
        ["a", 1.5],
    ]


def test_an_event_where_two_sweeps_meet_is_the_later_ones(given_blocks):
    group = ChannelGroup(DATA[0, 0], 10, starts=[(0, 0.0), (15, 1.5)])
    raws = engkit.read_all(given_blocks(Block([group], [Marker(1.5, 0, "shock")])))
    assert [len(raw.annotations) for raw in raws] == [0, 1]


def test_channels_that_end_a_chunk_apart_are_all_kept(given_blocks):
    groups = [ChannelGroup(np.zeros(size), 10_000, unit="V") for size in (5120, 4864)]
    assert engkit.read(given_blocks(Block(groups))).get_data().shape == (2, 4864)
