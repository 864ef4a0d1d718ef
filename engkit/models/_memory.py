"""A sample of the training features, from which the steps after them can be fitted again."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from engkit.base import named_steps
from engkit.containers import Windows

Memory = dict[str, np.ndarray]

# The most values (1 MB) and rows that are kept, and the fewest rows of a class.
_MOST_VALUES, MOST_ROWS, _LEAST_ROWS = 2**18, 4000, 30


class Parts(NamedTuple):
    """A fitted estimator: the steps that turn windows into a table, and those that follow."""

    head: list[tuple[str, Any]]
    tail: list[tuple[str, Any]]

    def table(self, windows: Any) -> Any:
        """Return the features."""
        for _, step in self.head:
            windows = step.transform(windows)
        return windows

    def refitted(self, table: Any, targets: np.ndarray) -> Parts:
        """Return the parts with a new tail. It is seeded, so that a stream gets the same one."""
        tail = clone(_pipeline(self.tail))
        free = (k for k, v in tail.get_params().items() if k.endswith("random_state") and v is None)
        return Parts(self.head, tail.set_params(**dict.fromkeys(free, 0)).fit(table, targets).steps)

    def whole(self) -> Pipeline:
        """Return them as one estimator."""
        return _pipeline([*self.head, *self.tail])


def _pipeline(steps: list[tuple[str, Any]]) -> Pipeline:
    names = [name for name, _ in steps]
    return Pipeline(
        [(n if names.count(n) == 1 else f"{n}-{i}", s) for i, (n, s) in enumerate(steps)]
    )


def take_apart(estimator: Any, windows: Windows) -> Parts | None:
    """Return the parts, if some step before the last gives a table for the example ``windows``."""
    steps = named_steps(estimator)
    if len(steps) == 1 and getattr(steps[0][1], "predicts_as_estimator", False):
        steps = named_steps(steps[0][1].estimator_)
    X: Any = windows
    for count, (_, step) in enumerate(steps[:-1], start=1):
        if not hasattr(step, "transform"):
            break
        X = step.transform(X)
        if getattr(X, "ndim", None) == 2:
            return Parts(steps[:count], steps[count:]) if hasattr(X, "__array__") else None
    return None


def evenly(rows: np.ndarray, count: int) -> np.ndarray:
    """Return ``count`` of the rows, spread evenly. Some repeat if there are too few."""
    return rows[((np.arange(count) + 0.5) * len(rows) / max(count, 1)).astype(int)]


def choose_rows(groups: np.ndarray, width: int) -> np.ndarray:
    """Return the rows to keep: the groups in proportion, but enough of a rare one."""
    share = min(_MOST_VALUES // width, MOST_ROWS) / len(groups)
    found = [np.flatnonzero(groups == name) for name in np.unique(groups)]
    kept = [evenly(r, min(max(int(share * len(r)), _LEAST_ROWS), len(r))) for r in found]
    rows = np.sort(np.concatenate(kept))
    return rows if len(rows) * width <= 2 * _MOST_VALUES else rows[:0]


def remember(table: Any, targets: np.ndarray) -> Memory:
    """Return a small form of some rows. Scaling keeps features of any unit within float32."""
    values = np.asarray(table, dtype=np.float64)
    scale = np.abs(np.nan_to_num(values, posinf=0, neginf=0)).max(axis=0)
    scale[scale == 0] = 1.0
    kept = {"table": (values / scale).astype(np.float32), "scale": scale, "targets": targets}
    if targets.dtype.kind == "U":
        kept["names"], codes = np.unique(targets, return_inverse=True)
        kept["targets"] = codes.astype(np.uint16)
    return kept


def recall(memory: Memory) -> tuple[np.ndarray, np.ndarray]:
    """Return the table and the targets."""
    targets = memory["names"][memory["targets"]] if "names" in memory else memory["targets"]
    return memory["table"] * memory["scale"], targets


class Reduced(NamedTuple):
    """An estimator that does without some contacts, which it must be given as zeros."""

    parts: Parts
    columns: np.ndarray

    def prepare(self, windows: Windows) -> tuple[Pipeline, np.ndarray]:
        """Return the tail and its input."""
        return _pipeline(self.parts.tail), np.asarray(self.parts.table(windows))[:, self.columns]


def do_without(estimator: Any, memory: Memory, probe: Windows, out: np.ndarray) -> Reduced | None:
    """Return the estimator fitted again without the contacts ``out``, if that can be done.

    The features that depend on them are found by trial on ``probe``, and dropped. A feature stage
    that mixes channels can do better with a method ``without(table, ch_names)``.
    """
    parts = take_apart(estimator, probe) if memory else None
    if parts is None:
        return None
    table, targets = recall(memory)
    muted = probe.copy()
    muted[:, out] = 0.0
    try:
        with warnings.catch_warnings(action="ignore"):  # of flat channels, which are the point
            full, less = (np.asarray(parts.table(x), dtype=float) for x in (probe, muted))
            if len(parts.head) == 1 and hasattr(parts.head[0][1], "without"):
                names = np.array(probe.ch_names)[out].tolist()
                table = parts.head[0][1].without(table, names)
                columns = np.ptp(table, axis=0) > 1e-5 * memory["scale"]
            else:
                columns = np.isclose(full, less, rtol=1e-9, atol=0).all(axis=0)
            # Features that are constant anyway would be all that is left of a mixing stage.
            if not np.ptp(table[:, columns], axis=0).any():
                return None
            return Reduced(parts.refitted(table[:, columns], targets), columns)
    except (ValueError, IndexError, np.linalg.LinAlgError):  # a step needs what is gone
        return None
