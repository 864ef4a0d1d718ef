import json

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import engkit

CURRENTS = (30, 70, 100, 140, 280, 400, 560, 1500)


@pytest.fixture(scope="module")
def experiment(simulate, tmp_path_factory):
    raw, truth = simulate(CURRENTS, n_contacts=2, n_pulses=10)
    path = tmp_path_factory.mktemp("evoked") / "nerve_raw.fif"
    raw.save(path, verbose=False)
    return path, truth


def test_the_command_finds_the_fibres_and_its_model_applies(experiment, cli, tmp_path):
    path, truth = experiment
    done = cli("evoked", path, "--distance", 20, "--spacing", 4, "--json", "--out", tmp_path)
    assert done.code == 0
    assert "Aα lies" in done.err and "under the artefact" in done.err
    assert "C lies partly past the next pulse" in done.err
    summary = json.loads(done.out)
    found = pd.DataFrame(summary["responses"])
    both = truth.merge(found, on=["channel", "setting", "window"], suffixes=("_true", ""))
    clear, absent = (
        both[s * both["peak_to_peak_true"] > s * v] for s, v in ((1, 2e-5), (-1, 3e-7))
    )
    assert clear["detected"].all() and len(absent) and not absent["detected"].any()
    for name, tolerance in (("peak_to_peak", 0.15), ("latency", 0.02), ("velocity", 0.02)):
        np.testing.assert_allclose(clear[name], clear[f"{name}_true"], rtol=tolerance)
    curves = pd.DataFrame(summary["recruitment"]).set_index(["channel", "window"]).loc["contact1"]
    np.testing.assert_allclose(curves["s50"][["Aβ", "B"]], [100, 400], rtol=0.06)
    np.testing.assert_allclose(curves["maximum"][["Aβ", "B"]], [80e-6, 30e-6], rtol=0.08)
    assert list(curves["threshold"][["Aβ", "C"]].fillna(0)) == [70, 0]
    between = pd.DataFrame(summary["conduction"]).groupby("window")["velocity"].last()
    np.testing.assert_allclose(between[["Aβ", "B"]], [40, 5], rtol=0.1)
    assert (tmp_path / "report.html").read_text("utf-8").count("<img") >= 5
    out = "--out", tmp_path / "again", "--no-report"
    assert cli("apply", tmp_path / "model.skops", path, *out).code == 0
    (again,) = (tmp_path / "again").glob("*/responses.csv")
    pd.testing.assert_frame_equal(pd.read_csv(again), pd.read_csv(tmp_path / "responses.csv"))


def test_the_recipe_gives_a_table_of_features(simulate):
    raw, _ = simulate((30, 1000))
    model = clone(engkit.recipe("evoked").set_params(measure__windows={"B": (0.002, 0.007)}))
    table = model.set_output(transform="pandas").fit_transform(raw)
    assert table.shape == (2, 5)
    assert table["latency_B_contact1"][1] == pytest.approx(0.004, abs=1e-4)


def test_a_search_prefers_the_filter_that_keeps_the_wave(simulate, cli, tmp_path):
    simulate(n_pulses=24)[0].save(tmp_path / "x_raw.fif", verbose=False)
    (tmp_path / "p.toml").write_text(
        'recipe = "evoked"\n[set]\nmeasure.distance = 20\nmeasure.fibres = ["B"]\n'
        "[grid]\nband.low = [6000, 20]\n"
    )
    done = cli("search", tmp_path / "p.toml", tmp_path / "x_raw.fif", "--folds", 2, "--json")
    summary = json.loads(done.out)
    assert summary["best_params"] == {"band.low": 20} and summary["test_score"] > 15


@pytest.mark.parametrize("options", [{"distance": [20, 24, 28]}, {"spacing": 4}])
def test_a_wave_that_does_not_travel_is_warned_of(options, simulate, run):
    still, moving = (
        run(simulate(n_contacts=3, spacing=mm, noise=5e-7)[0], window=["B=2:8"], **options)
        for mm in (0.0, 4.0)
    )
    assert "window B does not travel" in " ".join(map(str, still.findings))
    assert "not travelling" not in [one.kind for one in moving.findings]
    velocities = [
        r.tables["conduction"].set_index("window")["velocity"]["B"] for r in (still, moving)
    ]
    assert np.isnan(velocities[0]) and velocities[1] == pytest.approx(5, rel=0.05)


