import json
import pickle
import sys
import zipfile
from importlib import metadata

import numpy as np
import pytest
import skops.io
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import DecisionTreeClassifier

import engkit
from engkit.simulation import simulate_cuff

X, Y = np.arange(8.0).reshape(4, 2), [0, 0, 1, 1]


@pytest.fixture(scope="module")
def raw():
    return simulate_cuff(n_episodes=2, sfreq=10_000.0, n_channels=2, random_state=0)[0]


@pytest.fixture(scope="module")
def model(raw):
    return engkit.recipe("cuff").fit(raw)


@pytest.fixture
def path(model, tmp_path):
    engkit.save(model, tmp_path / "model.skops")
    return tmp_path / "model.skops"


def edit(path, member, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert old.encode() in members[member]
    members[member] = members[member].replace(old.encode(), new.encode())
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def test_file_states_format_versions_rate_and_channels(path, raw):
    with zipfile.ZipFile(path) as archive:
        about = json.loads(archive.read("engkit.json"))
    assert (about["format_version"], about["sfreq"], about["channels"]) == (2, 10_000, raw.ch_names)
    assert about["versions"]["scikit-learn"] == metadata.version("scikit-learn")
    assert about["stages"]["band_pass"] == "engkit"
    assert skops.io.get_untrusted_types(file=path) == []


def test_never_overwrites_unasked_nor_with_half_a_file(path, model, monkeypatch):
    before = path.read_bytes()
    with pytest.raises(FileExistsError, match="overwrite"):
        engkit.save(model, path)

    def full(_):
        raise OSError("No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        engkit.save(model, path, overwrite=True)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


class Mine(StandardScaler):
    pass


def with_attribute(value):
    stage = StandardScaler().fit(X)
    stage.kept_ = [stage] if isinstance(value, str) else value
    return stage


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: engkit.recipe("cuff"), "'band' is not fitted"),
        (lambda: "model.skops", "takes a fitted pipeline"),
        (lambda: make_pipeline(Mine()).fit(X), r"model\.mine is a Mine, .* Register it"),
        (
            lambda: make_pipeline(FunctionTransformer(lambda x: x)).fit(X),
            r"model\.functiontransformer\.func is the function '<lambda>'",
        ),
        (lambda: FunctionTransformer(np.load).fit(X), "function 'load'"),
        (lambda: with_attribute(sys.stdout), r"model\.kept_ is of type"),
        (lambda: with_attribute("itself"), "cycle"),
    ],
)
def test_what_cannot_be_loaded_is_refused_by_save(build, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        engkit.save(build(), tmp_path / "model.skops")
    assert not list(tmp_path.iterdir())


def test_newer_format(path):
    edit(path, "engkit.json", '"format_version": 2', '"format_version": 3')
    with pytest.raises(ValueError, match=r"format version 3.*newer.*Upgrade"):
        engkit.load(path)


def test_missing_plugin(path):
    edit(path, "engkit.json", '"band_pass": "engkit"', '"comb": "engkit-comb"')
    with pytest.raises(ValueError, match="stage 'comb' of the plugin package 'engkit-comb'"):
        engkit.load(path)


def test_another_scikit_learn_warns_once(path):
    edit(path, "engkit.json", '"scikit-learn": "', '"scikit-learn": "0.')
    with pytest.warns(UserWarning, match="saved with scikit-learn 0") as caught:
        engkit.load(path)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("sklearn.Pipeline", "bystander.Thing"),
        ('"__module__": "numpy"', '"__module__": "bystander"'),
    ],
)
def test_unknown_type_is_refused_and_its_module_is_not_imported(path, old, new, monkeypatch):
    (path.parent / "bystander.py").write_text("class Thing: ...")
    monkeypatch.syspath_prepend(path.parent)
    edit(path, "schema.json", old, new)
    with pytest.raises(ValueError, match=r"bystander.*does not trust"):
        engkit.load(path)
    assert "bystander" not in sys.modules


@pytest.mark.parametrize("dumps", [pickle.dumps, skops.io.dumps, lambda _: b""])
def test_other_kinds_of_file(dumps, tmp_path):
    (tmp_path / "other").write_bytes(dumps(StandardScaler()))
    with pytest.raises(ValueError, match="other is not an engkit model"):
        engkit.load(tmp_path / "other")


