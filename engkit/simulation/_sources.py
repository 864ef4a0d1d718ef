"""Recordings of a multi-contact cuff on a nerve with known fascicles."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import mne
import numpy as np
from scipy import sparse
from scipy.signal import butter, sosfilt

from engkit.base import require_choice, require_number
from engkit.containers import Raw
from engkit.leadfield import Cuff, Fascicle, sensitivity
from engkit.simulation._limits import require_room

_CAP_RATE, _CAP_WIDTH = 130.0, 23 / 15_000
_CAP_VOLTS = 10e-6  # the root mean square of a typical CAP, over its width and the contacts
_GROUPS = 4  # of fibres in a fascicle, each with its own place, speed and latency
_SPIKE_WIDTH = 0.16e-3  # the standard deviation in time of the membrane's voltage
_N_INTERFERERS = 3
_BACKGROUND_RATE = 400.0


def _place(cuff: Cuff, count: int, distance: float | None, rng: Any) -> list[Fascicle]:
    """Draw fascicles that fit, in order from left to right."""
    (width, height), gap = cuff.size, 0.02 * min(cuff.size)
    apart = distance or min(0.3, 0.7 / count) * width
    largest = min(0.27 * min(cuff.size), 0.44 * apart)
    steps = apart * (np.arange(count) - (count - 1) / 2)
    slack = np.array([width - np.ptp(steps), height]) - 2 * largest
    for _ in range(1000):
        radii = largest * rng.uniform(0.7, 1.0, count)
        centres = rng.uniform(-0.5, 0.5, (count, 2)) * slack
        if distance:
            angle = rng.uniform(-0.3, 0.3) * height / width
            centres = centres[0] + np.outer(steps, [np.cos(angle), np.sin(angle)])
        else:
            centres[:, 0] = np.sort(centres[:, 0]) + steps
        if np.all(cuff.depth(centres) > 1.1 * radii + 2 * gap):
            return [Fascicle(x, y, r) for (x, y), r in zip(centres, radii, strict=True)]
    raise ValueError(
        f"{count} fascicles {apart:.2g} mm apart do not fit in the cuff. Ask for fewer sources, "
        "a smaller distance or a wider cuff."
    )


def _mix(waves: np.ndarray, spikes: np.ndarray, n_times: int) -> np.ndarray:
    """Sum ``waves`` (groups, contacts, times) for spikes, in rows: middle sample, group, size."""
    lags = np.arange(waves.shape[-1])
    at, groups = spikes[:2, :, None].astype(int)
    where = (at + lags).ravel(), (groups * len(lags) + lags).ravel()
    shape = n_times + len(lags), len(waves) * len(lags)
    trains = sparse.coo_array((np.repeat(spikes[2], len(lags)), where), shape)
    summed = trains @ np.ascontiguousarray(np.hstack(list(waves)).T)
    return summed[len(lags) // 2 :][:n_times].T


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
        The distance in mm between the centres of neighbouring fascicles. By default it is
        random: for two sources, at least 0.3 of the cuff's width.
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
        random_state: int | np.random.Generator | None = None,
    ) -> None:
        if not isinstance(sources, Sequence | np.ndarray):
            require_number("sources", sources, at_least=1, at_most=100, whole=True)
            sources = [f"source{i + 1}" for i in range(sources)]
        self.names = [sources] if isinstance(sources, str) else [str(name) for name in sources]
        if not self.names or len(set(self.names)) < len(self.names):
            raise ValueError(f"sources must be names that differ; got {sources!r}.")
        require_number("sfreq", sfreq, at_least=5000, at_most=1e6)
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

    def _spontaneous(self, source: int, rate: float, size: float, n_times: int) -> np.ndarray:
        """Return spikes at random times, as rows of `_mix`."""
        rng = self._rng
        count = rng.poisson(rate * n_times / self.sfreq)
        groups = source * _GROUPS + rng.integers(0, _GROUPS, count)
        sizes = _GROUPS * size * rng.uniform(0.5, 1.5, count)
        return np.array([rng.integers(0, n_times, count), groups, sizes])

    def record(
        self, active: str | Sequence[str], duration: float = 3.0, activity: str = "cap"
    ) -> Raw:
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
        require_room(self.cuff.n_contacts, duration * sfreq, "duration")
        n_times, onsets = round(duration * sfreq), np.empty(0)
        spikes = [
            self._spontaneous(source, _BACKGROUND_RATE, levels["background"], n_times)
            for source in range(len(self.names))
        ]
        for order, source in enumerate(map(self.names.index, active)):
            if activity == "spontaneous":
                spikes.append(self._spontaneous(source, _CAP_RATE, 1.0, n_times))
                continue
            period = 1 / (_CAP_RATE * 0.93**order)
            times = np.arange(_CAP_WIDTH + rng.uniform(0, period), duration - _CAP_WIDTH, period)
            at = np.rint(times * sfreq).astype(int)
            for group in range(source * _GROUPS, (source + 1) * _GROUPS):
                spikes.append(np.array([at, np.full_like(at, group), rng.normal(1, 0.1, len(at))]))
            onsets = (at - round(_CAP_WIDTH * sfreq) // 2) / sfreq
        data = _mix(np.concatenate(self._waves), np.hstack(spikes), n_times).copy()
        muscle = butter(1, [100, 700], "band", fs=sfreq, output="sos")
        shared = self._noise(_N_INTERFERERS, n_times, muscle)
        data += levels["interference"] * self._shared @ shared
        data *= self.gains[:, None]
        amplifier = butter(2, min(5000, 0.45 * sfreq), fs=sfreq, output="sos")
        data += levels["noise"] * self._noise(len(data), n_times, amplifier)
        info = mne.create_info([f"contact{i + 1}" for i in range(len(data))], sfreq, "seeg")
        raw = mne.io.RawArray(_CAP_VOLTS * data, info, verbose=False)
        if len(active) == 1:
            raw.set_annotations(mne.Annotations(onsets, _CAP_WIDTH, "CAP"), emit_warning=False)
        return raw

    def calibration(self, duration: float = 3.0, activity: str = "cap") -> list[Raw]:
        """Return one recording of each source by itself, in the order of ``names``."""
        return [self.record(name, duration, activity) for name in self.names]

    def _noise(self, rows: int, n_times: int, band: np.ndarray) -> np.ndarray:
        noise = sosfilt(band, self._rng.standard_normal((rows, n_times)))
        return noise / noise.std()
