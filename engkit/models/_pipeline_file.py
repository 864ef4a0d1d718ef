"""Pipelines and grids in TOML files. docs/searching.md gives the format."""

from __future__ import annotations

import json
import math
import os
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sklearn.base import clone
from sklearn.model_selection import ParameterGrid

from engkit.base import require_number
from engkit.models._pipeline_parts import build_steps, build_value, naming, set_parameter
from engkit.plugins import recipe, suggest

_SECTIONS = ("recipe", "steps", "set", "grid", "search")
_SEARCH_KEYS = ("folds", "scoring")
MOST_FOLDS, _MOST_CANDIDATES, _MOST_BYTES, _DEEPEST = 1000, 100_000, 2**20, 32
# The parser's work grows with the square of a dotted key's length.
_LONG_KEY = re.compile(
    rf"""(?<![\w-])(?:(?:[\w-]++|"[^"\n]{{0,99}}+"|'[^'\n]{{0,99}}+')\s*+\.\s*+){{{_DEEPEST}}}"""
)
_TOO_DEEP = f"it is nested more than {_DEEPEST} levels deep. No pipeline needs that: flatten it."


@dataclass(frozen=True)
class PipelineFile:
    """A checked file. Parameters have scikit-learn's names, and values are as written.

    Attributes
    ----------
    path : Path
        The file.
    start : dict
        Its ``recipe`` or its ``steps``.
    settings : dict
        Its ``set``.
    grids : list of dict
        Its ``grid``, or each of several. Empty without one.
    search : dict
        Its ``search``.
    """

    path: Path
    start: dict[str, Any]
    settings: dict[str, Any]
    grids: list[dict[str, list[Any]]]
    search: dict[str, Any]

    def model(self) -> Any:
        """Return the unfitted pipeline."""
        if "steps" in self.start:
            model = build_steps(self.start["steps"], "steps")
        else:
            with naming("recipe"):
                model = recipe(self.start["recipe"])
        _apply(model, self.settings, "set")
        return model

    def candidates(self) -> list[dict[str, Any]]:
        """Return every combination of the grids, as written."""
        return list(ParameterGrid(self.grids)) if self.grids else []

    def parameters(self, model: Any, candidate: dict[str, Any]) -> dict[str, Any]:
        """Return a candidate as ``set_params`` takes it, after trying it on a copy of ``model``."""
        return _apply(clone(model), candidate, "grid")

    def choosing(self, candidate: dict[str, Any]) -> PipelineFile:
        """Return the file with one candidate set, and no search."""
        below = tuple(f"{name}__" for name in candidate)
        kept = {name: v for name, v in self.settings.items() if not name.startswith(below)}
        return replace(self, settings=kept | candidate, grids=[], search={})

    def to_toml(self) -> str:
        """Return the pipeline and its settings as the text of a file."""
        if "steps" in self.start:
            lines = ["[steps]", *(_pair(*step) for step in self.start["steps"].items())]
        else:
            lines = [_pair("recipe", self.start["recipe"])]
        lines += ["", "[set]", *(_pair(dotted(k), v) for k, v in self.settings.items())]
        return "\n".join([*lines, ""])


def dotted(name: str) -> str:
    """Return a parameter's name as a file spells it: ``band.low`` for ``band__low``."""
    return name.replace("__", ".")


