"""A stimulation experiment on a nerve with known fibres."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np
from scipy.special import expit

from engkit.base import require_number
from engkit.containers import Raw
from engkit.simulation._limits import require_room

if TYPE_CHECKING:
    import pandas as pd

_FIBRES = {"Aβ": (45.0, 80e-6, 100.0), "B": (7.0, 25e-6, 400.0), "C": (1.0, 12e-6, 1500.0)}
_CURRENTS = (25, 50, 75, 100, 150, 200, 300, 400, 600, 1000, 1500, 2000, 3000, 4000)
_PHASE = 1e-4  # seconds in each of the pulse's two phases
_STEEPNESS = 6.0  # of recruitment, by the logarithm of the current
_NARROWEST, _SPREAD = 4e-5, 0.05  # a wave's width: seconds, and a share of its latency
_RICKER_SPAN = 1 + 2 * np.exp(-1.5)  # peak to peak of the wave whose trough is -1


def simulate_evoked(
    currents: Sequence[float] = _CURRENTS,
    *,
    fibres: Mapping[str, tuple[float, float, float]] | None = None,
    n_pulses: int = 20,
    rate: float = 7.0,
    distance: float = 40.0,
    n_contacts: int = 1,
    spacing: float = 4.0,
    tail: float = 1e-3,
    decay: float | Sequence[float] = 1e-3,
    noise: float = 3e-6,
    sfreq: float = 30_000.0,
    random_state: int | np.random.Generator | None = None,
) -> tuple[Raw, pd.DataFrame]:
    """Return a recording in volts with annotations such as ``"100 µA"``, and its true responses.

    Each fibre class gives a trough between two smaller crests, which widens as it travels. The
    artefact is a biphasic pulse of 0.2 ms and a decaying tail, and grows with the current.

    Parameters
    ----------
    currents : sequence of float
        In µA, in the order given.
    fibres : dict, optional
        For each name: the velocity in m/s, the greatest peak to peak in volts, and the current that
        gives half of it. By default Aβ, B and C fibres at 45, 7 and 1 m/s.
    n_pulses : int
        The pulses at each current.
    rate : float
        Pulses a second.
    distance, spacing : float
        The mm from the stimulus to the first contact, and from each contact to the next.
    n_contacts : int
        The number of channels.
    tail : float
        The volts at which the tail begins, at the strongest current. The pulse is five times that.
    decay : float or sequence of float
        The tail's time constants in seconds, which share it equally.
    noise : float
        The deviation of the white noise, in volts.
    sfreq : float
        The sampling rate.
    random_state : int or Generator, optional
        The seed.

    Returns
    -------
    raw : Raw
    truth : DataFrame
        ``channel``, ``setting``, ``window`` (the class), ``peak_to_peak``, ``latency`` and
        ``velocity``.
    """
    import pandas as pd

    for name, value in {"n_pulses": n_pulses, "n_contacts": n_contacts}.items():
        require_number(name, value, at_least=1, whole=True)
    for name, size in {"distance": distance, "sfreq": sfreq}.items():
        require_number(name, size, above=0)
    for name, size in {"spacing": spacing, "tail": tail, "noise": noise}.items():
        require_number(name, size, at_least=0)
    require_number("rate", rate, above=0, at_most=sfreq / 10)
    fibres = _FIBRES if fibres is None else fibres
    for size in (*currents, *np.ravel(decay), *np.ravel(list(fibres.values()))):
        require_number("Each current, time constant and number of a fibre class", size, above=0)
    require_number("The number of currents", len(currents), at_least=1)
    period, count = round(sfreq / rate), len(currents) * n_pulses
    require_room(n_contacts, period * count, "n_pulses, n_contacts or sfreq")
    data = np.random.default_rng(random_state).normal(0, noise, (n_contacts, period * (count + 2)))
    onsets, t = period * np.arange(1, count + 1), np.arange(2 * period) / sfreq
    decays = np.exp(-np.maximum(t - 2 * _PHASE, 0) / np.reshape(decay, (-1, 1))).mean(axis=0)
    artefact = np.select([t < _PHASE, t < 2 * _PHASE], [-5.0, 5.0], decays)
    names, truth = [f"contact{row + 1}" for row in range(n_contacts)], []
    for current, own in zip(currents, onsets.reshape(-1, n_pulses), strict=True):
        sweep = np.tile(tail * current / max(currents) * artefact, (n_contacts, 1))
        for row, channel in enumerate(names):
            for name, (velocity, largest, half) in fibres.items():
                latency = 1e-3 * (distance + row * spacing) / velocity
                size = largest * expit(_STEEPNESS * np.log(current / half))
                u = (t - latency) / (_NARROWEST + _SPREAD * latency)
                sweep[row] += size / _RICKER_SPAN * (u**2 - 1) * np.exp(-(u**2) / 2)
                truth.append((channel, f"{current:g} µA", name, size, latency, velocity))
        for onset in own:
            data[:, onset : onset + len(t)] += sweep
    raw = mne.io.RawArray(data, mne.create_info(names, sfreq, "seeg"), verbose=False)
    labels = np.repeat([f"{current:g} µA" for current in currents], n_pulses)
    raw.set_annotations(mne.Annotations(onsets / sfreq, 0.0, labels))
    columns = ["channel", "setting", "window", "peak_to_peak", "latency", "velocity"]
    return raw, pd.DataFrame(truth, columns=columns)
