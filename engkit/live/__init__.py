"""Run a fitted model on an amplifier's Lab Streaming Layer stream, and play files as one."""

from engkit.live._replay import replay
from engkit.live._run import run
from engkit.live._session import Update

__all__ = ["Update", "replay", "run"]
