"""Measure the recipe ``spikes`` on the real recordings in the folder ENGKIT_DATA.

python tests/benchmarks/sorting_real.py labelled   recordings with marked units, also altered
python tests/benchmarks/sorting_real.py planted    real spikes planted in real nerve noise
python tests/benchmarks/sorting_real.py stable     agreement when a recording is cropped
python tests/benchmarks/sorting_real.py live       the time that 20 ms take in a stream
"""

import os
import sys
import time
import warnings
from fractions import Fraction
from pathlib import Path

import numpy as np
from scipy import signal
from scipy.io import loadmat
from scipy.optimize import linear_sum_assignment

import engkit
from engkit.containers import FindingWarning, robust_deviation

LABELLED = ("biceps", "diaphragm", "roach_pair", "crab_tonic", "crab_b60")
UNLABELLED = ("crab_a", "crab_b", "roach_rate")
LAG, TOLERANCE = 0.004, 0.0005
NOISE_RATE = 20_000
SEEDS = range(1000, 1030)  # none of which served in choosing the defaults


def recording(folder, name):
    """Return the channels, their rate, and the first one's rows of sample and unit, if any."""
    with np.load(folder / "real_spikes" / f"{name}.npz") as file:
        x, sfreq = file["signal"].astype(float), float(file["sfreq"])
    marks = folder / "real_spikes" / f"{name}_truth.csv"
    return x, sfreq, np.loadtxt(marks, int, delimiter=",", skiprows=1) if marks.exists() else None


def sort(x, sfreq):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FindingWarning)
        return engkit.recipe("spikes").set_params(sort__sfreq=sfreq).fit_transform(x)


def accuracies(truth, spikes):
    """Return each true unit's hits / (hits + false + missed), after its best constant lag."""
    ours = [spikes.times[spikes.units == unit] for unit in spikes.unit_ids]
    theirs = [truth[truth[:, 1] == unit, 0] / spikes.sfreq for unit in np.unique(truth[:, 1])]
    table = np.zeros((len(theirs), len(ours)))
    for i, j in np.ndindex(table.shape):
        lags = np.subtract.outer(ours[j], theirs[i])
        lags = lags[np.abs(lags).argmin(axis=0), np.arange(len(theirs[i]))]
        lags = np.sort(lags[np.abs(lags) <= LAG + TOLERANCE])
        hits = np.max(lags.searchsorted(lags + 2.001 * TOLERANCE) - np.arange(len(lags)), initial=0)
        hits = min(hits, len(ours[j]))
        table[i, j] = hits / (len(theirs[i]) + len(ours[j]) - hits)
    scores, (rows, columns) = np.zeros(len(theirs)), linear_sum_assignment(-table)
    scores[rows] = table[rows, columns]
    return scores


def cropped(x, truth, start, stop):
    return x[start:stop], truth[(truth[:, 0] >= start) & (truth[:, 0] < stop)] - [start, 0]


