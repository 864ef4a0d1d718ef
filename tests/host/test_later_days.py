"""Failed contacts, drift, labels and recalibration."""

import json
import warnings
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.decomposition import PCA
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import engkit
from engkit import Decisions, FindingWarning, Stream, WindowDecoder, make, recalibrate
from engkit.base._drift import octave_levels
from engkit.containers import Windows
from engkit.metrics import window_scorer
from engkit.simulation import simulate_cuff, simulate_movements, simulate_spikes
from tests.models.make import FOLDER

balanced = window_scorer("balanced_accuracy")
quiet = pytest.mark.filterwarnings("ignore::engkit.FindingWarning")


def told(function, *args):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        result = function(*args)
    return result, [one.message.finding for one in seen]


def scaled(raw, gain):
    raw = raw.copy()
    raw[:] = raw.get_data() * gain
    return raw


def rest_of(raw):
    raw = raw.copy()
    raw.annotations.rename(dict.fromkeys(raw.annotations.description, "BAD_active"))
    return raw


def streamed(model, raw, parts=23, **options):
    stream = Stream(model, **options)
    out = [stream.push(chunk) for chunk in np.array_split(raw.get_data(), parts, axis=1)]
    return Decisions.concatenate([*out, stream.flush()])


def assert_same(live, offline):
    np.testing.assert_array_equal(live.start, offline.start)
    np.testing.assert_array_equal(live.labels, offline.labels)
    np.testing.assert_allclose(live.proba, offline.proba, atol=1e-9)


@cache
def arm(session):
    return simulate_movements(3, sfreq=1000.0, contacts=2, random_state=session)


@cache
def mover():
    return engkit.recipe("movement").fit(arm(0))


def broken(size, start=0):
    raw = arm(1).copy()
    x = raw.get_data([1], start)
    raw[1, start:] = size * x.std() * np.random.default_rng(0).standard_normal(x.shape)
    return raw


@cache
def cuff():
    raw = simulate_cuff({"touch": 2.0}, n_episodes=8, sfreq=16_000.0, random_state=0)[0]
    train, test = engkit.split(raw, 2)
    model = engkit.recipe("cuff").set_params(lines="passthrough").fit(train)
    return model, train.copy().load_data(), test.copy().load_data()


@pytest.mark.parametrize("size", [0, 10])
def test_a_decoder_does_as_well_without_a_failed_contact_as_a_refit(size):
    name, train = arm(0).ch_names[1], arm(0).copy()
    train.info["bads"] = [name]
    refit = balanced(engkit.recipe("movement").fit(train), arm(1))
    score, findings = told(balanced, mover(), broken(size))
    assert [(one.kind, one.channel) for one in findings] == [("failed contact", name)]
    assert score > refit - 0.05
    assert not told(balanced, mover(), arm(1))[1]


@quiet
@settings(max_examples=4)
@given(st.sampled_from([0, 10]), st.integers(2000, 9000), st.integers(1, 40))
def test_a_contact_that_fails_midway_gives_the_same_live_and_offline(size, start, parts):
    raw = broken(size, start).crop(0, 14)
    live, findings = told(streamed, mover(), raw, parts)
    assert_same(live, engkit.decode(mover(), raw))
    (failure,) = (one for one in findings if one.kind == "failed contact")
    assert 0 < failure.start - start / 1000 < 3


def test_a_contact_marked_bad_is_not_read_offline_or_live():
    name, raw = arm(1).ch_names[1], broken(np.nan)
    raw.info["bads"] = [name]
    forest = make_pipeline(make("time_features"), RandomForestClassifier(5))
    for model in (mover(), WindowDecoder(forest).fit(arm(0))):
        with pytest.warns(FindingWarning, match="marked bad"):
            offline, live = engkit.decode(model, raw), streamed(model, raw, bads=[name])
        assert_same(live, offline)
        assert np.mean(offline.labels == engkit.truth(model, raw).labels) > 0.6
    with pytest.raises(ValueError, match="not among"):
        Stream(mover(), bads=["nothing"])


def test_a_pipeline_that_needs_every_contact_says_so():
    total = FunctionTransformer(lambda x: np.log(np.asarray(x).var(axis=2).sum(axis=1))[:, None])
    model = WindowDecoder(make_pipeline(total, LogisticRegression())).fit(arm(0))
    with pytest.warns(FindingWarning, match="unreliable"):
        model.predict(broken(0))
    raw = arm(1).copy()
    raw.info["bads"] = raw.ch_names[:1]
    with pytest.raises(ValueError, match="cannot do without"):
        model.predict(raw)


