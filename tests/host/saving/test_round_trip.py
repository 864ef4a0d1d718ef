import collections
import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import sparse, stats
from sklearn import ensemble, linear_model, neighbors, preprocessing
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.cluster import KMeans
from sklearn.compose import ColumnTransformer
from sklearn.decomposition import PCA, FastICA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.feature_selection import RFE, SelectKBest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV, KFold, RandomizedSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline, make_union
from sklearn.svm import SVC, SVR, LinearSVC

import engkit
from engkit.leadfield import Cuff, Fascicle
from engkit.metrics import window_scorer
from engkit.models._saving import _names
from engkit.simulation import simulate_cuff
from engkit.testing._examples import fitted, require_same, run

Y = np.arange(60) % 3
X = np.random.default_rng(0).standard_normal((60, 4)) + Y[:, None]
LINEAR = linear_model.LogisticRegression()
ESTIMATORS = [
    SVC(),
    SVR(),
    LinearSVC(),
    LINEAR,
    linear_model.RidgeCV(),
    linear_model.SGDClassifier(random_state=0),
    linear_model.PoissonRegressor(),
    LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto"),
    QuadraticDiscriminantAnalysis(),
    GaussianNB(),
    neighbors.KNeighborsClassifier(),
    neighbors.KNeighborsRegressor(algorithm="ball_tree", p=3),
    MLPClassifier((4,), tol=1.0),
    ensemble.RandomForestClassifier(3),
    ensemble.ExtraTreesRegressor(3),
    ensemble.AdaBoostClassifier(n_estimators=3),
    ensemble.GradientBoostingClassifier(n_estimators=2),
    ensemble.GradientBoostingRegressor(n_estimators=2),
    ensemble.HistGradientBoostingClassifier(max_iter=2),
    ensemble.VotingClassifier([("a", LINEAR), ("b", GaussianNB())]),
    ensemble.StackingClassifier([("a", LINEAR), ("b", GaussianNB())], cv=2),
    CalibratedClassifierCV(SVC(), cv=2),
    OneVsRestClassifier(SVC()),
    GaussianProcessRegressor(),
    KMeans(2),
    GaussianMixture(2),
    make_pipeline(make_union(PCA(2), FastICA(1, random_state=0), SelectKBest(k=1)), LINEAR),
    make_pipeline(preprocessing.FunctionTransformer(np.abs), preprocessing.RobustScaler(), LINEAR),
    make_pipeline(preprocessing.KBinsDiscretizer(3, strategy="uniform"), SVC()),
    make_pipeline(ColumnTransformer([("a", preprocessing.MinMaxScaler(), slice(2))]), LINEAR),
    RFE(LINEAR),
    GridSearchCV(SVC(), {"C": range(1, 3)}, cv=KFold(2), scoring="f1_macro"),
    GridSearchCV(SVC(), {"C": [1, 2]}, cv=2, scoring=["accuracy", "f1_macro"], refit="accuracy"),
    RandomizedSearchCV(SVC(), {"C": stats.loguniform(0.1, 10)}, n_iter=2, cv=2),
]


def again(model, folder):
    engkit.save(model, folder / "model.skops", overwrite=True)
    return engkit.load(folder / "model.skops")


@pytest.fixture(scope="module")
def pieces():
    return engkit.split(simulate_cuff(n_episodes=2, sfreq=10_000.0, random_state=0)[:1], 2)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda e: type(e).__name__)
def test_scikit_learn_estimator(estimator, tmp_path):
    model = clone(estimator).fit(X, Y)
    loaded = again(model, tmp_path)
    assert type(loaded) is type(model)
    for method in ("predict", "predict_proba", "decision_function"):
        if hasattr(model, method):
            np.testing.assert_array_equal(getattr(loaded, method)(-X), getattr(model, method)(-X))
    assert loaded.score(X, Y) == model.score(X, Y)
    clone(loaded).fit(X, Y)


@pytest.mark.parametrize("name", engkit.stages())
def test_every_registered_stage(name, tmp_path):
    stage, given = fitted(engkit.make(name))
    require_same(run(again(stage, tmp_path), given), run(stage, given), name, tolerance=0)


def test_search_over_recordings_keeps_its_results_and_scorer(pieces, tmp_path):
    grid = {"decode__smoother": [None, engkit.make("majority_vote")]}
    scoring = window_scorer("balanced_accuracy")
    search = GridSearchCV(engkit.recipe("cuff"), grid, cv=2, scoring=scoring).fit(pieces)
    loaded = again(search, tmp_path)
    assert loaded.score(pieces) == search.score(pieces)
    assert repr(loaded.cv_results_) == repr(search.cv_results_)
    streamed = engkit.Stream(loaded).push(pieces[0].get_data())
    np.testing.assert_array_equal(streamed.labels, search.predict(pieces[0])[: len(streamed)])


def test_search_with_a_scorer_of_code_predicts_but_refuses_to_score(tmp_path):
    search = GridSearchCV(SVC(), {"C": [1, 2]}, cv=2, scoring=lambda *_: 1.0).fit(X, Y)
    loaded = again(again(search, tmp_path), tmp_path)
    np.testing.assert_array_equal(loaded.predict(X), search.predict(X))
    with pytest.raises(ValueError, match="was code, which is not saved"):
        loaded.score(X, Y)


def test_cache_folder_is_forgotten_and_the_model_is_not_changed(tmp_path):
    model = make_pipeline(PCA(2), SVC(), memory=str(tmp_path / "cache")).fit(X, Y)
    assert again(model, tmp_path).memory is None
    assert model.memory == str(tmp_path / "cache")


def test_parameter_added_since_the_save_gets_its_default(tmp_path):
    stage, _ = fitted(engkit.make("majority_vote"))
    del stage.k
    assert again(stage, tmp_path).k == engkit.make("majority_vote").k


def holding(value):
    model = preprocessing.StandardScaler().fit(X)
    model.value_ = value
    return model


@pytest.mark.parametrize(
    "value",
    [
        Cuff(fascicles=(Fascicle(0.0, 0.1, 0.3),)),
        functools.partial(np.percentile, q=90),
        collections.OrderedDict(b=1, a=2),
        {(1, 2): np.float32(0.1), None: np.str_("a"), True: np.int8(3)},
        np.ma.masked_less([1.0, 2.0], 2),
        np.array([["a", None], [(1, 2), 2.5]], dtype=object),
        sparse.csr_array(np.eye(2)),
        [np.float32, np.dtype("<i2"), slice(1, 3), 1j, b"x", SVC, ("object", "os.system")],
    ],
    ids=lambda value: type(value).__name__,
)
def test_attribute_comes_back_as_it_was(value, tmp_path):
    assert repr(again(holding(value), tmp_path).value_) == repr(value)


SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text('aµ"\n')
VALUES = st.recursive(
    SCALARS | arrays.arrays(st.sampled_from("?bIfdD"), (2, 2)),
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(SCALARS, inner),
    max_leaves=4,
)


@given(VALUES)
def test_any_plain_attribute_comes_back(tmp_path_factory, value):
    assert repr(again(holding(value), tmp_path_factory.getbasetemp()).value_) == repr(value)


def test_each_of_our_own_names_that_a_file_may_hold_still_resolves():
    own = {"WindowDecoder", "WindowRegressor", "Cuff", "Fascicle", "LeadField", "WindowScorer"}
    assert {f"engkit.{name}" for name in own} <= _names.classes().keys()
    assert "engkit.metrics.cluster_separation_scorer" in _names.functions()
