import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engkit.simulation import simulate_rings
from engkit_plugins.spatial import DelayAndAdd


@given(st.floats(5, 120), st.sampled_from([-1, 1]), st.floats(200, 8000))
def test_a_travelling_sine_adds_up_to_itself_at_the_middle(speed, direction, frequency):
    velocity, positions, t = direction * speed, np.array([0, 2, 5, 9.0]), np.arange(400) / 30e3
    x = np.sin(2 * np.pi * frequency * (t - 1e-3 * (positions[:, None] - 4.5) / velocity))
    out = DelayAndAdd([velocity], positions, sfreq=30e3).fit_transform(x)
    np.testing.assert_allclose(out[0, 60:-60], np.sin(2 * np.pi * frequency * t[60:-60]), atol=2e-3)


@pytest.mark.parametrize("bads", [[], ["ring3"]])
def test_the_spectrum_tells_afferent_from_efferent(bads):
    raw = simulate_rings([30.0, -50.0], duration=0.5, random_state=0)
    raw.info["bads"] = bads
    stage = DelayAndAdd().fit(raw)
    spectrum = stage.spectrum(raw)
    peaks = spectrum.loc[spectrum.groupby("direction")["power"].idxmax()]
    assert dict(zip(peaks.direction, peaks.velocity, strict=True)) == {
        "afferent": 30,
        "efferent": -50,
    }
    channel = stage.transform(raw).get_data("afferent 30 m/s")
    assert peaks.power.iloc[0] == pytest.approx(np.mean(channel**2), rel=1e-9, abs=0)


def test_contacts_of_one_ring_share_its_delay():
    x = simulate_rings(n_rings=3, duration=0.05, random_state=0).get_data()
    doubled = DelayAndAdd(contacts_per_ring=2, sfreq=30e3).fit_transform(np.repeat(x, 2, axis=0))
    np.testing.assert_allclose(doubled, DelayAndAdd(sfreq=30e3).fit_transform(x), atol=1e-18)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"velocities": [0, 10]}, "none may be 0"),
        ({"velocities": [10, 10]}, "must differ"),
        ({"velocities": 1e-4}, "exceeds a second"),
        ({"spacing": [0, 1]}, "2 positions for 4"),
        ({"contacts_per_ring": 3}, "rings of 3"),
        ({"contacts_per_ring": 4}, "two rings or more"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        DelayAndAdd(**options, sfreq=30e3).fit(np.zeros((4, 100)))
