"""Turn peripheral-nerve recordings into spikes, stimuli, movements and separated sources.

Names load on first use, so importing engkit does not import MNE or scikit-learn.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from engkit._decisions import Decisions, Estimates
    from engkit._decode import decode, truth
    from engkit._saving import load, save
    from engkit._spikes import Spikes
    from engkit._split import split
    from engkit._stream import Stream
    from engkit._window_models import WindowDecoder, WindowRegressor
    from engkit.hooks import hookimpl
    from engkit.plugins import make, recipe, stages
    from engkit.reading import read, read_all

_HOMES = {
    "Decisions": "_decisions",
    "Estimates": "_decisions",
    "Spikes": "_spikes",
    "Stream": "_stream",
    "WindowDecoder": "_window_models",
    "WindowRegressor": "_window_models",
    "decode": "_decode",
    "hookimpl": "hooks",
    "load": "_saving",
    "make": "plugins",
    "read": "reading",
    "read_all": "reading",
    "recipe": "plugins",
    "save": "_saving",
    "split": "_split",
    "stages": "plugins",
    "truth": "_decode",
}
_MODULES = (
    "base",
    "containers",
    "files",
    "hooks",
    "leadfield",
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
    "Spikes",
    "Stream",
    "WindowDecoder",
    "WindowRegressor",
    "decode",
    "hookimpl",
    "load",
    "make",
    "read",
    "read_all",
    "recipe",
    "save",
    "split",
    "stages",
    "truth",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"engkit.{_HOMES[name]}"), name)
    if name in _MODULES:
        return import_module(f"engkit.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version("engkit")
    raise AttributeError(f"module 'engkit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*_HOMES, *_MODULES, "__version__"])
