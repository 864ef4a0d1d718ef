import numpy as np
import pytest

from engkit.leadfield import Cuff, sensitivity
from engkit.simulation import SimulatedNerve, simulate_rings

QUIET = {"noise": 0, "interference": 0, "background": 0}


def test_caps_come_at_130_hz_where_they_are_annotated():
    nerve = SimulatedNerve(**QUIET, random_state=0)
    raw = nerve.record("tibial", 1.0)
    assert (raw.info["sfreq"], raw.get_channel_types()) == (15_000, ["seeg"] * 16)
    np.testing.assert_allclose(np.diff(raw.annotations.onset), 1 / 130, atol=1 / 15_000)
    x = raw.get_data()
    caps = x[:, np.rint(raw.annotations.onset * 15_000).astype(int)[:, None] + np.arange(23)]
    assert np.sum(caps**2) > 0.99 * np.sum(x**2)
    assert np.sqrt(np.mean(caps**2)) == pytest.approx(10e-6, rel=0.2)
    assert not nerve.record([], 0.1).get_data().any()

    # The nearest contacts see it best, but not as the filters' own lead field predicts.
    pattern, centre = x.std(axis=1), nerve.cuff.fascicles[1][:2]
    assumed = sensitivity(Cuff(), centre, refine=0.3)[:, 0]
    assert np.corrcoef(pattern, assumed)[0, 1] > 0.8
    assert np.abs(pattern / pattern.mean() - assumed / assumed.mean()).max() > 0.1
    assert nerve.cuff.shift != 0
    assert nerve.gains.std() > 0.02


def test_a_seed_repeats_and_recordings_differ():
    a, b = (SimulatedNerve(3, cuff=Cuff("round", 3, n_contacts=5), random_state=1) for _ in "ab")
    first = a.record(a.names, 0.1, "spontaneous").get_data()
    np.testing.assert_array_equal(first, b.record(b.names, 0.1, "spontaneous").get_data())
    assert not np.array_equal(first, a.record(a.names, 0.1, "spontaneous").get_data())
    assert first.shape == (5, 1500)


def test_distance_and_shared_interference():
    nerve = SimulatedNerve(distance=0.6, noise=0, background=0, random_state=2)
    a, b = np.array(nerve.cuff.fascicles)[:, :2]
    assert np.linalg.norm(a - b) == pytest.approx(0.6)
    assert np.corrcoef(nerve.record([], 0.2).get_data()).min() > 0.8
    with pytest.raises(ValueError, match="active must be one of"):
        nerve.record("ulnar")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sources": ["a", "a"]}, "names that differ"),
        ({"distance": 6}, "do not fit"),
        ({"noise": -1}, "noise must be"),
        ({"cuff": Cuff(fascicles=[(0, 0, 0.3)])}, "1 fascicles for 2"),
    ],
)
def test_impossible_nerves_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        SimulatedNerve(**options)


@pytest.mark.parametrize(("velocity", "lag"), [(30.0, 21), (-10.0, -63)])
def test_spikes_pass_the_rings_at_their_velocity(velocity, lag):
    x = simulate_rings([velocity], duration=0.2, random_state=0).get_data()
    assert np.correlate(x[-1], x[0], "full").argmax() - (x.shape[1] - 1) == lag
