"""Muscle spindles under sinusoidal stretch (Djilas et al. 2010, section 2.1.3)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from engkit.base import require_choice, require_number
from engkit.containers import Raw, Spikes
from engkit.simulation._limits import require_values
from engkit.simulation._spikes import simulate_spikes

_MAX_RATE = 75.0
_STRETCH = 4.0  # millimetres from peak to peak
_VELOCITY = np.pi  # millimetres a second: the peak of that stretch at 0.25 Hz
_JITTER = 0.1  # the intervals' coefficient of variation at a steady rate
_CLOCK = 1000.0  # the rates are integrated at this many steps a second


def _length(t: np.ndarray, frequency: float) -> np.ndarray:
    return _STRETCH / 2 * (1 - np.cos(2 * np.pi * frequency * t))


def _rate(kind: str, t: np.ndarray, frequency: float, rng: np.random.Generator) -> np.ndarray:
    stretch = _length(t, frequency) / _STRETCH
    if kind == "II":
        return rng.uniform(5, 15) + rng.uniform(40, 60) * stretch
    velocity = _STRETCH * np.pi * frequency * np.sin(2 * np.pi * frequency * t) / _VELOCITY
    dynamic = rng.uniform(30, 45) * np.sign(velocity) * np.sqrt(np.abs(velocity))
    return np.clip(rng.uniform(10, 20) + rng.uniform(15, 25) * stretch + dynamic, 0, _MAX_RATE)


def _train(rate: np.ndarray, t: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Fire whenever the rate's integral has grown by about one."""
    integral = np.concatenate([[0], np.cumsum(rate[:-1] * np.diff(t))])
    steps = rng.gamma(_JITTER**-2, _JITTER**2, int(1.5 * integral[-1]) + 10)
    marks = steps.cumsum() - rng.random() * steps[0]
    return np.interp(marks[marks < integral[-1]], integral, t)


def simulate_spindles(
    duration: float = 16.0,
    *,
    kinds: Sequence[str] = ("Ia", "II", "Ia", "II"),
    frequency: float = 0.25,
    snr: ArrayLike = (5.0, 8.0),
    random_state: int | np.random.Generator | None = None,
    **options: Any,
) -> tuple[Raw, Spikes]:
    """Simulate spindle afferents of a muscle that is stretched sinusoidally by 4 mm.

    A type II unit's rate is linear in length. A type Ia unit's follows mostly the square root of
    the velocity, so that it falls silent on release. Both fire regularly, at up to 75 Hz.

    Parameters
    ----------
    duration : float
        The length in seconds.
    kinds : list of {"Ia", "II"}
        The type of each unit. Further channels record the same trains as further units.
    frequency : float
        The stretch's frequency in hertz. It starts from the shortest length.
    snr : float, tuple or list
        As for `simulate_spikes`.
    random_state : int or numpy.random.Generator, optional
        The seed, which also draws each unit's sensitivity. For held-out data, `engkit.split` one
        recording.
    **options
        Passed to `simulate_spikes`: ``sfreq``, ``noise``, ``drift``, ``hum`` and so on.

    Returns
    -------
    raw : Raw
        The nerve, and a misc channel ``length`` in millimetres.
    truth : Spikes
        The true spikes. On the first channel, unit ``i`` is of type ``kinds[i]``.
    """
    require_number("duration", duration, above=0)
    require_number("frequency", frequency, above=0, at_most=_CLOCK / 20)
    require_values(duration * _CLOCK * max(len(kinds), 1), "duration")
    for kind in kinds:
        require_choice("Each of kinds", kind, ["Ia", "II"])
    rng = np.random.default_rng(random_state)
    t = np.linspace(0, duration, int(duration * _CLOCK) + 2)
    trains = [_train(_rate(kind, t, frequency, rng), t, rng) for kind in kinds]
    nerve, truth = simulate_spikes(duration, trains=trains, snr=snr, random_state=rng, **options)
    types = [*nerve.get_channel_types(), "misc"]
    info = mne.create_info([*nerve.ch_names, "length"], nerve.info["sfreq"], types, verbose=False)
    data = np.vstack([nerve.get_data(), _length(nerve.times, frequency)])
    raw = mne.io.RawArray(data, info, verbose=False)
    return raw, replace(truth, recording=raw)
