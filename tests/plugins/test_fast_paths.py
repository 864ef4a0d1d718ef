"""The short cuts for speed give what the plain formulas give."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engkit import Stream, decode, make, recipe
from engkit.containers import FindingWarning
from engkit.simulation import simulate_cuff
from engkit_plugins.preprocessing._fir import fir_filter

quick = settings(max_examples=25, deadline=None, derandomize=True)


@pytest.mark.parametrize("n_times", [2, 50, 1000, 1001, 2500])
@pytest.mark.parametrize("offset", [0, 3, 5, 1e7])
def test_amplitudes_with_any_length_and_offset(n_times, offset):
    x = np.random.default_rng(0).standard_normal((5, 3, 2 * n_times))[..., ::2]
    x[1:3, 1] += offset
    stage = make("time_features").fit(x)
    plain = [np.abs(x).mean(-1), x.var(-1, ddof=1), np.abs(np.diff(x)).mean(-1)]
    np.testing.assert_allclose(stage.transform(x), np.stack(plain, -1).reshape(5, -1), rtol=1e-10)
    np.testing.assert_allclose(stage.noise_, np.median(x.std(-1), axis=0), rtol=1e-10)


@quick
@given(half=st.integers(0, 200), extra=st.sampled_from([0, 1, 700, 40_000]))
def test_fir_is_a_convolution_of_the_reflected_signal(half, extra):
    rng = np.random.default_rng(half)
    x, taps = 5 + rng.standard_normal((4, half + 1 + extra)), rng.standard_normal(2 * half + 1)
    padded = np.pad(x, [(0, 0), (half, half)], "reflect", reflect_type="odd")
    plain = [np.convolve(row, taps, "valid") for row in padded]
    np.testing.assert_allclose(fir_filter(x, taps), plain, atol=1e-10)


@quick
@given(
    size=st.integers(20, 3000),
    low=st.sampled_from([None, 700.0]),
    picks=st.sampled_from([None, [0, 2]]),
)
def test_live_band_pass_equals_offline(size, low, picks):
    x = 50 + np.random.default_rng(0).standard_normal((3, 5000))
    stage = make("band_pass", low=low, picks=picks, sfreq=10_000.0).fit(x)
    stream = Stream(stage)
    parts = [stream.push(x[:, at : at + size]) for at in range(0, x.shape[1], size)]
    np.testing.assert_allclose(np.hstack([*parts, stream.flush()]), stage.transform(x), atol=1e-11)


def test_samples_that_wait_delay_no_answer():
    raw = simulate_cuff({"touch": 3.0}, n_episodes=2, sfreq=10_000, random_state=0)[0]
    model, x = recipe("cuff").fit(raw), raw.get_data()
    for size in (130, 200, 990, 2500):
        paced, plain, parts, waited = Stream(model), Stream(model), [], False
        plain._windows = None
        for at in range(0, x.shape[1], size):
            parts.append(paced.push(x[:, at : at + size]))
            waited |= paced._spare is not None
            assert len(parts[-1]) == len(plain.push(x[:, at : at + size]))
        live, offline = parts[0].concatenate([*parts, paced.flush()]), decode(model, raw)
        assert waited
        np.testing.assert_array_equal(live.labels, offline.labels)
        np.testing.assert_allclose(live.proba, offline.proba, atol=1e-6)


@pytest.mark.parametrize("size", [37, 200, 1999, 2000, 50_000])
def test_drift_is_told_alike_however_its_work_is_spread(size):
    x = np.random.default_rng(0).standard_normal((5, 50_000))
    stream = Stream(make("threshold_detector", sfreq=10_000.0).fit(x))
    x = x * [[1], [1], [1], [9], [1]]
    with pytest.warns(FindingWarning, match="ch3") as caught:
        [stream.push(x[:, at : at + size]) for at in range(0, x.shape[1], size)]
    assert [one.message.finding.size for one in caught] == [pytest.approx(9, rel=0.05)]
