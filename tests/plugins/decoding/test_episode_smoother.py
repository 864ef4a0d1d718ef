import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engkit import Decisions, make
from engkit_plugins.decoding._episodes import in_phases


def run(labels, strength, seed):
    classes, start = np.array(["pinch", "rest"]), np.arange(len(labels)) * 100
    noise = np.random.default_rng(seed).standard_normal(len(labels))
    odds = np.exp(strength * (strength * ((labels == "pinch") - 0.5) + noise))
    proba = np.column_stack([odds, np.ones(len(odds))]) / (1 + odds[:, None])
    return Decisions(start, start + 100, labels, 1000.0, 0.1, proba, classes)


LABELS = np.tile(["rest"] * 30 + ["pinch"] * 6, 60)


@given(st.integers(0, 1000), st.integers(1, 5))
def test_phases_keep_each_classs_share_of_the_time(seed, phases):
    counts = np.random.default_rng(seed).uniform(0.1, 1, (3, 3)) + np.diag([0, 4, 40])
    transitions = counts / counts.sum(axis=1, keepdims=True)
    chain, owner = in_phases(transitions, phases)
    assert chain.min() >= 0
    np.testing.assert_allclose(chain.sum(axis=1), 1)
    shares = [np.linalg.matrix_power(matrix, 4096)[0] for matrix in (chain, transitions)]
    np.testing.assert_allclose(np.bincount(owner, shares[0]), shares[1])
    assert np.bincount(owner)[2] == phases


def test_one_phase_without_balance_is_the_plain_smoother():
    ours, plain = make("episode_smoother", phases=1, balance=0), make("hmm_smoother")
    labels = [s.fit([run(LABELS, 1, 0)]).transform(run(LABELS, 1, 1)).labels for s in (ours, plain)]
    np.testing.assert_array_equal(*labels)


def test_a_weak_rare_stimulus_is_found_more_often():
    scores = []
    for name in ("hmm_smoother", "episode_smoother"):
        labels = make(name).fit([run(LABELS, 1, 0)]).transform(run(LABELS, 1, 1)).labels
        scores.append(np.mean([np.mean(labels[c == LABELS] == c) for c in ("pinch", "rest")]))
    assert scores[1] > scores[0] + 0.05


@pytest.mark.parametrize("bad", [{"phases": 0}, {"phases": 10**6}, {"balance": 2}])
def test_absurd_parameters_are_refused(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        make("episode_smoother", **bad).fit([run(LABELS, 1, 0)])
