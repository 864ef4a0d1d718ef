"""The code in the README and the manual runs."""

import re
import runpy
import shlex
import sys
from pathlib import Path
from types import ModuleType

import matplotlib.pyplot as plt
import pytest
import typer

import engkit
from engkit.cli import build_app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


# The code of clusters.md needs a scheduler, and runs in test_workers.py. That of amplifier.md loads
# LSL, and runs apart from the network in host/live.
ELSEWHERE = ("clusters.md", "amplifier.md")
RUNNABLE = [page for page in PAGES if blocks(page, "python") and page.name not in ELSEWHERE]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda p: p.name)
def test_a_pages_python_runs(page, monkeypatch):
    monkeypatch.setitem(sys.modules, "page", ModuleType("page"))  # so that its classes pickle
    namespace = vars(sys.modules["page"])
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), namespace)
    assert "engkit" in namespace


def test_the_cuff_study_runs(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["cuff_study.py", "--quick"])
    runpy.run_path(ROOT / "docs" / "examples" / "cuff_study.py", run_name="__main__")
    assert float(capsys.readouterr().out.split()[-1]) > 0.8
    assert Path("cuff_study.png").stat().st_size


def test_the_manual_names_every_stage_and_recipe():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    names = [*engkit.stages(), *engkit.plugins.recipes()]
    assert not [name for name in names if f"`{name}`" not in text and f'"{name}"' not in text]


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_a_pages_commands_and_options_exist(page):
    commands = typer.main.get_command(build_app()).commands
    for line in re.findall(r"^(?:\$ )?engkit (.*)", "".join(blocks(page, "console")), re.M):
        name, *words = shlex.split(line, comments=True)
        known = {option for parameter in commands[name].params for option in parameter.opts}
        assert {word for word in words if word.startswith("--")} <= known, line
