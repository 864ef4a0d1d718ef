"""Turn peripheral-nerve recordings into spikes, stimuli, movements and separated sources.

Names load on first use, so importing engkit does not import MNE or scikit-learn.
"""

from importlib import import_module
from typing import TYPE_CHECKING

# Each module, and the names that it gives to this one.
_HOMES = {
    "base._reuse": ["reuse"],
    "containers": ["Decisions", "Estimates", "Finding", "FindingWarning", "Spikes"],
    "hooks": ["hookimpl"],
    "jobs": ["Result", "run"],
    "models._recalibrate": ["recalibrate"],
    "models._running": ["decode", "find_spikes", "truth"],
    "models._saving": ["load", "save"],
    "models._split": ["split"],
    "models._stream": ["Stream"],
    "models._windows": ["epochs", "windows"],
    "models._window_models": ["WindowDecoder", "WindowRegressor"],
    "plugins": ["make", "recipe", "stages"],
    "reading": ["read", "read_all"],
}
_MODULES = (
    "base",
    "containers",
    "files",
    "health",
    "hooks",
    "jobs",
    "leadfield",
    "live",
    "metrics",
    "plots",
    "plugins",
    "reading",
    "simulation",
    "testing",
)

__all__ = [
    "Decisions",
    "Estimates",
    "Finding",
    "FindingWarning",
    "Result",
    "Spikes",
    "Stream",
    "WindowDecoder",
    "WindowRegressor",
    "decode",
    "epochs",
    "find_spikes",
    "hookimpl",
    "load",
    "make",
    "read",
    "read_all",
    "recalibrate",
    "recipe",
    "reuse",
    "run",
    "save",
    "split",
    "stages",
    "truth",
    "windows",
]

if TYPE_CHECKING:  # a checker sees no __getattr__, so it rejects a misspelt name
    from engkit import base as base
    from engkit import containers as containers
    from engkit import files as files
    from engkit import health as health
    from engkit import hooks as hooks
    from engkit import jobs as jobs
    from engkit import leadfield as leadfield
    from engkit import live as live
    from engkit import metrics as metrics
    from engkit import plots as plots
    from engkit import plugins as plugins
    from engkit import reading as reading
    from engkit import simulation as simulation
    from engkit import testing as testing
    from engkit.base._reuse import reuse
    from engkit.containers import Decisions, Estimates, Finding, FindingWarning, Spikes
    from engkit.hooks import hookimpl
    from engkit.jobs import Result, run
    from engkit.models._recalibrate import recalibrate
    from engkit.models._running import decode, find_spikes, truth
    from engkit.models._saving import load, save
    from engkit.models._split import split
    from engkit.models._stream import Stream
    from engkit.models._window_models import WindowDecoder, WindowRegressor
    from engkit.models._windows import epochs, windows
    from engkit.plugins import make, recipe, stages
    from engkit.reading import read, read_all

    __version__: str
else:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"engkit.{home}"), name)
        if name in _MODULES:
            return import_module(f"engkit.{name}")
        if name == "__version__":
            return import_module("importlib.metadata").version("engkit")
        raise AttributeError(f"module 'engkit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_MODULES, "__version__"])
