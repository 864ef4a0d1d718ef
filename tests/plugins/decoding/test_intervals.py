import numpy as np
import pytest
from scipy import stats

from engkit import Decisions
from engkit_plugins.decoding._intervals import Score, class_scores, r2_interval


def scores(right, size, classes="ab"):
    """Episodes of ``size`` windows, of the classes in turn, with these shares decoded right."""
    true = np.repeat(np.resize(list(classes), len(right)), size)
    decoded = np.where((np.arange(size) < size * np.c_[right]).ravel(), true, "x")
    start = np.arange(len(true))
    return class_scores(*([Decisions(start, start + 1, side, 1.0)] for side in (true, decoded)))


@pytest.mark.parametrize("size", [1, 50])
def test_all_or_nothing_episodes_give_jeffreys_interval_whatever_their_length(size):
    count, recall = scores(np.repeat([1, 0], [14, 6]), size)[2]["a"]
    assert (count, recall.value, recall.chance) == (10, 0.7, 0.5)
    assert recall[1:3] == pytest.approx(stats.beta.ppf([0.025, 0.975], 7.5, 3.5), abs=0.02)


@pytest.mark.parametrize(("a", "b"), [(4, 1), (0.8, 0.2), (2, 2)])
def test_the_interval_covers_the_truth_with_five_episodes_a_class(a, b):
    rng = np.random.default_rng(0)
    found = [scores(rng.binomial(10, rng.beta(a, b, 20)) / 10, 10, "abcd")[1] for _ in range(100)]
    assert np.mean([one.low <= a / (a + b) <= one.high for one in found]) >= 0.9


def test_digits_follow_the_interval():
    assert Score(0.8461, 0.741, 0.912, 0.25).texts() == ("0.85", "0.74 to 0.92", "0.25")
    assert Score(0.66, 0.31, 0.88, 0.5).texts() == ("0.7", "0.3 to 0.9", "0.5")


def test_r2_of_a_known_error():
    true, error = np.random.default_rng(0).standard_normal((2, 2000))
    score = r2_interval(0.75, true, true + error / 2)
    assert 0.7 < score.low < 0.75 < score.high < 0.8
