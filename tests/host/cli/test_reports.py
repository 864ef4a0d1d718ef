"""What --out writes, for each command."""

import json
import re
from html import unescape

import mne
import numpy as np
import pandas as pd
import pytest

import engkit
from engkit.simulation import SimulatedNerve, simulate_cuff, simulate_spikes

LABELS = ["<b>x", "$x$", "=1+1"]


def body(folder):
    page = (folder / "report.html").read_text("utf-8")
    page = page[: page.index("</main>")]
    assert not re.search(r"<(script|link|img)[^>]+(src|href)=\"(?!data:)", page)
    order = [
        page.index(f">{title}<")
        for title in ("Health of the input", "Inputs", "Parameters", "Versions")
    ]
    assert order == sorted(order)
    assert "<b>" not in page
    return unescape(page)


def saved(recordings, folder):
    paths = [folder / f"{i}_raw.fif" for i in range(len(recordings))]
    for raw, path in zip(recordings, paths, strict=True):
        raw.save(path, verbose=False)
    return paths


@pytest.mark.parametrize(
    ("job", "key", "least"),
    [
        ("cuff", "accuracy", 0.9),
        ("movement", "accuracy", 0.8),
        ("spikes", "n_units", 3),
        ("sources", "crosstalk_db", 25),
    ],
)
def test_each_demo(job, key, least, cli):
    result = json.loads(cli("demo", job, "--json").out)
    assert result["simulated"] and result[key] >= least


def test_the_demo_says_that_it_is_simulated(cli, tmp_path):
    result = cli("demo", "--out", tmp_path)
    assert result.code == 0
    assert "simulated" in result.out.splitlines()[0] and "are simulated" in body(tmp_path)


def test_decoding_keeps_labels_as_text_and_never_overwrites_unasked(cli, tmp_path):
    recordings = simulate_cuff(dict.fromkeys(LABELS, 3), n_episodes=2, sfreq=8000, random_state=0)
    files, out = saved(recordings, tmp_path), tmp_path / "out"
    summary = json.loads(cli("decode", *files, "--out", out, "--json").out)
    assert all(label in body(out) for label in LABELS)
    table = pd.read_csv(out / "decisions.csv")
    assert set(table["true_label"]) == {"rest", "<b>x", "$x$", "'=1+1"}
    assert np.mean(table["label"] == table["true_label"]) == summary["accuracy"]
    assert table["start"][0] == recordings[0].n_times // 2
    scores = pd.read_csv(out / "scores.csv", index_col="score")["value"]
    assert scores["accuracy"] == pytest.approx(summary["accuracy"])
    assert set(engkit.load(out / "model.skops").classes_) == {"rest", *LABELS}

    before = {path.name: path.read_bytes() for path in out.iterdir()}
    again = cli("decode", *files, "--out", out)
    assert (again.code, again.out, "--overwrite" in again.err) == (1, "", True)
    assert before == {path.name: path.read_bytes() for path in out.iterdir()}
    assert cli("decode", files[0], "--out", out, "--overwrite").code == 0
    assert len(pd.read_csv(out / "decisions.csv")) < len(table)
    assert "is a file" in cli("decode", *files, "--out", files[0]).err


def test_a_users_own_file_in_the_folder_stops_all_writing(cli, tmp_path):
    (tmp_path / "units.csv").write_text("mine")
    assert cli("demo", "spikes", "--out", tmp_path).code == 1
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("n_units", [0, 2])
def test_sorting(n_units, cli, tmp_path):
    raw = simulate_spikes(3, sfreq=20_000, n_units=n_units, snr=(9, 14), random_state=0)[0]
    raw.rename_channels({"ch0": "=<b>$x$"})
    summary = json.loads(cli("sort", *saved([raw], tmp_path), "--out", tmp_path, "--json").out)
    assert "=<b>$x$" in body(tmp_path)
    assert len(pd.read_csv(tmp_path / "spikes.csv")) == summary["n_spikes"]
    assert list(pd.read_csv(tmp_path / "units.csv")["channel"]) == ["'=<b>$x$"] * n_units


def test_separation(cli, tmp_path):
    recordings = SimulatedNerve(random_state=0).calibration(0.6)
    files, out = saved(recordings, tmp_path), tmp_path / "out"
    names = ["--name", LABELS[0], "--name", LABELS[2]]
    assert cli("separate", *files, *names, "--apply", files[0], "--out", out).code == 0
    assert LABELS[0] in body(out)
    assert list(pd.read_csv(out / "separation.csv")["source"]) == ["<b>x", "'=1+1"]
    written = [mne.io.read_raw_fif(path, verbose=False) for path in sorted(out.glob("*.fif"))]
    expected = engkit.load(out / "model.skops").transform(recordings[1])
    assert (len(written), written[1].ch_names) == (3, ["<b>x", "=1+1"])
    np.testing.assert_allclose(written[1].get_data(), expected.get_data(), atol=1e-10)