def test_selectivity_is_high_where_one_channel_responds_alone(simulate, run, edited):
    currents = (30, 200, 300, 3000)
    low, high = (simulate(currents, fibres={"B": (5, 5e-5, half)})[0] for half in (100, 1000))
    both = edited(low, np.vstack([low.get_data(), high.get_data(), 0 * low.get_data()]))
    first, second, flat = run(both, window="B=2:7").summary["recruitment"]
    assert first["selectivity"] > 0.9 and first["selective_at"] in ("200 µA", "300 µA")
    assert second["selectivity"] == pytest.approx(0.5, abs=0.05)
    assert np.isnan(flat["maximum"])


def test_labels_stay_text_in_the_report(simulate, run):
    raw, _ = simulate((100, 300, 1000))
    raw.rename_channels({"contact1": "<b>$\\x$"})
    raw.annotations.rename({label: f"$\\y$ {label}" for label in set(raw.annotations.description)})
    page = run(raw, window="$\\z$=2:7").to_html()
    assert "<b>$" not in page and "&lt;b&gt;$" in page


@pytest.mark.parametrize("stage", ["band_pass", "mains_notch", "rereference"])
def test_a_filter_before_the_artefact_is_warned_of(stage, simulate, run, edited):
    raw, _ = simulate(n_contacts=2, n_pulses=48)
    raw = edited(raw, raw.get_data() + 3e-5 * np.sin(2 * np.pi * 50 * raw.times))
    model = engkit.recipe("evoked")
    model.steps.insert(0, ("early", engkit.make(stage)))
    result, filters = run(raw, recipe=model), stage != "rereference"
    assert ("ringing" in [one.kind for one in result.findings]) == filters
    assert (result.tables["responses"]["note"].str.contains("filtered") == filters).all()


def test_no_notch_is_advised_and_no_delay_is_given_without_geometry(simulate, run, edited):
    raw, _ = simulate(n_contacts=2, n_pulses=120, rate=23.0)
    result = run(edited(raw, raw.get_data() + 1e-4 * np.sin(2 * np.pi * 50 * raw.times)))
    assert "mains_notch" not in " ".join(map(str, result.findings))
    assert result.tables["responses"]["detected"].all() and result.tables["conduction"].empty
    assert "likely muscle" not in result.to_html()


def test_the_verdict_denies_no_window_that_the_artefact_hides(simulate, run):
    result = run(simulate()[0], window=["early=0:2", "B=2:7", "late=12:18"], blank=1.5)
    assert "none in late. early could not be measured whole" in result.verdict


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--window C", "distance from the stimulus is missing"),
        ("--distance contact1=20", "distance of the channels ['contact2'] is missing"),
        ("--distance 1,2,3", "3 distances for the 2 channels"),
        ("--distance 0", "distance (mm) must be"),
        ("--distance far", "--distance takes millimetres"),
        ("--window a=5:2", "--window takes NAME=START:STOP"),
        ("--stimulus shock", "No stimuli are labelled 'shock'"),
        ("--reference ground", "'ground' is no channel"),
        ("--setting 1,2", "--setting has 2 labels"),
        ("--blank 50", "fills the sweep"),
    ],
)
def test_a_mistake_gets_one_clear_line(words, message, experiment, cli):
    done = cli("evoked", experiment[0], *words.split())
    assert done.code != 0 and message in done.err and "Traceback" not in done.err


def test_the_demo_shows_its_three_classes():
    result = engkit.jobs.demo("evoked")
    between = result.tables["conduction"].groupby("window")["velocity"].last()
    np.testing.assert_allclose(between[["Aβ", "B", "C"]], [45, 7, 1], rtol=0.1)
    assert result.findings == []
