"""Take the attributes out of an object, and put them into a new one."""

import inspect
from typing import Any

import numpy as np
import sklearn
from sklearn.base import BaseEstimator
from sklearn.neighbors import BallTree, KDTree
from sklearn.pipeline import Pipeline

_INDEXES = {"kd_tree": KDTree, "ball_tree": BallTree}
_GRIDS = ("param_grid", "param_distributions")
# Leftovers of a running fit.
_TRANSIENT = ("_sklearn_version", "_checked_cv_orig", "_skl_callbacks", "_parent_callback_ctx")


def _from_sklearn(cls: type) -> bool:
    return cls.__module__.startswith("sklearn.")


def _without_cache(cls: type, state: dict[str, Any]) -> dict[str, Any]:
    """Forget a cache folder: joblib would unpickle what lies in it at the next fit."""
    if not _from_sklearn(cls) and not issubclass(cls, Pipeline):
        return state
    grids = {key: _uncached(state[key]) for key in _GRIDS if key in state}
    return {**state, **grids, **dict.fromkeys(state.keys() & {"memory"})}


def _uncached(grid: Any) -> Any:
    if not isinstance(grid, dict):
        return [_uncached(one) for one in grid] if isinstance(grid, list | tuple) else grid
    return {k: [None] if str(k).rpartition("__")[2] == "memory" else v for k, v in grid.items()}


def tree_class() -> type | None:
    """Return the compiled part of a decision tree, which scikit-learn keeps private."""
    try:
        from sklearn.tree._tree import Tree
    except ImportError:
        return None
    return Tree


def get_state(obj: Any) -> Any:
    """Return what `restore` needs: usually the attributes by name."""
    if isinstance(obj, tuple):
        return dict(obj._asdict())  # type: ignore[attr-defined]
    if isinstance(obj, dict):
        return dict(obj)
    state = obj.__getstate__() or {}
    if not isinstance(state, dict):
        return state
    state = {key: value for key, value in state.items() if key not in _TRANSIENT}
    if _from_sklearn(type(obj)) and state.get("_fit_method") in _INDEXES:
        state["_tree"] = None  # built again from the training points
    return _without_cache(type(obj), state)


def restore(cls: type, state: Any) -> Any:
    """Return an instance with this state. A parameter added since the save gets its default."""
    if issubclass(cls, tuple | dict):
        return cls(**state)
    obj: Any = object.__new__(cls)
    if isinstance(state, dict):
        state = _without_cache(cls, state)
        if issubclass(cls, BaseEstimator):
            parameters = inspect.signature(cls).parameters.values()
            state = {p.name: p.default for p in parameters if p.default is not p.empty} | state
            if _from_sklearn(cls):  # `load` warns of another version, once
                state["_sklearn_version"] = sklearn.__version__
    if hasattr(obj, "__setstate__"):
        obj.__setstate__(state)
    else:
        vars(obj).update(state)
    if _from_sklearn(cls):
        _finish(obj)
    return obj


def _finish(obj: Any) -> None:
    if index := _INDEXES.get(getattr(obj, "_fit_method", "")):
        if not isinstance(obj._fit_X, np.ndarray):
            raise ValueError("its neighbours are no array")
        options = obj.effective_metric_params_
        obj._tree = index(obj._fit_X, obj.leaf_size, metric=obj.effective_metric_, **options)
    elif type(obj).__name__ == "TreePredictor":
        _require_tree(obj.nodes["is_leaf"] == 0, obj.nodes["left"], obj.nodes["right"])


def _require_tree(splits: np.ndarray, *children: np.ndarray) -> None:
    """Raise unless every branch leads onward: compiled code follows them unchecked."""
    own = np.flatnonzero(splits)
    if not len(splits) or any(((c[own] <= own) | (c[own] >= len(splits))).any() for c in children):
        raise ValueError("a decision tree's branches lead outside it")


def restore_tree(arguments: list[Any], state: dict[str, Any]) -> Any:
    """Return the compiled part of a decision tree, after checking its indices."""
    nodes = state["nodes"]
    splits = nodes["left_child"] != -1
    _require_tree(splits, nodes["left_child"], nodes["right_child"])
    features = nodes["feature"][splits]
    if state["node_count"] != len(nodes) or ((features < 0) | (features >= arguments[0])).any():
        raise ValueError("a decision tree names features or nodes that it does not have")
    build = tree_class()
    if (
        build is None
        or not isinstance(arguments[1], np.ndarray)
        or len(arguments[1]) != arguments[2]
    ):
        raise ValueError("a decision tree does not suit this scikit-learn")
    tree = build(*arguments)
    tree.__setstate__(state)
    return tree
