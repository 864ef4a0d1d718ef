"""Recordings of a multi-contact cuff on a nerve with known fascicles."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import mne
import numpy as np
from scipy.signal import butter, sosfilt

from engkit.base import require_choice, require_number
from engkit.leadfield import Cuff, Fascicle, sensitivity
from engkit.simulation._rings import simulate_rings

__all__ = ["SimulatedNerve", "simulate_rings"]

_CAP_RATE, _CAP_WIDTH = 130.0, 23 / 15_000
_CAP_VOLTS = 10e-6  # the root mean square of a typical CAP, over its width and the contacts
_GROUPS = 4  # of fibres in a fascicle, each with its own place, speed and latency
_SPIKE_WIDTH = 0.16e-3  # the standard deviation in time of the membrane's voltage
_N_INTERFERERS = 3


def _place(cuff: Cuff, count: int, distance: float | None, rng: Any) -> list[Fascicle]:
    """Draw fascicles that fit, in order from left to right."""
    (width, height), gap = cuff.size, 0.02 * min(cuff.size)
    apart = distance or min(0.3, 0.7 / count) * width
    largest = min(0.27 * min(cuff.size), 0.44 * apart)
    for _ in range(20_000):
        radii = largest * rng.uniform(0.7, 1.0, count)
        centres = rng.uniform(-0.5, 0.5, (count, 2)) * (np.array([width, height]) - 2 * largest)
        centres = centres[np.argsort(centres[:, 0])]
        if distance:
            angle = rng.uniform(-0.3, 0.3) * height / width
            steps = np.outer(np.arange(count) - (count - 1) / 2, [np.cos(angle), np.sin(angle)])
            centres = centres.mean(axis=0) + distance * steps
        between = np.linalg.norm(centres[:, None] - centres, axis=-1)[np.triu_indices(count, 1)]
        if np.all(between > 0.999 * apart) and np.all(cuff.depth(centres) > 1.1 * radii + 2 * gap):
            return [Fascicle(x, y, r) for (x, y), r in zip(centres, radii, strict=True)]
    raise ValueError(
        f"{count} fascicles {apart:.2g} mm apart do not fit in the cuff. Ask for fewer sources, "
        "a smaller distance or a wider cuff."
    )


class SimulatedNerve:
    """A nerve with one fascicle per source, inside a cuff, from which to draw recordings.

    Action potentials travel along groups of fibres, through a finite-element model that has
    what a filter's lead field lacks: anisotropic fascicles, perineurium, a film of saline and
    shifted contacts. Amplitudes are relative to a typical compound action potential (CAP),
    10 µV RMS.

    Parameters
    ----------
    sources : int or sequence of str
        Their number, or their names from left to right.
    cuff : Cuff, optional
        By default the flat one with 16 contacts. Unless it has fascicles, one per source, they
        are drawn at random, with the saline and the shift.
    sfreq : float
        The sampling rate.
    distance : float, optional
        The distance in mm between the centres of neighbouring fascicles. By default random.
    noise : float
        Each contact's own noise, white up to 5 kHz.
    interference : float
        Three muscle-like signals that all contacts share, each with a slope across the cuff.
    background : float
        Spontaneous spikes, which every fascicle fires all the time.
    gain_error : float
        The standard deviation of the contacts' gains.
    common_mode : float
        Adds this multiple of a source's mean over the contacts to each contact.
    random_state : int or Generator, optional
        Seeds the anatomy and the recordings, which differ from call to call.

    Attributes
    ----------
    names : list of str
        The sources.
    cuff : Cuff
        The true model, with the ``fascicles`` in the order of ``names``.
    gains : ndarray (contacts,)
        The contacts' gains.
    """

    def __init__(
        self,
        sources: int | Sequence[str] = ("peroneal", "tibial"),
        *,
        cuff: Cuff | None = None,
        sfreq: float = 15_000.0,
        distance: float | None = None,
        noise: float = 0.15,
        interference: float = 0.3,
        background: float = 0.03,
        gain_error: float = 0.05,
        common_mode: float = 0.0,
        random_state: Any = None,
    ) -> None:
        if not isinstance(sources, Sequence | np.ndarray):
            require_number("sources", sources, at_least=1, whole=True)
            sources = [f"source{i + 1}" for i in range(sources)]
        self.names = [sources] if isinstance(sources, str) else [str(name) for name in sources]
        if not self.names or len(set(self.names)) < len(self.names):
            raise ValueError(f"sources must be names that differ; got {sources!r}.")
        require_number("sfreq", sfreq, at_least=5000)
        levels = {"noise": noise, "interference": interference, "background": background}
        for name, value in {**levels, "gain_error": gain_error, "common_mode": common_mode}.items():
            require_number(name, value, at_least=0)
        if distance is not None:
            require_number("distance", distance, above=0)
        self.sfreq, self._levels = float(sfreq), levels
        rng = self._rng = np.random.default_rng(random_state)
        cuff = cuff or Cuff()
        if not cuff.fascicles:
            room = min(0.15, (cuff.pitch - cuff.contact_side) / 2)
            cuff = replace(
                cuff,
                fascicles=tuple(_place(cuff, len(self.names), distance, rng)),
                gap=0.01 * min(cuff.size),
                shift=rng.uniform(-room, room),
            )
        elif len(cuff.fascicles) != len(self.names):
            raise ValueError(
                f"The cuff has {len(cuff.fascicles)} fascicles for {len(self.names)} sources. "
                "Give it one for each, or none."
            )
        self.cuff = cuff
        self.gains = 1 + gain_error * rng.standard_normal(cuff.n_contacts)
        slopes = 0.2 * rng.standard_normal((2, _N_INTERFERERS))
        self._shared = (1 + cuff.contacts() / cuff.size @ slopes) / math.sqrt(_N_INTERFERERS)
        waves = self._waveforms()
        self._waves = waves + common_mode * waves.mean(axis=2, keepdims=True)

    def _waveforms(self) -> np.ndarray:
        """Return ``(sources, groups, contacts, times)``, of which a CAP is the sum over groups."""
        rng, cuff, shape = self._rng, self.cuff, (len(self.names), _GROUPS)
        x, y, radius = np.array(cuff.fascicles).T[..., None]
        offsets = 0.8 * radius * np.sqrt(rng.random(shape)) * np.exp(2j * np.pi * rng.random(shape))
        points = np.column_stack([(x + offsets.real).ravel(), (y + offsets.imag).ravel()])
        z = np.linspace(-0.5, 0.5, 101) * cuff.length
        field = sensitivity(cuff, points, z, refine=0.6).reshape(-1, *shape, len(z))
        speeds = rng.uniform(35e3, 70e3, (*shape, 1, 1))  # mm/s
        latencies = rng.normal(0, 0.06e-3, (*shape, 1, 1))
        times = np.arange(round(2 * _CAP_WIDTH * self.sfreq)) / self.sfreq - _CAP_WIDTH
        u = (times - latencies - z[:, None] / speeds) / _SPIKE_WIDTH
        # The membrane's current is the second derivative of its voltage.
        waves = np.einsum("csgz,sgzt->sgct", field, (u**2 - 1) * np.exp(-(u**2) / 2))
        energy = np.sum(waves.sum(axis=1) ** 2, axis=-1).mean(axis=-1)
        scale = rng.uniform(0.85, 1.15, len(energy)) / np.sqrt(energy / _CAP_WIDTH / self.sfreq)
        return waves * scale[:, None, None, None]

    def _fire(self, data: np.ndarray, wave: np.ndarray, at: np.ndarray, sizes: Any) -> None:
        """Add ``wave`` to ``data``, centred on the samples ``at``."""
        train = np.bincount(at, np.broadcast_to(sizes, at.shape), data.shape[1])
        at = np.flatnonzero(train)
        for lag, column in enumerate(wave.T, -(wave.shape[1] // 2)):
            within = at[(at + lag >= 0) & (at + lag < len(train))]
            data[:, within + lag] += np.outer(column, train[within])

    def _spontaneous(self, data: np.ndarray, source: int, rate: float, size: float) -> None:
        rng, n_times = self._rng, data.shape[1]
        for wave in self._waves[source]:
            at = rng.integers(0, n_times, rng.poisson(rate / _GROUPS * n_times / self.sfreq))
            self._fire(data, _GROUPS * size * wave, at, rng.uniform(0.5, 1.5, len(at)))

    def record(
        self, active: str | Sequence[str], duration: float = 3.0, activity: str = "cap"
    ) -> mne.io.RawArray:
        """Return a recording in volts, in which the sources ``active`` fire.

        Parameters
        ----------
        active : str or sequence of str
            One source, several together, or none for a silent period.
        duration : float
            In seconds.
        activity : {"cap", "spontaneous"}
            CAPs at 130 Hz, or spikes at random times. Of several sources, each further one
            fires 7 % slower. The CAPs of a single source are annotated ``"CAP"``.
        """
        active = [active] if isinstance(active, str) else list(active)
        for name in active:
            require_choice("active", name, self.names)
        require_choice("activity", activity, ["cap", "spontaneous"])
        require_number("duration", duration, at_least=0.01)
        rng, sfreq, levels = self._rng, self.sfreq, self._levels
        n_times, onsets = round(duration * sfreq), np.empty(0)
        data = np.zeros((self.cuff.n_contacts, n_times))
        for source in range(len(self.names)):
            self._spontaneous(data, source, 400.0, levels["background"])
        for order, source in enumerate(map(self.names.index, active)):
            if activity == "spontaneous":
                self._spontaneous(data, source, _CAP_RATE, 1.0)
                continue
            period = 1 / (_CAP_RATE * 0.93**order)
            times = np.arange(_CAP_WIDTH + rng.uniform(0, period), duration - _CAP_WIDTH, period)
            at = np.rint(times * sfreq).astype(int)
            for wave in self._waves[source]:
                self._fire(data, wave, at, rng.normal(1, 0.1, len(at)))
            onsets = (at - round(_CAP_WIDTH * sfreq) // 2) / sfreq
        shared = self._noise(_N_INTERFERERS, n_times, butter(1, [100, 700], "band", **self._sos))
        data += levels["interference"] * self._shared @ shared
        data *= self.gains[:, None]
        amplifier = butter(2, min(5000, 0.45 * sfreq), **self._sos)
        data += levels["noise"] * self._noise(len(data), n_times, amplifier)
        info = mne.create_info([f"contact{i + 1}" for i in range(len(data))], sfreq, "seeg")
        raw = mne.io.RawArray(_CAP_VOLTS * data, info, verbose=False)
        if len(active) == 1:
            raw.set_annotations(mne.Annotations(onsets, _CAP_WIDTH, "CAP"), emit_warning=False)
        return raw

    def calibration(self, duration: float = 3.0, activity: str = "cap") -> list[mne.io.RawArray]:
        """Return one recording of each source by itself, in the order of ``names``."""
        return [self.record(name, duration, activity) for name in self.names]

    def _noise(self, rows: int, n_times: int, band: np.ndarray) -> np.ndarray:
        noise = sosfilt(band, self._rng.standard_normal((rows, n_times)))
        return noise / noise.std()

    @property
    def _sos(self) -> dict[str, Any]:
        return {"fs": self.sfreq, "output": "sos"}
