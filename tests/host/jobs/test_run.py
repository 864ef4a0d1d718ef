"""Python does what the command line does, and the report can be trusted."""

import json
import re
import shlex
from html import unescape

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

import engkit
from engkit import jobs
from engkit.cli._print import warning_printer
from engkit.containers import lazy_raw
from engkit.jobs import Trace

MYO = {"sfreq": 200, "labels": 2}


@pytest.fixture
def days(tmp_path, monkeypatch):
    """Two days of files with the same names, two channels and a label column."""
    monkeypatch.chdir(tmp_path)
    rng, on = np.random.default_rng(0), np.tile(np.repeat([0, 1], 200), 6)
    for day in ("mon", "tue"):
        (tmp_path / day).mkdir()
        for gesture in (1, 2):
            data = rng.standard_normal((len(on), 2)) * (
                1 + 3 * on[:, None] * np.eye(2)[gesture - 1]
            )
            np.savetxt(f"{day}/{gesture}.txt", np.c_[data, gesture * on], "%.4f", ",")
    return ["mon/1.txt", "mon/2.txt"], ["tue/1.txt", "tue/2.txt"]


def text_of(page):
    return unescape(page[page.index("<main") : page.index("</main>")])


def traces_of(page):
    return list(map(json.loads, re.findall('application/json">(.*?)</script>', page)))


def test_the_report_names_its_files_and_its_command_repeats_it(days, cli):
    result = engkit.run(
        "decode", days[0], "movement", test=days[1], reading=MYO, settings={"decode.window": 0.2}
    )
    page = text_of(result.to_html())
    assert re.search(r"mon/1</td><td>mon/1.txt \(table\)</td><td>trained", page)
    assert re.search(r"tue/2</td><td>tue/2.txt \(table\)</td><td>tested", page)
    assert "Reading options: --sfreq 200 --label-column 2." in page
    command = shlex.split(re.search("<pre>engkit (.*)</pre>", page)[1])
    again = json.loads(cli(*command, "--json").out)
    assert again == engkit.files.plain_json(result.summary)
    assert set(result.tables["decisions"]["recording"]) == {"tue/1", "tue/2"}


def test_a_result_shows_itself_and_saves_what_out_writes(cuff_recordings, tmp_path):
    given = engkit.recipe("cuff")
    result = engkit.run("decode", cuff_recordings, given)
    with pytest.raises(NotFittedError):
        given.predict(cuff_recordings[0])
    assert len(repr(result)) < 80 and "balanced accuracy" in repr(result)
    assert "<img" in result._repr_html_() and "<script" not in result._repr_html_()
    assert result.figures["Test windows"].axes
    page = text_of(result.save(tmp_path / "out").read_text("utf-8"))
    assert page.index("Balanced accuracy is") < page.index("<table") and "mne.tools" not in page
    names = {path.name for path in (tmp_path / "out").iterdir()}
    assert names == {"report.html", "model.skops", "decisions.csv", "scores.csv", "episodes.csv"}
    with pytest.raises(FileExistsError):
        result.save(tmp_path / "out")
    episodes = result.tables["episodes"]
    right = np.average(episodes["right"], weights=episodes["windows"])
    assert right == pytest.approx(result.summary["accuracy"])
    assert episodes["onset"].min() == pytest.approx(cuff_recordings[0].duration / 2, abs=0.5)


def test_short_views_keep_text_as_text():
    decisions = engkit.Decisions(np.arange(99), np.arange(1, 100), np.repeat("<b>", 99), 10.0)
    spikes = engkit.Spikes([1, 5], sfreq=10.0, units=0, ch_names=["<b>"])
    assert repr(decisions) == "<Decisions | 99 windows (<b>: 99), delay 0 s>"
    for view in (decisions._repr_html_(), spikes._repr_html_()):
        assert "&lt;b&gt;" in view and "<b>" not in view and view.count("<tr") < 15


