"""Build the pipeline that a job was asked for."""

import os
from collections.abc import Mapping
from typing import Any

from sklearn.base import BaseEstimator, clone

from engkit import plugins
from engkit.models._pipeline_file import read_pipeline_file
from engkit.models._pipeline_parts import naming, set_parameter


def _is_new_filter(model: BaseEstimator, key: str, value: Any) -> bool:
    """Return whether a setting such as ``notch=mains_notch`` names a signal stage to put first."""
    known = isinstance(value, str) and plugins.stages().get(value)
    free = key.isidentifier() and "__" not in key and key not in model.get_params()
    return (
        bool(known) and free and hasattr(model, "steps") and plugins.stage_kind(known) == "signal"
    )


def build_model(
    recipe: str | os.PathLike | BaseEstimator, settings: Mapping[str, Any]
) -> BaseEstimator:
    """Return a recipe, a ``.toml`` file's pipeline or a copy of one, with the settings applied."""
    if not isinstance(recipe, str | os.PathLike):
        model = clone(recipe)
    elif os.fspath(recipe).lower().endswith(".toml"):
        model = read_pipeline_file(recipe).model()
    else:
        model = plugins.recipe(os.fspath(recipe))
    for key, value in settings.items():
        with naming(f"--set {key}"):
            if _is_new_filter(model, key, value):
                model.steps.insert(0, (key, plugins.make(value)))
                continue
            copy = clone(value) if isinstance(value, BaseEstimator) else value
            set_parameter(model, key.replace(".", "__"), copy)
    return model
