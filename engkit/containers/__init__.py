"""The one gate between MNE's containers and arrays."""

from engkit.containers._lazy import lazy_raw
from engkit.containers._rewrap import rewrap_raw
from engkit.containers._signal import Episode, Signal, Windows, is_many, unwrap

__all__ = ["Episode", "Signal", "Windows", "is_many", "lazy_raw", "rewrap_raw", "unwrap"]
