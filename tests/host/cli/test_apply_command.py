import json
import shutil
import tracemalloc

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import KMeans
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import engkit
from engkit.containers import lazy_raw
from engkit.jobs import _batch
from engkit.jobs._writing import write_file
from engkit.simulation import simulate_cuff
from engkit.testing._examples import example_raw


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("apply")
    raws = simulate_cuff(n_episodes=2, sfreq=10_000.0, random_state=0)
    for name, raw in zip("ab", raws, strict=False):
        raw.save(folder / f"{name}_raw.fif", verbose=False)
    model = engkit.recipe("cuff").fit(raws[:2])
    engkit.save(model, folder / "model.skops")
    engkit.save(model.set_params(decode__window=0.2).fit(raws[:2]), folder / "other.skops")
    return folder


@pytest.fixture
def here(made, tmp_path, monkeypatch):
    shutil.copytree(made, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def apply(cli, here):
    def run(*args, model="model.skops"):
        result = cli("apply", model, *args, "--out", "out", "--json")
        result.status = [one["status"] for one in json.loads(result.out)]
        return result

    return run


def test_writes_what_the_model_decodes(cli, here):
    result = cli("apply", "model.skops", "a_raw.fif")
    assert result.code == 0
    assert "1 done, 0 skipped" in result.out
    expected = engkit.decode(engkit.load("model.skops"), engkit.read("a_raw.fif")).to_data_frame()
    table = pd.read_csv("engkit-results/a_raw/decisions.csv")
    true = engkit.truth(engkit.load("model.skops"), engkit.read("a_raw.fif"))
    assert list(table.pop("true_label")) == list(true.labels)
    pd.testing.assert_frame_equal(table, expected)


def test_bad_files_do_not_stop_the_rest_and_a_rerun_skips_the_finished(apply, here):
    (here / "bad_raw.fif").write_bytes(b"not a recording")
    example_raw().save("rate_raw.fif", verbose=False)
    files = ["bad_raw.fif", "a_raw.fif", "missing.fif", "rate_raw.fif", "b_raw.fif"]
    first = apply(*files)
    assert (first.code, first.status) == (1, ["failed", "done", "failed", "failed", "done"])
    assert "error: rate_raw.fif: BandPass was fitted at a sampling rate" in first.err
    assert sorted(path.name for path in (here / "out").iterdir()) == ["a_raw", "b_raw"]
    shutil.copy("a_raw.fif", "bad_raw.fif")
    second = apply("bad_raw.fif", "a_raw.fif", "b_raw.fif")
    assert (second.code, second.status) == (0, ["done", "skipped", "skipped"])


def change_one_late_sample(here):
    raw = mne.io.read_raw_fif("a_raw.fif", preload=True, verbose=False)
    raw[0, 20_000] = 1e-3
    raw.save("a_raw.fif", overwrite=True, verbose=False)


CHANGES = {
    "another model": lambda here: shutil.copy("other.skops", "model.skops"),
    "another input": change_one_late_sample,
    "another input,": lambda here: (here / "a_raw_events.tsv").write_text(
        "onset\tduration\ttrial_type\n1\t1\tBAD_cable\n"
    ),
    "changed or damaged": lambda here: (here / "out/a_raw/decisions.csv").write_text("start"),
    "unknown origin": lambda here: (here / "out/a_raw/finished.json").write_text("{"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_stale_results_are_neither_skipped_nor_replaced_unasked(apply, here, change):
    apply("a_raw.fif")
    CHANGES[change](here)
    before = (here / "out/a_raw/decisions.csv").read_bytes()
    refused = apply("a_raw.fif")
    assert refused.status == ["failed"]
    assert change in refused.err
    assert (here / "out/a_raw/decisions.csv").read_bytes() == before
    assert apply("a_raw.fif", "--overwrite").status == ["done"]
    assert apply("a_raw.fif").status == ["skipped"]


def test_other_reading_options_are_another_input(apply):
    apply("a_raw.fif")
    assert apply("a_raw.fif", "--gain", "2", "--overwrite").status == ["done"]


def test_interrupted_or_deleted_work_is_done_again(apply, cli, here, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(_batch, "write_file", interrupt)
        assert cli("apply", "model.skops", "a_raw.fif", "--out", "out").code != 0
    assert not list((here / "out").iterdir())
    assert apply("a_raw.fif").status == ["done"]
    (here / "out/a_raw/decisions.csv").unlink()
    assert apply("a_raw.fif").status == ["done"]


def test_files_of_one_name_get_folders_of_their_own(apply, here):
    for day, source in (("mon", "a_raw.fif"), ("tue", "b_raw.fif")):
        (here / day).mkdir()
        shutil.copy(source, here / day / "rat_raw.fif")
    assert apply("mon/rat_raw.fif", "tue/rat_raw.fif", "./mon/rat_raw.fif").status == [
        "done",
        "done",
    ]
    mon, tue = (here / "out" / f"{day}_rat_raw" / "decisions.csv" for day in ("mon", "tue"))
    assert mon.read_text() != tue.read_text()


def test_results_never_land_on_their_input(apply, here):
    (here / "out/x").mkdir(parents=True)
    shutil.copy("a_raw.fif", "out/x/x.fif")
    assert "apart from it" in apply("out/x/x.fif", "--overwrite").err


def test_estimates_spikes_and_signals(apply, here):
    example_raw().save("n_raw.fif", verbose=False)
    raw, make = engkit.read("n_raw.fif"), engkit.make
    regressor = engkit.WindowRegressor(make_pipeline(make("time_features"), Ridge()), "length")
    sorter = make_pipeline(make("threshold_detector"), make("spike_pca"), KMeans(2, random_state=0))
    band = make("band_pass")

    def output(model, name, *more):
        engkit.save(model.fit(raw), "m.skops", overwrite=True)
        assert apply("n_raw.fif", "--overwrite", model="m.skops").code == 0
        written = {path.name for path in (here / "out/n_raw").iterdir()}
        assert written == {name, *more, "finished.json", "report.html"}
        return here / "out/n_raw" / name

    values = pd.read_csv(output(regressor, "estimates.csv", "scores.csv"))["value"]
    np.testing.assert_allclose(values, regressor.predict(raw))
    spikes = pd.read_csv(
        output(sorter, "spikes.csv", "units.csv", "responses.csv", "histograms.csv")
    )
    np.testing.assert_array_equal(spikes["sample"], sorter[0].transform(raw).samples)
    np.testing.assert_array_equal(spikes["unit"] % 2, sorter.predict(raw))
    signal = engkit.read(output(band, "signal_raw.fif"))
    np.testing.assert_allclose(signal.get_data(), band.transform(raw).get_data(), rtol=1e-6)
    assert list(signal.annotations.description) == list(raw.annotations.description)


def test_a_model_of_cut_windows_is_refused_once(cli, here):
    windows = np.random.default_rng(0).standard_normal((4, 1, 50))
    model = make_pipeline(engkit.make("time_features"), Ridge()).fit(windows, range(4))
    engkit.save(model, "windows.skops")
    result = cli("apply", "windows.skops", "a_raw.fif", "b_raw.fif")
    assert (result.code, result.err.count("inside a WindowDecoder")) == (1, 1)


def test_a_long_signal_is_written_in_far_less_memory_than_one_channel_takes(tmp_path):
    n_times = 4_000_000
    info = mne.create_info(["n"], 10_000.0, "seeg")
    raw = lazy_raw(lambda _, start, stop: np.arange(start, stop)[None], info, n_times)
    write_file(lazy_raw(lambda *_: np.zeros((1, 1)), info, 9), tmp_path / "imports_raw.fif")
    tracemalloc.start()
    write_file(raw, path := tmp_path / "signal_raw.fif")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * n_times / 4
    assert engkit.read(path).get_data(start=n_times - 1) == n_times - 1


def test_another_gain_is_noticed_and_another_name_can_be_mended(apply, here):
    assert apply("a_raw.fif").err == ""
    assert "times as large as in training" in apply("b_raw.fif", "--gain", 3).err
    engkit.read("a_raw.fif").rename_channels({"cuff1": "x"}).save("x_raw.fif", verbose=False)
    assert "--rename" in apply("x_raw.fif").err
    assert apply("x_raw.fif", "--rename", "x=cuff1").status == ["done"]
    assert len({(here / f"out/{n}_raw/decisions.csv").read_text() for n in "ax"}) == 1