def toml_value(value: Any) -> str:
    """Return a value as a file spells it."""
    if isinstance(value, dict):
        return "{" + ", ".join(_pair(*item) for item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def _pair(key: str, value: Any) -> str:
    bare = re.fullmatch(r"[A-Za-z0-9_-]+", key)
    return f"{key if bare else toml_value(key)} = {toml_value(value)}"


def _apply(model: Any, settings: dict[str, Any], section: str) -> dict[str, Any]:
    applied = {}
    # A step is replaced before its parameters are set.
    for name in sorted(settings, key=lambda name: name.count("__")):
        key = f"{section}.{dotted(name)}"
        value = build_value(settings[name], key)
        with naming(key):
            applied[name] = set_parameter(model, name, value, spell=dotted)
    return applied


def _table(value: Any, key: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{key}: it must be a table, headed [{key}]; got {value!r}.")
    return value


def _leaves(table: dict[str, Any], whole: set[str], above: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the parameters of nested tables. Those in ``whole`` take a table as their value."""
    for key, value in table.items():
        name = above + key.replace(".", "__")
        if isinstance(value, dict) and value and "stage" not in value and name not in whole:
            yield from _leaves(value, whole, f"{name}__")
        else:
            yield name, value


def _flatten(table: Any, section: str, whole: set[str]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in _leaves(_table(table, section), whole):
        if name in flat:
            raise ValueError(f"{section}.{dotted(name)}: it is given twice. Keep one.")
        flat[name] = value
    return flat


def _grids(given: Any) -> list[dict[str, list[Any]]]:
    grids = [
        _flatten(one, "grid", set()) for one in (given if isinstance(given, list) else [given])
    ]
    for name, values in (item for grid in grids for item in grid.items()):
        if not isinstance(values, list) or not values:
            raise ValueError(
                f"grid.{dotted(name)}: it must be a list of values to try, as in [1, 2]; got "
                f"{values!r}."
            )
    count = sum(math.prod(map(len, grid.values())) for grid in grids)
    if count > _MOST_CANDIDATES:
        raise ValueError(
            f"grid: it has {count if count < 10**15 else 'countless'} candidates, and the limit is "
            f"{_MOST_CANDIDATES}. Search fewer values, or one group of parameters at a time."
        )
    return grids if any(grids) else []


def _search(given: Any) -> dict[str, Any]:
    for key, value in _table(given, "search").items():
        with naming(f"search.{key}"):
            if key not in _SEARCH_KEYS:
                raise ValueError(f"there is no such key. {suggest(key, _SEARCH_KEYS)}")
            if key == "folds":
                require_number("it", value, at_least=2, at_most=MOST_FOLDS, whole=True)
            elif not isinstance(value, str):
                raise ValueError(f'it must be a name, as in "accuracy"; got {value!r}.')
    return given


def _require_shallow(value: Any, depth: int = 0) -> None:
    if depth > _DEEPEST:
        raise ValueError(_TOO_DEEP)
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _require_shallow(item, depth + 1)


def _check(path: Path, document: dict[str, Any]) -> PipelineFile:
    for key in document:
        if key not in _SECTIONS:
            raise ValueError(f"{key}: there is no such key. {suggest(key, _SECTIONS)}")
    start: dict[str, Any] = {key: document[key] for key in ("recipe", "steps") if key in document}
    if len(start) != 1:
        raise ValueError(
            'give either recipe = "NAME" on the first line, or tables such as [steps.band].'
        )
    if not isinstance(start.get("recipe", ""), str):
        raise ValueError(f'recipe: it must be a name, as in "cuff"; got {start["recipe"]!r}.')
    file = PipelineFile(path, start, {}, [], _search(document.get("search", {})))
    known = file.model().get_params()
    whole = {name for name, value in known.items() if not hasattr(value, "get_params")}
    settings = _flatten(document.get("set", {}), "set", whole)
    file = replace(file, settings=settings, grids=_grids(document.get("grid", {})))
    model = file.model()
    for grid in file.grids:  # each value once, among the first values of the others
        first = {name: values[0] for name, values in grid.items()}
        for name, values in grid.items():
            for value in values:
                file.parameters(model, first | {name: value})
    return file


def read_pipeline_file(path: str | os.PathLike) -> PipelineFile:
    """Read and check a file. A mistake raises a ValueError that names the file and the key."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"{path}: there is no such pipeline file.")
    with naming(str(path)):
        if path.stat().st_size > _MOST_BYTES:
            raise ValueError("it is larger than the 1 MB of a pipeline file. Is it a recording?")
        try:
            text = path.read_text(encoding="utf-8-sig")
            if _LONG_KEY.search(text):
                raise ValueError(_TOO_DEEP)
            _require_shallow(document := tomllib.loads(text))
        except RecursionError:
            raise ValueError(_TOO_DEEP) from None
        except UnicodeDecodeError:
            raise ValueError("it is not UTF-8 text. Give a TOML file, saved as UTF-8.") from None
        except tomllib.TOMLDecodeError as error:
            raise ValueError(f"it is not valid TOML: {error}.") from None
        return _check(path, document)
