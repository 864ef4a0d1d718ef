"""Find what is wrong with a recording, before a model meets it."""

from engkit.health._check import check
from engkit.health._heartbeat import Heartbeat
from engkit.health._spectrum import line_heights

__all__ = ["Heartbeat", "check", "line_heights"]
