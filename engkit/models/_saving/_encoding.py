"""Turn a model into data that skops stores without knowing our classes, and back.

In that data a tuple is always a tag followed by its fields.
"""

import io
from collections import Counter, OrderedDict
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import PurePath
from typing import Any, NoReturn

import mne
import numpy as np
import pandas as pd
import skops.io
from scipy import sparse, stats
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV

from engkit.models._saving import _archive, _names
from engkit.models._saving._state import get_state, restore, restore_tree, tree_class
from engkit.plugins import Entry, catalogue

_STAGE = "stage:"
_PLAIN = (type(None), bool, int, float, str)
_COLLECTIONS: dict[str, type] = {"tuple": tuple, "set": set, "frozenset": frozenset}
_MAPPINGS: dict[str, type] = {"dict": dict, "ordered_dict": OrderedDict, "counter": Counter}
_DISTRIBUTIONS = ("expon", "loguniform", "norm", "randint", "reciprocal", "uniform")
# The types of the fields that are gone through. A range there would be built at any length.
_FIELDS: dict[str, tuple[type, ...]] = {
    **dict.fromkeys([*_COLLECTIONS, *_MAPPINGS, "objects"], (list, list)),
    "distribution": (str, list, dict),
    "frame": (list, list, np.ndarray),
    "index": (np.ndarray,),
    "info": (dict,),
    "masked": (np.ndarray, np.ndarray),
    "partial": (object, list, dict),
    "sparse": (np.ndarray, np.ndarray, np.ndarray, list),
    "tree": (list, dict),
}
# What a search needs in order to search and score, but not to predict.
_SEARCH_ONLY = ("scoring", "scorer_", "refit", "cv")


class Unsaveable(ValueError):
    """Part of a model is of no trusted type."""


class UnknownName(ValueError):
    """A file names a class or function that is in no table."""


def _left_out(*_: Any, **__: Any) -> NoReturn:
    raise ValueError(
        "This search's scorer, refit function or splitter was code, which is not saved. Call "
        "the scorer yourself, or give it with set_params and fit again."
    )


