import json

import mne
import numpy as np
import pytest

from engkit.simulation import SimulatedNerve
from engkit_plugins.spatial._calibration import hold_out

NO_MAPS = ("--set", "separate__shape=none")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, nerve = tmp_path_factory.mktemp("cuff"), SimulatedNerve(random_state=0)
    raws = nerve.calibration(1.0)
    for name, raw in zip(nerve.names, raws, strict=True):
        raw.save(folder / f"{name}_raw.fif", verbose=False)
    data = np.hstack([raw.get_data() for raw in [*raws, nerve.record([], 0.4)]])
    both = mne.io.RawArray(data, raws[0].info, verbose=False)
    both.set_annotations(mne.Annotations([0, 1], 1, nerve.names))
    both.save(folder / "both_raw.fif", verbose=False)
    nerve.record("tibial", 0.2).save(folder / "later_raw.fif", verbose=False)
    raws[0].pick(range(4)).save(folder / "few_raw.fif", verbose=False)
    return folder


@pytest.fixture
def run(cli, folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setenv("ENGKIT_CACHE", str(folder / "cache"))
    return lambda line, *more: cli("separate", *line.split(), *more)


def test_one_file_per_source_and_a_further_recording(run):
    done = run("peroneal_raw.fif tibial_raw.fif --apply later_raw.fif --json")
    result = json.loads(done.out)
    assert (done.code, done.err, result["timing"]) == (0, "", "marked")
    assert [row["source"] for row in result["sources"]] == ["peroneal", "tibial"]
    assert result["crosstalk_db"] > 25
    assert result["snr_db"] > 13
    rms = result["applied"][0]["rms"]
    assert rms["tibial"] > 2 * rms["peroneal"]


def test_one_annotated_file_without_timing(run):
    result = json.loads(run("both_raw.fif --recipe sources-paper --train 0.6 --json").out)
    assert result["timing"] == "detected"
    assert result["crosstalk_db"] > 14
    assert [(row["train_s"], row["test_s"]) for row in result["sources"]] == [(0.6, 0.4)] * 2


def test_the_table(run):
    line = "peroneal_raw.fif tibial_raw.fif --name <b>x --name =1+1 --apply later_raw.fif"
    lines = run(line, *NO_MAPS).out.splitlines()
    assert [line.split()[0] for line in lines[2:5]] == ["source", "<b>x", "=1+1"]
    assert "did not see" in lines[6]
    assert lines[-1].startswith("later_raw.fif")


def test_no_sample_both_trains_and_tests():
    raw = mne.io.RawArray(np.arange(4000.0)[None], mne.create_info(1, 1000.0), verbose=False)
    raw.set_annotations(mne.Annotations([0, 1, 2, 3], 1, ["a", "b", "a", "b"]))
    train, test = hold_out([raw], None, 0.25)
    first, second = (np.hstack([r.get_data()[0] for r in p.recordings]) for p in (train, test))
    assert first.tolist() == [*range(500), *range(1000, 1500)]
    assert sorted([*first, *second]) == list(range(4000))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("tibial_raw.fif", "two sources or more"),
        ("tibial_raw.fif tibial_raw.fif", "given twice"),
        ("tibial_raw.fif missing.fif", "missing.fif"),
        ("tibial_raw.fif both_raw.fif", "--annotated"),
        ("tibial_raw.fif later_raw.fif --name a", "2 files but 1 names"),
        ("tibial_raw.fif few_raw.fif", "are not among"),
        ("both_raw.fif --train 1", "--train must be"),
        ("both_raw.fif --train 0.01", "too short"),
        ("both_raw.fif --recipe cuff", "a pipeline that separates sources"),
        ("both_raw.fif --set separate__suppression=-1", "suppression must be"),
        ("both_raw.fif --set separate__shape=none --apply few_raw.fif", "few_raw.fif: "),
    ],
)
def test_a_mistake_gives_one_line(run, line, message):
    done = run(line)
    assert (done.code, done.out, done.err.count("\n")) == (1, "", 1)
    assert message in done.err
