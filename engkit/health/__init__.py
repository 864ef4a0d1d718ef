"""Find what is wrong with a recording, before a model meets it."""

from engkit.health._check import check
from engkit.health._spectrum import line_heights

__all__ = ["check", "line_heights"]
