"""A search does shared work once, and gives what it would without that."""

import warnings

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

import engkit
from engkit.base import FeatureStage, Reach, SignalStage, _reuse
from engkit.base._fingerprint import UnknowableError, fingerprint
from engkit.containers import Finding, FindingWarning, Windows, _signal, unwrap
from engkit.simulation import simulate_cuff
from engkit_plugins.features import BandPowerFeatures
from engkit_plugins.preprocessing import BandPass

CALLS = []
REUSED = [n for n in engkit.stages() if isinstance(engkit.make(n), SignalStage | FeatureStage)]


class Centre(SignalStage):
    repeatable = True

    def __init__(self, gain=1.0, random_state=0):
        self.gain, self.random_state = gain, random_state

    def learn(self, excerpts):
        CALLS.append("learn")
        self.mean_ = np.hstack(excerpts).mean()

    def apply(self, x):
        CALLS.append("apply")
        if self.gain < 0:
            Finding("upside down", "The gain is negative.").warn()
        return self.gain * (x - self.mean_)

    def reach(self):
        return Reach()


class Heir(Centre):
    pass


class Leaky(FeatureStage):
    """Its feature is the sum of the labels that it was fitted on."""

    repeatable = True

    def fit(self, X, y=None):
        self.count_ = int(np.sum(y == "rest"))
        return super().fit(X, y)

    def compute(self, x):
        return x.std(axis=-1) + self.count_

    def feature_names(self):
        return ["level"]


@pytest.fixture
def raw():
    CALLS.clear()
    data = np.random.default_rng(0).standard_normal((2, 2000))
    return mne.io.RawArray(data, mne.create_info(["a", "b"], 1000.0, "seeg"), verbose=False)


@pytest.fixture(scope="module")
def pieces():
    options = {"n_episodes": 6, "n_channels": 2, "sfreq": 8000, "random_state": 0}
    return engkit.split(simulate_cuff({"touch": 0.5}, **options), 3)


def count_calls(monkeypatch, cls, name):
    calls, method = [], getattr(cls, name)
    monkeypatch.setattr(cls, name, lambda *args: calls.append(1) or method(*args))
    return calls


def search(pieces, **options):
    grid = {
        "decode__estimator__classify__shrinkage": [0.01, 0.9],
        "decode__smoother__delay": [0.1, 0.4],
    }
    found = GridSearchCV(engkit.recipe("cuff"), grid, cv=3, error_score="raise", **options)
    return found.fit(pieces)


def test_a_stock_search_filters_once_and_scores_the_same(pieces, monkeypatch):
    filtered = count_calls(monkeypatch, BandPass, "apply")
    learnt = count_calls(monkeypatch, BandPowerFeatures, "learn")
    fast = search(pieces)
    assert (len(filtered), len(learnt)) == (3, 3 + 1)
    monkeypatch.setenv("ENGKIT_REUSE_MB", "0")
    slow = search(pieces)
    assert len(learnt) == 4 + 4 * 3 + 1
    for fold in range(3):
        scores = [s.cv_results_[f"split{fold}_test_score"].tolist() for s in (fast, slow)]
        assert scores[0] == scores[1]
    assert len(set(fast.cv_results_["mean_test_score"])) > 1
    np.testing.assert_array_equal(fast.predict_proba(pieces[0]), slow.predict_proba(pieces[0]))


def test_nothing_is_kept_outside_a_search(raw, pieces):
    cross_val_score(engkit.recipe("cuff"), pieces, cv=3)
    assert _reuse.current_store() is None
    assert not _reuse._OF_WORKER
    Centre().fit_transform(raw), Centre().fit_transform(raw)
    assert CALLS == ["learn", "apply"] * 2


def test_equal_work_is_done_once_unless_switched_off(raw):
    with engkit.reuse():
        Centre().fit_transform(raw), Centre().fit_transform(raw.copy())
        assert CALLS == ["learn", "apply"]
        with engkit.reuse(0):
            Centre().fit_transform(raw)
        assert len(CALLS) == 4


