"""Measure the recipe ``spikes``, with its defaults.

python tests/benchmarks/sorting.py simulated   accuracy in many conditions
python tests/benchmarks/sorting.py outside     the recordings in the folder ENGKIT_DATA
python tests/benchmarks/sorting.py drift       a stream with and without tracking
"""

import os
import sys
import warnings
from pathlib import Path

import mne
import numpy as np
from scipy.io import loadmat
from scipy.signal.windows import tukey

import engkit
from engkit.containers import FindingWarning
from engkit.metrics import sorting_accuracy, unit_quality
from engkit.simulation import simulate_spikes

SEEDS = range(1000, 1005)  # none of which served in choosing the defaults
USUAL = {"duration": 20, "sfreq": 30_000, "n_units": 4, "snr": (5, 12), "rate": 20}
PUBLISHED = {"duration": 10, "sfreq": 48_000, "n_units": 3, "snr": (3, 6), "rate": (10, 75)}
CONDITIONS = {
    "white noise": {},
    "coloured noise, mixed polarity": {"noise": "coloured", "polarity": "mixed"},
    "distant spikes, positive polarity": {"noise": "distant", "polarity": "positive"},
    "10 kHz": {"sfreq": 10_000},
    "48 kHz, spikes of 0.5 ms": {"sfreq": 48_000, "width": 0.0005},
    "spikes of 3 ms": {"width": 0.003},
    "2 s": {"duration": 2},
    "hum of 30 noise deviations": {"hum": 30},
    "amplitude falls by 30%": {"drift": -0.3},
    "SNR 10 to 100": {"snr": (10, 100)},
    "40 s, rates of 1, 3, 40 and 60 Hz": {"duration": 40, "rate": [1, 60, 3, 40]},
    "spikes of 2 ms with an echo after 4 ms": {"width": 0.002, "echo": 0.004, "rate": 10},
    "SNR 15 to 60, variation of 10%": {"snr": (15, 60), "variation": 0.1},
    "SNR 15 to 60, adaptation of 30%": {"snr": (15, 60), "adaptation": 0.3},
    "SNR 10 to 40, clipped at 25": {"snr": (10, 40), "clip": 25},
    "ECG and shocks of 40 noise deviations": {"ecg": 40, "shocks": 40},
    "10 units at 10 to 75 Hz": {"duration": 10, "n_units": 10, "rate": (10, 75)},
    "3 units, SNR 3 to 6, 48 kHz, white noise": PUBLISHED,
    "the same in coloured noise": {**PUBLISHED, "noise": "coloured"},
    "the same among distant spikes": {**PUBLISHED, "noise": "distant"},
}


def as_raw(x, sfreq):
    return mne.io.RawArray(x[None], mne.create_info(["ch0"], sfreq, "seeg"), verbose=False)


def plant(waves, sfreq, noise, seed, duration=20):
    """Add each waveform, given in noise deviations, to simulated noise at 20 Hz."""
    rng = np.random.default_rng(seed)
    raw, _ = simulate_spikes(duration, sfreq=sfreq, n_units=0, noise=noise, random_state=seed)
    x, trains = raw.get_data()[0] / raw.get_data().std(), []
    for wave in waves:
        times = np.cumsum(0.004 + rng.exponential(0.046, 30 * duration))
        trains.append((times[times < duration - 0.01] * sfreq).astype(int))
        lags = np.arange(len(wave)) - np.abs(wave).argmax()
        np.add.at(x, trains[-1][:, None] + lags, np.tile(wave, (len(trains[-1]), 1)))
    units = np.repeat(np.arange(len(trains)), [len(train) for train in trains])
    return as_raw(x, sfreq), engkit.Spikes(np.concatenate(trains), units=units, sfreq=sfreq)


def spikeinterface_waves(n_units, seed):
    from spikeinterface.core import generate_templates

    places = np.random.default_rng(seed).uniform([-10, -10, 5], [10, 10, 30], (n_units, 3))
    waves = generate_templates(np.zeros((1, 2)), places, 30_000.0, 1.0, 3.0, seed=seed)[..., 0]
    return waves * (np.linspace(5, 12, n_units) / np.abs(waves).max(axis=1))[:, None]


