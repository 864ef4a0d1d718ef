import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import engkit
from engkit.reading import Block, ChannelGroup, ReadWarning


def timed(times, name="time (s)"):
    return Block([ChannelGroup(times, names=name), ChannelGroup(np.arange(len(times)), names="a")])


@pytest.mark.parametrize(
    "sfreq", [200, 5000, 9765.625, 20_000, 24_414.0625, 30_000, 44_100, 48_000]
)
@pytest.mark.parametrize("form", ["%.3f", "%.4f", "%.5f", "%.6f", "%g", "%.17g"])
def test_rounded_times_give_the_rate(given_blocks, sfreq, form):
    times = np.array([float(form % time) for time in 9.7 + np.arange(30_000) / sfreq])
    found = engkit.read(given_blocks(timed(times))).info["sfreq"]
    assert found == pytest.approx(sfreq, rel=2e-4)
    assert found == sfreq or sfreq % 100


@pytest.mark.parametrize("name", ["Time (ms)", "time_ms", "t [ms]", "ms", "Zeit in ms"])
def test_milliseconds(given_blocks, name):
    assert engkit.read(given_blocks(timed(np.arange(99) * 0.05, name))).info["sfreq"] == 20_000


def test_times_without_a_unit(given_blocks):
    assert engkit.read(given_blocks(timed(np.arange(99) / 200, "time"))).info["sfreq"] == 200
    path = given_blocks(timed(np.arange(99) * 0.05, "time"))
    with pytest.raises(ValueError, match="20 Hz in seconds and 20000 Hz in milliseconds"):
        engkit.read(path)
    assert engkit.read(path, sfreq=20_000).ch_names == ["a"]
    with pytest.raises(ValueError, match="time column 'time' gives"):
        engkit.read(path, sfreq=500)


@settings(max_examples=15)
@given(lost=st.sets(st.integers(1, 19), min_size=1, max_size=3), size=st.integers(1, 50))
def test_gaps_make_blocks(tmp_path_factory, lost, size):
    edges = 100 * np.array(sorted(lost))
    ticks = np.arange(2000) + size * np.searchsorted(edges, np.arange(2000), "right")
    path = tmp_path_factory.mktemp("gaps") / "a.npz"
    np.savez(path, time=ticks / 1000, signal=np.arange(2000))
    with pytest.warns(ReadWarning, match=f"gap from {(edges[0] - 1) / 1000:g} to"):
        raws = engkit.read_all(path)
    assert [raw.get_data()[0, 0] for raw in raws] == [0, *edges]
    assert {raw.info["sfreq"] for raw in raws} == {1000}


def test_restart_is_a_gap(given_blocks):
    with pytest.warns(ReadWarning, match="gap"), pytest.raises(ValueError, match="2 blocks"):
        engkit.read(given_blocks(timed(np.r_[0:50, 0:60] / 1000)))


def test_uneven_times_need_a_rate(given_blocks):
    path = given_blocks(timed(np.random.default_rng(0).exponential(1e-3, 500).cumsum()))
    with pytest.raises(ValueError, match="does not advance evenly"):
        engkit.read(path)
    with pytest.warns(ReadWarning, match="samples may be missing"):
        assert engkit.read(path, sfreq=1000).n_times == 500