def test_covariance_features_without_a_channel_are_those_of_zeros():
    rng = np.random.default_rng(0)
    x = Windows(rng.normal(size=(4, 4)) @ rng.normal(size=(30, 4, 64)), 200.0, list("abcd"))
    stage = make("covariance_features", time_domain=True).fit(x)
    muted = x * np.array([1, 0, 1, 1])[:, None]
    expected = stage.transform(muted)
    np.testing.assert_allclose(stage.without(stage.transform(x), ["b"]), expected, atol=1e-8)


@quiet
@pytest.mark.parametrize("lost", [0, 333])
def test_smoothers_restart_at_a_cut_live_as_offline(lost):
    model = engkit.recipe("movement").set_params(decode__overlap=0.0).fit(arm(0))
    raw, stream = arm(1).copy().crop(0, 8), Stream(model)
    raw.annotations.append(3.0, lost / 1000, "BAD_cut")
    data = raw.get_data()
    parts = [stream.push(data[:, :3000]), stream.skip(lost)]
    assert Decisions.concatenate(parts).stop[-1] == 3000
    parts += [stream.push(data[:, 3000 + lost :]), stream.flush()]
    assert_same(Decisions.concatenate(parts), engkit.decode(model, raw))


def test_octave_levels_follow_the_gain_and_are_level_for_white_noise():
    x = np.random.default_rng(0).standard_normal((200, 1024))
    np.testing.assert_allclose(octave_levels(3 * x + 7), octave_levels(x) + np.log(3))
    power = np.exp(2 * octave_levels(x)).mean(axis=0)
    np.testing.assert_allclose(power, 1024 * 3 / 8, rtol=0.1)  # the Hann taper's energy


@pytest.mark.parametrize("gain", [0.8, 1.25])
def test_a_change_of_gain_is_told_once_and_rest_alone_mends_it(gain, tmp_path):
    model, train, test = cuff()
    later = scaled(test, gain)
    for findings in (told(model.predict, [later, later])[1], told(streamed, model, later)[1]):
        assert [one.kind for one in findings] == ["level changed"]
        assert findings[0].size == pytest.approx(gain, rel=0.1)
    engkit.save(model, tmp_path / "old.skops")
    new = recalibrate(engkit.load(tmp_path / "old.skops"), rest_of(scaled(train, gain)))
    engkit.save(new, tmp_path / "new.skops")
    new = engkit.load(tmp_path / "new.skops")
    assert new[-1].gains_ == pytest.approx([gain], rel=0.02)
    assert balanced(new, later) > balanced(model, test) - 0.04
    assert_same(streamed(new, later), engkit.decode(new, later))


def test_another_mix_of_classes_is_no_drift_but_another_spectrum_is():
    model, _, test = cuff()
    active = [test.copy().crop(a, a + d) for a, d in zip(*onsets(test), strict=True)]
    for recordings in (rest_of(test), active, test):
        assert not told(model.predict, recordings)[1]
    hissing = test.copy()
    hissing[:] = test.get_data() + test.get_data().std() * np.sin(2 * np.pi * 6000 * test.times)
    (finding,) = told(model.predict, hissing)[1]
    assert (finding.kind, "4000 to 8000 Hz" in finding.text) == ("spectrum changed", True)


def onsets(raw):
    return raw.annotations.onset - raw.first_time, raw.annotations.duration - 0.01


@pytest.mark.parametrize(("gain", "seconds"), [(1000, 4), (0.05, 4), (1.6, 20)])
def test_a_step_of_gain_in_a_stream_is_told_soon_and_at_its_size(gain, seconds):
    model, _, test = cuff()
    x, stream = np.tile(test.get_data(), 4), Stream(model)
    sfreq = round(test.info["sfreq"])
    stream.push(x[:, : 25 * sfreq])
    with pytest.warns(FindingWarning, match="times as large") as seen:
        [stream.push(gain * c) for c in np.array_split(x[:, : seconds * sfreq], 99, axis=1)]
    assert seen[0].message.finding.size == pytest.approx(gain, rel=0.15)


def test_a_stream_does_not_give_the_length_of_a_gap_that_goes_on():
    model, _, test = cuff()
    x, stream = test.get_data(stop=2000), Stream(model)
    x[:, 1900:] = np.nan
    with pytest.warns(FindingWarning, match="For at least") as seen:
        stream.push(x)
    assert seen[0].message.finding.stop is None


