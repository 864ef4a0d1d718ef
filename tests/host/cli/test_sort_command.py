import json

import numpy as np
import pytest

from engkit.simulation import simulate_spikes


@pytest.fixture(scope="module")
def nerve(tmp_path_factory):
    raw, truth = simulate_spikes(3, n_units=2, snr=[12, 7], rate=30, n_channels=2, random_state=0)
    path = tmp_path_factory.mktemp("sort") / "nerve_raw.fif"
    raw.save(path, verbose=False)
    return path, truth


def test_json_lists_the_units(cli, nerve):
    path, truth = nerve
    result = cli("sort", path, "--json")
    summary = json.loads(result.out)
    assert (result.code, result.err, summary["n_units"]) == (0, "", 4)
    assert [unit["channel"] for unit in summary["units"]] == ["ch0", "ch0", "ch1", "ch1"]
    counts = sorted(unit["n_spikes"] for unit in summary["units"])
    np.testing.assert_allclose(counts, sorted(np.bincount(truth.units)), atol=2)
    snr = sorted(unit["snr"] for unit in summary["units"])
    np.testing.assert_allclose(snr, [7, 7, 12, 12], rtol=0.1)


def test_table_and_settings(cli, nerve):
    out = cli("sort", nerve[0], "--set", "sort__picks=ch1").out
    assert out.startswith("2 units on 1 channel in 3 s")
    assert "separation" in out
    assert cli("sort", nerve[0], "--set", "sort__threshold=100").out.startswith("0 units")


def test_the_published_recipe(cli, nerve):
    summary = json.loads(cli("sort", nerve[0], "--recipe", "spikes-paper", "--json").out)
    assert summary["recipe"] == "spikes-paper"
    assert summary["n_units"] >= 4


@pytest.mark.parametrize("recipe", ["spikes", "spikes-paper"])
def test_noise_and_a_flat_channel(cli, tmp_path, recipe):
    path = tmp_path / "noise.npy"
    np.save(path, np.random.default_rng(0).standard_normal((2, 48_000)) * [[1], [0]])
    result = cli("sort", path, "--sfreq", 48_000, "--recipe", recipe)
    assert result.code == 0
    assert result.out.startswith("0 units")
    assert "flat" in result.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--recipe", "cuff"], "ends in a detector or a sorter"),
        (["--set", "threshold=5"], "sort__threshold"),
        (["--set", "sort__window=6"], "in seconds"),
    ],
)
def test_mistakes_get_one_line(cli, nerve, options, message):
    result = cli("sort", nerve[0], *options)
    assert result.code == 1
    assert message in result.err
    assert result.err.count("\n") == 1
