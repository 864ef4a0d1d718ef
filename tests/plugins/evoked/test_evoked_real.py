"""Other people's recordings, against the answers that their authors give."""

import mne
import numpy as np
import pandas as pd
import pytest

import engkit
from engkit_plugins.evoked import recruitment_curve

TROUGHS = {
    "ch1_6mm": 4.04,
    "ch1_11mm": 9.29,
    "ch1_15mm": 12.78,
    "ch2_11mm": 10.77,
    "ch3_11mm": 11.98,
}


@pytest.fixture
def folder(data_dir):
    return data_dir / "evoked"


def rat(folder, *names):
    return engkit.read(folder / "rat_vagus.csv", channels=[f"unmyelinated_{n}" for n in names])


def test_vagus_responds_from_45_to_80_ms_and_not_later_nor_at_random_times(folder, run):
    raw = engkit.read(folder / "vagus_train.smr", events=folder / "vagus_train_stim.txt")
    windows = ["slow=45:80", "late=100:250"]
    result = run(raw, window=windows)
    slow, late = result.summary["responses"]
    assert slow["detected"] and slow["sweeps"] == 22 and not late["detected"]
    assert 0.0015 < result.summary["artefact_end"]["Nerve1"] < 0.003
    assert 0.045 < run(raw).summary["responses"][0]["latency"] < 0.08
    for seed in range(5):
        times = np.random.default_rng(seed).uniform(0.2, 19.5, 22)
        raw.set_annotations(mne.Annotations(times, 0, "shuffled"))
        assert not run(raw, window=windows).tables["responses"]["detected"].any()
    with pytest.raises(ValueError, match="No stimuli"):  # its spikes are larger than its artefacts
        run(folder / "vagus_train.smr")


def test_rat_troughs_and_velocity(folder, run):
    table = run(rat(folder, *TROUGHS), window="C=2.5:35").tables["responses"]
    np.testing.assert_allclose(1e3 * table["trough_latency"], list(TROUGHS.values()), atol=0.1)
    result = run(rat(folder, *list(TROUGHS)[:3]), window="C=2.5:35", distance="6,11,15")
    between = result.tables["conduction"].set_index("window")
    assert between["velocity"]["C"] == pytest.approx(1.0, abs=0.05)


def test_delay_and_add_finds_the_direction_on_the_rats_contacts(folder):
    raw = rat(folder, "ch1_11mm", "ch2_11mm", "ch3_11mm").crop(0.0125, 0.045)
    # The spacing is not published, so 1 mm makes each velocity a delay per contact.
    delays = np.r_[-3:-0.05:0.05, 0.1:3:0.05]
    stage = engkit.make("delay_and_add", velocities=1 / delays, spacing=1.0).fit(raw)
    best = delays[stage.spectrum(raw)["power"].argmax()]
    assert best == pytest.approx(0.4, abs=0.1)  # the crests are 0.2 ms apart, the troughs 1.3 ms


def test_pig_has_two_waves_and_the_fast_one_grows(folder, run):
    blocks = engkit.read_all(folder / "pig_vagus.mat", sfreq=24_000, unit="V", channels=[0, 3])[8:]
    options = {"reference": "ch0", "setting": "500uA,400uA,300uA,200uA,100uA"}
    table = run(blocks, window=["fast=1:3", "slow=3.5:6.5"], **options).tables["responses"]
    fast, slow = (table[table["window"] == name] for name in ("fast", "slow"))
    assert table["detected"].all() and list(fast["strength"]) == [100, 200, 300, 400, 500]
    np.testing.assert_allclose(1e6 * fast["peak_to_peak"], [24, 50, 50, 50, 50], atol=3)
    assert slow["latency"].between(0.004, 0.0053).all()


def test_s50_is_qtracs_on_every_curve(folder):
    answers = pd.read_csv(folder / "recruitment_answers.csv")
    scans = pd.read_csv(folder / "recruitment.csv").groupby("curve")
    found = [recruitment_curve(scan.iloc[:, 1], scan.iloc[:, 2]).s50 for _, scan in scans]
    np.testing.assert_allclose(found, answers["s50"], rtol=0.02)


@pytest.mark.parametrize("window", [None, "M=1:4.5"])
def test_muscle_recruitment_in_two_stages(window, folder, run):
    (curve,) = run(folder / "muscle_sweeps.csv", window=window).summary["recruitment"]
    found = [curve[name] for name in ("s5", "s50", "s95")]
    np.testing.assert_allclose(found, [0.365, 0.621, 0.723], atol=0.03)
    assert curve["maximum"] == pytest.approx(0.0127, rel=0.02)


def test_unmarked_sweeps_and_a_single_shock(folder, run):
    rabbit = run(folder / "rabbit_nerve.txt")
    assert rabbit.summary["stimuli"] == 75
    assert "tail" in [one.kind for one in rabbit.findings]
    (row,) = run(folder / "single_shock.abf").summary["responses"]
    assert row["channel"] == "DAM mV" and row["detected"]
    assert row["latency"] == pytest.approx(0.0008, abs=1e-4)
