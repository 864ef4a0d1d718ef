import json

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV, KFold

import engkit
from engkit.metrics import separation_scorer, window_scorer
from engkit.simulation import simulate_cuff, simulate_movement_trials, simulate_spikes

PAPER = 'recipe = "spikes-paper"\n[grid]\nband.low = [300]\n'
GRID = """
recipe = "cuff"
[grid]
decode.window = [0.05, 0.1]
decode.smoother = ["none", {stage = "majority_vote", k = 1}]
[search]
folds = 2
"""


@pytest.fixture(scope="module")
def cuffs():
    snr = {"touch": 1.0, "pinch": 2.0}
    return simulate_cuff(snr, n_episodes=3, sfreq=10_000.0, random_state=0)


@pytest.fixture
def search(cli, cuffs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, raw in zip("ab", cuffs, strict=True):
        raw.save(f"{name}_raw.fif", verbose=False)

    def run(text, *args):
        (tmp_path / "p.toml").write_text(text)
        return cli("search", "p.toml", *args)

    return run


def test_equals_a_search_by_hand_and_tests_on_the_last_part(search, cli):
    result = search(GRID, "a_raw.fif", "b_raw.fif", "--json", "--out", "out")
    found = json.loads(result.out)
    assert "searching" in result.err
    pieces = engkit.split([engkit.read("a_raw.fif"), engkit.read("b_raw.fif")], 3)
    smoothers = [None, engkit.make("majority_vote", k=1)]
    grid = {"decode__window": [0.05, 0.1], "decode__smoother": smoothers}
    scorer = window_scorer("balanced_accuracy")
    by_hand = GridSearchCV(engkit.recipe("cuff"), grid, cv=KFold(2), scoring=scorer).fit(pieces[:4])
    means = [np.mean(one["scores"]) for one in found["candidates"]]
    np.testing.assert_allclose(means, by_hand.cv_results_["mean_test_score"])
    assert found["best_params"]["decode.window"] == by_hand.best_params_["decode__window"]
    assert found["test_score"] == by_hand.score(pieces[4:])
    assert scorer(engkit.load("out/model.skops"), pieces[4:]) == found["test_score"]
    assert pd.read_csv("out/search.csv")["mean_score"][0] == pytest.approx(found["cv_score"])
    assert cli("decode", "a_raw.fif", "--recipe", "out/best.toml").code == 0
    assert "exists" in search(GRID, "a_raw.fif", "--out", "out").err


def test_test_files_are_scored_and_choose_nothing(search):
    alone = json.loads(search(GRID, "a_raw.fif", "--test", "b_raw.fif", "--json").out)
    assert alone["test_score"] <= 0.5 < alone["cv_score"]  # b has a stimulus that a lacks


def test_a_failing_candidate_gets_a_line_and_the_others_count(search):
    result = search('recipe = "cuff"\n[grid]\nband.high = [9000, 3000]', "a_raw.fif", "--folds", 2)
    assert result.code == 0
    assert "Best: band.high = 3000" in result.out
    assert "the last 1/3 of each file, which the search never saw" in result.out
    assert "band.high = 9000 fails on fold 1" in result.err
    assert "Traceback" not in result.err


@pytest.mark.parametrize(
    ("text", "args", "message"),
    [
        ('recipe = "cuff"', [], "p.toml: grid: it is missing"),
        (GRID + 'scoring = "acuracy"', [], "search.scoring: No metric is named"),
        ('recipe = "cuff"\n[grid]\nband.high = [9000]', [], "every candidate fails"),
        (GRID, ["--test", "a_raw.fif"], "given twice"),
        (GRID, ["--truth", "t.csv"], "--truth is for a pipeline that ends in a detector"),
        (GRID, ["--label", "name"], "fewer than 3 trials"),
        (GRID, ["--jobs", "0"], "--jobs is 1 or more"),
        (PAPER + '[search]\nscoring = "sorting"', [], "Give --truth"),
        ('recipe = "sources"\n[grid]\nband.low = [300]', [], "two sources or more"),
    ],
)
def test_mistakes(search, text, args, message):
    result = search(text, "a_raw.fif", *args)
    assert result.code == 1
    assert message in result.err


def test_trials(search):
    trials, labels = simulate_movement_trials(3, random_state=0)
    files = [f"{label}_{index}.npz" for index, label in enumerate(labels)]
    for raw, file in zip(trials, files, strict=True):
        np.savez(file, data=raw.get_data(), sfreq=raw.info["sfreq"])
    text = 'recipe = "movement"\n[grid]\ndecode.window = [0.025, 0.05]'
    found = json.loads(search(text, *files, "--label", "name", "--folds", 2, "--json").out)
    assert found["tested_on"] == "the last 1/3 of each label's trials"
    assert found["test_score"] > 1 / 6


def test_spikes_against_a_table_of_true_ones(search):
    raw, truth = simulate_spikes(4.0, sfreq=24_000.0, n_units=2, snr=(7.0, 11.0), random_state=0)
    raw.crop(tmin=1.0).save("n_raw.fif", verbose=False)  # first_samp is not 0
    table = pd.DataFrame({"time": truth.times - 1.0, "unit": truth.units})[truth.times >= 1]
    table.to_csv("truth.csv", index=False)
    text = '[steps.detect]\nstage = "threshold_detector"\n[grid]\ndetect.threshold = [1.5, 4.5, 30]'
    args = "n_raw.fif", "--truth", "truth.csv", "--folds", 2, "--json"
    found = json.loads(search(text, *args).out)
    assert (found["scoring"], found["best_params"]) == ("detection", {"detect.threshold": 4.5})
    assert found["test_score"] > 0.8
    text = 'recipe = "spikes-paper"\n[grid]\nband.low = [300]'
    found = json.loads(search(text, *args).out)
    assert found["scoring"] == "sorting"
    assert found["test_score"] > 0.3
    table[["time"]].to_csv("truth.csv", index=False)
    assert 'no column "unit"' in search(text, *args).err
    (table * 1000).to_csv("truth.csv", index=False)
    assert "truth.csv: its spikes do not lie within" in search(text, *args).err


def test_sources(search):
    raws, names = engkit.make("eigen_filter").example_data()
    for raw, name in zip(raws, names, strict=True):
        raw.save(f"{name}_raw.fif", verbose=False)
    files = [f"{name}_raw.fif" for name in names]
    text = '[steps.separate]\nstage = "contact_average"\n'
    text += '[grid]\nseparate = [{stage = "contact_average"}, {stage = "eigen_filter"}]'
    found = json.loads(search(text, *files, "--folds", 2, "--json").out)
    assert found["best_params"] == {"separate": {"stage": "eigen_filter"}}
    pieces = engkit.split([engkit.read(file) for file in files], 3)
    winner = engkit.make("eigen_filter").fit(pieces[:4], names * 2)
    assert found["test_score"] == pytest.approx(separation_scorer()(winner, pieces[4:], names))