class Encoder:
    """Encodes one model.

    Attributes
    ----------
    stages : dict
        The registered stages that were met, by name.
    trusted : set of str
        The names of those of the caller's own classes and functions that were met.
    """

    def __init__(self, own: Mapping[str, Any]) -> None:
        self.trusted: set[str] = set()
        self._own = {id(target): name for name, target in own.items()}
        self.stages: dict[str, Entry] = {}
        self._registered = {e.target: e for e in catalogue().entries[::-1] if e.group == "stage"}
        self._classes = {cls: name for name, cls in _names.classes().items()}
        self._functions = {id(function): name for name, function in _names.functions().items()}
        self._open: set[int] = set()

    def encode(self, value: Any, where: str) -> Any:
        """Return ``value`` as data. ``where`` names it in errors."""
        if type(value) in _PLAIN:
            return value
        if id(value) in self._open:
            raise Unsaveable(f"{where} refers to an object that holds it. Remove the cycle.")
        self._open.add(id(value))
        try:
            return self._encode(value, where)
        finally:
            self._open.remove(id(value))

    def _each(self, values: Any, where: str) -> list[Any]:
        return [self.encode(value, f"{where}[{i}]") for i, value in enumerate(values)]

    def _encode(self, value: Any, where: str) -> Any:
        cls = type(value)
        if name := self._class_name(cls):
            return "object", name, self._state(value, where)
        if cls is list:
            return self._each(value, where)
        if cls is tuple and len(value) == 2 and type(value[0]) is str:  # a named step
            return "tuple", [
                value[0],
                self.encode(value[1], f"{where.rsplit('.', 1)[0]}.{value[0]}"),
            ]
        if cls is dict and all(type(key) is str for key in value):
            return {key: self.encode(item, f"{where}.{key}") for key, item in value.items()}
        for tag, kind in _COLLECTIONS.items():
            if cls is kind:
                return tag, self._each(value, where)
        for tag, kind in _MAPPINGS.items():
            if cls is kind:
                return tag, self._each(value, where), self._each(value.values(), where)
        if isinstance(value, np.ndarray | np.generic) or sparse.issparse(value):
            return self._array(value, where)
        return self._other(value, where)

    def _class_name(self, cls: type) -> str | None:
        if cls.__module__.startswith("mne.decoding"):
            self._classes |= {known: name for name, known in _names.mne_classes().items()}
        if cls in self._classes or cls not in self._registered:
            return self._classes.get(cls) or self._own_name(cls)
        entry = self._registered[cls]
        if conflict := catalogue().conflicts.get(("stage", entry.name)):
            raise Unsaveable(conflict)
        self.stages[entry.name] = entry
        return _STAGE + entry.name

    def _own_name(self, target: Any) -> str | None:
        if name := self._own.get(id(target)):
            self.trusted.add(name.removeprefix(_names.TRUSTED))
        return name

    def _state(self, obj: Any, where: str) -> Any:
        state = get_state(obj)
        if not isinstance(obj, GridSearchCV | RandomizedSearchCV):
            return self.encode(state, where)
        encoded = self.encode({k: v for k, v in state.items() if k not in _SEARCH_ONLY}, where)
        for key in state.keys() & _SEARCH_ONLY:
            try:
                encoded[key] = self.encode(state[key], where)
            except Unsaveable:
                encoded[key] = ("left_out",)
        return encoded

    def _array(self, value: Any, where: str) -> Any:
        if sparse.issparse(value):
            rows, is_array = value.tocsr(), isinstance(value, sparse.sparray)
            return "sparse", rows.data, rows.indices, rows.indptr, list(rows.shape), is_array
        if isinstance(value, np.ma.MaskedArray):
            return "masked", self.encode(value.data, where), np.ma.getmaskarray(value)
        if isinstance(value, np.generic):
            return "scalar", np.asarray(value)
        if value.dtype == object:
            return "objects", self._each(value.flat, where), list(value.shape)
        if value.dtype.hasobject or value.dtype.kind == "T":
            raise Unsaveable(f"{where} is an array of dtype {value.dtype}. Use a plain dtype.")
        return np.array(value, order="K")  # a view's order too, on which rounding depends

    def _other(self, value: Any, where: str) -> Any:
        if value is _left_out:
            return ("left_out",)
        if id(value) in self._functions:
            return "function", self._functions[id(value)]
        if type(value) is partial:
            fields = value.func, list(value.args), value.keywords
            return "partial", *(self.encode(field, where) for field in fields)
        if isinstance(value, type) and (name := self._class_name(value)):
            return "class", name
        if name := self._own_name(value):
            return "function", name
        if type(value) is mne.Info:
            return "info", self.encode(value.to_json_dict(), where)
        if type(value) in (pd.DataFrame, pd.Series):
            table = pd.DataFrame(value)
            columns = [column.to_numpy() for _, column in table.items()]
            parts = columns, table.columns.tolist(), table.index.to_numpy(), value.ndim == 1
            return "frame", *(self.encode(part, where) for part in parts)
        if isinstance(value, pd.Index) and value.nlevels == 1:
            return "index", self._array(value.to_numpy(), where)
        if isinstance(value, np.dtype):
            return "dtype", self._array(np.empty(0, value), where)
        if type(value) is range:
            return "range", value.start, value.stop, value.step
        if type(value) is complex:
            return "complex", value.real, value.imag
        if isinstance(value, PurePath):
            return str(value)
        if type(value) is tree_class():
            reduced: Any = value.__reduce__()
            _, arguments, state = reduced
            return "tree", self._each(arguments, where), self.encode(state, where)
        if (name := getattr(getattr(value, "dist", None), "name", "")) in _DISTRIBUTIONS:
            return (
                "distribution",
                name,
                self._each(value.args, where),
                self.encode(value.kwds, where),
            )
        if _skops_trusts(value):
            return "skops", value
        raise Unsaveable(_refusal(value, where))


def _skops_trusts(value: Any) -> bool:
    """Return whether skops opens it by default, as it does slices and random generators."""
    home = value.__module__ if isinstance(value, type) else type(value).__module__
    if home.partition(".")[0] not in ("builtins", "numpy", "sklearn", "_loss"):
        return False
    try:
        content = skops.io.dumps(value)
        _archive.check(_archive.members(io.BytesIO(content)), len(content))
        skops.io.loads(content)
    except Exception:
        return False
    return True


