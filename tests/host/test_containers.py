import os
import pickle
from datetime import UTC, datetime

import joblib
import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import engkit
from engkit import make
from engkit.containers import Windows, unwrap

NOISE = np.random.default_rng(0).standard_normal((4, 4000))


def high_pass(**params):
    return make("band_pass", low=200, high=None, **params)


@pytest.mark.parametrize(
    ("types", "bads", "picks", "expected"),
    [
        (["seeg", "emg", "misc", "stim"], [], None, ["n0", "n1"]),
        (["bio", "eeg", "dbs", "ecog"], ["n1"], None, ["n0", "n2", "n3"]),
        (["misc", "misc", "stim", "stim"], ["n0"], None, ["n1"]),
        (["seeg", "emg", "misc", "stim"], [], "misc", ["n2"]),
        (["seeg", "emg", "misc", "stim"], ["n1"], ["n1", 0], ["n1", "n0"]),
    ],
)
def test_picks(types, bads, picks, expected, make_raw):
    raw = make_raw(NOISE, types=types)
    raw.info["bads"] = bads
    assert high_pass(picks=picks).fit(raw).ch_names_ == expected


def test_mismatches_name_their_cause(make_raw):
    stage, marked = high_pass().fit(make_raw(NOISE[:3])), make_raw(NOISE[:3])
    marked.info["bads"] = ["n0", "n1", "n2"]
    cases = [
        (make_raw(NOISE[:3], 2000), "1000 Hz.*2000 Hz"),
        (make_raw(NOISE[:2]), r"\['n2'\] are not among"),
        (make_raw(NOISE), r"\['n3'\].*did not see"),
        (marked, "marks bad"),
        (NOISE, "3 channels"),
        (NOISE[:3, :5], "too short"),
        (NOISE[:3] * [[1], [np.inf], [1]], r"\['n1'\] hold NaN"),
        (NOISE[:3] * 1j, "real numbers"),
        ("data.mat", "engkit.read"),
        ([], "empty"),
    ]
    for given_input, message in cases:
        with pytest.raises(ValueError, match=message):
            stage.transform(given_input)
    with pytest.raises(ValueError, match="no good nerve channel"):
        high_pass().fit(make_raw(NOISE, types="stim"))
    with pytest.raises(ValueError, match="picks holds 'n9'"):
        high_pass(picks="n9").fit(make_raw(NOISE))
    with pytest.raises(ValueError, match="Leave sfreq out"):
        high_pass(sfreq=500).fit(make_raw(NOISE))


def test_a_rate_rounded_by_fif_and_nan_in_a_covariate_are_accepted(make_raw):
    data, types = [NOISE[0], NOISE[1] * np.nan], ["seeg", "misc"]
    stage = high_pass().fit(make_raw(data, 1017.2526, types=types))
    out = stage.transform(make_raw(data, float(np.float32(1017.2526)), types=types)).get_data()
    assert np.isfinite(out[0]).all() and np.isnan(out[1]).all()


def test_integers_do_not_overflow():
    counts = np.array([[[30_000, -30_000, 30_000]]], dtype=np.int16)
    assert make("time_features", features="wl").fit_transform(counts) == 60_000


@pytest.mark.parametrize("preload", [True, False])
@pytest.mark.parametrize("name", ["band_pass", "resample", "rereference"])
def test_epochs_keep_their_events(name, preload, make_raw):
    events = np.array([[0, 0, 1], [1000, 0, 2], [3900, 0, 1]])
    timing = {"tmin": 0, "tmax": 0.03, "baseline": None, "preload": preload, "verbose": False}
    epochs = mne.Epochs(make_raw(NOISE, 20_000), events, {"a": 1, "b": 2}, **timing)
    params = {"mode": "bipolar"} if name == "rereference" else {}
    with mne.use_log_level(False):
        out = make(name, **params).fit_transform(epochs)
    np.testing.assert_array_equal(out.events, events[:2])
    assert (out.event_id, len(epochs.events)) == ({"a": 1, "b": 2}, 2 if preload else 3)


def test_a_pipeline_on_epochs_cross_validates():
    y = np.arange(24) % 2
    data = np.random.default_rng(0).standard_normal((24, 1, 300)) * (1 + y)[:, None, None]
    epochs = mne.EpochsArray(data, mne.create_info(1, 1000.0, "seeg"), verbose=False)
    model = make_pipeline(high_pass(), make("time_features"), StandardScaler(), SVC())
    assert cross_val_score(model, epochs, y, cv=3).min() == 1


def test_windows_keep_their_rate_through_indexing_arithmetic_and_pickling():
    windows = Windows(NOISE.reshape(10, 4, 400), 500.0, list("abcd"))
    for derived in (windows[[1, 2]], np.abs(windows) * 2, pickle.loads(pickle.dumps(windows))):
        assert (derived.sfreq, derived.ch_names) == (500.0, list("abcd"))
    assert windows[:, :2].ch_names is None
    assert type(windows.mean(axis=-1)) is np.ndarray


