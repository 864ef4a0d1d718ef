"""Save fitted models and open them again, without pickle. docs/models.md gives the format."""

from engkit.models._saving._file import load, save

__all__ = ["load", "save"]
