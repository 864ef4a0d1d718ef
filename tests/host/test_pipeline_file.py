import re
from pathlib import Path

import pytest
from sklearn.pipeline import FeatureUnion

import engkit
from engkit.jobs._recipe import build_model
from engkit.models._pipeline_file import read_pipeline_file

STEPS = """
[steps.band]
stage = "band_pass"
low = 600
high = "none"

[steps.decode]
stage = "WindowDecoder"
smoother = {stage = "majority_vote", k = 1}

[steps.decode.estimator]
features = {stage = "FeatureUnion", time = {stage = "time_features"}, ar = {stage = "ar_features"}}
scale = {stage = "MinMaxScaler", feature_range = [-1, 1]}
classify = {stage = "SVC", class_weight = {rest = 1, "µ \\"x\\"" = 2.5}}
"""
CUFF = 'recipe = "cuff"\n'


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "p.toml").write_text(text, encoding=encoding)
        return tmp_path / "p.toml"

    return write


def test_steps_build_the_pipeline_in_order(write):
    model = read_pipeline_file(write(STEPS, "utf-8-sig")).model()
    assert list(model.named_steps) == ["band", "decode"]
    assert (model["band"].low, model["band"].high) == (600, None)
    assert isinstance(model["decode"], engkit.WindowDecoder)
    features, scale, classify = model["decode"].estimator
    assert isinstance(features, FeatureUnion)
    assert [name for name, _ in features.transformer_list] == ["time", "ar"]
    assert scale.feature_range == (-1, 1)
    assert classify.class_weight == {"rest": 1, 'µ "x"': 2.5}
    assert model["decode"].smoother.k == 1


def test_settings_take_every_spelling_and_the_command_line_wins(write):
    path = write(CUFF + '[set]\nband.low = 500\nband__high = 3000\n"decode.window" = 0.2')
    params = build_model(str(path), {"band.low": 650}).get_params()
    assert (params["band__low"], params["band__high"], params["decode__window"]) == (650, 3000, 0.2)


def test_a_grid_may_replace_a_step_and_set_the_new_ones_parameters(write):
    grids = """
    [[grid]]
    decode.estimator.classify.C = [1, 2]
    decode.estimator.classify__kernel = ["linear"]
    "decode.estimator.classify" = [{stage = "SVC"}]
    [[grid]]
    decode.smoother = ["none"]
    """
    file = read_pipeline_file(write(CUFF + grids))
    models = [file.choosing(candidate).model() for candidate in file.candidates()]
    assert [model["decode"].estimator[-1].C for model in models[:2]] == [1, 2]
    assert models[2]["decode"].smoother is None


def test_a_chosen_candidate_is_written_as_a_file_that_builds_the_same(write):
    text = "[set]\ndecode.estimator.classify.C = 1e-7\nband.low = 7e2\n[grid]\n"
    text += 'decode.estimator.classify = [{stage = "LogisticRegression", fit_intercept = false}]'
    file = read_pipeline_file(write(STEPS + text))
    chosen = file.choosing(file.candidates()[0])
    model = read_pipeline_file(write(chosen.to_toml())).model()
    assert repr(model) == repr(chosen.model())
    assert (model["band"].low, model["decode"].estimator[-1].C) == (700, 1.0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "give either recipe"),
        (CUFF + STEPS, "give either recipe"),
        ("recipe = cuff", "not valid TOML: Invalid value (at line 1"),
        ('recipe = "cuf"', "recipe: No recipe is named 'cuf'. Did you mean 'cuff'?"),
        ("recipe = 3", "recipe: it must be a name"),
        (CUFF + "[gird]", "gird: there is no such key. Did you mean 'grid'?"),
        (CUFF + "set = 1", "set: it must be a table"),
        (CUFF + "[set]\nband.lo = 1", "set.band.lo: the pipeline has no parameter"),
        (CUFF + "[set]\nwindow = 1", "Did you mean 'decode.window'?"),
        (CUFF + "[set]\nband = 1", "set.band: band is a whole step"),
        (CUFF + "[set]\nband.low = 1\nband__low = 2", "set.band.low: it is given twice"),
        (CUFF + "[set]\nband.low = 2020-01-01", "set.band.low: no parameter takes a date"),
        (CUFF + "[grid]\nband.low = 600", "grid.band.low: it must be a list"),
        (CUFF + "[grid]\nband.low = []", "grid.band.low: it must be a list"),
        (CUFF + '[grid]\nband.low = [600, "700"]', "grid.band.low: low must be a number"),
        (CUFF + "[grid]\nband.lwo = [600]", "Did you mean 'band.low'?"),
        (CUFF + '[grid]\nband = [{stage = "bandpass"}]', "grid.band.stage: no stage is named"),
        (CUFF + "[search]\nfold = 3", "search.fold: there is no such key. Did you mean 'folds'?"),
        (CUFF + "[search]\nfolds = 1", "search.folds: it must be a whole number"),
        ("steps = [1]", "steps: it needs a table for each step"),
        ("[steps.band]\nlow = 1", 'steps.band: a step is a table with a key stage = "NAME"'),
        ('[steps.a__b]\nstage = "SVC"', "steps.a__b: scikit-learn allows no step"),
        ('[steps.a]\nstage = "os.system"', "steps.a.stage: no stage is named 'os.system'"),
        ('[steps.a]\nstage = "window_decoder"', "Did you mean 'WindowDecoder'?"),
        ('[steps.a]\nstage = "WindowDecoder"', "steps.a.estimator: it is missing"),
        ('[steps.a]\nstage = "WindowDecoder"\nestimator = "SVC"', "steps.a.estimator: estimator"),
        ('[steps]\na.stage = "SVC"\nb.stage = "SVC"', "steps.a: SVC can only be the last step"),
        (STEPS.replace("low =", "lo ="), "steps.band.lo: band_pass has no such parameter"),
        (STEPS.replace("k = 1", "k = true"), "steps.decode.smoother.k: k must be a whole number"),
        (STEPS.replace('"SVC"', '"SVC", C = -1'), "steps.decode.estimator.classify.C: The 'C'"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_key(write, text, message):
    with pytest.raises(ValueError, match=r"p\.toml: .*" + re.escape(message)):
        read_pipeline_file(write(text))


def test_other_encodings_are_refused(write):
    with pytest.raises(ValueError, match="not UTF-8"):
        read_pipeline_file(write(CUFF, "utf-16"))


def test_the_manuals_files_are_valid(write):
    page = (Path(__file__).parents[2] / "docs" / "searching.md").read_text(encoding="utf-8")
    files = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    assert [len(read_pipeline_file(write(text)).candidates()) for text in files] == [4, 3, 5]


TEN = str(list(range(1, 11)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[grid]\n" + "".join(f"p{i} = {TEN}\n" for i in range(8)), "100000000 candidates"),
        ("x = " + "[" * 5000 + "]" * 5000, "nested more than 32"),
        ("x = " + "{a = " * 40 + "1" + "}" * 40, "nested more than 32"),
        ("a." * 200_000 + "a = 1", "nested more than 32"),
        ("#" * 2_000_000, "larger than"),
        ("[search]\nfolds = 1000000", "at most 1000"),
    ],
    ids=lambda value: value[:20],
)
def test_limits(text, message, tmp_path):
    (tmp_path / "p.toml").write_text('recipe = "cuff"\n' + text)
    with pytest.raises(ValueError, match=message):
        read_pipeline_file(tmp_path / "p.toml")
