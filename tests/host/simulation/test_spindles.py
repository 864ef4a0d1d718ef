import numpy as np
import pytest

from engkit.simulation import simulate_spindles


def test_type_ii_follows_length_and_type_ia_velocity():
    raw, truth = simulate_spindles(8, kinds=["Ia", "II"], sfreq=10_000, random_state=0)
    assert raw.get_channel_types() == ["seeg", "misc"]
    assert truth.recording is raw
    length = raw.get_data("length").reshape(32, -1)
    assert np.ptp(length) == pytest.approx(4)
    ia, ii = (np.histogram(truth.times[truth.units == u], 32, (0, 8))[0] * 4 for u in (0, 1))
    level, velocity = length.mean(axis=1), length[:, -1] - length[:, 0]
    assert np.corrcoef(ii, level)[0, 1] > 0.97
    assert np.corrcoef(ia, velocity)[0, 1] > 0.85 > 0.5 > np.corrcoef(ia, level)[0, 1]
    assert ia.min() == 0
    assert max(ia.max(), ii.max()) < 85


def test_a_seed_repeats_and_unknown_kinds_raise():
    first, second = (simulate_spindles(0.5, random_state=1)[0].get_data() for _ in range(2))
    assert np.array_equal(first, second)
    with pytest.raises(ValueError, match="'Ia', 'II'"):
        simulate_spindles(kinds=["Ib"])
