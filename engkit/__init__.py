"""Turn peripheral-nerve recordings into spikes, stimuli, movements and separated sources.

Names load on first use, so importing engkit does not import MNE or scikit-learn.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from engkit._decisions import Decisions as Decisions
    from engkit._decisions import Estimates as Estimates
    from engkit._decode import decode as decode
    from engkit._decode import truth as truth
    from engkit._saving import load as load
    from engkit._saving import save as save
    from engkit._spikes import Spikes as Spikes
    from engkit._split import split as split
    from engkit._stream import Stream as Stream
    from engkit._window_models import WindowDecoder as WindowDecoder
    from engkit._window_models import WindowRegressor as WindowRegressor
    from engkit.hooks import hookimpl as hookimpl
    from engkit.plugins import make as make
    from engkit.plugins import recipe as recipe
    from engkit.plugins import stages as stages
    from engkit.reading import read as read
    from engkit.reading import read_all as read_all

_HOMES = {
    "Decisions": "_decisions",
    "Estimates": "_decisions",
    "Spikes": "_spikes",
    "Stream": "_stream",
    "WindowDecoder": "_window_models",
    "WindowRegressor": "_window_models",
    "decode": "_decode",
    "hookimpl": "hooks",
    "make": "plugins",
    "read": "reading",
    "read_all": "reading",
    "recipe": "plugins",
    "load": "_saving",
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

__all__ = sorted(_HOMES)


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
