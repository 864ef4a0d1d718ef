import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import confusion_matrix

from engkit import Decisions, make, metrics
from engkit.simulation import simulate_cuff


def decisions(text, delay=0.3):
    start = np.arange(len(text)) * 100
    labels = np.array(["rest" if letter == "." else letter for letter in text])
    return Decisions(start, start + 100, labels, 1000.0, delay)


TRUE = decisions("..aaaa..bbb...aa....")
GIVEN = decisions("b...aaa.bab.......aa")


def test_recall_onset_delay_and_false_activations():
    assert metrics.class_recall(TRUE, GIVEN) == {"rest": 7 / 11, "a": 2 / 6, "b": 2 / 3}
    np.testing.assert_allclose(metrics.onset_delays(TRUE, GIVEN), [0.5, 0.3, np.nan])
    assert metrics.false_activations([TRUE, TRUE], [GIVEN, TRUE]) == 3 / 4 * 60
    with pytest.raises(ValueError, match="same windows"):
        metrics.confusion(TRUE, GIVEN[1:])


@given(st.text(".ab", min_size=20, max_size=20))
def test_confusion_agrees_with_scikit_learn(text):
    labels, counts = metrics.confusion(TRUE, decisions(text))
    assert labels == ["rest", "a", "b"]
    expected = confusion_matrix(TRUE.labels, decisions(text).labels, labels=labels)
    np.testing.assert_array_equal(counts, expected)


def test_snr_is_the_ratio_of_mean_absolute_values(make_raw):
    data = np.repeat([1.0, 10, 2, 99], 1000) * (-1) ** np.arange(4000)
    first = make_raw(data, notes=[(1, 1, "a"), (2, 1, "b"), (3, 1, "BAD_x")], first_samp=50)
    second = make_raw(7 * data[:2000], notes=[(1, 1, "c")])
    expected = {"a": 20, "b": 20 * np.log10(2), "c": 20}
    assert metrics.stimulus_snr([first, second]) == pytest.approx(expected)


@pytest.mark.parametrize("sfreq", [5000, 20_000])
def test_the_cuff_simulator_has_the_published_snr_with_hum_and_muscle(sfreq):
    recordings = simulate_cuff(sfreq=sfreq, random_state=1)
    snr = metrics.stimulus_snr(make("band_pass").fit_transform(recordings))
    assert snr == pytest.approx({"touch": 2.03, "flexion": 3.03, "pinch": 1.64}, abs=0.15)
    assert make("mains_notch").fit(recordings).freq_ == pytest.approx(50, abs=0.02)
    quiet = simulate_cuff(sfreq=sfreq, emg=0, random_state=1)[0].get_data()
    muscle = np.abs(np.fft.rfft(recordings[0].get_data() - quiet)[0]) ** 2
    assert muscle[: int(500 / (sfreq / 2) * len(muscle))].sum() > 0.99 * muscle.sum() > 0
