"""What line_remover and ecg_remover leave: python tests/benchmarks/interference.py.

The lines are simulated. The rest needs ENGKIT_DATA.
"""

import os
import time
from pathlib import Path

import numpy as np
from scipy import signal
from scipy.io import loadmat

import engkit
from engkit import make


def decibels(part, whole):
    return 10 * np.log10(np.var(part) / np.var(whole))


def lines(sfreq=20_000):
    t = np.arange(10 * sfreq) / sfreq
    freqs = {
        "steady": 1873.3 + 0 * t,
        "drifting 10 Hz/s": 1500 + 10 * t,
        "drifting 50 Hz/s": 1500 + 50 * t,
        "20 Hz to either side every 5 s": 1500 + 20 * np.sin(2 * np.pi * t / 5),
    }
    print("Simulated. Error over the line after 1 s (dB; mean and worst of 5 seeds), by amplitude:")
    noises = np.random.default_rng(0).standard_normal((5, len(t)))
    stage = make("line_remover", sfreq=sfreq).fit(noises)
    for name, freq in freqs.items():
        row = []
        for size in (0.2, 1, 10):
            line = size * np.sin(2 * np.pi * np.cumsum(freq) / sfreq)
            left = [decibels(x[sfreq:], line) for x in stage.transform(noises + line) - noises]
            row.append(f"{size}: {np.mean(left):.0f} ({max(left):.0f})")
        print(f"  {name}:", *row, sep="  ")
    print(f"  change in noise alone: {decibels(stage.transform(noises) - noises, noises):.0f}")


def speed(sfreq=30_000):
    noise = np.random.default_rng(0).standard_normal((16, 10 * sfreq))
    t = np.arange(noise.shape[1]) / sfreq
    print("Processor time over that of a 700 Hz high-pass, offline and in chunks of 10 ms:")
    for count in (0, 2):
        x, costs = noise + sum(np.sin(2 * np.pi * 1870 * (k + 1) * t) for k in range(count)), []
        for stage in (make("line_remover"), make("band_pass", low=700, high=None)):
            stream = engkit.Stream(stage.set_params(sfreq=sfreq).fit(x))
            stage.transform(x)
            times = [time.process_time()]
            stage.transform(x)
            times.append(time.process_time())
            for chunk in np.array_split(x, 1000, axis=1):
                stream.push(chunk)
            costs.append(np.diff([*times, time.process_time()]))
        print(f"  {count} lines on each of 16 channels:", (costs[0] / costs[1]).round(1))


def beat_locked(x, beats, half):
    """Return the peak-to-peak size of the mean around the beats."""
    return np.ptp(np.mean([x[at - half : at + half] for at in beats[1:-1]], axis=0))


def ecg(folder):
    x = np.loadtxt(folder / "real_spikes" / "diaphragm_with_ecg.txt")[:, 1:].T
    beats = signal.find_peaks(x[0], prominence=1.2, distance=1000)[0]
    print(f"Real. Share of the diaphragm's mean beat that is left, of {len(beats)} beats:")
    for name, options in (("with the lead", {"lead": 0}), ("without", {"picks": [1]})):
        stage, half = make("ecg_remover", sfreq=2000, **options), x.shape[1] // 2
        out = np.hstack(
            [
                stage.fit(x[:, half:]).transform(x)[1, :half],
                stage.fit(x[:, :half]).transform(x)[1, half:],
            ]
        )
        print(f"  {name}: {beat_locked(out, beats, 200) / beat_locked(x[1], beats, 200):.2f}")
    mouse = loadmat(folder / "formats_wild" / "biopac_nerve.mat")["data"].T
    stage = make("ecg_remover", lead=0, picks=[2], sfreq=20_000).fit(mouse)
    change = decibels(stage.transform(mouse)[2] - mouse[2], mouse[2])
    print(f"Real. The BIOPAC nerve: size {stage.sizes_['ch2']:.1f}, change {change:.0f} dB")
    heart = signal.sosfiltfilt(signal.butter(2, 2, "high", fs=20_000, output="sos"), mouse[0])
    print("That real ECG, added to real nerves at 10 deviations. Error over the ECG (dB), and the")
    print("median and 95th centile of the error at spikes (% of the peak; as added, then cleaned):")
    for name in ("crab_tonic", "crab_a", "roach_rate", "biceps"):
        file = np.load(folder / "real_spikes" / f"{name}.npz")
        sfreq, nerve = int(file["sfreq"]), file["signal"][0].astype(float)
        beat = signal.resample_poly(heart, sfreq, 20_000)[: len(nerve)]
        nerve = nerve[: len(beat)] - np.median(nerve)
        beat *= 10 * nerve.std() / np.abs(beat).max()
        spikes = signal.find_peaks(np.abs(nerve), 4 * nerve.std(), distance=sfreq // 200)[0]
        errors = {"as added": beat}
        for lead in (1, None):
            x = np.array([nerve + beat, beat][: 2 if lead else 1])
            out = make("ecg_remover", lead=lead, sfreq=sfreq).fit_transform(x)[0]
            errors["with the lead" if lead else "without"] = out - nerve
        for label, error in errors.items():
            at = 100 * np.abs((error - np.median(error))[spikes] / nerve[spikes])
            print(
                f"  {name}, {label}: {decibels(error, beat):.0f}",
                np.quantile(at, [0.5, 0.95]).round(1),
            )


if __name__ == "__main__":
    lines()
    speed()
    ecg(Path(os.environ["ENGKIT_DATA"]))
