"""Nerve recordings whose spikes are known (Djilas et al. 2010, section 2.4)."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from engkit.base import require_choice, require_number
from engkit.containers import Raw, Spikes
from engkit.simulation._limits import MOST_UNITS, require_room, require_values
from engkit.simulation._spike_noise import background
from engkit.simulation._spike_shapes import N_SHAPES, spike_kernel, spike_lags, spike_shape
from engkit.simulation._spike_traits import heartbeat, stimulation, vary

_NOISE_VOLTS = 5e-6
_REFRACTORY = 0.003
_ECHO_GAIN = -0.7
_WIDEST = 100_000  # samples in a spike


def spike_shapes(sfreq: float, width: float = 0.001) -> np.ndarray:
    """Return the five waveforms of `simulate_spikes`, ``(5, times)``.

    Each has its largest peak, -1, at the middle sample, and lasts about ``width`` seconds.
    """
    require_number("sfreq", sfreq, above=0)
    require_number("width", width, above=0)
    require_number("width times sfreq", width * sfreq, at_most=_WIDEST)
    return np.array([spike_kernel(shape, width, sfreq) for shape in range(N_SHAPES)])


def _per_unit(name: str, value: Any, n_units: int) -> np.ndarray:
    """Spread a (low, high) tuple evenly over the units; take a number or a list as it is."""
    if isinstance(value, tuple) and len(value) == 2:
        values = np.linspace(value[1], value[0], n_units)
    else:
        values = np.full(n_units, value) if np.ndim(value) == 0 else np.asarray(value)
    if values.shape != (n_units,):
        raise ValueError(
            f"{name} must be a number, a tuple (low, high) or a list with one value for each of "
            f"the {n_units} units; got {value!r}."
        )
    for one in values.tolist():
        require_number(name, one, above=0)
    return values


def _poisson_train(rate: float, duration: float, rng: np.random.Generator) -> np.ndarray:
    count = int(rate * duration + 6 * np.sqrt(rate * duration) + 10)
    intervals = _REFRACTORY + rng.exponential(1 / rate - _REFRACTORY, count)
    return np.cumsum(intervals) - _REFRACTORY


def _given_train(train: Any, duration: float) -> np.ndarray:
    times = np.asarray(train, dtype=float)
    if times.ndim != 1 or not np.all((times >= 0) & (times <= duration)):
        raise ValueError(
            f"Each of trains must list one unit's spike times in seconds, from 0 to the duration, "
            f"{duration:g} s."
        )
    return times


def _add_spikes(
    row: np.ndarray, at: np.ndarray, peaks: np.ndarray, shape: int, widths: np.ndarray, sfreq: float
) -> None:
    """Add a shape with its peak at the fractional samples ``at``."""
    index = np.rint(at).astype(int)[:, None] + spike_lags(widths.max(initial=0), sfreq)
    values = -peaks[:, None] * spike_shape(shape, (index - at[:, None]) / (widths[:, None] * sfreq))
    inside = (index >= 0) & (index < len(row))
    np.add.at(row, index[inside], values[inside])


def _hum(n_times: int, cycles: float, rng: np.random.Generator) -> np.ndarray:
    phase = 2 * np.pi * cycles * np.arange(n_times)
    orders = [order for order in (1, 2, 3, 5) if order * cycles < 0.5]
    waves = (np.sin(h * phase + rng.uniform(0, 2 * np.pi)) / h for h in orders)
    return sum(waves, np.zeros(n_times))


def simulate_spikes(
    duration: float = 10.0,
    *,
    sfreq: float = 48_000.0,
    n_units: int = 3,
    snr: ArrayLike = (3.0, 6.0),
    rate: ArrayLike = (10.0, 75.0),
    noise: Any = "white",
    polarity: str = "negative",
    width: float = 0.001,
    shapes: Sequence[int] | None = None,
    drift: float = 0.0,
    hum: float = 0.0,
    mains: float = 50.0,
    n_channels: int = 1,
    trains: Sequence[Any] | None = None,
    random_state: int | np.random.Generator | None = None,
    variation: float = 0.0,
    adaptation: float = 0.0,
    echo: float = 0.0,
    ecg: float = 0.0,
    shocks: float = 0.0,
    clip: float | None = None,
) -> tuple[Raw, Spikes]:
    """Simulate a nerve recording, and return it with its true spikes.

    Spikes fall between samples and may overlap. The noise has a standard deviation of 5 µV.

    Parameters
    ----------
    duration : float
        The length in seconds.
    sfreq : float
        The sampling rate in hertz.
    n_units : int
        The units on each channel. With 0 there is only noise.
    snr : float, tuple or list
        Each unit's largest peak over the noise's standard deviation. A tuple ``(low, high)`` is
        spread evenly over the units, the first being the largest. A list has a value per unit.
    rate : float, tuple or list
        Each unit's mean rate in hertz, below 333. From a tuple the rates are drawn at random.
        Intervals are exponential after a refractory period of 3 ms.
    noise : {"white", "coloured", "distant"}, Raw or array
        "coloured" lies mostly between 300 and 3000 Hz, the spikes' own band. "distant" is the
        sum of many small spikes. From a recording of noise, at the same rate and at least as
        long, each channel takes a random stretch.
    polarity : {"negative", "positive", "mixed"}
        The sign of the largest peak. With "mixed" it alternates from unit to unit.
    width : float
        About how long a spike lasts, in seconds.
    shapes : list of int, optional
        Each unit's row of `spike_shapes`. By default the five are dealt in a random order, so
        only from the sixth unit on do two share a shape.
    drift : float
        The change in amplitude from start to end, as a fraction: -0.3 shrinks spikes by 30%.
    hum : float
        The amplitude of the mains in noise deviations. Harmonics 2, 3 and 5 come with it.
    mains : float
        Its frequency in hertz.
    n_channels : int
        The channels ``ch0``, ``ch1``, ... Each has its own units and noise.
    trains : list of arrays, optional
        Each unit's spike times in seconds, used on every channel. They replace ``n_units`` and
        ``rate``.
    random_state : int or numpy.random.Generator, optional
        The seed.
    variation : float
        The deviation of the height from spike to spike, as a fraction. The width varies by half
        as much. Real spikes have 0.03 to 0.15.
    adaptation : float
        The fraction by which a spike shrinks right after its fibre's last, as within a burst. It
        widens by half as much, and recovers in about 20 ms.
    echo : float
        The seconds after which a spike returns, inverted and at 0.7 of its height, as it passes
        the second wire of a pair. It makes spikes long and many-lobed.
    ecg : float
        The height of a rat's heartbeat in noise deviations.
    shocks : float
        The height of a stimulus artefact at 4 Hz in noise deviations. A compound potential of
        half that height follows each after 8 ms.
    clip : float, optional
        The amplifier's limit in noise deviations.

    Returns
    -------
    raw : Raw
        The recording, in volts.
    truth : Spikes
        The sample of each largest peak. Units are numbered channel by channel.

    Examples
    --------
    >>> raw, truth = simulate_spikes(1.0, n_units=2, snr=[6, 4], rate=40, random_state=0)
    >>> truth.unit_ids
    array([0, 1])
    """
    for name, value in (("sfreq", sfreq), ("width", width), ("mains", mains)):
        require_number(name, value, above=0)
    require_number("duration", duration, at_least=2 / sfreq)
    n_units = n_units if trains is None else len(trains)
    require_number("n_units", n_units, at_least=0, at_most=MOST_UNITS, whole=True)
    require_number("n_channels", n_channels, at_least=1, whole=True)
    require_number("width times sfreq", width * sfreq, at_most=_WIDEST)
    require_room(n_channels, duration * sfreq, "duration, n_channels or sfreq")
    require_number("drift", drift, above=-1)
    for name, value in (("hum", hum), ("echo", echo), ("ecg", ecg), ("shocks", shocks)):
        require_number(name, value, at_least=0)
    require_number("variation", variation, at_least=0, at_most=0.5)
    require_number("adaptation", adaptation, at_least=0, below=1)
    if clip is not None:
        require_number("clip", clip, above=0)
    require_choice("polarity", polarity, ["negative", "positive", "mixed"])
    if shapes is not None and (len(shapes) != n_units or not set(shapes) <= set(range(N_SHAPES))):
        raise ValueError(f"shapes must hold a number from 0 to 4 for each of the {n_units} units.")
    signs = {"negative": [-1], "positive": [1], "mixed": [-1, 1]}[polarity]
    peaks = _per_unit("snr", snr, n_units) * np.resize(signs, n_units)
    rates = _per_unit("rate", rate, n_units)
    require_number("rate", float(rates.max(initial=0)), below=round(1 / _REFRACTORY))
    spikes = duration * rates.sum() if trains is None else sum(map(np.size, trains))
    require_values(spikes * max(width * sfreq, 1), "duration, n_units, rate or width")

    rng, n_times = np.random.default_rng(random_state), round(duration * sfreq)
    data = background(noise, n_channels, n_times, sfreq, width, rng)
    samples = []
    for row in data:
        dealt = np.resize(rng.permutation(N_SHAPES), n_units) if shapes is None else shapes
        if isinstance(rate, tuple) and len(rate) == 2:
            rates = rng.uniform(min(rate), max(rate), n_units)
        for unit in range(n_units):
            if trains is None:
                at = _poisson_train(rates[unit], duration, rng) * sfreq
                at = at[at <= n_times - 1]
            else:
                at = np.minimum(_given_train(trains[unit], duration) * sfreq, n_times - 1)
            heights, widths = vary(at / sfreq, variation, adaptation, rng)
            heights *= peaks[unit] * (1 + drift * at / n_times)
            for lag, gain in [(0, 1), (echo * sfreq, _ECHO_GAIN)] if echo else [(0, 1)]:
                _add_spikes(row, at + lag, gain * heights, int(dealt[unit]), width * widths, sfreq)
            samples.append(np.rint(at).astype(np.int64))
        if hum:
            row += hum * _hum(n_times, mains / sfreq, rng)
    if ecg:
        data += ecg * heartbeat(n_times, sfreq, rng)
    if shocks:
        data += shocks * stimulation(n_times, sfreq)
    if clip is not None:
        np.clip(data, -clip, clip, out=data)

    data *= _NOISE_VOLTS
    info = mne.create_info([f"ch{i}" for i in range(n_channels)], sfreq, "seeg", verbose=False)
    raw = mne.io.RawArray(data, info, verbose=False)
    units = np.repeat(np.arange(len(samples)), [len(train) for train in samples])
    truth = Spikes(
        np.concatenate([np.empty(0, dtype=np.int64), *samples]),
        sfreq=sfreq,
        units=units,
        channels=units // max(n_units, 1),
        ch_names=raw.ch_names,
        span=(0, n_times),
        recording=raw,
    )
    return raw, truth
