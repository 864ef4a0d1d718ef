import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import engkit
from engkit import Spikes
from engkit.metrics import sorting_agreement
from engkit.simulation import simulate_spikes
from engkit_plugins.spikes import KMeansSorter, SpikePCA, ThresholdDetector, UnitEditor, curate


@pytest.fixture(scope="module")
def sort():
    raw, _ = simulate_spikes(4, sfreq=20_000, snr=[24, 16, 10], rate=15, random_state=0)
    steps = ThresholdDetector(threshold=6), KMeansSorter(SpikePCA(), 3, n_init=3)
    model = make_pipeline(*steps).fit(raw)
    return model, raw, model.transform(raw)


def test_edits_are_saved_and_streamed_and_leave_the_old_model(sort, tmp_path):
    model, raw, before = sort
    edited = curate(model, raw, merge=np.array([[2, 0]]), drop=[1])
    after = edited.transform(raw)
    assert after.samples.tolist() == before.samples[before.units != 1].tolist()
    assert after.unit_ids.tolist() == [0]
    again = curate(edited, raw, split=[0])
    found = again.transform(raw)
    assert found.unit_ids.tolist() == [0, 3]  # no number comes back with another meaning
    assert sorting_agreement(before[before.units != 1], found) > 0.9
    engkit.save(again, tmp_path / "model.skops")
    stream = engkit.Stream(engkit.load(tmp_path / "model.skops"))
    parts = [stream.push(chunk) for chunk in np.array_split(raw.get_data(), 23, axis=1)]
    live = Spikes.concatenate([*parts, stream.flush()])
    assert live.to_data_frame().equals(found.to_data_frame())
    assert len(model) == 2 and np.array_equal(model.transform(raw).units, before.units)


def test_edits_are_not_carried_to_another_sort(sort):
    model, raw, _ = sort
    edited = curate(model, raw, drop=[1])
    assert clone(edited).fit_transform(raw).unit_ids.tolist() == [0, 2]
    with pytest.raises(ValueError, match="another sort"):
        clone(edited).fit(raw.copy().crop(1))


def test_a_new_part_never_takes_the_number_of_a_silent_unit(sort):
    spikes = sort[2]
    units = UnitEditor(split={0: 3}).fit(spikes[spikes.units < 2]).transform(spikes).units
    assert not set(units[spikes.units == 2]) & set(units[spikes.units != 2])


def test_merging_an_echo_warns():
    train = np.cumsum(np.random.default_rng(0).integers(200, 2000, 50))
    spikes = Spikes([*train, *train + 50], sfreq=1e4, units=np.arange(100) // 50)
    with pytest.warns(engkit.FindingWarning, match="counts each twice"):
        UnitEditor(merge=[0, 1]).fit(spikes)


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({"drop": [9]}, "Choose from"),
        ({"drop": [-1]}, "whole number"),
        ({"merge": [[0, 1]], "drop": [1]}, "twice"),
        ({"merge": [[0]]}, "two or more"),
        ({"merge": [[0, 2]]}, "different channels"),
        ({"split": {0: 10**6}}, "at most"),
        ({"split": {0: 16}}, "too few"),
    ],
)
def test_mistakes(sort, edits, message):
    spikes = replace(sort[2], channels=sort[2].units // 2, ch_names=["a", "b"])
    with pytest.raises(ValueError, match=message):
        UnitEditor(**edits).fit(spikes)


def test_the_command(sort, cli, tmp_path, monkeypatch):
    model, raw, before = sort
    monkeypatch.chdir(tmp_path)
    raw.save("n_raw.fif", verbose=False)
    engkit.save(model, "old.skops")
    given, stored = (
        ["curate", "n_raw.fif", "--model", "old.skops"],
        (tmp_path / "old.skops").read_bytes(),
    )
    done = cli(*given, "--merge", "1,2", "--split", "0:3", "--out", "new")
    assert done.out.startswith("Units 1 and 2 are now unit 1. Unit 0 is now units 0, 3 and 4.")
    spikes = pd.read_csv("new/spikes.csv")
    assert (spikes["unit"] == 1).sum() == (before.units > 0).sum()
    assert engkit.load("new/model.skops").transform(raw).units.tolist() == spikes["unit"].tolist()
    assert (tmp_path / "old.skops").read_bytes() == stored
    assert json.loads(cli(*given, "--drop", "0,2", "--json").out)["n_units"] == 1
    for options, message in [([], "nothing to change"), (["--merge", "0+1"], "as in 0,1")]:
        failed = cli(*given, *options)
        assert failed.code == 1 and message in failed.err and failed.err.count("\n") == 1
