"""Checks that hold for every kind of stage."""

import copy
import pickle
import tempfile
from inspect import isfunction
from pathlib import Path
from typing import Any

import joblib
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_checks

from engkit.models._saving import load, save
from engkit.testing._examples import (
    RECORDING_KINDS,
    SPIKE_KINDS,
    contents,
    example,
    fitted,
    fresh,
    kind_of,
    require,
    require_same,
    run,
)

# The rest of scikit-learn's checks feed tables of samples by features.
_WITHOUT_DATA = (
    "check_estimator_repr",
    "check_no_attributes_set_in_init",
    "check_get_params_invariance",
    "check_set_params",
    "check_do_not_raise_errors_in_init_or_set_params",
    "check_mixin_order",
    "check_valid_tag_types",
)


def check_clone(stage: Any) -> None:
    """Check that a clone of a fitted stage is unfitted, and that it fits to the same result."""
    first, X = fitted(stage)
    second = clone(first)
    learnt = [key for key in vars(second) if key.endswith("_") and not key.startswith("_")]
    require(not learnt, f"A clone already has the fitted attributes {learnt}.")
    second.fit(*example(stage))
    require_same(run(second, X), run(first, X), "A clone fits to another result.")


def check_parameters(stage: Any) -> None:
    """Check that fitting leaves the parameters as they were, and returns the stage."""
    stage = fresh(stage)
    before = copy.deepcopy(stage.get_params(deep=False))
    require(stage.fit(*example(stage)) is stage, "fit does not return self.")
    after = copy.deepcopy(stage.get_params(deep=False))
    changed = [key for key in before if joblib.hash(before[key]) != joblib.hash(after[key])]
    require(not changed, f"fit changed the parameters {changed}.")


def check_pickling(stage: Any) -> None:
    """Check that a fitted stage gives the same result after pickling."""
    stage, X = fitted(stage)
    restored = pickle.loads(pickle.dumps(stage))
    require_same(run(restored, X), run(stage, X), "The result differs after pickling.")


def saved_and_loaded(model: Any) -> Any:
    """Return a model as its file gives it back. Its classes need not be registered yet."""
    parts = [model, *model.get_params().values()]
    trusted: list[Any] = [type(part) for part in parts if hasattr(part, "get_params")]
    trusted += [part for part in parts if isfunction(part) and part.__name__ != "<lambda>"]
    with tempfile.TemporaryDirectory() as folder:
        try:
            save(model, Path(folder, "model.skops"), trusted=trusted)
        except ValueError as error:
            raise AssertionError(f"It cannot be saved: {error}") from error
        return load(Path(folder, "model.skops"), trusted=trusted)


def check_saving(stage: Any) -> None:
    """Check that a fitted stage gives the same result after `engkit.save` and `engkit.load`."""
    stage, X = fitted(stage)
    require_same(run(saved_and_loaded(stage), X), run(stage, X), "The result differs after saving.")


def check_unfitted_error(stage: Any) -> None:
    """Check that using the stage before `fit` raises `NotFittedError`."""
    try:
        run(fresh(stage), example(stage)[0])
    except NotFittedError:
        return
    raise AssertionError("The unfitted stage does not raise NotFittedError.")


def check_input_unchanged(stage: Any) -> None:
    """Check that the input stays as it was, also if the output is then written to."""
    X, y = example(stage)
    before = contents(X)
    out = run(fresh(stage).fit(X, y), X)
    require_same(contents(X), before, "The stage changed its input.", tolerance=0)
    if kind_of(stage) == "signal":
        out[0][:, :] = 0.0
        require_same(contents(X), before, "The output shares the input's memory.", tolerance=0)


def check_scikit_learn(stage: Any) -> None:
    """Run scikit-learn's own checks: all on tables, else those that need no data."""
    exempt = getattr(stage, "check_exemptions", {})
    if kind_of(stage) in (*RECORDING_KINDS, *SPIKE_KINDS, "smoother"):
        for name in _WITHOUT_DATA:
            if name not in exempt:
                getattr(estimator_checks, name)(type(stage).__name__, stage)
    else:
        estimator_checks.check_estimator(stage, expected_failed_checks=exempt, on_skip=None)