def test_folds_test_every_window_once_and_cut_no_stimulus(make_raw):
    notes = [(2 * k + 0.7, 1.0, "ab"[k >= 6]) for k in range(12)]  # b only in the second half
    size = np.ones((2, 25_000))
    for onset, _, label in notes:
        size[int(label == "b"), round(onset * 1000) : round(onset * 1000) + 1000] = 3
    raw = make_raw(size * np.random.default_rng(0).standard_normal(size.shape), notes=notes)
    with pytest.warns(engkit.FindingWarning) as caught:
        halves = engkit.run("decode", raw, "movement")
    assert any("['b'] occur only in the test" in str(one.message) for one in caught)
    assert [f.remedy for f in halves.findings if "--folds" in f.remedy]
    result = engkit.run("decode", raw, "movement", folds=5)
    assert result.summary["recall"]["b"] > 0.8 and not result.findings
    table = result.tables["decisions"]
    assert table["start"].is_unique and table["stop"].max() > 24_900
    cuts = table["start"][table["start"].diff() != 50] / 1000
    assert not [cut for cut in cuts for onset, *_ in notes if onset + 1e-6 < cut < onset + 0.999]
    assert list(result.model.classes_) == ["a", "b", "rest"]


def test_the_worst_recording_has_a_trace(cuff_recordings):
    raws = [raw.copy() for raw in cuff_recordings for _ in range(3)]
    raws[4].annotations.onset += 1.0
    for index, raw in enumerate(raws):
        raw.info["description"] = f"r{index}"
    traces = [part for part in engkit.run("decode", raws).parts if isinstance(part, Trace)]
    assert len(traces) == 6 and traces[0].caption == "r4, filtered (the worst)"


def test_a_trace_keeps_text_as_text_and_the_samples_in_place(make_raw):
    import base64

    x, name = np.sin(np.arange(5000) / 50), "</script><b>"
    bars = {name: mne.Annotations([1.0], [0.5], [name])}
    trace = Trace(name, make_raw(x, names=[name]), bars=bars, marks={name: [2.0]})
    page = engkit.Result(name, parts=[trace]).to_html()
    assert name not in page
    (spec,) = traces_of(page)
    assert "<" not in json.dumps(spec) and spec["others"][0]["name"] == "&lt;/script&gt;&lt;b&gt;"
    line = spec["lines"][0]
    counts = np.frombuffer(base64.b64decode(line["counts"]), "<i2")
    np.testing.assert_allclose(line["zero"] + line["step"] * counts, 1000 * x, atol=0.05)
    assert line["dt"] == 0.001


def test_an_hours_page_stays_under_15_mb():
    info = mne.create_info(["n"], 2000.0, "seeg")
    raw = lazy_raw(lambda _, a, b: np.sin(np.arange(a, b))[None], info, 7_200_000)
    bars = {"decoded": mne.Annotations(np.arange(9000) * 0.4, 0.2, "a")}
    trace = Trace("hour", raw, bars=bars, marks={"unit": np.linspace(0, 3599, 10**6)})
    assert len(engkit.Result("", parts=[trace] * 3).to_html().encode()) < 13e6


def test_a_model_remembers_its_reading_options_and_apply_scores(days, cli):
    engkit.run("decode", days[0], "movement", reading=MYO | {"gain": 2}).save("out")
    np.savetxt("bare.txt", np.loadtxt("tue/1.txt", delimiter=",")[:, :2], "%.4f", ",")
    done = cli("apply", "out/model.skops", "tue/1.txt", "bare.txt", "--out", "later", "--json")
    labelled, bare = json.loads(done.out)
    assert (done.code, done.err, bare["scores"]) == (0, "", {})
    table = pd.read_csv("later/1/decisions.csv")
    assert labelled["scores"]["accuracy"] == np.mean(table["label"] == table["true_label"]) > 0.85
    assert list(pd.read_csv("later/bare/decisions.csv")["label"]) == list(table["label"])
    assert "--gain 2" in text_of(jobs.apply("out/model.skops", "tue/1.txt").to_html())
    assert cli("apply", "out/model.skops", "tue/2.txt", "--own-options").code == 1