def in_bursts(seed):
    """Add coloured noise that swells to 10 times the white noise, for half of every 3 s."""
    raw, truth = simulate_spikes(**{**USUAL, "snr": (50, 120)}, random_state=seed)
    empty = {**USUAL, "n_units": 0, "noise": "coloured"}
    noise = simulate_spikes(**empty, random_state=seed + 100)[0].get_data()[0]
    swell = 10 * np.clip(3 * np.sin(2 * np.pi * raw.times / 3), 0, 1)
    return as_raw(raw.get_data()[0] + swell * noise, raw.info["sfreq"]), truth


def row(name, cases):
    scores, counts = [], []
    for raw, truth in cases:
        spikes = engkit.recipe("spikes").fit_transform(raw)
        scores.append(sorting_accuracy(truth, spikes))
        counts.append(len(spikes.unit_ids))
    units = f"{np.mean(counts):.1f} of {len(truth.unit_ids)}"
    print(f"| {name} | {np.mean(scores):.2f} | {min(scores):.2f} | {units} |", flush=True)
    return np.mean(scores)


def simulated():
    for name, changes in CONDITIONS.items():
        row(name, (simulate_spikes(**{**USUAL, **changes}, random_state=s) for s in SEEDS))
    row("a background in bursts", map(in_bursts, SEEDS))
    for count, noise in [(3, "white"), (5, "white"), (3, "coloured"), (3, "distant")]:
        cases = (plant(spikeinterface_waves(count, s), 30_000, noise, s) for s in SEEDS)
        row(f"{count} SpikeInterface shapes, {noise} noise", cases)
    for noise in ("white", "coloured", "distant"):
        empty = {**USUAL, "duration": 10, "n_units": 0, "noise": noise}
        row(f"{noise} noise alone", (simulate_spikes(**empty, random_state=s) for s in SEEDS))


def outside():
    folder, scores = Path(os.environ["ENGKIT_DATA"]), []
    for path in sorted((folder / "sorting_ground_truth").glob("*.npz")):
        with np.load(path) as file:
            sfreq, x = float(file["sfreq"]), np.ravel(file["counts"] * file["volts_per_count"])
            truth = engkit.Spikes(file["samples"], units=file["units"], sfreq=sfreq)
        scores.append(row(path.stem, [(as_raw(x, sfreq), truth)]))
    print(f"mean {np.mean(scores):.3f}")

    for number in (2, 3, 4):
        name = folder / "spike_waveforms" / f"GTthrAmpAligned{number}.mat"
        waves = loadmat(name)["GTthrAmpAligned"]
        labels = loadmat(name.with_name(f"GTlabels{number}.mat"))["GTlabels"][0]
        means = [waves[labels == unit].mean(axis=0) * tukey(32, 0.3) / 7 for unit in (1, 2)]
        row(f"Martinez set {number}", (plant(means, 24_000, "coloured", s) for s in SEEDS))

    raw = engkit.read(next((folder / "cockroach_touch").glob("*.wav")))
    spikes = engkit.recipe("spikes").fit_transform(raw)
    print(unit_quality(spikes).to_string(index=False))
    for label, touch in zip("123", ("light", "medium", "heavy"), strict=True):
        onsets = raw.annotations.onset[raw.annotations.description == label]
        counts = np.diff(np.searchsorted(spikes.times, [onsets, onsets + 1]), axis=0)[0]
        print(f"{touch}: {counts.mean():.1f} spikes in the second after a marker {counts}")
    print(f"before any touch: {np.sum(spikes.times < 6) / 6:.1f} Hz")


def drift():
    for track in (False, True):
        scores = []
        for seed in SEEDS[:3]:
            raw, truth = simulate_spikes(**{**USUAL, "duration": 60}, drift=-0.5, random_state=seed)
            model = engkit.recipe("spikes").fit(raw.copy().crop(0, 5))
            stream = engkit.Stream(model, track=track)
            parts = [stream.push(chunk) for chunk in np.array_split(raw.get_data(), 600, axis=1)]
            spikes = engkit.Spikes.concatenate([*parts, stream.flush()])
            scores.append(sorting_accuracy(truth, spikes))
        print(f"track={track}: {np.mean(scores):.2f}, delay {1e3 * stream.delay:.1f} ms")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (simulated, outside, drift)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", FindingWarning)
    parts[sys.argv[1]]()
