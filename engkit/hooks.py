"""The hooks through which a plugin adds stages, readers, recipes and jobs.

A plugin is a module named in the entry point group ``engkit``. It defines any of these
functions and marks each with ``@engkit.hookimpl``.
"""

from collections.abc import Callable, Mapping
from typing import Any

import pluggy

__all__ = ["engkit_jobs", "engkit_readers", "engkit_recipes", "engkit_stages", "hookimpl"]

hookimpl = pluggy.HookimplMarker("engkit")
_hookspec = pluggy.HookspecMarker("engkit")


@_hookspec
def engkit_stages() -> Mapping[str, type]:  # type: ignore[empty-body]
    """Return the plugin's stages: name to scikit-learn estimator class."""


@_hookspec
def engkit_readers() -> Mapping[str, type]:  # type: ignore[empty-body]
    """Return the plugin's readers: name to subclass of `engkit.reading.Reader`."""


@_hookspec
def engkit_recipes() -> Mapping[str, Callable[[], Any]]:  # type: ignore[empty-body]
    """Return the plugin's recipes: name to a function that builds an unfitted `Pipeline`."""


@_hookspec
def engkit_jobs() -> Mapping[str, type]:  # type: ignore[empty-body]
    """Return the plugin's jobs: name to subclass of `engkit.jobs.Job`."""
