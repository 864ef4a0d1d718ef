import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from engkit import Spikes
from engkit.metrics import compare_units, detection_accuracy, match_spikes, sorting_accuracy

trains = st.lists(st.integers(0, 120), max_size=25).map(sorted)


def spikes(samples, **more):
    return Spikes(np.array(samples, dtype=int), sfreq=10_000, **more)


@settings(max_examples=200)
@given(trains, trains)
def test_matching_is_the_best_assignment(a, b):
    gaps = np.abs(np.subtract.outer(a, b))
    best = gaps[linear_sum_assignment(np.where(gaps <= 5, gaps, 1e6))]
    i, j = match_spikes(spikes(a), spikes(b))
    assert len(set(i)) == len(set(j)) == len(i) == np.sum(best <= 5)
    assert gaps[i, j].sum() == best[best <= 5].sum()
    if a:
        assert compare_units(spikes(a, units=0), spikes(b, units=0))["hits"][0] == len(i)


def test_units_are_paired_one_to_one():
    truth = spikes([100, 200, 300, 400, 500, 600, 700], units=[0, 0, 0, 1, 1, 1, 2])
    found = spikes([105, 200, 306, 400, 500, 600, 700], units=[7, 7, 7, 4, 4, 4, 4])
    table = compare_units(truth, found)
    assert table["match"].tolist() == [7, 4, -1]
    assert table["accuracy"].tolist() == [2 / 4, 3 / 4, 0]
    assert table["precision"].tolist() == [2 / 3, 3 / 4, 0]
    assert sorting_accuracy(truth, found) == pytest.approx(1.25 / 3)
    assert detection_accuracy(truth, found) == 6 / 8


def test_channels_are_matched_by_name():
    truth = spikes([100, 200], units=[0, 1], channels=[0, 1], ch_names=["a", "b"])
    found = spikes([100, 200], units=[0, 1], channels=[1, 0], ch_names=["b", "a"])
    assert sorting_accuracy(truth, found) == 1
    assert sorting_accuracy(truth, spikes([200], units=0, ch_names=["b"])) == 0.5
    with pytest.raises(ValueError, match="by name"):
        match_spikes(truth, spikes([100]))


def test_no_spikes_and_mistakes():
    none, some = spikes([]), spikes([5], units=0)
    assert sorting_accuracy(none, none) == detection_accuracy(none, none) == 1
    assert sorting_accuracy(some, none) == sorting_accuracy(none, some) == 0
    with pytest.raises(ValueError, match="no units"):
        sorting_accuracy(spikes([5]), some)
    with pytest.raises(ValueError, match="one rate"):
        match_spikes(some, Spikes([5], sfreq=20_000))
