"""Simulated recordings with known truth."""

from engkit.simulation._cuff import simulate_cuff
from engkit.simulation._evoked import simulate_evoked
from engkit.simulation._movement import simulate_movement_trials, simulate_movements
from engkit.simulation._rings import simulate_rings
from engkit.simulation._sources import SimulatedNerve
from engkit.simulation._spikes import simulate_spikes, spike_shapes
from engkit.simulation._spindles import simulate_spindles

__all__ = [
    "SimulatedNerve",
    "simulate_cuff",
    "simulate_evoked",
    "simulate_movement_trials",
    "simulate_movements",
    "simulate_rings",
    "simulate_spikes",
    "simulate_spindles",
    "spike_shapes",
]
