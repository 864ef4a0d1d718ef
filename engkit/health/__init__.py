"""Find what is wrong with a recording, before a model meets it."""

from engkit.health._check import check

__all__ = ["check"]
