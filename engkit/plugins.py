"""Find the installed plugins, and build stages and recipes by name."""

from __future__ import annotations

import difflib
import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib import metadata, util
from typing import TYPE_CHECKING, Any

import pluggy

from engkit import hooks

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator
    from sklearn.pipeline import Pipeline

__all__ = [
    "PluginWarning",
    "jobs",
    "make",
    "readers",
    "recipe",
    "recipes",
    "refresh",
    "stages",
]

_HOOKS = {
    "stage": "engkit_stages",
    "reader": "engkit_readers",
    "recipe": "engkit_recipes",
    "job": "engkit_jobs",
}
# The plugins whose failure has been reported.
_reported: set[str] = set()


class PluginWarning(UserWarning):
    """A plugin could not be loaded. The others keep working."""


@dataclass(frozen=True)
class Entry:
    """One registered stage, reader, recipe or job.

    Attributes
    ----------
    name : str
        The registered name.
    group : {"stage", "reader", "recipe", "job"}
        The hook that it came through.
    target : object
        The class or function.
    plugin, package, version : str
        The entry point, and the distribution that declares it.
    """

    name: str
    group: str
    target: Any
    plugin: str
    package: str
    version: str

    @property
    def kind(self) -> str:
        """A stage's kind, else its group."""
        return stage_kind(self.target) if self.group == "stage" else self.group

    @property
    def summary(self) -> str:
        """The first line of the docstring."""
        return (inspect.getdoc(self.target) or "").partition("\n")[0]


@dataclass(frozen=True)
class Catalogue:
    """What the installed plugins offer.

    Attributes
    ----------
    entries : tuple of Entry
        Everything that loaded, rival claims to one name included.
    failures : tuple of str
        One message for each plugin that did not load.
    """

    entries: tuple[Entry, ...]
    failures: tuple[str, ...]

    @property
    def conflicts(self) -> dict[tuple[str, str], str]:
        """A message for each ``(group, name)`` that several plugins claim."""
        claims: dict[tuple[str, str], list[str]] = {}
        for entry in self.entries:
            owner = f"{entry.plugin!r} of package {entry.package}"
            claims.setdefault((entry.group, entry.name), []).append(owner)
        return {
            (group, name): f"The {group} name {name!r} is claimed by the plugins "
            f"{' and '.join(owners)}. Uninstall one, or rename its {group}."
            for (group, name), owners in claims.items()
            if len(owners) > 1
        }


def stage_kind(stage: Any) -> str:
    """Return the kind of a stage or its class: its ``kind``, else its scikit-learn role."""
    kind = getattr(stage, "kind", None)
    if isinstance(kind, str):
        return kind
    cls = stage if isinstance(stage, type) else type(stage)
    bases = {base.__name__ for base in cls.__mro__}
    roles = {"ClassifierMixin": "classifier", "RegressorMixin": "regressor"}
    roles["ClusterMixin"] = "clusterer"
    return next((role for mixin, role in roles.items() if mixin in bases), "transformer")


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name, or lists them all."""
    options = sorted(known)
    nearest = difflib.get_close_matches(str(name).lower(), options, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(options)}."


def _load(point: metadata.EntryPoint, package: str, version: str, only: str | None) -> list[Entry]:
    # A manager of its own keeps one plugin's fault from reaching the others.
    manager = pluggy.PluginManager("engkit")
    manager.add_hookspecs(hooks)
    plugin = point.load()
    for name in dir(plugin):
        marked = manager.parse_hookimpl_opts(plugin, name) is not None
        if name in _HOOKS.values():
            if not marked:
                raise ValueError(f"{name} is not marked with @engkit.hookimpl.")
        elif marked or (name.startswith("engkit_") and inspect.isroutine(getattr(plugin, name))):
            raise ValueError(f"{name!r} is not a hook. {suggest(name, _HOOKS.values())}")
    manager.register(plugin, point.name)
    entries = []
    for group, hook in _HOOKS.items():
        for offered in getattr(manager.hook, hook)() if only in (None, group) else []:
            if not isinstance(offered, Mapping) or not all(
                isinstance(name, str) and callable(target) for name, target in offered.items()
            ):
                raise ValueError(f"{hook} must return a dict from names to classes or functions.")
            entries += [
                Entry(name, group, target, point.name, package, version)
                for name, target in offered.items()
            ]
    return entries


def _may_offer(point: metadata.EntryPoint, group: str) -> bool:
    """Return False if a plugin's source shows, without being run, that it lacks a hook."""
    try:
        spec: Any = util.find_spec(point.module)
        source = spec.loader.get_source(point.module)
        return bool(point.attr) or _HOOKS[group] in source or "import *" in source
    except Exception:
        return True  # loading it tells, or gives the cause


