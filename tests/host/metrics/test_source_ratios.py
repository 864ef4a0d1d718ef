import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engkit.containers import unwrap
from engkit.metrics import separation, separation_scorer, source_stretches

SFREQ, NAMES = 15_000.0, ["a", "b"]
STARTS = np.arange(50, 44_900, 115)
CAP = np.sin(np.linspace(0, 3 * np.pi, 23)) * np.hanning(23)
CAP /= np.sqrt(np.mean(CAP**2))


def as_raw(data, spans=(), names=NAMES):
    raw = mne.io.RawArray(data, mne.create_info(names, SFREQ, "seeg"), verbose=False)
    for start, stop, label in spans:
        raw.annotations.append(start / SFREQ, (stop - start) / SFREQ, label)
    return raw


def outputs(marked=True):
    """SNRs of 20 and 14 dB, and cross-talk ratios of 20 and 14 dB."""
    rng, train = np.random.default_rng(0), np.zeros(45_000)
    train[STARTS[:, None] + np.arange(23)] = CAP
    raws = [
        as_raw(np.outer(gains, train) + 0.1 * rng.standard_normal((2, 45_000)))
        for gains in ([1.0, 0.1], [0.1, -0.5])
    ]
    notes = mne.Annotations(STARTS / SFREQ, 0, "CAP") if marked else None
    return [raw.set_annotations(notes) for raw in raws]


def test_equations_14_to_16_against_a_loop():
    raws = outputs()
    result = separation(raws, NAMES)
    x, other = raws[0].get_data()[0], raws[1].get_data()[0]
    own, leak = (np.mean(np.mean([s[t : t + 23] for t in STARTS], 0) ** 2) for s in (x, other))
    between = np.delete(x, [t + n for t in STARTS for n in range(23)])
    assert result.timing == "marked"
    assert result.snr[0] == pytest.approx(10 * np.log10(own / np.mean(between**2)))
    assert result.crosstalk[0] == pytest.approx(10 * np.log10(own / leak))
    assert list(result.to_data_frame()) == ["source", "snr_db", "crosstalk_db"]


def test_detected_times_give_the_same_figures():
    result = separation(outputs(marked=False), NAMES)
    assert result.timing == "detected"
    np.testing.assert_allclose([result.snr, result.crosstalk], [[20, 14], [20, 14]], atol=0.5)


def test_a_trigger_channel_marks_as_annotations_do():
    pulses = np.isin(np.arange(45_000), [STARTS, STARTS + 1])
    raws = [as_raw(np.vstack([r.get_data(), pulses]), names=[*NAMES, "t"]) for r in outputs()]
    expected = separation(outputs(), NAMES)
    np.testing.assert_allclose(separation(raws, NAMES, marker="t").power, expected.power)


@pytest.mark.parametrize(("gain", "ratio"), [(10.0, 20.0), (1.0, 0.0)])
def test_continuous_activity_and_noise_are_not_taken_for_caps(gain, ratio):
    noise = np.random.default_rng(0).standard_normal((2, 2, 45_000))
    arrays = [noise[0] * [[gain], [1]], noise[1] * [[1], [gain]]]
    result = separation(arrays, NAMES, sfreq=SFREQ)
    assert result.timing == "none"
    np.testing.assert_allclose(result.crosstalk, ratio, atol=0.2)


def test_scorer_charges_for_a_low_snr():
    class Unchanged:
        def transform(self, X):
            return X

    scores = [separation_scorer(min_snr=low)(Unchanged(), outputs(), NAMES) for low in (None, 15)]
    np.testing.assert_allclose(scores, [17, 12], atol=0.5)


def test_mistakes_are_named():
    raws = outputs()
    with pytest.raises(ValueError, match="separated channels are"):
        separation(raws, ["a", "c"])
    with pytest.raises(ValueError, match="2 recordings but 1 names"):
        separation(raws, ["a"])
    with pytest.raises(ValueError, match="markers 'stim'"):
        separation(raws, NAMES, marker="stim")
    with pytest.raises(ValueError, match="give sfreq"):
        separation([raw.get_data() for raw in raws], NAMES)
    with pytest.raises(ValueError, match="never active alone"):
        separation(as_raw(np.zeros((2, 99)), [(0, 50, "a"), (10, 20, "b")]))


def spans_of(X, y=None, **options):
    found = source_stretches(unwrap(X), y, **options)
    return {name: [part[1:] for part in parts] for name, parts in found.items()}


SPAN = st.tuples(st.integers(0, 60), st.integers(1, 30), st.sampled_from(["a", "b", "BAD_x"]))


@given(st.lists(SPAN, max_size=6))
def test_stretches_are_the_samples_with_exactly_one_label(drawn):
    spans = [(start, start + n, label) for start, n, label in drawn] + [
        (90, 95, "a"),
        (95, 99, "b"),
    ]
    labels = [{label for a, b, label in spans if a <= t < b} or {"rest"} for t in range(100)]
    found = spans_of(as_raw(np.zeros((2, 100)), [*spans, (3, 70, "CAP"), (5, 5, "click")]))
    assert set(found) == {"a", "b", "rest"}
    for name, parts in found.items():
        samples = [t for start, stop in parts for t in range(start, stop)]
        assert samples == [t for t in range(100) if labels[t] == {name}]


def test_a_named_recording_uses_its_own_annotations_only():
    raws = [as_raw(np.zeros((2, 100)), [span]) for span in [(10, 30, "a"), (10, 30, "note")]]
    assert spans_of(raws, NAMES) == {"a": [(10, 30)], "rest": [(0, 10), (30, 100)], "b": [(0, 100)]}
    assert list(spans_of([np.zeros((2, 9))] * 2)) == ["source1", "source2"]


def test_long_recordings_are_thinned_evenly():
    parts = spans_of(np.zeros((1, 100_000)), ["a"], max_times=1600)["a"]
    assert sum(stop - start for start, stop in parts) == 1600
    assert (parts[0][0], parts[-1][1]) == (0, 100_000)
