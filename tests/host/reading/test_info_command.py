import json
from pathlib import Path

import numpy as np
import pytest
import typer

import engkit
from engkit.cli._reading import reads_files


@pytest.fixture
def table(tmp_path):
    data = np.random.default_rng(0).integers(-99, 99, (400, 3))
    np.savetxt(tmp_path / "fist.txt", np.c_[data, np.repeat([0, 7], 200)], "%d", ",")
    return tmp_path / "fist.txt"


def test_info(cli, table):
    result = cli("info", table, "--sfreq", 200, "--label-column", 3)
    lines = [line.split() for line in result.out.splitlines()]
    assert (result.code, result.err) == (0, "")
    assert ["fist", "200", "400", "2.000", "1"] in lines
    assert ["0", "ch0", "seeg", "unknown", "200"] in lines
    assert ["7", "1", "1.000"] in lines
    assert "unit is unknown" in result.out


def test_info_as_json(cli, table):
    result = cli("info", table, "--sfreq", 200, "--channels", "0-1", "--unit", "uV", "--json")
    channels = json.loads(result.out)["recordings"][0]["channels"]
    assert [(c["read_as"], c["unit"]) for c in channels[1:3]] == [
        ("seeg", "uV"),
        ("left out", "unknown"),
    ]


def test_mistakes_get_one_line(cli, table):
    result = cli("info", table)
    assert result.code == 1 and result.err.count("\n") == 1 and "--sfreq" in result.err
    assert "takes a number" in cli("info", table, "--gain", "high").err
    result = cli("info", table.with_name("absent.csv"), table, "--sfreq", 200)
    assert result.code == 1 and "absent.csv" in result.err and "fist" in result.out


def test_any_command_gets_a_picklable_reader(table):
    seen = []

    @reads_files
    def command(file: Path, *, reading: dict):
        seen.extend(engkit.read_all(file, **reading))

    app = typer.Typer()
    app.command()(command)
    options = "--sfreq 200 --channels 0,2 --gain ch2=2 --unit ch2=mV --label-column 3"
    app([str(table), *options.split()], standalone_mode=False)
    stored = np.loadtxt(table, delimiter=",").T
    np.testing.assert_allclose(seen[0].get_data(), [stored[0], stored[2] * 2e-3])
    assert list(seen[0].annotations.description) == ["7"]