def alterations(x, sfreq, truth):
    """Yield the recording as it is, and changed in ways that should not matter much."""
    yield x, truth, sfreq
    yield *cropped(x, truth, round(0.037 * sfreq) + 1, len(x)), sfreq
    yield -signal.resample_poly(x, 3, 2, padtype="line"), truth * [3, 2] // 2, 1.5 * sfreq
    yield x + np.random.default_rng(0).normal(0, 0.03 * x.std(), len(x)), truth, sfreq
    yield *cropped(x, truth, 0, len(x) // 2), sfreq
    yield *cropped(x, truth, len(x) // 2, len(x)), sfreq


def real_shapes(folder):
    """Return the median waveform of each marked unit at `NOISE_RATE`, cut to 3 to 10 ms."""
    shapes = []
    for name, before, after in zip(LABELLED, (3, 2, 2, 3, 2), (5, 3, 1.5, 7, 8), strict=True):
        (x, *_), sfreq, truth = recording(folder, name)
        lags = np.arange(-round(before * sfreq / 1000), round(after * sfreq / 1000))
        ratio = Fraction(NOISE_RATE, round(sfreq))
        for unit in np.unique(truth[:, 1]):
            wave = np.median(x.take(truth[truth[:, 1] == unit, :1] + lags, mode="clip"), axis=0)
            wave -= np.linspace(wave[0], wave[-1], len(wave))
            wave = signal.resample_poly(wave, ratio.numerator, ratio.denominator)
            shapes.append(wave * signal.windows.tukey(len(wave), 0.2) / np.abs(wave).max())
    return shapes


def real_backgrounds(folder):
    """Return nerve recordings in which no fibre stands out, and two ECGs, at `NOISE_RATE`."""
    cuff = loadmat(folder / "rat_cuff" / "data.mat", simplify_cells=True)
    mouse = loadmat(folder / "formats_wild" / "biopac_nerve.mat")["data"][:, 0]
    human = np.loadtxt(folder / "real_spikes" / "diaphragm_with_ecg.txt", max_rows=50_000)[:, 1]
    human = signal.sosfiltfilt(signal.butter(6, 40, fs=2000, output="sos"), human)  # off its steps
    human = signal.resample_poly(human, 10, 1, window=("kaiser", 10), padtype="line")
    leads = [lead - np.median(lead) for lead in (mouse, human)]
    noises = [cuff[name]["signal"] for name in ("VF", "Flex", "Pinch")]
    return noises, [lead / np.quantile(np.abs(lead), 0.999) for lead in leads]


def plant_coupled(shapes, backgrounds, seed):
    """Return a fibre that fires within a few milliseconds of another, and a third, in real noise.

    With an odd seed the two have one shape.
    """
    rng = np.random.default_rng(seed)
    x = backgrounds[0][rng.integers(3)]
    x, truth = (x - np.median(x)) / robust_deviation(x), []

    def train(rate):
        times = np.cumsum(0.02 + rng.gamma(2, (1 / rate - 0.02) / 2, 1000))
        return times[times < len(x) / NOISE_RATE - 0.04]

    (a, b, c), size = rng.choice(len(shapes), 3, replace=False), rng.uniform(8, 20)
    drive = train(rng.uniform(8, 20))
    trains = [drive, drive + rng.normal(0, rng.uniform(0.001, 0.003), len(drive))]
    trains = [times[rng.random(len(times)) < 0.85] for times in trains] + [train(8)]
    waves = shapes[a] * size, shapes[a if seed % 2 else b] * size * rng.uniform(0.6, 0.85)
    for unit, wave in enumerate([*waves, shapes[c] * rng.uniform(8, 20)]):
        starts = (trains[unit] * NOISE_RATE).astype(int)
        truth += add(x, wave, starts, rng.normal(1, 0.04, len(starts)), unit)
    return x, np.array(truth)


def add(x, wave, starts, sizes, unit):
    """Add spikes to ``x``, and return their rows of sample and unit."""
    np.add.at(x, starts[:, None] + np.arange(len(wave)), np.outer(sizes, wave))
    return [(start + np.abs(wave).argmax(), unit) for start in starts]


def plant(shapes, backgrounds, seed):
    """Return 2 to 4 units in real noise, with an ECG if the seed is a multiple of 3."""
    rng, (noises, ecgs) = np.random.default_rng(seed), backgrounds
    x = noises[rng.integers(len(noises))]
    x, truth = (x - np.median(x)) / robust_deviation(x), []
    for unit, shape in enumerate(rng.choice(len(shapes), rng.integers(2, 5), replace=False)):
        wave, rate = shapes[shape] * rng.uniform(6, 20) * rng.choice([-1, 1]), rng.uniform(4, 20)
        times = np.cumsum(0.012 + rng.gamma(2, (1 / rate - 0.012) / 2, 1000))
        starts = (times[times < len(x) / NOISE_RATE - 0.02] * NOISE_RATE).astype(int)
        sizes = rng.normal(1, rng.uniform(0.02, 0.1), len(starts))
        truth += add(x, wave, starts, sizes, unit)
    if seed % 3 == 0:
        x += rng.uniform(10, 40) * ecgs[seed % 4 == 0][: len(x)]
    return x, np.array(truth)


def planted_score(x, truth):
    """Return the summed accuracy over the true or the found units, whichever are more."""
    spikes = sort(x, NOISE_RATE)
    scores = accuracies(truth, spikes)
    return scores.sum() / max(len(scores), len(spikes.unit_ids))


def labelled(folder):
    print("| recording | as it is | cropped | inverted, 1.5 × the rate | more noise | halves | |")
    for name in LABELLED:
        (x, *_), sfreq, truth = recording(folder, name)
        cells = []
        for y, marks, rate in alterations(x, sfreq, truth):
            spikes = sort(y, rate)
            cells.append(f"{accuracies(marks, spikes).mean():.2f} ({len(spikes.unit_ids)})")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def planted(folder):
    shapes, backgrounds = real_shapes(folder), real_backgrounds(folder)
    scores = np.array([planted_score(*plant(shapes, backgrounds, seed)) for seed in SEEDS])
    with_ecg = np.array(SEEDS) % 3 == 0
    pairs = np.array([planted_score(*plant_coupled(shapes, backgrounds, seed)) for seed in SEEDS])
    for name, part in (("all", scores), ("with ECG", scores[with_ecg]), ("coupled", pairs)):
        print(f"| {name} | {len(part)} | {part.mean():.2f} | {part.min():.2f} |")
    print("units in the noise alone:", [len(sort(x, NOISE_RATE).unit_ids) for x in backgrounds[0]])


def stable(folder):
    for name in LABELLED + UNLABELLED:
        channels, sfreq, _ = recording(folder, name)
        for index, x in enumerate(channels):
            whole, start = sort(x, sfreq), round(0.037 * sfreq) + 1
            truth = np.c_[whole.samples, whole.units][whole.units >= 0]
            y, marks = cropped(x, truth, start, len(x))
            again = sort(y, sfreq)
            scores = accuracies(marks, again)
            counts = f"{len(whole.unit_ids)} and {len(again.unit_ids)}"
            print(f"| {name} {index} | {counts} | {scores[0]:.2f} | {scores.mean():.2f} |")


def live(folder):
    print("| recording | channels | spikes a second | a push: mean, 99% (ms) |")
    for name in LABELLED + UNLABELLED:
        x, sfreq, _ = recording(folder, name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FindingWarning)
            model = engkit.recipe("spikes").set_params(sort__sfreq=sfreq).fit(x)
            size, passes = round(0.02 * sfreq), []
            for stream in (engkit.Stream(model) for _ in range(3)):
                ticks, count = [time.process_time()], 0
                for start in range(0, min(x.shape[1], round(20 * sfreq)), size):
                    count += len(stream.push(x[:, start : start + size]))
                    ticks.append(time.process_time())
                passes.append([np.diff(ticks).mean(), np.percentile(np.diff(ticks), 99)])
        (mean, slow), rate = 1e3 * np.median(passes, axis=0), count / (0.02 * len(ticks))
        print(f"| {name} | {len(x)} | {rate:.0f} | {mean:.1f}, {slow:.1f} |", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (labelled, planted, stable, live)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](Path(os.environ["ENGKIT_DATA"]))
