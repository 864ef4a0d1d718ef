from collections import Counter
from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engkit import Decisions, make


def timed(labels, window=100, step=100, proba=None):
    start = np.arange(len(labels)) * step
    classes = None if proba is None else np.unique(list(labels))
    return Decisions(
        start, start + window, np.array(list(labels)), 1000.0, window / 1000, proba, classes
    )


@given(st.text("abc", min_size=1, max_size=30), st.integers(0, 4), st.booleans())
def test_the_vote_and_its_tie_rule(text, k, trailing):
    expected = []
    for i in range(len(text)):
        span = range(i - 2 * k, i + 1) if trailing else range(i - k, i + k + 1)
        voters = [j for j in span if 0 <= j < len(text)]
        votes = Counter(text[j] for j in voters)
        expected.append(text[min(voters, key=lambda j: (-votes[text[j]], abs(j - i), j))])
    assert list(make("majority_vote", k=k, trailing=trailing).fit_transform(list(text))) == expected


def test_no_vote_crosses_recordings_or_left_out_windows():
    out = make("majority_vote", k=2).fit_transform([list("aaaa"), list("b"), list("aaaa")])
    assert ["".join(labels) for labels in out] == ["aaaa", "b", "aaaa"]
    broken = timed("aaaxbxaaa")[[0, 1, 2, 4, 6, 7, 8]]
    assert "".join(make("majority_vote").fit_transform(broken).labels) == "aaabaaa"


@pytest.mark.parametrize(("step", "votes"), [(100, 5), (75, 5), (50, 9), (25, 17)])
def test_k_follows_the_delay_rule(step, votes):
    stage = make("majority_vote", delay=0.3)
    assert stage.fit_transform(timed("ab" * 20, step=step)).delay <= 0.3 + 1e-9
    assert 2 * stage.k_ + 1 == votes


def test_an_impossible_budget_is_named():
    with pytest.raises(ValueError, match="shorter than the window"):
        make("majority_vote", delay=0.05).fit(timed("abab"))
    with pytest.raises(ValueError, match="windows' times"):
        make("majority_vote", delay=0.3).fit(list("abab"))


@given(st.integers(0, 99), st.integers(0, 2), st.integers(0, 2))
def test_the_hmm_equals_a_sum_over_all_paths(seed, lag, history):
    proba = np.random.default_rng(seed).dirichlet([1, 1, 1], 8)
    stage = make("hmm_smoother", lag=lag, history=history, weight=1, lead=0)
    out = stage.fit(np.repeat([0, 1, 2, 0], 3)).transform(proba)
    for i, label in enumerate(out):
        first, last, total = max(i - history, 0), min(i + lag + 1, 8), np.zeros(3)
        for path in product(range(3), repeat=last - first):
            moves = np.prod([stage.transitions_[a, b] for a, b in pairwise(path)])
            total[path[i - first]] += moves * np.prod(proba[range(first, last), path] + 1e-4)
        assert label == total.argmax()


def test_the_hmm_counts_transitions_or_takes_a_dwell():
    counted = make("hmm_smoother").fit([list("aaab"), list("bb")]).transitions_
    np.testing.assert_allclose(counted, [[2.5 / 4, 1.5 / 4], [0.5 / 2, 1.5 / 2]])
    stated = make("hmm_smoother", dwell=1.0).fit(timed("abc")).transitions_
    np.testing.assert_allclose(stated[0], [0.9, 0.05, 0.05])


def test_the_hmm_mends_a_glitch_in_bare_labels_and_refuses_new_classes():
    stage = make("hmm_smoother").fit(list("a" * 20 + "b" * 20 + "a" * 20))
    assert "".join(stage.transform(list("aaaabaaabbbbbb"))) == "aaaaaaaabbbbbb"
    with pytest.raises(ValueError, match="fitted on the classes"):
        stage.transform(list("abc"))


@pytest.mark.parametrize(("early", "lead"), [(0, 0.0), (1, 0.75)])
def test_the_hmm_learns_that_labels_trail_the_signal(early, lead):
    codes = np.arange(200) // 10 % 2
    proba = 0.1 + 0.8 * np.eye(2)[np.roll(codes, -early)]
    assert make("hmm_smoother").fit(timed(np.array(["a", "b"])[codes], proba=proba)).lead_ == lead


def test_rejection():
    proba = np.array([[0.9, 0.1], [0.45, 0.55], [0.3, 0.7]])
    decisions = timed("abb", proba=proba)
    assert list(make("reject_unsure").fit_transform(decisions).labels) == ["a", "rest", "b"]
    strict = make("reject_unsure", threshold=0.8, label="unsure")
    assert list(strict.fit_transform(decisions).labels) == ["a", "unsure", "unsure"]
    assert list(make("reject_unsure").fit_transform(proba)) == [0, -1, 1]
    with pytest.raises(ValueError, match="needs probabilities"):
        make("reject_unsure").fit_transform(timed("abb"))
