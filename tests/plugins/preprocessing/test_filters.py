import mne
import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from engkit import Stream, make, testing

NOISE = np.random.default_rng(0).standard_normal((3, 12_000))


@given(n=st.integers(70, 9000), edges=st.sampled_from([(800, 2200), (None, 900), (900, None)]))
def test_band_pass_is_a_centred_convolution(n, edges):
    stage = make("band_pass", low=edges[0], high=edges[1], sfreq=8000)
    out = stage.fit_transform(NOISE[0, :n])
    padded = np.pad(NOISE[0, :n], len(stage.taps_) // 2, "reflect", reflect_type="odd")
    np.testing.assert_allclose(out, np.convolve(padded, stage.taps_, "valid"), atol=1e-12)
    np.testing.assert_allclose(stage.taps_, stage.taps_[::-1], atol=1e-15)


@pytest.mark.parametrize("sfreq", [5000, 20_000, 48_000])
def test_band_pass_is_flat_inside_and_closed_outside(sfreq):
    taps = make("band_pass", sfreq=sfreq).fit(NOISE).taps_
    f, response = signal.freqz(taps, worN=8192, fs=sfreq)
    gain = np.abs(response)
    assert np.abs(gain[(f >= 800) & (f <= 2200)] - 1).max() < 0.01
    assert gain[(f <= 600) | (f >= 2400)].max() < 10 ** (-48 / 20)
    assert gain[0] < 1e-12


def test_band_pass_agrees_with_mne():
    widths = {"l_trans_bandwidth": 200, "h_trans_bandwidth": 200}
    theirs = mne.filter.filter_data(NOISE, 20_000, 800, 2200, verbose=False, **widths)
    ours = make("band_pass", sfreq=20_000).fit_transform(NOISE)
    assert np.abs(ours - theirs).max() < 0.01 * theirs.std()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"high": 2500}, "Nyquist"),
        ({"low": 3000, "high": None}, "Nyquist"),
        ({"low": 900, "high": 800}, "not below high"),
        ({"low": None, "high": None}, "at least one edge"),
        ({"low": "800"}, "low must be a number"),
    ],
)
def test_band_pass_names_a_bad_edge(params, message):
    with pytest.raises(ValueError, match=message):
        make("band_pass", sfreq=5000, **params).fit(NOISE)


@pytest.mark.parametrize("name", ["band_pass", "mains_notch", "resample"])
def test_threads_give_the_same_result(name):
    one, two = (make(name, sfreq=20_000, n_jobs=n).fit_transform(NOISE) for n in (1, 2))
    np.testing.assert_allclose(two, one, atol=1e-12)


def test_denoising_agrees_with_pywavelets_and_keeps_a_spike():
    x = NOISE[0].copy()
    x[6000:6020] += 15 * np.sin(np.arange(20) * np.pi / 5)
    out = make("wavelet_denoise", threshold=4, sfreq=20_000).fit_transform(x)
    coarse, *details = pywt.wavedec(x, "sym7", level=4)
    kept = [pywt.threshold(d, 4 * 1.4826 * np.median(np.abs(d)), "hard") for d in details]
    np.testing.assert_allclose(out, pywt.waverec([coarse, *kept], "sym7"), atol=1e-12)
    assert out[:5000].std() < 0.3
    assert np.abs(out[6000:6020]).max() > 13


@pytest.mark.parametrize("rate", [5000, 8000, 20_000, 48_000])
def test_resampling_keeps_a_tone_its_labels_and_a_brief_trigger(rate, make_raw):
    t = np.arange(10_001) / 20_000
    trigger = (np.arange(len(t)) == 4001) * 3.0
    data, notes = [np.sin(2 * np.pi * 1500 * t) + 7, trigger], [(0.1, 0.2, "touch")]
    raw = make_raw(data, 20_000, notes, ["seeg", "stim"], first_samp=20_000)
    out = make("resample", rate=rate).fit_transform(raw)
    assert (out.info["sfreq"], out.first_samp) == (rate, rate)
    expected = np.sin(2 * np.pi * 1500 * out.times) + 7
    np.testing.assert_allclose(out.get_data()[0, 60:-60], expected[60:-60], atol=3e-3)
    assert out.get_data()[1].max() == 3
    assert out.times[out.get_data()[1].argmax()] == pytest.approx(0.2, abs=3e-4)
    np.testing.assert_allclose(out.annotations.onset, raw.annotations.onset)


def test_resampling_removes_what_would_alias():
    tone = np.sin(2 * np.pi * 3000 * np.arange(8000) / 20_000)
    assert (
        np.abs(make("resample", rate=5000, sfreq=20_000).fit_transform(tone)[50:-50]).max() < 1e-3
    )


def test_references_are_the_textbook_sums(make_raw):
    a, b, c = NOISE
    raw = make_raw([a, b, c, a], names=[*"abc", "length"], types=["seeg"] * 3 + ["misc"])
    cases = [
        ({"mode": "bipolar"}, {"a-b": a - b, "b-c": b - c}),
        ({"mode": "bipolar", "groups": [["c", "a"]]}, {"c-a": c - a}),
        ({"mode": "tripolar"}, {"b-(a+c)/2": b - (a + c) / 2}),
        ({}, dict(zip("abc", NOISE - NOISE.mean(axis=0), strict=True))),
    ]
    for params, expected in cases:
        out = make("rereference", **params).fit_transform(raw)
        assert out.ch_names == [*expected, "length"]
        np.testing.assert_allclose(out.get_data(), [*expected.values(), a], atol=1e-12)
    with pytest.raises(ValueError, match="2 different channels"):
        make("rereference", mode="bipolar", groups=[["a", "x"]]).fit(raw)
    with pytest.raises(ValueError, match="needs 3 channels"):
        make("rereference", mode="tripolar", picks=["a", "b"]).fit(raw)


@pytest.mark.parametrize("annotation", [None, "pulse"])
def test_blanking_covers_the_artefact_and_nothing_else(annotation, make_raw):
    data = NOISE + 2
    data[0, 5000] = 500
    raw = make_raw(data, 10_000, [(0.5, 0, "pulse")], first_samp=777)
    out = make("blank_artefacts", annotation=annotation).fit_transform(raw).get_data()
    np.testing.assert_array_equal(np.flatnonzero((out != data).any(axis=0)), np.arange(4995, 5021))
    np.testing.assert_allclose(out[:, 4995:5021], 2, atol=0.05)


def test_blanking_by_annotation_says_what_it_cannot_do(make_raw):
    raw = make_raw(NOISE, notes=[(1, 0, "pulse")])
    with pytest.raises(ValueError, match="No annotation is named 'plus'"):
        make("blank_artefacts", annotation="plus").fit(raw)
    with pytest.raises(ValueError, match=r"BlankArtefacts.*cannot stream.*annotation"):
        Stream(make("blank_artefacts", annotation="pulse").fit(raw))


@testing.parametrize_with_checks(
    [
        make("mains_notch", freq=60, window=0.1),
        make("resample", rate=48_000),
        make("rereference", mode="tripolar"),
        make("blank_artefacts", threshold=10),
    ]
)
def test_other_settings_keep_the_contract(stage, check):
    check(stage)


@pytest.mark.parametrize("window", [None, 0.2])
def test_a_flat_channel_with_an_offset_stays_exactly_flat(window):
    flat = make("mains_notch", window=window, sfreq=20_000).fit_transform(np.full(9001, 32_000.7))
    assert not make("band_pass", sfreq=20_000).fit_transform(flat).any()
