"""Recordings of a cuff with several rings along the nerve."""

from collections.abc import Sequence

import mne
import numpy as np

from engkit.base import require_number
from engkit.containers import Raw
from engkit.simulation._limits import require_room, require_values

_SPIKE_WIDTH, _SPIKE_VOLTS = 0.1e-3, 10e-6


def simulate_rings(
    velocities: Sequence[float] = (30.0, -50.0),
    *,
    n_rings: int = 8,
    spacing: float = 3.0,
    duration: float = 1.0,
    sfreq: float = 30_000.0,
    rate: float = 100.0,
    noise: float = 0.1,
    random_state: int | np.random.Generator | None = None,
    annotate: bool = False,
) -> Raw:
    """Return a recording in volts of spikes that pass a row of rings, listed distal first.

    Parameters
    ----------
    velocities : sequence of float
        One population of fibres for each, in m/s: positive is afferent, negative efferent.
    n_rings : int
        The number of channels.
    spacing : float
        The distance between rings, in mm.
    duration, sfreq : float
        In seconds and hertz.
    rate : float
        Each population's mean number of spikes a second.
    noise : float
        The deviation of each ring's white noise, relative to a spike's peak of 10 µV.
    random_state : int or Generator, optional
        The seed.
    annotate : bool
        Whether to mark when each spike passes the first ring, as ``unit/0`` for the first
        velocity, and so on.
    """
    require_number("n_rings", n_rings, at_least=1, whole=True)
    for name, value in {"spacing": spacing, "duration": duration, "sfreq": sfreq}.items():
        require_number(name, value, above=0)
    require_number("rate", rate, at_least=0)
    require_number("noise", noise, at_least=0)
    require_room(n_rings, duration * sfreq, "n_rings, duration or sfreq")
    half = int(6 * _SPIKE_WIDTH * sfreq) + 1
    require_values(n_rings * max(rate * duration, 1) * 2 * half, "rate, duration or sfreq")
    rng, n_times = np.random.default_rng(random_state), max(round(duration * sfreq), 1)
    data = noise * rng.standard_normal((n_rings, n_times))
    onsets, labels = [], []
    for unit, velocity in enumerate(velocities):
        require_number("The size of each velocity", abs(velocity), above=0)
        times = rng.uniform(0, duration, (rng.poisson(rate * duration), 1))
        onsets += times.ravel().tolist()
        labels += [f"unit/{unit}"] * len(times)
        for ring, row in enumerate(data):
            arrivals = (times + ring * spacing * 1e-3 / velocity) * sfreq
            at = np.rint(arrivals).astype(int) + np.arange(-half, half + 1)
            u = (at - arrivals) / (_SPIKE_WIDTH * sfreq)
            within = (at >= 0) & (at < n_times)
            np.add.at(row, at[within], ((u**2 - 1) * np.exp(-(u**2) / 2))[within])
    info = mne.create_info([f"ring{i + 1}" for i in range(n_rings)], sfreq, "seeg")
    raw = mne.io.RawArray(_SPIKE_VOLTS * data, info, verbose=False)
    return raw.set_annotations(mne.Annotations(onsets, 0.0, labels)) if annotate and onsets else raw
