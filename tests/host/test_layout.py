"""The host and its plugins meet only through public names."""

import ast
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
