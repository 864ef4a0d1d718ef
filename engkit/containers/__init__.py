"""The data layer: the one gate between MNE's containers and arrays, and what stages give."""

from engkit.containers._decisions import REST, Decisions, Estimates, predictions
from engkit.containers._findings import Finding, FindingWarning
from engkit.containers._lazy import lazy_raw
from engkit.containers._noise import filtered_deviation, robust_deviation
from engkit.containers._pieces import piece
from engkit.containers._rewrap import rewrap_raw
from engkit.containers._signal import Episode, Signal, Windows, is_many, unwrap
from engkit.containers._spikes import Spikes
from engkit.containers._types import Picks, Raw, RawLike, Seed, Signals
from engkit.containers._windowing import window_starts

__all__ = [
    "REST",
    "Decisions",
    "Episode",
    "Estimates",
    "Finding",
    "FindingWarning",
    "Picks",
    "Raw",
    "RawLike",
    "Seed",
    "Signal",
    "Signals",
    "Spikes",
    "Windows",
    "filtered_deviation",
    "is_many",
    "lazy_raw",
    "piece",
    "predictions",
    "rewrap_raw",
    "robust_deviation",
    "unwrap",
    "window_starts",
]
