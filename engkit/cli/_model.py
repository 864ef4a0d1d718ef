"""Build the pipeline that a command was asked for."""

import ast
from typing import Any

from engkit.plugins import recipe, suggest


def _value(text: str) -> Any:
    words = {"true": True, "false": False, "none": None, "null": None}
    try:
        return words[text.lower()] if text.lower() in words else ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def build_model(name: str, settings: list[str] | None) -> Any:
    """Return the recipe ``name``, with each ``PARAM=VALUE`` of ``settings`` applied."""
    model = recipe(name)
    for setting in settings or []:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise ValueError(f"--set takes PARAM=VALUE, as in band__low=600; got {setting!r}.")
        known = model.get_params()
        if key not in known:
            ending = [param for param in known if param.endswith(f"__{key}")]
            hint = f"Did you mean {ending[0]!r}?" if ending else suggest(key, known)
            raise ValueError(f"Recipe {name!r} has no parameter {key!r}. {hint}")
        value = _value(text)
        if hasattr(known[key], "get_params") and value not in (None, "passthrough"):
            raise ValueError(
                f"{key} is a whole step. Set one of its parameters, as in {key}__NAME=VALUE."
            )
        model.set_params(**{key: value})
    return model
