"""The layers hold, and the host and its plugins meet only through public names."""

import ast
import graphlib
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import engkit

ROOT = Path(__file__).parents[2]


def imports(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name, None) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path, node.module, alias.name) for alias in node.names)


LAYERS = [
    {"containers", "files", "hooks"},
    {"base", "plugins", "reading"},
    {"models"},
    {"health", "leadfield", "metrics", "plots", "simulation", "testing"},
    {"jobs", "live"},
    {"cli", "__main__"},
]


def module_graph():
    """Each module of both packages, and those that it imports anywhere, for types too."""

    def name_of(path):
        return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")

    packages = ("engkit", "engkit_plugins")
    graph = {name_of(p): set() for package in packages for p in (ROOT / package).rglob("*.py")}
    homes = {name: f"engkit.{home}" for home, names in engkit._HOMES.items() for name in names}
    for path, module, name in (found for package in packages for found in imports(package)):
        target = f"{module}.{name}" if f"{module}.{name}" in graph else module
        graph[name_of(path)] |= {homes.get(name, target) if target == "engkit" else target}
    del graph["engkit"]  # it only hands on the names of the layers
    return {module: used & graph.keys() for module, used in graph.items()}


def layer_faults(graph):
    def layer(module):
        return next(i for i, folders in enumerate(LAYERS) if module.split(".")[1] in folders)

    host = {module: used for module, used in graph.items() if module.startswith("engkit.")}
    return [(a, b) for a, used in host.items() for b in used if layer(b) > layer(a)]


def test_each_layer_uses_only_those_before_it():
    graph = module_graph()
    assert layer_faults(graph) == []
    graph["engkit.base._steps"].add("engkit.metrics")
    assert layer_faults(graph) == [("engkit.base._steps", "engkit.metrics")]


def test_no_import_goes_in_a_circle():
    graph = module_graph()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_the_command_line_does_no_work_of_its_own():
    used = {module.split(".")[0] for _, module, _ in imports("engkit/cli")}
    assert not used & {"numpy", "scipy", "sklearn", "mne", "pandas", "matplotlib", "joblib"}


def test_the_host_never_imports_the_plugins():
    assert not [
        path for path, module, _ in imports("engkit") if module.startswith("engkit_plugins")
    ]


def test_plugins_use_only_the_hosts_public_names():
    used = [found for found in imports("engkit_plugins") if found[1].split(".")[0] == "engkit"]
    assert used
    for path, module, name in used:
        assert "._" not in module, path
        public = dir(engkit) if module == "engkit" else import_module(module).__all__
        assert name is None or name in public, (path, name)


@pytest.mark.parametrize("name", dir(engkit))
def test_each_top_level_name_loads(name):
    assert getattr(engkit, name) is not None


def test_help_imports_nothing_heavy():
    code = "import sys, engkit.cli\ntry: engkit.cli.main(['--help'])\nfinally: print(*sys.modules)"
    words = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True
    ).stdout.split()
    assert "Usage:" in words
    assert not {"numpy", "scipy", "sklearn", "mne", "pandas", "matplotlib"} & set(words)
    assert {"decode", "sort", "separate"} <= set(words)


def test_info_loads_no_stage(tmp_path):
    (tmp_path / "a.csv").write_text("time,nerve\n0,1\n0.001,3\n0.002,2\n")
    code = "import sys, engkit.cli\ntry: engkit.cli.main()\nfinally: print(*sys.modules)"
    command = [sys.executable, "-c", code, "info", tmp_path / "a.csv"]
    words = subprocess.run(command, capture_output=True, text=True).stdout.split()
    assert "nerve" in words
    assert not {"sklearn", "engkit.base", "matplotlib.pyplot", "neo"} & set(words)


def test_no_private_name_of_scikit_learn_or_joblib_is_needed_to_import():
    for path in (
        path for package in ("engkit", "engkit_plugins") for path in (ROOT / package).rglob("*.py")
    ):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else []:
                name = f"{getattr(node, 'module', '')}.{alias.name}".lstrip(".")
                assert not (name.startswith(("sklearn", "joblib")) and "._" in name), path
