import numpy as np
import pytest
from scipy import signal

import engkit
from engkit.metrics import window_scorer
from engkit.simulation import simulate_cuff


def train_and_test(name, recordings):
    pieces = engkit.split(recordings, 2)
    return engkit.recipe(name).fit(pieces[: len(recordings)]), pieces[len(recordings) :]


@pytest.mark.parametrize(("sfreq", "n_channels"), [(5000, 1), (24_414.0625, 3), (48_000, 1)])
def test_cuff_suits_any_rate_and_keeps_its_limits(sfreq, n_channels):
    recordings = simulate_cuff(n_episodes=4, sfreq=sfreq, n_channels=n_channels, random_state=0)
    model, test = train_and_test("cuff", recordings)
    assert window_scorer("balanced_accuracy")(model, test) > 0.85
    assert model["band"].delay_ < 0.01
    assert engkit.decode(model, test[0]).delay <= 0.3105 + model["band"].delay_
    f, response = signal.freqz(model["band"].taps_, worN=4096, fs=sfreq)
    assert np.abs(response[f <= 500]).max() < 0.004


def test_loud_muscle_below_500_hz_does_not_sway_cuff(cuff_recordings):
    model, test = train_and_test("cuff", cuff_recordings)
    tone = 2e-5 * np.sin(2 * np.pi * 450 * test[0].times)
    assert np.mean(model.predict(test[0].get_data() + tone) == model.predict(test[0])) > 0.97


@pytest.mark.parametrize("name", ["cuff", "cuff-paper"])
def test_volts_and_microvolts_give_the_same_labels(name, cuff_recordings):
    scaled = [raw.copy().apply_function(lambda x: x * 1e6) for raw in cuff_recordings]
    (a, test_a), (b, test_b) = train_and_test(name, cuff_recordings), train_and_test(name, scaled)
    np.testing.assert_array_equal(np.hstack(a.predict(test_a)), np.hstack(b.predict(test_b)))
    assert a.score(test_a) > 0.75


@pytest.mark.parametrize(
    ("name", "stimuli", "accuracy", "balanced"),
    [
        ("cuff-paper", ["Flex"], 0.89, 0),
        ("cuff-paper", ["VF"], 0.89, 0),
        ("cuff-paper", ["VF", "Flex"], 0.85, 0),
        ("cuff-paper", ["VF", "Flex", "Pinch"], 0.77, 0),
        ("cuff", ["VF", "Flex", "Pinch"], 0.82, 0.73),
    ],
)
def test_real_rat_recordings(name, stimuli, accuracy, balanced, data_dir):
    recordings = engkit.read_all(data_dir / "rat_cuff" / "data.mat")
    model, test = train_and_test(name, [r for r in recordings if r.info["description"] in stimuli])
    assert model.score(test) >= accuracy
    assert window_scorer("balanced_accuracy")(model, test) >= balanced