def test_options_of_training_that_do_not_fit_are_named(days):
    model = engkit.recipe("movement").fit(engkit.read("mon/1.txt", **MYO))
    data = np.loadtxt("tue/1.txt", delimiter=",")[:, :2]
    table = pd.DataFrame({"time": np.arange(len(data)) / 100, "ch0": data[:, 0], "ch1": data[:, 1]})
    table.to_csv("slow.txt", index=False)
    with (
        pytest.warns(UserWarning, match="without the options --sfreq 200"),
        pytest.raises(ValueError),
    ):
        jobs.apply(model, "slow.txt")


def test_apply_names_blocks_as_info_does(data_dir, cli, tmp_path):
    rat = data_dir / "rat_cuff" / "data.mat"
    cli("decode", rat, "--out", tmp_path)
    (done,) = json.loads(
        cli("apply", tmp_path / "model.skops", rat, "--out", tmp_path, "--json").out
    )
    names = [one["name"] for one in json.loads(cli("info", rat, "--json").out)["recordings"]]
    assert done["blocks"] == names and all(f"{name}: " in done["summary"] for name in names)
    assert set(pd.read_csv(tmp_path / "data" / "block1_decisions.csv")["recording"]) == {names[1]}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda raw: engkit.run("decod", raw), "Did you mean 'decode'"),
        (lambda raw: engkit.run("decode", raw, fold=3), "Did you mean 'folds'"),
        (lambda raw: engkit.run("decode", raw, folds=1), "--folds must be"),
        (lambda raw: engkit.run("decode", raw, folds=2, test=raw), "exclude each other"),
        (lambda raw: engkit.run("decode", raw.get_data()), "takes a Raw"),
        (lambda raw: engkit.run("decode", []), "empty"),
        (lambda raw: engkit.run("decode", raw, reading={"gain": 2}), "is for paths"),
        (lambda raw: engkit.run("decode", raw, label="name"), "needs files"),
        (lambda raw: jobs.demo("spike"), "Did you mean 'spikes'"),
    ],
)
def test_mistakes(call, message, cuff_recordings):
    with pytest.raises(ValueError, match=message):
        call(cuff_recordings[0])


def test_a_signal_with_names_that_fif_cannot_hold_is_still_written(make_raw, tmp_path):
    raw = make_raw(np.arange(200).reshape(2, 100), notes=[(0, 0.01, "触")], names=["péroné", "触"])
    raw.info["description"] = "Müller 触"
    with pytest.warns(engkit.FindingWarning, match="ASCII"):
        engkit.Result("", files={"signal_raw.fif": raw}).save(tmp_path)
    saved = mne.io.read_raw_fif(tmp_path / "signal_raw.fif", verbose=False)
    assert saved.ch_names == [r"p\xe9ron\xe9", r"\u89e6"] and raw.ch_names == ["péroné", "触"]
    np.testing.assert_array_equal(saved.get_data(), raw.get_data())


def test_a_setting_can_put_a_filter_first(cuff_recordings):
    settings = {"notch": "mains_notch", "notch__harmonics": 3}
    model = engkit.run("decode", cuff_recordings[0], settings=settings).model
    assert (model.steps[0][0], model[0].harmonics) == ("notch", 3)
    with pytest.raises(ValueError, match="no parameter 'notch'"):
        engkit.run("decode", cuff_recordings[0], settings={"notch": "balanced_lda"})


def test_the_terminal_is_not_flooded_with_one_kind_of_finding(capsys):
    show = warning_printer()
    for kind in ["clipped"] * 20 + ["flat"]:
        show(engkit.FindingWarning(engkit.Finding(kind, f"It is {kind}.")))
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == 8 and "more of the kind 'clipped'" in lines[6] and "flat" in lines[7]
