"""A simulation that would take minutes or gigabytes is refused before any work."""

import pytest

from engkit import simulation as sim


@pytest.mark.parametrize(
    ("simulate", "options"),
    [
        (sim.simulate_cuff, {"n_episodes": 10**6}),
        (sim.simulate_cuff, {"snr": {"touch": 1e4}}),
        (sim.simulate_spikes, {"duration": 1e9}),
        (sim.simulate_spikes, {"n_units": 10**7}),
        (sim.simulate_spikes, {"duration": 1e-3, "n_channels": 10**6}),
        (sim.simulate_spikes, {"width": 1e4}),
        (sim.simulate_spikes, {"duration": 1e6, "sfreq": 1, "rate": 300}),
        (sim.spike_shapes, {"sfreq": 3e4, "width": 1e5}),
        (sim.simulate_spindles, {"duration": 1e9}),
        (sim.simulate_rings, {"duration": 1e9}),
        (sim.simulate_rings, {"rate": 1e9}),
        (sim.simulate_movements, {"repeats": 10**9}),
        (sim.simulate_movements, {"hold": 1e8}),
        (sim.simulate_movements, {"contacts": 10**7}),
        (sim.simulate_movements, {"variability": 20}),
        (sim.simulate_movement_trials, {"counts": 10**9}),
        (sim.SimulatedNerve, {"sources": 10**9}),
        (sim.SimulatedNerve, {"sfreq": 1e11}),
        (sim.simulate_evoked, {"currents": [1], "n_contacts": 10**6, "rate": 3000}),
    ],
)
def test_absurd_sizes(simulate, options):
    with pytest.raises(ValueError, match=r"at most|the most is"):
        simulate(**options)
