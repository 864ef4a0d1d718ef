"""Build the pipeline that a command was asked for."""

import ast
from typing import Any

from engkit.plugins import recipe


def _value(text: str) -> Any:
    words = {"true": True, "false": False, "none": None, "null": None}
    try:
        return words[text.lower()] if text.lower() in words else ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def _settings(settings: list[str] | None) -> dict[str, Any]:
    """Return each ``PARAM=VALUE`` of ``--set``, under scikit-learn's name for the parameter."""
    parsed = {}
    for setting in settings or []:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise ValueError(f"--set takes PARAM=VALUE, as in band__low=600; got {setting!r}.")
        parsed[key.replace(".", "__")] = _value(text)
    return parsed


def build_model(name: str, settings: list[str] | None) -> Any:
    """Return a recipe, or the pipeline of a ``.toml`` file, with each ``PARAM=VALUE`` applied."""
    from engkit._pipeline_file import read_pipeline_file
    from engkit._pipeline_parts import naming, set_parameter

    model = read_pipeline_file(name).model() if name.lower().endswith(".toml") else recipe(name)
    for key, value in _settings(settings).items():
        with naming(f"--set {key}"):
            set_parameter(model, key, value)
    return model