CHANGES = {
    "one sample": lambda raw, stage: raw._data.__setitem__((1, 777), 9.0),
    "bad time": lambda raw, stage: raw.annotations.append(0.5, 0.2, "BAD_x"),
    "a label": lambda raw, stage: raw.annotations.append(0.5, 0.2, "touch"),
    "bads": lambda raw, stage: raw.info["bads"].append("b"),
    "a name": lambda raw, stage: raw.rename_channels({"a": "z"}),
    "the info": lambda raw, stage: raw.info.__setitem__("description", "later"),
    "a crop": lambda raw, stage: raw.crop(0.1),
    "a parameter": lambda raw, stage: stage.set_params(gain=2.0),
}


@pytest.mark.parametrize("change", CHANGES)
def test_no_change_goes_unnoticed(raw, change):
    stage = Centre()
    with engkit.reuse():
        clone(stage).fit_transform(raw)
        CHANGES[change](raw, stage)
        got = clone(stage).fit_transform(raw)
    wanted = clone(stage).fit_transform(raw)
    np.testing.assert_array_equal(got.get_data(), wanted.get_data())
    assert got.annotations == wanted.annotations
    assert got.first_samp == wanted.first_samp
    assert not mne.utils.object_diff(got.info, wanted.info)


def test_a_changed_fitted_attribute_is_heeded_and_spreads_nowhere(raw):
    with engkit.reuse():
        stage = Centre().fit(raw)
        stage.transform(raw)
        stage.mean_ = 5.0
        stage.ch_names_in_.append("c")
        np.testing.assert_array_equal(stage.transform(raw).get_data(), raw.get_data() - 5)
        again = Centre().fit(raw)
    assert (again.mean_, again.ch_names_in_) == (raw.get_data().mean(), ["a", "b"])


@pytest.mark.parametrize("keep", [True, False])
def test_an_output_is_the_callers_own(raw, keep):
    wanted = Centre().fit_transform(raw).get_data()
    with engkit.reuse():
        stage = Centre().fit(raw)
        first, second = stage.transform(raw)._data[1:], stage.transform(raw)
        first[:] = 0
        np.testing.assert_array_equal(second.get_data(), wanted)
        second.annotations.append(0, 1, "mine")
        first = first if keep else None
        third = stage.transform(raw)
    np.testing.assert_array_equal(third.get_data(), wanted)
    assert not len(third.annotations)


@pytest.mark.parametrize(
    "stage", [Heir(), Centre(random_state=None), Centre(random_state=np.random.RandomState(0))]
)
def test_a_stage_that_may_not_repeat_always_runs(raw, stage):
    with engkit.reuse():
        clone(stage).fit_transform(raw), clone(stage).fit_transform(raw)
    assert CALLS == ["learn", "apply"] * 2


