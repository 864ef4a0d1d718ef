"""Lost samples are told from jitter by the time stamps alone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engkit.live._clock import Continuity, Stamps

SFREQ, CHUNK = 10_000.0, 100


def stamped(late, chunk=CHUNK, began=5000.0, pace=1.0):
    """Stamp each chunk's last sample so many seconds late, and count back as LSL does."""
    ends = began + np.arange(1, len(late) + 1) * chunk / SFREQ * pace + late
    return (ends[:, None] - np.arange(chunk)[::-1] / SFREQ).ravel()


def losses(stamps, lose=(), pull=CHUNK, jitter=None):
    """Return the true number of the sample after each cut, and the loss found there."""
    kept = np.ones(len(stamps), dtype=bool)
    for start, stop in lose:
        kept[start:stop] = False
    numbers, stamps = np.flatnonzero(kept)[:, None], stamps[kept]
    clock, pieces = Continuity(SFREQ, jitter), []
    for at in range(0, len(stamps), pull):
        pieces += clock.push(numbers[at : at + pull], stamps[at : at + pull])
    pieces += clock.flush()
    np.testing.assert_array_equal(np.concatenate([piece.data for piece in pieces]), numbers)
    return [(int(piece.data[0, 0]), piece.lost) for piece in pieces if piece.lost]


@given(st.integers(1, 30_000), st.integers(1, 5000), st.integers(37, 5000), st.floats(0, 1e7))
def test_a_counters_stamps_give_each_loss_exactly(start, length, pull, began):
    lose = [(start, start + length), (40_000, 40_001)]
    found = losses(stamped(np.zeros(450), began=began), lose, pull)
    assert found == [(start + length, length), (40_001, 1)]


def stalls(rng, n):
    """A sender that is held up now and then, and catches up."""
    late = rng.exponential(2e-4, n)
    for at in rng.integers(0, n - 60, 12):
        length = rng.uniform(0.01, 0.5)
        behind = length - np.arange(int(length / 0.009) + 1) * 0.009
        late[at : at + len(behind)] = np.maximum(late[at : at + len(behind)], behind)
    return late


JITTERS = {
    "slight": lambda rng, n: rng.uniform(0, 2e-4, n),
    "uniform": lambda rng, n: rng.uniform(-0.005, 0.005, n),
    "normal": lambda rng, n: rng.normal(0, 0.003, n),
    "wild": lambda rng, n: rng.normal(0, 0.02, n),
    "stalls": stalls,
    "a coarse clock": lambda rng, n: -(np.arange(n) * 0.01 % 0.015625),
}


@pytest.mark.parametrize("kind", JITTERS)
@pytest.mark.parametrize("pull", [CHUNK, 777])
def test_jitter_is_no_loss_and_hides_no_large_one(kind, pull):
    for seed in range(4):
        late = JITTERS[kind](np.random.default_rng(seed), 1000)
        assert losses(stamped(late), pull=pull) == []
        late[490:560] = np.minimum(late[490:560], 0.05) if kind == "stalls" else late[490:560]
        ((where, lost),) = losses(stamped(late), [(50_000, 53_000)], pull)
        assert where == 53_000
        assert lost == pytest.approx(3000, abs=600)


def test_long_chunks_that_are_stamped_late_lose_nothing():
    late = np.random.default_rng(0).exponential(0.001, 60) + 0.05 * (np.arange(60) % 9 == 1)
    assert losses(stamped(late, chunk=5000), pull=5000) == []


def test_a_late_last_chunk_is_no_loss():
    late = np.random.default_rng(0).uniform(0, 0.001, 300)
    late[-1] = 0.03
    assert losses(stamped(late)) == []
    assert losses(stamped(late), [(27_000, 29_900)]) == [(29_900, pytest.approx(3200, abs=10))]


def test_a_sender_that_sleeps_between_chunks_shows_only_large_losses():
    overslept = np.random.default_rng(0).uniform(1e-4, 3e-4, 600)
    overslept[100::50] = 0.03
    stamps = stamped(np.cumsum(overslept))
    assert losses(stamps) == []
    assert losses(stamps, [(42_000, 44_000)]) == [(44_000, pytest.approx(2000, abs=400))]


def test_one_lost_chunk_shows_through_slight_jitter():
    late = np.random.default_rng(0).uniform(0, 0.001, 300)
    assert losses(stamped(late), [(20_000, 20_100)]) == [(20_100, pytest.approx(100, abs=10))]
    assert losses(stamped(late), [(20_000, 20_100)], jitter=0.02) == []


@pytest.mark.parametrize("pace", [0.02, 0.9999, 1.0001, 1.0537])
def test_a_sender_that_runs_fast_or_slow_loses_nothing(pace):
    late = np.random.default_rng(0).uniform(0, 1e-4, 1000) * (abs(pace - 1) > 0.01)
    assert losses(stamped(late, pace=pace)) == []


def test_samples_that_are_stamped_one_by_one_in_bursts_lose_nothing():
    bursts = 100.0 + np.arange(300)[:, None] * 0.01 + np.arange(CHUNK) * 3.1e-6
    assert losses(bursts.ravel(), pull=61) == []
    assert losses(bursts.ravel(), [(20_000, 22_000)]) == [(22_000, pytest.approx(2000, abs=100))]


@pytest.mark.parametrize(("back", "jitter"), [(0.01, 0.0), (60.0, 0.002)])
def test_a_clock_that_goes_back_is_a_join(back, jitter):
    late = np.random.default_rng(0).uniform(0, jitter, 400) - back * (np.arange(400) >= 300)
    assert losses(stamped(late)) == [(30_000, -1)]


def test_recent_samples_keep_their_stamps_in_bounded_memory():
    stamps = Stamps(100.0, memory=1.0)
    for piece in range(1000):  # each piece of ten begins a second after the last
        stamps.add(10 * piece + 9, piece + 0.09)
    np.testing.assert_allclose(stamps.of(np.array([9955, 9989.5, 9990])), [995.05, 998.095, 999])
    assert len(stamps._samples) <= 21
