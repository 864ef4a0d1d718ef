"""Intrafascicular recordings of six intended movements, after Zhang et al. (2005)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import mne
import numpy as np

from engkit.base import require_choice, require_number
from engkit.containers import Raw
from engkit.simulation._limits import MOST_EPISODES, require_room, require_values

_NERVES = ("radial", "ulnar", "median")
# How hard each movement drives each nerve. The figures are ours, and follow which muscles a
# nerve supplies; none is zero, as the paper found no antagonism.
_DRIVE = {
    "hand_open": (1.0, 0.6, 0.2),
    "hand_close": (0.3, 1.0, 1.0),
    "wrist_extension": (1.0, 0.2, 0.2),
    "wrist_flexion": (0.2, 0.7, 0.8),
    "pronation": (0.2, 0.2, 0.9),
    "supination": (0.7, 0.2, 0.3),
}
_PAPER_TRIALS = dict(zip(_DRIVE, (5, 2, 5, 5, 2, 4), strict=True))
_LEVELS = np.array([5.5e-6, 2.5e-6, 2.2e-6])  # the paper's mean absolute values, in volts
_SENSORY = np.array([0.0, 0.3, 0.3])  # the share of each nerve's units that ignore the movement
_UNITS = 16
_REST_RATE, _FULL_RATE = 8.0, 250.0  # a unit stands for several fibres with one waveform
_RAMP = 0.05


@dataclass(frozen=True)
class _Subject:
    """What stays the same between recordings. Arrays begin ``(nerves, units)``."""

    width: np.ndarray
    threshold: np.ndarray
    sensory: np.ndarray
    tuning: np.ndarray  # then movements
    gain: np.ndarray  # then channels


def _subject(seed: int, contacts: int) -> _Subject:
    rng, shape = np.random.default_rng(seed), (len(_NERVES), _UNITS)
    size = rng.random(shape)  # larger fibres join in later, and have briefer spikes
    sensory = rng.random(shape) < _SENSORY[:, None]
    liking = rng.gamma(1.0, size=(*shape, len(_DRIVE)))
    tuning = liking * np.array(list(_DRIVE.values())).T[:, None]
    seen = (0.5 + size[..., None]) * rng.lognormal(0, 0.5, (*shape, contacts))
    seen *= 10 * _LEVELS[:, None, None] / np.linalg.norm(seen, axis=1, keepdims=True)
    reach = np.where(np.eye(len(_NERVES)), 1, 0.1 * _LEVELS.min() / _LEVELS[:, None])
    gain = (reach[:, None, :, None] * seen[:, :, None]).reshape(*shape, -1)
    return _Subject(5e-4 * 0.3**size, 0.4 * size, sensory, tuning, gain)


def _signal(
    subject: _Subject,
    force: np.ndarray,
    episode: np.ndarray,
    movements: np.ndarray,
    sfreq: float,
    noise: float,
    variability: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return ``(channels, times)``. ``episode`` indexes ``movements`` for each sample."""
    levels = np.repeat(_LEVELS, subject.gain.shape[-1] // len(_NERVES))
    data = noise * levels[:, None] * rng.standard_normal((len(levels), len(force)))
    for unit in np.ndindex(subject.width.shape):
        if subject.sensory[unit]:
            drive = 0.6 * rng.exponential(size=len(movements))
        else:
            drive = subject.tuning[unit][movements] * rng.lognormal(0, variability, len(movements))
        # Candidates come at the highest possible rate, and are thinned to that of their moment.
        top = _REST_RATE + _FULL_RATE * drive.max()
        at = rng.integers(len(force), size=rng.poisson(top * len(force) / sfreq))
        recruited = np.maximum(force[at] - subject.threshold[unit], 0)
        rate = _REST_RATE + _FULL_RATE * drive[episode[at]] * recruited
        at = at[top * rng.random(len(at)) < rate]
        width = subject.width[unit] * sfreq
        spread = max(width, 0.5)  # a spike too brief for the rate keeps its energy
        lags = np.arange(-int(4 * spread), int(4 * spread) + 1)
        wave = -lags * np.exp(-((lags / spread) ** 2) / 2)
        wave *= np.sqrt(width / np.sum(wave**2))
        samples, values = (at[:, None] + lags).ravel() % len(force), np.tile(wave, len(at))
        for channel, gain in zip(data, subject.gain[unit], strict=True):
            np.add.at(channel, samples, gain * values)
    return data


def _simulate(
    labels: list[str],
    hold: float,
    rest: float,
    sfreq: float,
    contacts: int,
    noise: float,
    variability: float,
    subject: int,
    rng: np.random.Generator,
) -> mne.io.RawArray:
    """Return the labels in turn, each after a rest, and a last rest."""
    require_number("sfreq", sfreq, at_least=100)
    require_number("contacts", contacts, at_least=1, whole=True)
    require_number("noise", noise, at_least=0)
    require_number("variability", variability, at_least=0, at_most=2)
    require_number("subject", subject, at_least=0, whole=True)
    seconds, channels = len(labels) * (hold + rest) + rest, len(_NERVES) * contacts
    require_room(channels, seconds * sfreq, "the number or length of movements, contacts or sfreq")
    require_values(seconds * _FULL_RATE, "the number or length of movements")
    held, gap = round(hold * sfreq), round(rest * sfreq)
    onsets = gap + (held + gap) * np.arange(len(labels))
    force, t = np.zeros(onsets[-1] + held + gap), (np.arange(held) + 0.5) / sfreq
    ramp = np.minimum(np.minimum(t, t[::-1]) / min(_RAMP, hold / 4), 1)
    for onset, label in zip(onsets, labels, strict=True):
        wobble = 1 + 0.2 * np.sin(2 * np.pi * (t + rng.random()))
        force[onset : onset + held] = (label != "rest") * rng.uniform(0.55, 0.8) * ramp * wobble
    episode = np.minimum(np.arange(len(force)) // (held + gap), len(labels) - 1)
    movements = np.array([list(_DRIVE).index(label) if label in _DRIVE else 0 for label in labels])
    person = _subject(subject, contacts)
    data = _signal(person, force, episode, movements, sfreq, noise, variability, rng)
    ends = [""] if contacts == 1 else [f"_{k + 1}" for k in range(contacts)]
    names = [nerve + end for nerve in _NERVES for end in ends]
    info = mne.create_info([*names, "force"], sfreq, ["seeg"] * len(names) + ["misc"])
    raw = mne.io.RawArray(np.vstack([data, force]), info, verbose=False)
    # An episode that ends with the data can pass its end by a rounding error.
    notes = mne.Annotations(onsets / sfreq, held / sfreq, labels)
    return raw.set_annotations(notes, emit_warning=False)


def simulate_movements(
    repeats: int = 3,
    *,
    hold: float = 1.0,
    rest: float = 0.5,
    sfreq: float = 5000.0,
    contacts: int = 1,
    noise: float = 0.4,
    variability: float = 0.3,
    subject: int = 0,
    random_state: int | np.random.Generator | None = None,
) -> Raw:
    """Simulate six movements and rest on the radial, ulnar and median nerves.

    Each nerve holds 16 units that fire at random, at a rate set by the movement and its force.
    More force recruits briefer spikes. Some ulnar and median units are sensory: they fire during
    any movement, differently each time.

    Parameters
    ----------
    repeats : int
        The number of rounds. Each has, in random order, ``hand_open``, ``hand_close``,
        ``wrist_extension``, ``wrist_flexion``, ``pronation`` and ``supination``.
    hold, rest : float
        The seconds that a movement lasts, and the pause before and after it.
    sfreq : float
        The sampling rate.
    contacts : int
        The electrodes in each nerve.
    noise : float
        White noise, as a multiple of the nerve's usual level during movement.
    variability : float
        How much a unit's drive differs between repeats: the deviation of its logarithm.
    subject : int
        Seeds the units and their tuning. Train and test on the same subject.
    random_state : int or Generator, optional
        Seeds all else: each value gives another session of that subject.

    Returns
    -------
    Raw
        The nerve channels in volts, and a misc channel ``force`` from 0 to 1. Each movement is
        annotated, and rest is not.
    """
    require_number("repeats", repeats, at_least=1, at_most=MOST_EPISODES, whole=True)
    require_number("hold", hold, at_least=0.01)
    require_number("rest", rest, at_least=0)
    rng = np.random.default_rng(random_state)
    labels = [str(label) for _ in range(repeats) for label in rng.permutation(list(_DRIVE))]
    return _simulate(labels, hold, rest, sfreq, contacts, noise, variability, subject, rng)


def simulate_movement_trials(
    counts: int | Mapping[str, int] | None = None,
    *,
    duration: float = 0.1,
    sfreq: float = 5000.0,
    contacts: int = 1,
    noise: float = 0.4,
    variability: float = 0.3,
    subject: int = 0,
    random_state: int | np.random.Generator | None = None,
) -> tuple[list[Raw], np.ndarray]:
    """Simulate short trials, each from the middle of a movement of its own.

    Parameters
    ----------
    counts : int or dict, optional
        The number of trials of each of the six movements, or of each label of a dict, which may
        include ``"rest"``. By default the 23 trials of Zhang et al. (2005).
    duration : float
        A trial's length in seconds.
    sfreq, contacts, noise, variability, subject, random_state
        As for `simulate_movements`.

    Returns
    -------
    trials : list of Raw
        In random order, without annotations.
    labels : ndarray of str
        One for each trial.
    """
    require_number("duration", duration, at_least=0.01)
    if not isinstance(counts, Mapping):
        counts = _PAPER_TRIALS if counts is None else dict.fromkeys(_DRIVE, counts)
    for label, count in counts.items():
        require_choice("A label of counts", label, [*_DRIVE, "rest"])
        require_number("A count", count, at_least=0, at_most=MOST_EPISODES, whole=True)
    if not sum(counts.values()):
        raise ValueError("counts asks for no trial. Ask for at least one.")
    rng = np.random.default_rng(random_state)
    labels = rng.permutation(np.repeat(list(counts), list(counts.values())))
    hold = duration + 2 * _RAMP
    raw = _simulate(labels.tolist(), hold, 0, sfreq, contacts, noise, variability, subject, rng)
    middle = slice(round(_RAMP * sfreq), round(_RAMP * sfreq) + round(duration * sfreq))
    pieces = np.split(raw.get_data(), len(labels), axis=1)
    return [mne.io.RawArray(x[:, middle].copy(), raw.info, verbose=False) for x in pieces], labels
