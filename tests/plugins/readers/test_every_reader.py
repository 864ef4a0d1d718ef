"""What every reader must get right, on one scene written in each format."""

import warnings
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import engkit
from engkit.reading import ReadWarning
from tests.plugins.readers import writers
from tests.plugins.readers.writers import HALF, MICROVOLTS, SFREQ


def each(*kinds):
    return pytest.mark.parametrize(
        "writer", [w for k in kinds for w in k], ids=lambda w: w.__name__
    )


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    """Return a function that gives a writer's file, its recordings and its warnings."""

    @cache
    def write_and_read(writer):
        path = writer(tmp_path_factory.mktemp(writer.__name__))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ReadWarning)
            raws = engkit.read_all(path)
        return path, raws, [str(warning.message) for warning in caught]

    return write_and_read


def in_samples(raw, comments):
    own = (a for a in raw.annotations if ("pinch" in a["description"]) == comments)
    return [(round(a["onset"] * SFREQ), round(a["duration"] * SFREQ)) for a in own]


@each(writers.EVERY)
def test_a_pause_makes_blocks_at_the_stated_rate(opened, writer):
    _, raws, _ = opened(writer)
    assert [raw.n_times for raw in raws] == [HALF, HALF]
    assert_allclose([raw.info["sfreq"] for raw in raws], SFREQ, rtol=1e-7)


@each(writers.EVERY)
def test_only_nerves_are_nerve_in_order_and_in_volts(opened, writer):
    _, raws, _ = opened(writer)
    assert [raw.get_channel_types() for raw in raws] == [["seeg", "seeg", "misc"]] * 2
    assert_allclose(np.hstack([raw.get_data() for raw in raws]), MICROVOLTS * 1e-6, atol=1e-10)
    assert raws[0].ch_names == writers.NAMES or "tdt" in writer.__name__


@each(writers.WITH_LINE, writers.WITH_BOTH)
def test_a_line_keeps_its_samples_and_both_its_ends(opened, writer):
    first, second = opened(writer)[1]
    assert in_samples(first, comments=False) == [(0, 100)]
    assert in_samples(second, comments=False) == [(500, 200), (1900, HALF - 1900)]


@each(writers.WITH_COMMENT, writers.WITH_BOTH)
def test_a_comment_after_the_pause_keeps_its_sample(opened, writer):
    first, second = opened(writer)[1]
    assert not in_samples(first, comments=True)
    assert [onset for onset, _ in in_samples(second, comments=True)] == [500]


@each(writers.EVERY)
def test_a_sound_file_is_not_warned_of(opened, writer):
    assert [said for said in opened(writer)[2] if "has a gap from" not in said] == []


@each([writer for writer in writers.EVERY if writer not in writers.IN_MEMORY])
def test_binary_files_stay_on_disk(opened, lazy, writer):
    assert_allclose(lazy(opened(writer)[1][1]), MICROVOLTS[:, HALF:] * 1e-6, atol=1e-10)


@each([writer for writer in writers.EVERY if writer not in (writers.nwb, writers.excel)])
@pytest.mark.parametrize("share", [0.001, 0.77])
def test_a_cut_file_gives_true_samples_or_one_line(tmp_path, writer, share):
    path = writer(tmp_path)
    largest = max((p for p in tmp_path.rglob("*") if p.is_file()), key=lambda p: p.stat().st_size)
    largest.write_bytes(largest.read_bytes()[: int(share * largest.stat().st_size) | 1])
    with warnings.catch_warnings(action="ignore", category=ReadWarning):
        try:
            raw = engkit.read_all(path)[0]
        except ValueError as error:
            assert str(error).startswith(str(path)) and "\n" not in str(error)
            assert "sfreq" not in str(error) or writer.__name__.startswith("table")
            return
    whole = MICROVOLTS[:, : raw.n_times - 1] * 1e-6
    for row in raw.get_data()[:, :-1]:  # in a text, nothing shows that the last number is cut
        held = np.isfinite(row)
        assert any(np.allclose(row[held], true[held], atol=1e-10) for true in whole)
