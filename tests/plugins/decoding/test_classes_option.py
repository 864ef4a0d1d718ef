import json

import pytest

from engkit.simulation import simulate_cuff


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("classes")
    for index, raw in enumerate(simulate_cuff(n_episodes=4, sfreq=8000, random_state=0)):
        raw.annotations.append(raw.times[-1] - 0.7, 0.6, "added saline")
        raw.save(folder / f"{index}_raw.fif", verbose=False)
    return sorted(folder.iterdir())


def test_a_label_that_only_the_test_has_is_told_once_with_the_flags_that_help(cli, files):
    err = cli("decode", *files).err
    assert err.count("occur only in the test data") == 1
    assert "--folds" in err
    assert "--classes" in err


@pytest.mark.parametrize("folds", [[], ["--folds", 2]])
def test_classes_are_chosen_and_renamed(cli, files, folds):
    result = cli("decode", *files, "--classes", "flexion, touch=skin,pinch=skin", "--json", *folds)
    summary = json.loads(result.out)
    assert sorted(summary["labels"]) == ["flexion", "rest", "skin"]
    assert sorted(summary["snr_db"]) == ["flexion", "skin"]
    assert summary["rest_tells_recording_chance"] == 0.5
    assert result.err == ""


@pytest.mark.parametrize("text", ["", "touch,", "touch=", "=a", "touch=a,touch=b", "tuch"])
def test_mistaken_classes_are_refused(cli, files, text):
    result = cli("decode", *files, "--classes", text)
    assert result.code
    assert "classes" in result.err