def _refusal(value: Any, where: str) -> str:
    if hasattr(value, "get_params") and not isinstance(value, type):
        return (
            f"{where} is a {type(value).__name__}, which is neither a registered stage nor a "
            "trusted scikit-learn estimator. Register it in a plugin (see engkit "
            "new-plugin), or name it in trusted= of both save and load."
        )
    if callable(value):
        name = getattr(value, "__name__", type(value).__name__)
        return (
            f"{where} is the function {name!r}, and a model file holds no code. Use one of "
            "NumPy's such as numpy.std, make it a stage in a plugin, or name it in trusted= of "
            "both save and load."
        )
    return (
        f"{where} is of type {type(value).__name__}, which is not trusted. A stage may keep "
        "numbers, text, arrays, lists, dicts and estimators. Or name the type in trusted=."
    )


class Decoder:
    """Rebuilds a model from its data and the registered stages that it needs."""

    def __init__(self, stages: Mapping[str, type], own: Mapping[str, Any]) -> None:
        self._classes = _names.classes() | {_STAGE + name: cls for name, cls in stages.items()}
        self._classes |= {name: cls for name, cls in own.items() if isinstance(cls, type)}
        self._builders: dict[str, Callable[..., Any]] = {
            **_COLLECTIONS,
            **{tag: partial(_mapping, kind) for tag, kind in _MAPPINGS.items()},
            "class": self._class,
            "complex": complex,
            "distribution": _distribution,
            "dtype": lambda array: array.dtype,
            "function": partial(_look_up, {**_names.functions(), **own}),
            "frame": _frame,
            "index": pd.Index,
            "info": lambda fields: mne.Info.from_json_dict(fields),
            "left_out": lambda: _left_out,
            "masked": np.ma.MaskedArray,
            "object": lambda name, state: restore(self._class(name), state),
            "objects": lambda items, shape: np.fromiter(items, object, len(items)).reshape(shape),
            "partial": lambda function, args, keywords: partial(function, *args, **keywords),
            "range": range,
            "scalar": lambda array: array[()],
            "sparse": _sparse,
            "tree": restore_tree,
        }

    def decode(self, data: Any) -> Any:
        """Return the value that `Encoder.encode` gave ``data`` for."""
        if isinstance(data, list):
            return [self.decode(item) for item in data]
        if isinstance(data, dict):
            return {key: self.decode(item) for key, item in data.items()}
        if not isinstance(data, tuple):
            return data
        tag, *fields = data
        if tag == "skops":
            return fields[0]
        build, fields = _look_up(self._builders, tag), list(map(self.decode, fields))
        for field, kind in zip(fields, _FIELDS.get(tag, ()), strict=False):
            if not isinstance(field, kind):
                raise ValueError(f"a {tag} is made of a {type(field).__name__}")
        return build(*fields)

    def _class(self, name: str) -> type:
        return _look_up(_names.mne_classes() if name.startswith("mne.") else self._classes, name)


def _frame(columns: list[np.ndarray], names: list[Any], index: np.ndarray, series: bool) -> Any:
    if not all(isinstance(column, np.ndarray) for column in columns):
        raise ValueError("a table's columns are no arrays")
    table = pd.DataFrame(dict(enumerate(columns)), index).set_axis(names, axis=1)
    return table.iloc[:, 0] if series else table


def _look_up(table: Mapping[str, Any], name: str) -> Any:
    if name not in table:
        raise UnknownName(name)
    return table[name]


def _mapping(kind: type, keys: list[Any], values: list[Any]) -> Any:
    return kind(dict(zip(keys, values, strict=True)))


def _distribution(name: str, args: list[Any], keywords: dict[str, Any]) -> Any:
    return _look_up({n: getattr(stats, n) for n in _DISTRIBUTIONS}, name)(*args, **keywords)


def _sparse(data: Any, indices: Any, starts: Any, shape: list[int], is_array: bool) -> Any:
    kind = sparse.csr_array if is_array else sparse.csr_matrix
    matrix = kind((data, indices, starts), shape=tuple(shape))
    matrix.check_format()
    return matrix
