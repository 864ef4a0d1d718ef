"""Build stages from TOML tables, and set parameters, naming the key of each mistake."""

import datetime
import difflib
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils import all_estimators

from engkit.models._window_models import WindowDecoder, WindowRegressor
from engkit.plugins import catalogue, suggest

# An annotation's word: the types that satisfy it, and how a message says so.
_TYPES: dict[str, tuple[tuple[type, ...], str]] = {
    "float": ((int, float), "a number"),
    "int": ((int,), "a whole number"),
    "bool": ((bool,), "true or false"),
    "str": ((str,), "text"),
    "None": ((type(None),), '"none"'),
}


@contextmanager
def naming(key: str) -> Iterator[None]:
    """Put ``key`` before the message of a ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from error


def _stage_class(name: Any) -> type:
    if not isinstance(name, str):
        raise ValueError(f'it must be a name, as in "band_pass"; got {name!r}.')
    found = catalogue()
    if conflict := found.conflicts.get(("stage", name)):
        raise ValueError(conflict)
    known = {own.__name__: own for own in (WindowDecoder, WindowRegressor)}
    known |= {entry.name: entry.target for entry in found.entries if entry.group == "stage"}
    if name not in known:
        known |= dict(all_estimators())  # slow, so only when it is needed
    if name in known:
        return known[name]
    spellings = {key.lower(): key for key in known}
    hint = "Give a name that engkit plugins lists, or a scikit-learn class such as SVC."
    if nearest := difflib.get_close_matches(name.lower(), spellings, n=1):
        hint = f"Did you mean {spellings[nearest[0]]!r}?"
    raise ValueError(" ".join([f"no stage is named {name!r}.", hint, *found.failures]))


def _checked(stage: Any, name: str, value: Any) -> Any:
    """Return ``value``, or refuse it if that takes no data. The stage checks the rest in `fit`."""
    constraints = getattr(stage, "_parameter_constraints", {})
    if name in constraints:
        if isinstance(value, list) and any(kind is tuple for kind in constraints[name]):
            value = tuple(value)  # TOML has no tuples
        with suppress(ImportError):  # it is private; without it, fit finds the mistake
            from sklearn.utils._param_validation import validate_parameter_constraints

            validate_parameter_constraints(constraints, {name: value}, type(stage).__name__)
    elif parameter := inspect.signature(type(stage)).parameters.get(name):
        hint = parameter.annotation
        words = (hint.__name__ if isinstance(hint, type) else str(hint)).split(" | ")
        if set(words) <= _TYPES.keys():
            types = tuple(kind for word in words for kind in _TYPES[word][0])
            if not isinstance(value, types) or (isinstance(value, bool) and bool not in types):
                wanted = " or ".join(_TYPES[word][1] for word in words)
                raise ValueError(f"{name} must be {wanted}; got {value!r}.")
    if name in ("estimator", "smoother") and value is not None and not hasattr(value, "fit"):
        raise ValueError(f'{name} must be a table with a key stage = "NAME"; got {value!r}.')
    return value


def _named_steps(table: Any, key: str) -> list[tuple[str, Any]]:
    if not isinstance(table, dict) or not table:
        raise ValueError(f"{key}: it needs a table for each step, headed as in [{key}.band].")
    steps = []
    for name, step in table.items():
        if "__" in name or "." in name or name in inspect.signature(Pipeline).parameters:
            raise ValueError(f"{key}.{name}: scikit-learn allows no step of this name. Rename it.")
        built = build_value(step, f"{key}.{name}")
        if not hasattr(built, "fit") and built not in (None, "passthrough"):
            raise ValueError(f'{key}.{name}: a step is a table with a key stage = "NAME".')
        steps.append((name, built))
    return steps


def build_steps(table: Any, key: str) -> Pipeline:
    """Return the pipeline of a table whose entries are steps, in their order."""
    steps = _named_steps(table, key)
    for name, step in steps[:-1]:
        if hasattr(step, "fit") and not hasattr(step, "transform"):
            raise ValueError(f"{key}.{name}: {type(step).__name__} can only be the last step.")
    if not any(hasattr(step, "fit") for _, step in steps):
        raise ValueError(f"{key}: no step does anything. Add one.")
    return Pipeline(steps)


def _build_stage(table: dict[str, Any], key: str) -> Any:
    with naming(f"{key}.stage"):
        cls = _stage_class(table["stage"])
    given = {name: value for name, value in table.items() if name != "stage"}
    if cls is Pipeline:
        return build_steps(given, key)
    if cls is FeatureUnion:
        return FeatureUnion(_named_steps(given, key))
    accepted = inspect.signature(cls).parameters
    for name in given:
        if name not in accepted:
            raise ValueError(
                f"{key}.{name}: {table['stage']} has no such parameter. {suggest(name, accepted)}"
            )
    for name, parameter in accepted.items():
        if parameter.default is parameter.empty and name not in given:
            raise ValueError(f"{key}.{name}: it is missing, and {table['stage']} needs it.")
    values = {name: build_value(value, f"{key}.{name}") for name, value in given.items()}
    stage = cls(**values)
    for name, value in values.items():
        with naming(f"{key}.{name}"):
            stage.set_params(**{name: _checked(stage, name, value)})
    return stage


def build_value(value: Any, key: str) -> Any:
    """Return a TOML value as a parameter: tables may be stages or pipelines, "none" is None."""
    if isinstance(value, list):
        return [build_value(item, f"{key}[{index}]") for index, item in enumerate(value)]
    if isinstance(value, datetime.date | datetime.time):
        raise ValueError(f"{key}: no parameter takes a date or a time. Put it in quotes.")
    if not isinstance(value, dict):
        return None if value == "none" else value
    if "stage" in value:
        return _build_stage(value, key)
    if any(isinstance(item, dict) for item in value.values()):
        return build_steps(value, key)
    return {name: build_value(item, f"{key}.{name}") for name, item in value.items()}


def set_parameter(model: Any, name: str, value: Any, spell: Callable[[str], str] = str) -> Any:
    """Set one parameter, and return it as set. ``spell`` gives the user's spelling of a name."""
    known = model.get_params()
    if name not in known:
        ending = [key for key in known if key.endswith(f"__{name}")]
        names = map(spell, known)
        hint = f"Did you mean {spell(ending[0])!r}?" if ending else suggest(spell(name), names)
        raise ValueError(f"the pipeline has no parameter {spell(name)!r}. {hint}")
    is_step = hasattr(value, "fit") or value is None or value == "passthrough"
    if hasattr(known[name], "get_params") and not is_step:
        raise ValueError(
            f"{spell(name)} is a whole step. Set one of its parameters, as in "
            f'{spell(name + "__NAME")}, or in a file replace it by {{stage = "NAME"}}.'
        )
    owner, _, last = name.rpartition("__")
    value = _checked(known[owner] if owner else model, last, value)
    model.set_params(**{name: value})
    return value