def outcome(name, X):
    """Return a stage's output and its warnings, or its refusal."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            out = engkit.make(name).fit_transform(X)
        except ValueError as error:
            return str(error)
    out = [(raw.get_data(), list(raw.annotations)) for raw in out] if type(out) is list else out
    return out, [str(one.message) for one in caught]


@pytest.mark.parametrize("name", REUSED)
def test_a_built_in_stage_gives_the_same_when_reused(name):
    data = np.random.default_rng(0).standard_normal((2, 3, 6000))
    data[0, 1, 2000:2400] = 0.5
    if isinstance(engkit.make(name), FeatureStage):
        X = Windows(data.reshape(8, 3, -1), 10_000.0, list("abc"))
    else:
        info = mne.create_info(3, 10_000.0, "seeg")
        X = [mne.io.RawArray(x, info, verbose=False) for x in data]
    wanted = outcome(name, X)
    with engkit.reuse():
        np.testing.assert_equal([outcome(name, X), outcome(name, X)], [wanted] * 2)


def test_a_function_has_no_fingerprint():
    with pytest.raises(UnknowableError):
        fingerprint(engkit.make("function_features", func=np.std))


def test_warnings_are_given_again(raw):
    raw._data[0, 500:600] = np.nan
    with engkit.reuse():
        seen = []
        for _ in range(2):
            with warnings.catch_warnings(record=True, action="always") as caught:
                Centre(-1.0).fit_transform(raw)
            seen.append([one.message.finding.kind for one in caught])
        assert seen[0] == seen[1]
        assert set(seen[1]) == {"missing", "upside down"}
        assert CALLS.count("learn") == 1
        with pytest.raises(FindingWarning):
            Centre(-1.0).fit(raw)


def test_each_fold_and_each_labelling_teaches_its_own(pieces):
    model = engkit.WindowDecoder(make_pipeline(Leaky(), engkit.make("balanced_lda")))
    relabelled = pieces[0].copy().set_annotations(pieces[0].annotations[:1])
    folds = [pieces[:1], pieces[:2], [relabelled], pieces[:1]]
    wanted = [clone(model).fit(fold).estimator_[0].count_ for fold in folds]
    with engkit.reuse():
        assert [clone(model).fit(fold).estimator_[0].count_ for fold in folds] == wanted
    assert len(set(wanted)) == 3


def test_long_recordings_keep_their_features_and_no_samples(pieces, tmp_path, monkeypatch):
    monkeypatch.setattr(_signal, "CHUNK_VALUES", 20_000)
    for index, piece in enumerate(pieces[:2]):
        piece.save(tmp_path / f"{index}_raw.fif", verbose=False)
    a, b = (mne.io.read_raw(path, verbose=False) for path in sorted(tmp_path.iterdir()))
    assert unwrap(a)[0].long
    wanted = [engkit.recipe("cuff").fit(x).predict_proba(b) for x in (a, b)] * 2
    learnt = count_calls(monkeypatch, BandPowerFeatures, "learn")
    with engkit.reuse():
        for x, proba in zip((a, b, a, b), wanted, strict=True):
            np.testing.assert_array_equal(engkit.recipe("cuff").fit(x).predict_proba(b), proba)
        assert not any(entry.samples for entry in _reuse.current_store().entries.values())
    assert len(learnt) == 2


def test_memory_is_bounded_and_a_cycle_still_gains(raw):
    stages = [Centre(float(gain)).fit(raw) for gain in range(1, 11)]
    with engkit.reuse(0.2):
        for stage in stages * 2:
            stage.transform(raw)
        store = _reuse.current_store()
    held = sum(
        len(e.content) + (e.samples.data.nbytes if e.samples else 0) for e in store.entries.values()
    )
    assert held <= store.size <= 0.2 * 2**20
    assert 10 < CALLS.count("apply") < 20


def test_a_wrong_size_is_refused(monkeypatch):
    with pytest.raises(ValueError, match="megabytes must"), engkit.reuse(-1):
        pass
    monkeypatch.setenv("ENGKIT_REUSE_MB", "lots")
    with pytest.raises(ValueError, match="ENGKIT_REUSE_MB must"), engkit.reuse():
        pass


PLAIN = st.recursive(
    st.none() | st.booleans() | st.integers(0, 2) | st.sampled_from([1.0, "", "1", "1;", "a"]),
    lambda inner: st.lists(inner, max_size=3) | st.tuples(inner, inner),
    max_leaves=5,
)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(PLAIN, PLAIN)
def test_only_equal_values_share_a_fingerprint(a, b):
    assert (fingerprint(a) == fingerprint(b)) == (repr(a) == repr(b))


def test_an_arrays_fingerprint_has_its_shape_and_type_but_not_its_layout(tmp_path):
    x = np.arange(6).reshape(2, 3)
    np.save(tmp_path / "x.npy", x)
    assert fingerprint(x) == fingerprint(np.load(tmp_path / "x.npy", mmap_mode="r"))
    assert fingerprint(x) == fingerprint(np.asfortranarray(x))
    assert len({*map(fingerprint, (x, x.reshape(3, 2), x.view(float), x.T))}) == 4
