"""Start a plugin package from a template."""

import builtins
import keyword
import os
import re
import tempfile
from pathlib import Path
from string import Template
from typing import NamedTuple


class _Kind(NamedTuple):
    group: str
    does: str
    setting: str = ""


_KINDS = {
    "stage": _Kind("stage", "clips each channel softly", "limit = 5.0"),
    "stateful": _Kind("stage", "follows each channel's amplitude", "memory = 0.01"),
    "feature": _Kind("stage", "gives a quantile of a window's amplitude", "quantile = 0.9"),
    "detector": _Kind("stage", "finds troughs below a threshold", "threshold = 5.0"),
    "reader": _Kind("reader", "opens a simple binary format"),
    "recipe": _Kind("recipe", "decodes stimuli from a cuff"),
    "job": _Kind("job", "measures each channel's noise level"),
}
# template: the file that it becomes
_FILES = {
    "pyproject.toml": "pyproject.toml",
    "README.md": "README.md",
    "gitignore": ".gitignore",
    "init.py": "src/$module/__init__.py",
    "$kind/code.py": "src/$module/_$group.py",
    "$kind/test.py": "tests/test_$group.py",
}


def _template(name: str) -> str:
    return (Path(__file__).with_name("_template") / f"{name}.txt").read_text(encoding="utf-8")


def _names(name: str, kind: str) -> dict[str, str]:
    from importlib import metadata, util

    from engkit import plugins
    from engkit.base import require_choice

    require_choice("kind", kind, _KINDS)
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", name):
        raise ValueError(
            f"{name!r} cannot name a package. Begin with a letter, and use letters, digits and "
            "single hyphens, as in engkit-soft-clip. --into chooses the folder."
        )
    module = name.lower().replace("-", "_")
    group, short = _KINDS[kind].group, re.sub(r"^engkit_(?=[a-z])", "", module)
    key = short.replace("_", "-") if group in ("recipe", "job") else short
    cls = short if group == "recipe" else short.title().replace("_", "")
    if keyword.iskeyword(module) or getattr(util.find_spec(module), "origin", None):
        raise ValueError(f"Python already has the name {module!r}. Choose another.")
    if key in getattr(plugins, f"{group}s")():
        raise ValueError(f"A {group} is already named {key!r}. Choose another name.")
    imported = re.findall(r"\w+", " ".join(re.findall("import (.*)", _template(f"{kind}/code.py"))))
    if keyword.iskeyword(cls) or cls in (*imported, *vars(builtins), "Any", "hookimpl"):
        cls += "_recipe" if group == "recipe" else group.title()
    names = {"name": name, "module": module, "key": key, "cls": cls, "kind": kind}
    names |= {"version": metadata.version("engkit"), **_KINDS[kind]._asdict()}
    return names | {"usage": Template(_template(f"{group}/usage.md")).substitute(names).strip()}


def new_plugin(name: str, into: str | os.PathLike = ".", kind: str = "stage") -> Path:
    """Write a small plugin package, whose tests pass at once, and return its folder.

    Parameters
    ----------
    name : str
        The package, as in ``"engkit-soft-clip"``.
    into : path-like
        Where to make the folder.
    kind : {"stage", "stateful", "feature", "detector", "reader", "recipe", "job"}
        What it offers. "stage" is a filter with a reach, and "stateful" one that carries a state.
    """
    into = Path(into)
    names, folder = _names(name, kind), into / name
    if folder.exists() or folder.is_symlink():
        raise FileExistsError(f"{folder} exists. Choose another name, or another --into.")
    into.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".engkit-", dir=into) as scratch:
        for source, target in _FILES.items():
            path = Path(scratch, name, Template(target).substitute(names))
            path.parent.mkdir(parents=True, exist_ok=True)
            text = _template(Template(source).substitute(names))
            path.write_text(Template(text).substitute(names), encoding="utf-8")
        Path(scratch, name).rename(folder)
    return folder
