"""Start a plugin package from a template."""

import keyword
import os
import re
import tempfile
from pathlib import Path
from string import Template

# template: the file that it becomes
_FILES = {
    "pyproject.toml": "pyproject.toml",
    "README.md": "README.md",
    "gitignore": ".gitignore",
    "init.py": "src/$module/__init__.py",
    "stage.py": "src/$module/_stage.py",
    "test_stage.py": "tests/test_stage.py",
}
# The class's module uses these names already.
_RESERVED = ("Any", "Reach", "SignalStage")


def _names(name: str) -> dict[str, str]:
    from importlib import metadata, util

    from engkit.plugins import stages

    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", name):
        raise ValueError(
            f"{name!r} cannot name a package. Begin with a letter, and use letters, digits and "
            "single hyphens, as in engkit-soft-clip. --into chooses the folder."
        )
    module = name.lower().replace("-", "_")
    stage = re.sub(r"^engkit_(?=[a-z])", "", module)
    cls = stage.title().replace("_", "")
    if keyword.iskeyword(module) or getattr(util.find_spec(module), "origin", None):
        raise ValueError(f"Python already has the name {module!r}. Choose another.")
    if stage in stages():
        raise ValueError(f"A stage is already named {stage!r}. Choose another name.")
    cls += "Stage" * (keyword.iskeyword(cls) or cls in _RESERVED)
    version = metadata.version("engkit")
    return {"name": name, "module": module, "stage": stage, "cls": cls, "version": version}


def new_plugin(name: str, into: str | os.PathLike = ".") -> Path:
    """Write a small plugin package with one stage, whose tests pass at once, and return its folder.

    Parameters
    ----------
    name : str
        The package, as in ``"engkit-soft-clip"``.
    into : path-like
        Where to make the folder.
    """
    into = Path(into)
    names, folder = _names(name), into / name
    if folder.exists() or folder.is_symlink():
        raise FileExistsError(f"{folder} exists. Choose another name, or another --into.")
    into.mkdir(parents=True, exist_ok=True)
    templates = Path(__file__).with_name("_template")
    with tempfile.TemporaryDirectory(prefix=".engkit-", dir=into) as scratch:
        for source, target in _FILES.items():
            path = Path(scratch, name, Template(target).substitute(names))
            path.parent.mkdir(parents=True, exist_ok=True)
            text = (templates / f"{source}.txt").read_text(encoding="utf-8")
            path.write_text(Template(text).substitute(names), encoding="utf-8")
        Path(scratch, name).rename(folder)
    return folder
