import json

import numpy as np
import pytest


@pytest.fixture(scope="module")
def files(tmp_path_factory, cuff_recordings):
    folder = tmp_path_factory.mktemp("cuff")
    for index, raw in enumerate(cuff_recordings):
        raw.save(folder / f"{index}_raw.fif", verbose=False)
    return sorted(folder.iterdir())


def test_it_prints_every_figure(cli, files):
    result = cli("decode", *files)
    assert (result.code, result.err) == (0, "")
    for words in ("balanced accuracy", "Confusion matrix", "SNR", "decision delay", "flexion"):
        assert words in result.out


def test_json_and_settings(cli, files):
    result = json.loads(cli("decode", *files, "--json", "--set", "decode__smoother=none").out)
    counts = np.array(result["confusion_matrix"])
    assert result["accuracy"] == counts.trace() / result["windows"] > 0.8
    assert result["balanced_accuracy"] == pytest.approx(np.mean(counts.diagonal() / counts.sum(1)))
    assert result["delay"] == pytest.approx(0.12, abs=0.005)
    assert result["snr_db"]["flexion"] == pytest.approx(3.03, abs=0.3)


def test_every_file_after_test_is_held_out(cli, files):
    result = cli("decode", files[0], "--test", *files[1:], "--json")
    assert json.loads(result.out)["tested_on"] == "2 recordings"
    assert "occur only in the test data" in result.err


@pytest.mark.parametrize("source", ["folder", "name"])
def test_trials_that_are_a_file_each(source, cli, tmp_path):
    rng = np.random.default_rng(0)
    for label, gains in (("fist", [3, 1]), ("open 2", [1, 3])):
        (tmp_path / label).mkdir()
        for trial in range(4):
            data = rng.standard_normal((600, 2)) * gains
            np.savetxt(tmp_path / label / f"{label}_{trial}.csv", data, delimiter=",")
    options = ["--recipe", "movement", "--sfreq", 1000, "--label", source, "--json"]
    train, test = (sorted(tmp_path.glob(f"*/*{digits}.csv")) for digits in ("[012]", "3"))
    for arguments in ([*train, "--test", *test], [*train, *test]):
        result = json.loads(cli("decode", *arguments, *options).out)
        assert (result["labels"], result["accuracy"]) == (["fist", "open 2"], 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--recipe", "cuf"], "Did you mean 'cuff'"),
        (["--recipe", "spikes-paper"], "a pipeline that decodes windows"),
        (["--set", "band__lwo=3"], "Did you mean 'band__low'"),
        (["--set", "window"], "PARAM=VALUE"),
        (["--set", "band__high=9000"], "Nyquist"),
        (["--set", "decode__window=long"], "window must be a number"),
        (["missing.fif"], "missing.fif"),
        (["--label", "folder"], "two classes"),
    ],
)
def test_a_mistake_gives_one_line(options, message, cli, files):
    result = cli("decode", *files, *options)
    assert (result.code, result.err.count("\n")) == (1, 1)
    assert message in result.err


def test_a_file_cannot_both_train_and_test(cli, files):
    assert "both a training and a test file" in cli("decode", *files, "--test", files[0]).err


def test_the_real_rat_with_no_option(cli, data_dir):
    result = json.loads(cli("decode", data_dir / "rat_cuff" / "data.mat", "--json").out)
    assert result["windows"] == 245
    assert result["snr_db"] == pytest.approx({"VF": 1.61, "Flex": 2.34, "Pinch": 1.17}, abs=0.05)


@pytest.mark.parametrize(
    ("sfreq", "notes", "remedy"),
    [
        (8000, [], "--events"),
        (8000, [(0.1, 0, "a")], "--marker-duration"),
        (200, [(1, 1, "a")], "--recipe movement"),
    ],
)
def test_the_remedy_is_an_option(sfreq, notes, remedy, cli, make_raw, tmp_path):
    make_raw(np.ones(8000), sfreq, notes).save(tmp_path / "a_raw.fif", verbose=False)
    assert remedy in cli("decode", tmp_path / "a_raw.fif").err


def test_warnings_reach_the_report(cli, files, tmp_path):
    result = cli("decode", *files[:2], "--test", files[2], "--out", tmp_path)
    for text in (result.err, (tmp_path / "report.html").read_text("utf-8")):
        assert "only in the test data" in text and "have no test window" in text