@cache
def catalogue(only: str | None = None) -> Catalogue:
    """Load the plugins, once, and return what they offer: everything, or ``only`` one group.

    A plugin that fails gives a `PluginWarning` and is left out.
    """
    entries: list[Entry] = []
    failures = []
    for point in metadata.entry_points(group="engkit"):
        try:
            if only is None or _may_offer(point, only):
                entries += _load(point, *_distribution(point), only)
        except (Exception, SystemExit) as error:
            failures.append(
                f"Plugin {point.name!r} of package {_distribution(point)[0]} was not loaded: "
                f"{type(error).__name__}: {error}"
            )
    for failure in failures:
        if failure not in _reported:
            warnings.warn(failure, PluginWarning, stacklevel=2)
            _reported.add(failure)
    return Catalogue(tuple(entries), tuple(failures))


def _distribution(point: metadata.EntryPoint) -> tuple[str, str]:
    about = point.dist.metadata if point.dist else {"Name": "?", "Version": "?"}
    return about["Name"], about["Version"]


def refresh() -> None:
    """Look for plugins again at the next use, as after installing one in a running notebook."""
    catalogue.cache_clear()
    _reported.clear()


def _group(group: str, only: str | None = None) -> dict[str, Any]:
    # Opening a file and listing the commands must not import every stage.
    found = catalogue(group) if group in ("reader", "job") else catalogue()
    for (claimed_group, name), message in found.conflicts.items():
        if claimed_group == group and only in (None, name):
            raise ValueError(message)
    return dict(sorted({e.name: e.target for e in found.entries if e.group == group}.items()))


def find(group: str, name: str) -> Any:
    """Return what is registered under a name, or raise with the nearest one."""
    known = _group(group, name)
    if name not in known:
        hint = " ".join([suggest(name, known), *catalogue().failures])
        raise ValueError(f"No {group} is named {name!r}. {hint}")
    return known[name]


def stages() -> dict[str, type]:
    """Return every registered stage: name to class."""
    return _group("stage")


def readers() -> dict[str, type]:
    """Return every registered reader: name to class."""
    return _group("reader")


def jobs() -> dict[str, type]:
    """Return every registered job: name to class."""
    return _group("job")


def recipes() -> dict[str, Callable[[], Pipeline]]:
    """Return every registered recipe: name to the function that builds it."""
    return _group("recipe")


def make(name: str, /, **params: object) -> BaseEstimator:
    """Return an unfitted stage.

    Parameters
    ----------
    name : str
        A registered name, as ``engkit plugins`` lists them.
    **params
        The stage's parameters.
    """
    cls = find("stage", name)
    accepted = inspect.signature(cls).parameters
    if all(p.kind is not p.VAR_KEYWORD for p in accepted.values()):
        for key in params.keys() - accepted.keys():
            raise ValueError(f"Stage {name!r} has no parameter {key!r}. {suggest(key, accepted)}")
    return cls(**params)


def recipe(name: str) -> Pipeline:
    """Return a ready-made, unfitted `sklearn.pipeline.Pipeline`.

    Parameters
    ----------
    name : str
        ``"cuff"``, ``"spikes"``, ``"movement"`` or ``"sources"``, each also with ``"-paper"``
        for the method as published, or a plugin's own.
    """
    return find("recipe", name)()