def test_damage_anywhere_is_named_or_harmless(path, model, raw):
    whole, expected, refused = path.read_bytes(), model.predict(raw), 0
    for at in range(2, len(whole), len(whole) // 25):
        path.write_bytes(whole[:at])
        with pytest.raises(ValueError, match=r"model\.skops is damaged"):
            engkit.load(path)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :])
        try:
            loaded = engkit.load(path)
        except ValueError as error:
            assert "damaged" in str(error)
            refused += 1
        else:  # a date or an attribute of the archive
            np.testing.assert_array_equal(loaded.predict(raw), expected)
    assert refused > 12


def test_tree_that_points_outside_itself(tmp_path):
    tree = DecisionTreeClassifier().fit(X, Y)
    tree.tree_.children_right[0] = 99
    engkit.save(tree, tmp_path / "tree.skops")
    with pytest.raises(ValueError, match="branches lead outside"):
        engkit.load(tmp_path / "tree.skops")


def forge(path, data):
    skops.io.dump(data, path, compression=zipfile.ZIP_DEFLATED)
    about = {
        "format_version": 1,
        "stages": {},
        "versions": {"scikit-learn": metadata.version("scikit-learn")},
    }
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("engkit.json", json.dumps(about))
    return path


def holding(value):
    return "object", "sklearn.StandardScaler", {"x": value}


HUGE = "range", 0, 10**12, 1
CACHED = make_pipeline(StandardScaler(), memory="folder")


@pytest.mark.parametrize(
    "data",
    [
        ("skops", CACHED),
        CACHED,
        holding([("skops", [CACHED])]),
        holding(("tuple", HUGE)),
        holding(("dict", HUGE, HUGE)),
        holding(("objects", HUGE, [1])),
        holding(("masked", HUGE, False)),
        holding(("partial", ("function", "numpy.std"), HUGE, {})),
        holding(("sparse", HUGE, HUGE, HUGE, [1, 1], True)),
        holding(("set", np.empty((10**6, 0)))),
    ],
)
def test_forms_that_pass_our_checks_or_grow_without_bound_are_refused(data, tmp_path):
    with pytest.raises(ValueError, match="damaged"):
        engkit.load(forge(tmp_path / "m.skops", data))


def test_a_search_forgets_the_cache_folders_of_its_grid(tmp_path):
    state = {"param_grid": [{"a__memory": ["folder"], "b": [1]}]}
    search = engkit.load(forge(tmp_path / "m.skops", ("object", "sklearn.GridSearchCV", state)))
    assert search.param_grid == [{"a__memory": [None], "b": [1]}]


def test_a_small_file_may_not_unpack_to_a_large_one_but_a_saved_one_opens(tmp_path, monkeypatch):
    monkeypatch.setattr("engkit.models._saving._archive._ALWAYS", 10**6)
    for value in (np.zeros(10**6), [np.zeros(10**4)] * 400):
        with pytest.raises(ValueError, match=r"unpacks to .* limit"):
            engkit.load(forge(tmp_path / "m.skops", holding(value)))
    engkit.save(with_attribute(np.zeros(10**6)), tmp_path / "saved.skops")
    assert len(engkit.load(tmp_path / "saved.skops").kept_) == 10**6


def doubled(x):
    return 2 * x


def test_what_the_user_trusts_at_both_ends(tmp_path):
    model, path = make_pipeline(Mine(), FunctionTransformer(doubled)).fit(X), tmp_path / "m.skops"
    engkit.save(model, path, trusted=[Mine, doubled])
    np.testing.assert_array_equal(
        engkit.load(path, [Mine, doubled]).transform(X), model.transform(X)
    )
    with pytest.raises(ValueError, match=r"doubled.*trusted="):
        engkit.load(path, trusted=[Mine])
    edit(path, "engkit.json", '"trusted"', '"other"')
    with pytest.raises(ValueError, match="does not trust"):
        engkit.load(path)
    engkit.save(with_attribute(np.load), path, overwrite=True, trusted=["numpy.load"])
    assert engkit.load(path, trusted=["numpy.load"]).kept_ is np.load
    with pytest.raises(ValueError, match="not found"):
        engkit.load(path, trusted=["numpy.lod"])