def test_tracking_follows_a_ramp_and_leaves_steady_data_alone():
    model, train, test = cuff()
    assert_same(streamed(model, test, track=True), engkit.decode(model, test))
    later = scaled(test, np.linspace(1, 1.25, test.n_times))
    stream = Stream(model, track=True)
    for chunk in np.array_split(np.hstack([later.get_data(), 1.25 * train.get_data()]), 50, axis=1):
        stream.push(chunk)
    after = stream.push(1.25 * test.get_data())
    assert np.mean(after.labels == "rest") == pytest.approx(
        np.mean(model.predict(test) == "rest"), abs=0.1
    )


def turned(raw):
    raw = raw.copy()
    raw[:6] = np.roll(raw.get_data("seeg"), 1, axis=0) * np.c_[[1, 2, 1, 0.5, 1, 1]]
    return raw


@pytest.mark.parametrize("stock", [False, True])
def test_a_few_labelled_seconds_recalibrate_and_leave_the_old_model_alone(stock):
    steps = make("time_features"), StandardScaler(), PCA(8), LogisticRegression(max_iter=500)
    model = WindowDecoder(make_pipeline(*steps)).fit(arm(0)) if stock else mover()
    before, test = model.predict(arm(1)), turned(arm(1))
    new = recalibrate(model, engkit.split(turned(arm(2)), 2)[0])
    assert balanced(new, test) > told(balanced, model, test)[0] + 0.08
    np.testing.assert_array_equal(model.predict(arm(1)), before)


def test_recalibration_leaves_a_dead_contact_out_for_good():
    with pytest.warns(FindingWarning, match="for good"):
        new = recalibrate(mover(), broken(0))
    assert new[-1].left_out_ == arm(0).ch_names[1:2]
    assert_same(streamed(new, broken(50)), engkit.decode(new, broken(0)))


def test_noise_at_rest_is_not_taken_for_a_gain(make_raw):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4, 20_000)) * np.repeat([1, 30, 1, 30], 5000)
    model = simple().fit(make_raw(x, notes=[(5, 5, "fist"), (15, 5, "fist")]))
    assert recalibrate(model, make_raw(3 * x[:, :5000])).gains_ == pytest.approx(3, rel=0.1)
    with pytest.warns(FindingWarning, match="not taken for a change of gain"):
        new = recalibrate(model, make_raw(2 * (x[:, :5000] + x[:, 1:5001])[:, :4999]))
    assert new.gains_ == pytest.approx(1, abs=0.1)


def test_recalibrating_on_some_classes_names_the_others():
    later = arm(2).copy()
    first = later.annotations.description[0]
    later.annotations.rename(
        dict.fromkeys(set(later.annotations.description) - {first}, "BAD_other")
    )
    with pytest.warns(engkit.FindingWarning, match="were not given") as caught:
        recalibrate(mover(), later)
    assert repr(str(first)) not in str(caught[-1].message)


def test_a_regressor_is_recalibrated_from_rest_or_from_its_target():
    ridge = make_pipeline(make("covariance_features"), StandardScaler(), Ridge())
    model = engkit.WindowRegressor(ridge, "force").fit(arm(0))
    gain = np.c_[[3] * 6 + [1]]
    test, later = scaled(arm(1), gain), scaled(arm(2), gain)
    assert told(model.score, test)[0] < 0
    for recording in (later, rest_of(later).drop_channels("force")):
        assert recalibrate(model, recording).score(test) > model.score(arm(1)) - 0.1


def test_a_sorter_keeps_its_units_through_a_change_of_gain():
    raw = simulate_spikes(duration=6.0, random_state=0)[0]
    model = engkit.recipe("spikes").fit(raw)
    spikes, later = model.transform(raw), scaled(raw, 2.5)
    assert [one.kind for one in told(model.transform, later)[1]] == ["level changed"]
    found = recalibrate(model, later).transform(later)
    pairs = [set(zip(one.samples, one.units, strict=True)) for one in (spikes, found)]
    assert len(pairs[0] & pairs[1]) > 0.95 * len(spikes) > 0
    later[:] = later.get_data() + 5 * later.get_data().std() * np.sin(2 * np.arange(raw.n_times))
    with pytest.raises(ValueError, match="More than the gain"):
        recalibrate(model, later)


