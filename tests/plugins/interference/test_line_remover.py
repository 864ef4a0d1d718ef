from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import engkit
from engkit.containers import _signal, lazy_raw
from engkit.health import line_heights
from engkit_plugins.interference import LineRemover

SFREQ = 10_000
T = np.arange(5 * SFREQ + 37) / SFREQ
NOISE = np.random.default_rng(0).standard_normal(len(T))
STAGE = LineRemover(sfreq=SFREQ).fit(NOISE)  # which has seen no line


def tone(freq):
    return np.sin(2 * np.pi * np.cumsum(freq + 0 * T) / SFREQ)


def left(line, after=1.0, stage=STAGE):
    """The error in decibels, relative to the line."""
    error = (stage.transform(NOISE + line) - NOISE)[after <= T]
    return 10 * np.log10(np.var(error) / np.var(line[after <= T]))


def test_heights_are_the_hann_periodogram_over_the_noise():
    x = NOISE[:8192] + tone(1250)[:8192]
    power = signal.periodogram(x, window="hann")[1]
    heights = line_heights(1e-6 * x + 5)
    assert heights[1024] == pytest.approx(power[1024] / np.mean(power[2000:]), rel=0.5)
    assert 0.7 < heights[2000:].mean() < 1.1
    assert not line_heights(np.full(100, 3.0)).any()


@pytest.mark.parametrize(
    ("line", "decibels"),
    [
        (tone(1873.3), -20),
        (30 * tone(137), -45),
        (3 * tone(1500 + 10 * T), -22),
        (3 * tone(1500 - 50 * T), -22),
        (3 * tone(2000 + 20 * np.sin(1.2 * T)), -22),
        (3 * tone(900) * (1 + 0.5 * np.sin(6 * T)), -22),
        (3 * tone(1000) + 2 * tone(2000) + tone(3000) + tone(1170), -20),
    ],
    ids=["steady", "low", "drifting", "sweeping", "wobbling", "swelling", "several"],
)
def test_lines_that_training_never_saw_go(line, decibels):
    assert left(line) < decibels


def test_a_line_goes_soon_after_it_appears_and_leaves_nothing_when_it_stops():
    assert left(3 * tone(1870) * (T > 2), after=2.6) < -25
    stopped = STAGE.transform(NOISE + 3 * tone(1870) * (T < 2))
    assert np.std((stopped - NOISE)[T > 2.5]) < 0.02


def test_a_weak_line_that_training_saw_goes_sooner():
    line = 0.3 * tone(1870)
    trained = LineRemover(sfreq=SFREQ).fit(NOISE + line)
    assert trained.freqs_ == pytest.approx([1870], abs=2)
    assert not len(STAGE.freqs_)
    starts = [(NOISE + line)[first : first + 3000] for first in range(0, 45_000, 3000)]
    errors = [
        np.var(np.hstack([stage.transform(x) for x in starts]) - NOISE[:45_000])
        for stage in (trained, STAGE)
    ]
    assert errors[0] < 0.9 * errors[1]


def test_no_hole_is_left_in_the_spectrum():
    freqs, before = signal.welch(NOISE[T > 1], SFREQ)
    after = signal.welch(STAGE.transform(NOISE + tone(1870))[T > 1], SFREQ)[1]
    band = np.abs(freqs - 1870) < 150
    assert after[band].sum() / before[band].sum() == pytest.approx(1, abs=0.07)


def test_spikes_noise_and_flat_channels_stay():
    x = NOISE + 1000
    x[np.random.default_rng(1).integers(0, len(x), 200)] -= 15
    assert np.std(STAGE.transform(x) - x) < 0.02
    assert np.abs(STAGE.transform(x + tone(1870)) - x)[T > 1].max() < 0.5
    np.testing.assert_array_equal(STAGE.transform(0 * x), 0)


def test_only_lines_within_the_limits_go_and_the_highest_first():
    lines = tone(400) + 3 * tone(1500) + tone(2500) + tone(4000)
    stage = LineRemover(low=500, high=3000, max_lines=1, sfreq=SFREQ).fit(NOISE)
    assert np.std((NOISE + lines - stage.transform(NOISE + lines) - 3 * tone(1500))[T > 1]) < 0.15


@settings(max_examples=10)
@given(st.lists(st.integers(0, len(T)), max_size=30))
def test_live_equals_offline_within_a_block(cuts):
    x = np.array([NOISE + tone(1500 + 9 * T), NOISE[::-1] + (T > 2) * tone(777) + tone(2e3), T])
    stage = LineRemover(picks=[0, 1], sfreq=SFREQ).fit(x)
    stream, edges = engkit.Stream(stage), [0, *sorted(cuts), len(T)]
    parts = [stream.push(x[:, a:b]) for a, b in pairwise(edges)]
    assert len(T) - sum(part.shape[1] for part in parts) <= round(stream.delay * SFREQ) < 100
    np.testing.assert_allclose(np.hstack([*parts, stream.flush()]), stage.transform(x), atol=1e-9)


def test_a_long_file_and_a_stream_with_a_gap_equal_the_recording_in_memory(make_raw, monkeypatch):
    x = np.where(
        (T > 1.23395) & (T < 1.29995), np.nan, NOISE + 0.15 * tone(1870) + tone(900 + 9 * T)
    )
    raw = make_raw(x, SFREQ, [(1.234, 0.066, "BAD")])
    stage = LineRemover().fit(raw)
    expected, usable = stage.transform(raw).get_data(), np.isfinite(x)
    stream = engkit.Stream(stage)
    with pytest.warns(engkit.containers.FindingWarning):
        live = np.hstack([*map(stream.push, np.array_split(x[None], 70, axis=1)), stream.flush()])
    np.testing.assert_allclose(live[0, usable], expected[0, usable], atol=1e-9)
    monkeypatch.setattr(_signal, "CHUNK_VALUES", 10_000)
    lazy = lazy_raw(lambda rows, a, b: x[None, a:b], raw.info, len(x))
    filtered = stage.transform(lazy.set_annotations(raw.annotations))
    np.testing.assert_allclose(filtered.get_data(start=41_234), expected[:, 41_234:], atol=1e-9)


@pytest.mark.parametrize(("sfreq", "freq"), [(200, 37), (2000, 333), (24_414.0625, 7000)])
def test_any_rate_and_any_length(sfreq, freq):
    noise = NOISE[: max(int(2 * sfreq), 4000)]
    line = 5 * np.sin(2 * np.pi * freq * np.arange(len(noise)) / sfreq)
    stage = LineRemover(sfreq=sfreq).fit(noise)
    assert np.std((stage.transform(noise + line) - noise)[len(noise) // 2 :]) < 0.3
    for size in (1, 7, 4 * stage.size_, 4 * stage.size_ + 1, 32 * stage.size_ + 3):
        assert np.isfinite(stage.transform((noise + line)[:size])).sum() == size


@pytest.mark.parametrize("bad", [{"low": 6000}, {"low": 900, "high": 800}, {"max_lines": 10**6}])
def test_absurd_parameters_are_refused(bad):
    with pytest.raises(ValueError, match=list(bad)[-1]):
        LineRemover(sfreq=SFREQ, **bad).fit(NOISE)


def test_the_rats_line_goes(data_dir):
    for raw in engkit.read_all(data_dir / "rat_cuff" / "data.mat"):
        assert [finding.kind for finding in engkit.health.check(raw)] == ["line"]
        assert not engkit.health.check(LineRemover().fit_transform(raw))
