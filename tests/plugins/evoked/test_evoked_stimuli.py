import mne
import numpy as np
import pandas as pd
import pytest

import engkit
from engkit_plugins.evoked import CutSweeps, RejectSweeps
from engkit_plugins.evoked._settings import parse_settings

WINDOW = "B=2:7"


def onsets(raw):
    return np.rint(raw.annotations.onset * raw.info["sfreq"]).astype(int)


def assert_b_wave(result, count=12):
    row = result.summary["responses"][-1]
    assert row["detected"] and row["sweeps"] == count
    assert row["peak_to_peak"] == pytest.approx(30e-6, rel=0.12)
    assert row["latency"] == pytest.approx(0.004, abs=1e-4)


@pytest.mark.parametrize(
    ("labels", "strengths", "unit"),
    [
        (["1 mA", "500 uA", "90µA", "2000 uA"], [90, 500, 1000, 2000], "uA"),
        (["10", "9", "1e2", "0.5"], [0.5, 9, 10, 100], ""),
        (["-0.2 mA", "-0,1 mA", "0"], [0, -0.1, -0.2], "mA"),
        (["stim_20uA_10Hz", "stim_5uA_10Hz"], [5, 20], "uA"),
        (["1 mA 50 Hz", "1 mA 5 Hz"], [5, 50], "Hz"),
        (["TTL2", "block 3", "sham"], [None] * 3, ""),
    ],
)
def test_labels_are_ordered_by_their_number(labels, strengths, unit):
    settings = parse_settings(labels)
    assert [one.strength for one in settings] == strengths
    assert {one.unit for one in settings} == {unit}


def test_the_rest_of_a_label_names_its_series():
    settings = parse_settings(["E2 10 uA", "E1 20 uA", "E1 10 uA"])
    assert [(one.series, one.strength) for one in settings] == [("E1", 10), ("E1", 20), ("E2", 10)]


def test_stimuli_come_from_artefacts_a_trigger_or_a_table(simulate, run, edited, tmp_path):
    raw, _ = simulate()
    bare = edited(raw, notes=[])
    assert_b_wave(run(bare, window=WINDOW))
    ttl = np.zeros(raw.n_times)
    ttl[onsets(raw)[:, None] + np.arange(6)] = 5
    both = edited(raw, np.vstack([raw.get_data(), ttl]), [], ["nerve", "input 2"])
    result = run(both, window=WINDOW)
    assert_b_wave(result)
    assert {row["channel"] for row in result.summary["responses"]} == {"nerve"}
    assert result.summary["stimuli_from"] == "channel input 2"
    bare.save(tmp_path / "x_raw.fif", verbose=False)
    events = pd.DataFrame({"onset": raw.annotations.onset, "label": 2.5})
    result = run(tmp_path / "x_raw.fif", reading={"events": events}, window=WINDOW)
    assert_b_wave(result)
    assert result.summary["responses"][0]["setting"] == "2.5"


def test_an_annotation_may_name_a_train_and_a_remark_is_no_stimulus(simulate, run, edited):
    raw, _ = simulate((300, 1000))
    trains = edited(raw, notes=[(0.025, 0.29, "300 µA"), (0.325, 0.29, "1000 µA")])
    assert_b_wave(run(trains, window=WINDOW))
    raw.annotations.append(0.11, 0, "moved the cuff")
    assert CutSweeps().fit_transform(raw).settings == ["300 µA", "1000 µA"]
    assert CutSweeps(stimulus="300 µA").fit_transform(raw).settings == ["300 µA"]


def test_each_block_may_be_one_sweep(simulate, run, edited):
    raw, _ = simulate((300, 1000))
    blocks = [edited(raw, raw.get_data()[:, at - 150 : at + 500], []) for at in onsets(raw)]
    assert_b_wave(run(blocks[12:], window=WINDOW))
    assert_b_wave(run(blocks, window=WINDOW, at=5, setting=["1 V"] * 12 + ["2 V"] * 12))
    unlike = run(blocks[11:13], window=WINDOW).tables["responses"]
    assert list(unlike["setting"]) == ["block 0", "block 1"]
    for index, block in enumerate(blocks):
        block.info["description"] = f"{300 if index < 12 else 1000}uA block {index % 12}"
    assert CutSweeps().fit_transform(blocks).settings == ["300uA", "1000uA"]