def test_what_cannot_be_recalibrated_is_refused_with_a_remedy():
    model, _, test = cuff()
    with pytest.raises(ValueError, match="nothing to recalibrate"):
        recalibrate(model[:1], test)
    with pytest.raises(ValueError, match=r"have \['pinch'\]"):
        recalibrate(model, test, ["pinch"])
    with pytest.raises(ValueError, match="too short"):
        recalibrate(model, test.copy().crop(0, 0.3).set_annotations(None))
    with pytest.warns(FindingWarning, match="count as rest"):
        recalibrate(mover(), arm(1).copy().set_annotations(None))


@pytest.mark.filterwarnings("ignore:.*was saved with scikit-learn")
def test_a_version_1_decoder_is_fitted_afresh_or_refused(make_raw):
    old = engkit.load(FOLDER / "v1" / "movement.skops")
    step, labels = old[-1], old.classes_.tolist()
    data = np.random.default_rng(0).normal(size=(len(step.ch_names_), round(step.sfreq_)))
    trials = [
        make_raw(data * (k + 1), step.sfreq_, names=step.ch_names_) for k in range(len(labels))
    ]
    with pytest.raises(ValueError, match="version 1"):
        recalibrate(old, trials[0])
    with pytest.raises(ValueError, match="every class"):
        recalibrate(old, trials[:2], labels[:2])
    with pytest.warns(FindingWarning, match="afresh"):
        assert recalibrate(old, trials, labels).score(trials, labels) > 0.9


def test_the_command_reads_as_in_training_and_its_model_is_silent(cli, tmp_path):
    _, train, test = cuff()
    files = {"a": train, "rest": rest_of(scaled(train, 1.5)), "b": scaled(test, 1.5)}
    a, rest, b = (tmp_path / f"{name}_raw.fif" for name in files)
    for path, raw in zip((a, rest, b), files.values(), strict=True):
        raw.save(path, verbose=False)
    model = engkit.recipe("cuff").set_params(lines="passthrough").fit(engkit.read(a, gain=10))
    engkit.save(model, old := tmp_path / "old.skops")
    done = cli("recalibrate", old, rest, "--out", tmp_path / "new", "--json")
    assert list(json.loads(done.out)["gains"].values()) == pytest.approx([1.5], rel=0.02)
    for path, warns in ((old, True), (tmp_path / "new" / "model.skops", False)):
        applied = cli("apply", path, b, "--no-report", "--out", tmp_path / str(warns))
        assert (applied.code, "times as large" in applied.err) == (0, warns)
    assert "exists" in cli("recalibrate", old, rest, "--out", tmp_path / "new").err


def labelled(make_raw, *notes):
    return make_raw(np.random.default_rng(0).normal(size=10_000), notes=notes)


def simple(**options):
    return WindowDecoder(make_pipeline(make("time_features"), make("balanced_lda")), **options)


@pytest.mark.parametrize(
    ("other", "kind"),
    [((4, 0.04, "tap"), "lost label"), ((4, 1, "Flex"), "similar labels"), ((4, 0, "mark"), None)],
)
def test_labels_that_mislead_are_told_once_in_a_search(make_raw, other, kind):
    raw = labelled(make_raw, (1, 1, "flex"), other)
    search = GridSearchCV(simple(), {"window": [0.1, 0.2]}, cv=2)
    for _ in range(2):
        assert [one.kind for one in told(search.fit, [raw, raw])[1]] == [kind] * bool(kind)


def test_a_class_that_only_the_test_has_is_told(make_raw):
    raws = [labelled(make_raw, (1, 2, label)) for label in ("flex", "touch")]
    findings = told(lambda: cross_val_score(simple(), raws, cv=2))[1]
    assert [one.kind for one in findings] == ["untrained class"] * 2


def test_classes_chooses_and_renames_annotations(make_raw):
    raw = labelled(make_raw, (0, 9, "added saline"), (1, 1, "flex"), (4, 1, "Flex"), (7, 1, "t"))
    assert simple(classes=["t"]).fit(raw).classes_.tolist() == ["rest", "t"]
    labels = simple(classes={"Flex": "flex", "t": "touch"}).fit(raw).truth(raw).labels
    assert [np.sum(labels == name) for name in ("flex", "touch", "rest")] == [20, 10, 70]
    with pytest.warns(FindingWarning, match="pinch"):
        simple(classes=["t", "pinch"]).fit(raw)
    for wrong, message in ((["pinch"], "annotations are"), (3, "must be a list")):
        with pytest.raises(ValueError, match=message):
            simple(classes=wrong).fit(raw)
