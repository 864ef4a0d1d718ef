"""What the job ``sort`` says, whatever the sorter."""

import json

import mne
import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

import engkit
from engkit.jobs import Trace, apply
from engkit.simulation import simulate_rings, simulate_spikes
from engkit_plugins.spikes import KMeansSorter, SpikePCA, ThresholdDetector, _trace_report


def sorter(clusters, threshold=6):
    steps = ThresholdDetector(threshold=threshold), KMeansSorter(SpikePCA(), clusters, n_init=2)
    return make_pipeline(*steps)


@pytest.fixture(scope="module")
def raw():
    raw, _ = simulate_spikes(4, sfreq=20_000, n_units=1, snr=20, rate=15, random_state=0)
    return raw.set_annotations(mne.Annotations([0.5, 1.5, 2.5], 0.4, ["<b>", "pinch", "<b>"]))


def traces(result):
    return [part for part in result.parts if isinstance(part, Trace)]


def test_a_sound_sort_its_trace_and_its_answers(raw):
    result = engkit.run("sort", raw, sorter(1))
    assert "No unit is flagged. The units explain 100% of" in result.verdict
    assert result.tables["units"]["stability"][0] > 0.95
    times = result.tables["spikes"]["time"]
    (trace,) = traces(result)
    assert trace.marks["unit 0"].tolist() == times.tolist() and len(trace.bars["events"]) == 3
    rates = {row["label"]: row["rate"] for row in result.summary["responses"]}
    assert rates["pinch"] == pytest.approx(times.between(1.5, 1.9).sum() / 0.4)
    assert len(result.tables["histograms"]) == 60
    applied = apply(result.model, raw)
    assert applied.tables["responses"].equals(result.tables["responses"])
    page = applied.to_html()
    assert "answers to the events" in page and "&lt;b&gt; (n=2)" in page
    chosen = engkit.run("sort", raw, sorter(1), stimulus=["pinch"], window=0.1, stability=False)
    assert chosen.tables["responses"][["label", "window"]].values.tolist() == [["pinch", 0.1]]


def test_a_long_recording_shows_a_stretch_with_its_own_marks(raw, monkeypatch):
    monkeypatch.setattr(_trace_report, "_POINTS", 10_000)
    (trace,) = traces(engkit.run("sort", raw, sorter(1), stability=False))
    x, first = trace.raw.get_data()[0], round(trace.start * 20_000)
    np.testing.assert_array_equal(x, raw.get_data()[0, first : first + 10_000])
    at = np.rint(trace.marks["unit 0"] * 20_000).astype(int)
    assert len(at) > 7 and np.abs(x[at]).min() > 0.6 * np.abs(x).max()


def test_bad_sorts_are_named_in_the_verdict(raw, make_raw):
    x = raw.get_data()[0]
    with pytest.warns(engkit.FindingWarning, match=r"is an echo of unit \d \(\+5.0 ms\)"):
        result = engkit.run("sort", make_raw(x + 0.5 * np.roll(x, 100), 20_000), sorter(2))
    smaller = result.tables["units"]["amplitude"].abs().argmin()
    assert f"Doubt unit {smaller} (echo)." in result.verdict
    with pytest.warns(
        engkit.FindingWarning, match="No unit explains many of the large peaks: 100%"
    ):
        assert "explain 0%" in engkit.run("sort", raw, sorter(1, threshold=60)).verdict
    assert engkit.run("sort", raw, sorter(5)).summary["n_flagged"] >= 3


def test_one_fibre_on_several_channels_is_told_and_then_joined():
    rings = simulate_rings([-20], n_rings=3, rate=20, duration=3, random_state=1)
    with pytest.warns(engkit.FindingWarning, match="are one fibre seen on several channels"):
        assert "2 too high" in engkit.run("sort", rings, sorter(1), stability=False).verdict
    result = engkit.run("sort", rings, sorter(1), spacing=3.0)
    (fibre,) = result.summary["fibres"]
    assert fibre["velocity"] == pytest.approx(-20, rel=0.02) and fibre["direction"] == "efferent"
    assert fibre["delays"]["ring1"] - fibre["delays"]["ring3"] == pytest.approx(3e-4, rel=0.02)
    assert result.summary["n_units"] == 1 and result.summary["unexplained_share"] < 0.05
    assert result.summary["units"][0]["stability"] > 0.9
    assert len(apply(result.model, rings).tables["delays"]) == 3


def test_a_search_needs_no_truth(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    raw, _ = simulate_spikes(6, sfreq=20_000, n_units=2, snr=[16, 9], rate=20, random_state=0)
    raw.save("n_raw.fif", verbose=False)
    (tmp_path / "s.toml").write_text(
        '[steps.detect]\nstage = "threshold_detector"\n'
        '[steps.sort]\nstage = "kmeans_sorter"\nn_init = 2\nfeatures = {stage = "spike_pca"}\n'
        "[grid]\nsort.n_clusters = [1, 6, 2]\ndetect.threshold = [100, 6]\n"
    )
    found = json.loads(cli("search", "s.toml", "n_raw.fif", "--folds", 2, "--json").out)
    assert found["best_params"] == {"sort.n_clusters": 2, "detect.threshold": 6}


def test_the_cockroachs_twelve_touches(data_dir):
    (wav,) = (data_dir / "cockroach_touch").glob("*.wav")
    raw = engkit.read(wav, events=wav.with_name(f"{wav.stem}-events.txt"))
    with pytest.warns(engkit.FindingWarning, match="hum"):
        result = engkit.run("sort", raw, stability=False)
    table = result.tables["responses"].groupby("label")
    assert table["n_events"].first().to_dict() == {"1": 4, "2": 4, "3": 4}
    assert (np.diff(table["rate"].sum()) > 10).all()
    assert result.summary["unexplained_share"] < 0.2
