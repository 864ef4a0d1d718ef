"""False alarms, accuracy, time and memory of ``engkit evoked``.

    python tests/benchmarks/evoked.py alarms [TRIALS]
    python tests/benchmarks/evoked.py shuffled [TRIALS]
    python tests/benchmarks/evoked.py accuracy [SEEDS]
    python tests/benchmarks/evoked.py long [MINUTES ...]

``shuffled`` needs ENGKIT_DATA. The rest is simulated.
The long files have 16 channels at 30 kHz, and take 3.5 GB of temporary space an hour. Linux only.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import mne
import numpy as np
from long import MEASURE
from scipy.signal import butter, lfilter

import engkit
from engkit.simulation import simulate_evoked

SFREQ, PERIOD = 20_000.0, 2000
WINDOWS = {"early": (0.0005, 0.003), "middle": (0.003, 0.015), "late": (0.015, 0.06)}
T = np.arange(PERIOD) / SFREQ
STEP = np.ones(PERIOD)
TAILS = {
    "none": 0 * T,
    "one exponential": np.exp(-T / 0.002),
    "two exponentials": 0.7 * np.exp(-T / 0.0004) + 0.3 * np.exp(-T / 0.006),
    "power law": (1 + T / 0.0005) ** -1.0,
    "undershoot": lfilter(*butter(1, 100, "high", fs=SFREQ), np.exp(-T / 0.001)),
    "ringing": lfilter(*butter(2, 100, "high", fs=SFREQ), np.exp(-T / 0.001)),
}


def noise_of(kind, rng, shape):
    """Return noise of deviation 1, to which drift, spikes or hum may be added."""
    x = rng.standard_normal(shape)
    if kind == "band":
        x = lfilter(*butter(2, [300, 3000], "band", fs=SFREQ), x)
        x /= x.std()
    elif kind == "drift":
        x += 0.1 * lfilter([1], [1, -0.9995], rng.standard_normal(shape))
    elif kind == "spikes":
        u = np.arange(-20, 21) / 4
        x += 10 * lfilter((u**2 - 1) * np.exp(-(u**2) / 2), 1, rng.random(shape) < 30 / SFREQ)
    elif kind == "locked hum":
        x += 3 * np.sin(2 * np.pi * (50 * np.arange(shape[1]) / SFREQ + rng.random((shape[0], 1))))
    return x


def trial(noise, tail, sweeps, size, channels, seed):
    """Return the responses of independent channels, with a wave of ``size`` at 2 ms.

    Sizes are peak to peak, in deviations of the average's noise. The tail begins at 1,000.
    """
    rng, u = np.random.default_rng(seed), (T - 0.002) / 0.0002
    wave = size * (u**2 - 1) * np.exp(-(u**2) / 2) / (1 + 2 * np.exp(-1.5))
    artefact = 1000 * np.r_[-3, -3, 3, 3, TAILS[tail][:-4]]
    x = noise_of(noise, rng, (channels, PERIOD * (sweeps + 2))) * np.sqrt(sweeps)
    for start in PERIOD * np.arange(1, sweeps + 1):
        x[:, start : start + PERIOD] += wave + artefact * rng.normal(1, 0.02)
    raw = mne.io.RawArray(1e-6 * x, mne.create_info(channels, SFREQ, "seeg"), verbose=False)
    raw.set_annotations(mne.Annotations(PERIOD * np.arange(1, sweeps + 1) / SFREQ, 0, "pulse"))
    model = engkit.recipe("evoked").set_params(
        measure__windows=WINDOWS, sweeps__until=0.06, reject__threshold=None
    )
    averages = model[:-1].fit_transform(raw)
    return model[-1].fit(averages).responses(averages)


def alarms(trials=200):
    print(
        "noise, tail, sweeps: false alarms in windows with no wave; a wave of 10, found; its size"
    )
    cases = [(noise, "none", n) for noise in ("white", "band") for n in (1, 3, 20)]
    cases += [(noise, "none", n) for noise in ("drift", "spikes", "locked hum") for n in (1, 3, 20)]
    cases += [("white", tail, n) for tail in list(TAILS)[1:] for n in (1, 20)]
    for seed, case in enumerate(cases):
        empty, full = trial(*case, 0, trials, seed), trial(*case, 10, trials // 5, 100 + seed)
        wave = full[full["window"] == "early"]
        print(
            f"{', '.join(map(str, case))}: {empty['detected'].sum()} of {len(empty)}; "
            f"{wave['detected'].mean():.0%}; {1e6 * wave['peak_to_peak'].median():.1f}",
            flush=True,
        )


def shuffled(trials=200):
    folder = Path(os.environ["ENGKIT_DATA"], "evoked")
    raw, rng = engkit.read(folder / "vagus_train.smr").load_data(), np.random.default_rng(0)
    windows = {"slow": (0.045, 0.08), "late": (0.1, 0.25)}
    model = engkit.recipe("evoked").set_params(measure__windows=windows, sweeps__until=0.25)
    for sweeps in (22, 5, 1):
        found = []
        for _ in range(trials):
            times = rng.uniform(0.2, 19.5, sweeps)
            averages = model[:-1].fit_transform(raw.set_annotations(mne.Annotations(times, 0, "x")))
            found += list(model[-1].fit(averages).responses(averages)["detected"])
        print(f"{sweeps} random times: {sum(found)} false alarms in {len(found)} windows")


def accuracy(seeds=10):
    halves, errors = {"Aβ": 100, "B": 400, "C": 1500}, {}
    for seed in range(seeds):
        raw, truth = simulate_evoked(tail=8e-3, decay=(0.5e-3, 3e-3), random_state=seed)
        tables = engkit.run("evoked", raw, distance=40).tables
        both = truth.merge(tables["responses"], on=["setting", "window"], suffixes=("_true", ""))
        top = both[both["setting"] == "4000 µA"].set_index("window")
        s50 = tables["recruitment"].set_index("window")["s50"]
        for name, half in halves.items():
            ratios = [top[key][name] / top[f"{key}_true"][name] for key in truth.columns[3::2]]
            errors.setdefault(name, []).append(np.abs(np.r_[ratios, s50[name] / half] - 1))
    print("class: errors of peak to peak, velocity and S50, as mean (worst)")
    for name, own in errors.items():
        pairs = zip(np.mean(own, axis=0), np.max(own, axis=0), strict=True)
        print(f"{name}: " + ", ".join(f"{mean:.1%} ({worst:.1%})" for mean, worst in pairs))


def long(*lengths):
    sfreq, period, currents = 30_000, 1080, 100 * np.arange(1, 21)
    options = {"n_pulses": 25, "rate": sfreq / period, "n_contacts": 16, "spacing": 0.3}
    raw, _ = simulate_evoked(currents, distance=12.0, random_state=0, **options)
    counts = (raw.get_data()[:, period // 2 :][:, : 500 * period].T / 2e-7).astype("<i2", "C")
    one_thread = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for minutes in lengths or (6, 60):
            repeats = minutes * 60 * sfreq // len(counts)
            header = {"descr": "<i2", "fortran_order": False, "shape": (repeats * len(counts), 16)}
            with Path("x.npy").open("wb") as file:
                np.lib.format.write_array_header_1_0(file, header)
                for _ in range(repeats):
                    counts.tofile(file)
            rows = [
                f"{(i + 0.5) * period / sfreq:.6f},{currents[i // 25 % 20]} uA"
                for i in range(500 * repeats)
            ]
            Path("events.csv").write_text("\n".join(["onset,label", *rows]))
            print(f"{minutes} min, {len(rows)} pulses: ", end="", flush=True)
            command = f"evoked x.npy --sfreq {sfreq} --gain 2e-7 --events events.csv --distance 12"
            run = [sys.executable, "-m", "engkit", *command.split(), "--out", "out", "--overwrite"]
            subprocess.run([sys.executable, "-c", MEASURE, *run], check=True, env=one_thread)


if __name__ == "__main__":
    warnings.simplefilter("ignore", engkit.FindingWarning)
    part = {"alarms": alarms, "shuffled": shuffled, "accuracy": accuracy, "long": long}[sys.argv[1]]
    part(*map(int, sys.argv[2:]))
