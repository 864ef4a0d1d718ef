"""Each scenario runs in processes of its own, where LSL can reach nothing. See isolation.py."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.host.live.isolation import NO_NAMESPACE, isolated

pytestmark = [
    pytest.mark.skipif(not find_spec("pylsl"), reason="pylsl is not installed"),
    pytest.mark.skipif(os.name == "nt", reason="the scenarios send POSIX signals"),
]


def play(name, folder):
    command = isolated(sys.executable, Path(__file__).with_name("scenarios.py"), name)
    with (folder / "scenario.log").open("w") as log:
        child = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log, process_group=0)
    try:
        child.wait(600)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
        child.wait()
    logs = "\n".join(f"{file.name}:\n{file.read_text()[-4000:]}" for file in folder.glob("*log"))
    if child.returncode == NO_NAMESPACE:
        pytest.skip(logs)
    assert child.returncode == 0, logs
    assert "pylsl" not in sys.modules


@pytest.mark.parametrize(
    "name",
    [
        "simulated_file",
        "a_labs_outlets",
        "damaged_input",
        "killed",
        "another_unit",
        "other_results",
        "the_manual",
    ],
)
def test_scenario(name, tmp_path):
    play(name, tmp_path)


def test_the_rats_live_decisions_are_the_offline_ones(data_dir, tmp_path, monkeypatch):
    monkeypatch.setenv("ENGKIT_DATA", str(data_dir.absolute()))
    play("rat", tmp_path)
