"""Processes and a real Dask cluster on loopback give the results of one job."""

import importlib
import json
import os
import socket
from pathlib import Path

import pytest
from joblib.externals.loky import get_reusable_executor

import engkit
from engkit.jobs import _batch, _workers, apply_to_files
from engkit.simulation import simulate_cuff

GRID = 'recipe = "cuff"\n[grid]\ndecode.window = [0.05, 0.1]\nband.high = [3000, 9000]'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workers")
    raws = simulate_cuff(n_episodes=3, sfreq=10_000.0, random_state=0)
    for name, raw in zip("abc", raws, strict=False):
        raw.save(folder / f"{name}_raw.fif", verbose=False)
    (folder / "bad.fif").write_bytes(b"not a recording")
    (folder / "p.toml").write_text(GRID)
    engkit.save(engkit.recipe("cuff").fit(raws), folder / "model.skops")
    yield folder
    get_reusable_executor().shutdown()


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address=None,
    ) as cluster:
        yield cluster


@pytest.fixture(params=["jobs", "scheduler"])
def many(request, folder, monkeypatch):
    """The options that spread the work. A cluster must then have computed some of it."""
    if request.param == "jobs":
        monkeypatch.chdir(folder)
        yield ["--jobs", 2]
        return
    cluster = request.getfixturevalue("cluster")
    monkeypatch.chdir(folder)  # not the workers' folder
    before = cluster.scheduler.n_tasks
    yield ["--scheduler", cluster.scheduler_address]
    assert cluster.scheduler.n_tasks > before


def test_a_file_that_kills_its_process_does_not_stop_the_rest(folder, tmp_path, monkeypatch):
    class Fatal(_batch._Task):
        def _read(self, model):
            return os._exit(1) if self.path.name == "bad.fif" else super()._read(model)

    monkeypatch.setattr(_batch, "_Task", Fatal)
    files = [folder / "bad.fif", folder / "a_raw.fif"]
    outcomes = apply_to_files(folder / "model.skops", files, tmp_path, jobs=2)
    assert "process died" in outcomes[0].summary
    assert (tmp_path / "a_raw/decisions.csv").exists()


def test_batch(cli, many, tmp_path):
    args = "apply", "model.skops", "a_raw.fif", "bad.fif", "b_raw.fif", "c_raw.fif", "--json"

    def run(out, *options):
        result = cli(*args, "--out", tmp_path / out, *options)
        tables = {p.parent.name: p.read_bytes() for p in (tmp_path / out).glob("*/decisions.csv")}
        return result.code, [one["status"] for one in json.loads(result.out)], tables

    one = run("one")
    assert one[:2] == (1, ["done", "failed", "done", "done"])
    assert run("many", *many) == one
    assert run("many", *many) == (1, ["skipped", "failed", "skipped", "skipped"], one[2])


def test_search(cli, many, monkeypatch):
    args = "search", "p.toml", "a_raw.fif", "--folds", 2, "--json"
    one, counts = cli(*args), []
    monkeypatch.setattr("engkit.jobs._grid.tqdm.update", lambda _, n=1: counts.append(n))
    result = cli(*args, *many)
    assert (result.code, json.loads(result.out)) == (0, json.loads(one.out))
    assert sum(counts) == 8


def test_a_cluster_that_lacks_a_plugin_is_refused(cluster, tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text("class Stage: ...")
    monkeypatch.syspath_prepend(tmp_path)
    stage = importlib.import_module("only_here").Stage()
    with (
        pytest.raises(ValueError, match=r"No module named 'only_here'.*Install the same"),
        _workers.workers(1, cluster.scheduler_address, stage),
    ):
        pass


def test_no_scheduler_there(cli, folder, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.chdir(folder)
    monkeypatch.setattr(_workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as own:  # holds a port on which nothing listens
        own.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{own.getsockname()[1]}"
        result = cli("apply", "model.skops", "a_raw.fif", "--scheduler", address)
    assert result.code == 1
    assert f"No Dask scheduler answers at {address}" in result.err


def test_the_manuals_search_runs_on_the_cluster(cluster):
    page = (Path(__file__).parents[3] / "docs" / "clusters.md").read_text(encoding="utf-8")
    code = page.split("```python\n")[1].split("```")[0]
    assert "tcp://127.0.0.1:8786" in code
    exec(code.replace("tcp://127.0.0.1:8786", cluster.scheduler_address), namespace := {})
    assert namespace["search"].best_score_ > 0.7
