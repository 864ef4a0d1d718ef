"""Simulated recordings with known truth."""
from engkit.simulation._spikes import *  # noqa: F403
from engkit.simulation._spindles import *  # noqa: F403
from engkit.simulation._sources import *  # noqa: F403
from engkit.simulation._movement import *  # noqa: F403
from engkit.simulation._cuff import simulate_cuff  # noqa