def test_averages_equal_mnes_also_from_disk_and_after_a_crop(simulate, tmp_path):
    raw, _ = simulate((300, 1000), n_contacts=2)
    raw.crop(tmin=0.01).save(tmp_path / "x_raw.fif", fmt="double", verbose=False)
    ours = engkit.recipe("evoked")[:3].fit_transform(engkit.read(tmp_path / "x_raw.fif"))
    events, ids = mne.events_from_annotations(raw, verbose=False)
    epochs = mne.Epochs(raw, events, ids, *ours[0].times[[0, -1]], baseline=None, verbose=False)
    again = engkit.make("average_sweeps").fit_transform(epochs)
    for one, other in zip(ours, again, strict=True):
        assert isinstance(one, mne.Evoked) and one.nave == 12 and one.comment == other.comment
        np.testing.assert_allclose(one.data, epochs[one.comment].average().data, atol=1e-15)
        np.testing.assert_allclose(one.data, other.data, atol=1e-15)


def test_bad_sweeps_are_left_out_with_their_reason(simulate, edited):
    raw, _ = simulate(n_pulses=20)
    x, at = raw.get_data(), onsets(raw)
    x[0, at[1] + 200 : at[1] + 400] += 1e-4 * np.hanning(200)
    x[0, at[4] + 300] = np.nan
    x[0, at[7] + 200 : at[7] + 500] = 0
    x[0, at[10] + 200 : at[10] + 240] = np.minimum(1e-2 * np.hanning(40), 4e-3)
    spoilt = edited(raw, x)
    spoilt.annotations.append([at[13] / 3e4 + 0.004, at[16] / 3e4], [0.002, 0.001], "BAD_x")
    with pytest.warns(engkit.FindingWarning, match="4 of 20 sweeps were bad"):
        dropped = RejectSweeps().fit_transform(CutSweeps().fit_transform(spoilt)).dropped
    reasons = {1: "noisy", 4: "NaN", 7: "dropout", 10: "clipped", 13: "cut short"}
    assert {index: reason for index, reason in enumerate(dropped) if reason} == reasons


@pytest.mark.parametrize("fault", ["railed", "NaN", "blanked"])
def test_a_spoilt_artefact_loses_no_sweep(fault, simulate, run, edited):
    raw, _ = simulate()
    x = np.clip(raw.get_data(), -4e-4, 4e-4) if fault == "railed" else raw.get_data()
    if fault != "railed":
        x[0, onsets(raw)[:, None] + np.arange(30)] = np.nan if fault == "NaN" else 0
    result = run(edited(raw, x), window=WINDOW)
    assert_b_wave(result)
    assert 0.0009 < result.summary["artefact_end"]["n0"] < 0.0014
    assert not {"rejected", "missing", "dropout", "late artefact"} & {
        one.kind for one in result.findings
    }


def test_a_late_artefact_is_no_response(simulate, run, edited):
    raw, _ = simulate(fibres={})
    result = run(edited(raw, np.roll(raw.get_data(), 45)))
    assert not result.summary["responses"][0]["detected"]
    assert "late artefact" in [one.kind for one in result.findings]


def test_spikes_are_no_stimuli(run):
    raw, _ = engkit.simulation.simulate_spikes(2.0, snr=(8.0, 20.0), random_state=0)
    with pytest.raises(ValueError, match="No stimuli were found"):
        run(raw.set_annotations(None))


def test_overlap_and_clipping_are_errors(simulate, run, edited):
    raw, _ = simulate(tail=0)
    with pytest.raises(ValueError, match="overlap: the pulses are 25 ms apart"):
        run(raw, window="late=10:60")
    twice = [(onset + lag, 0, "x") for onset in raw.annotations.onset for lag in (0, 2e-4)]
    with pytest.raises(ValueError, match="sweeps overlap"):
        run(edited(raw, notes=twice))
    clipped = edited(raw, np.clip(simulate(tail=0, noise=1e-6)[0].get_data(), -1.2e-5, 1.2e-5))
    with pytest.raises(ValueError, match="response is clipped"):
        run(clipped)
    kept = run(clipped, settings={"reject__clipped": "warn"})
    assert "The response is clipped" in str(kept.findings[0])
