"""A small input for the stages that take `Spikes`."""

import mne
import numpy as np

from engkit.containers import Spikes
from engkit.containers._snippets import cut


def example_spikes(seed: int = 0) -> Spikes:
    """Return 4 s of sorted spikes at 20 kHz: two units on each of two channels.

    Their recording has a ``length`` channel, which the rates of units 0 and 2 follow.
    """
    rng = np.random.default_rng(seed)
    sfreq, t = 20_000.0, np.arange(80_000) / 20_000.0
    length = np.sin(2 * np.pi * 0.5 * t)
    data = np.vstack([1e-5 * rng.standard_normal((2, len(t))), length])
    lag = np.arange(-15, 16)
    shape = -np.exp(-(lag**2) / 8) + 0.4 * np.exp(-((lag - 6) ** 2) / 18)
    trains = []
    for unit in range(4):
        rate = np.full(len(t), 23.0 + unit) if unit % 2 else 40 + (25 + unit) * length
        train = np.flatnonzero(np.diff(np.floor(rate.cumsum() / sfreq + rng.random())))
        trains.append(train[(train > 40) & (train < len(t) - 40)])
        data[unit // 2, trains[-1][:, None] + lag] += (24e-5 if unit % 2 else -14e-5) * shape
    samples = np.concatenate(trains)
    units = np.repeat(np.arange(4), [len(train) for train in trains])
    info = mne.create_info(["n1", "n2", "length"], sfreq, ["seeg", "seeg", "misc"])
    return Spikes(
        samples,
        sfreq=sfreq,
        units=units,
        channels=units // 2,
        waveforms=cut(data, samples, units // 2, 20, 30),
        peak_index=20,
        ch_names=["n1", "n2"],
        span=(0, len(t)),
        recording=mne.io.RawArray(data, info, verbose=False),
    )