@given(n=st.integers(1, 7), first_samp=st.sampled_from([0, 12_345]), dated=st.booleans())
def test_split_keeps_every_sample_and_label(make_raw, n, first_samp, dated):
    notes = [(0.0, 0.3, "a"), (0.9, 1.7, "b"), (2.0, 0.0, "mark"), (3.5, 0.5, "a")]
    raw = make_raw(NOISE, notes=notes, first_samp=first_samp)
    raw.set_meas_date(datetime(2020, 1, 1, tzinfo=UTC) if dated else None)

    def marks(signal):
        out = np.full(signal.n_times, "-")
        for start, stop, label in signal.episodes():
            out[start:stop] = label
        return out

    both = engkit.split([raw, make_raw(-NOISE)], n)
    pieces = both[::2]
    np.testing.assert_array_equal(np.hstack([p.get_data() for p in pieces]), NOISE)
    np.testing.assert_array_equal(np.hstack([p.get_data() for p in both[1::2]]), -NOISE)
    np.testing.assert_array_equal(
        np.hstack([marks(s) for s in unwrap(pieces)]), marks(unwrap(raw)[0])
    )
    assert sum(list(p.annotations.description).count("mark") for p in pieces) == 1
    assert [p.first_samp for p in pieces] == [first_samp + 4000 * k // n for k in range(n)]
    pieces[0][:, :] = 0.0
    np.testing.assert_array_equal(raw.get_data(), NOISE)


def test_split_names_bad_input(make_raw):
    with pytest.raises(ValueError, match="whole number"):
        engkit.split(make_raw(NOISE), 0)
    with pytest.raises(ValueError, match="cuts a Raw"):
        engkit.split(NOISE, 2)


@given(
    st.lists(st.tuples(st.integers(0, 3000), st.integers(0, 700)), max_size=4),
    st.sampled_from([80, 900, 5000]),
)
def test_excerpts_can_leave_out_bad_time(make_raw, spans, n_times):
    raw = make_raw(np.arange(4000), notes=[(a / 1000, n / 1000, "BADblink") for a, n in spans])
    good = set(range(4000)).difference(*(range(a, a + n) for a, n in spans))
    parts = unwrap(raw)[0].excerpts(n_times, skip_bad=True)
    taken = np.hstack(parts)[0]
    assert set(taken) <= good and all(np.all(np.diff(part) == 1) for part in parts)
    assert len(taken) == len(good) if n_times > 4000 else n_times / 2 <= len(taken) <= n_times


def test_a_noise_level_is_not_learnt_from_bad_time(make_raw):
    raw = make_raw(
        NOISE[0] * np.where(np.arange(4000) < 2500, 100, 1), 20_000, [(0, 0.125, "BAD_x")]
    )
    assert make("blank_artefacts").fit(raw).noise_ == pytest.approx(1, abs=0.1)
    assert make("threshold_detector").fit(raw).noise_ == pytest.approx(1, abs=0.1)


def test_channels_that_changed_since_fit_are_not_used_silently(make_raw):
    clean, marked = make_raw(NOISE), make_raw(NOISE)
    marked.info["bads"] = ["n1"]
    with pytest.raises(ValueError, match="marks bad"):
        make("time_features", picks="seeg").fit([clean]).transform([marked])
    assert high_pass(picks="n1").fit(clean).transform(marked).info["bads"] == ["n1"]
    with pytest.warns(UserWarning, match=r"leaves the channels \['n1'\]"):
        high_pass().fit_transform([clean, marked])
    stage = high_pass(picks=["n2", "n0"]).fit(clean)
    for use in (stage.transform, engkit.Stream(stage).push):
        with pytest.raises(ValueError, match="order could be"):
            use(NOISE[:2])


def test_names_and_data_frames_pass_a_signal_stage(make_raw):
    model = make_pipeline(high_pass(), make("time_features", features="mav"))
    table = model.set_output(transform="pandas").fit_transform([make_raw(NOISE[:2])] * 3)
    assert list(table) == list(model.get_feature_names_out()) == ["mav_n0", "mav_n1"]


def test_a_cache_notices_that_a_file_has_changed(tmp_path):
    hashes = []
    for sign in (1, -1):
        np.save(tmp_path / "x.npy", sign * NOISE)
        os.utime(tmp_path / "x.npy", (2 + sign, 2 + sign))  # file clocks can be coarse
        hashes += [
            joblib.hash(engkit.split(engkit.read(tmp_path / "x.npy", sfreq=1000), 2)) for _ in "ab"
        ]
    assert hashes[0] == hashes[1] != hashes[2]
