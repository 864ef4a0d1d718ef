"""What the notch does to hum, spikes and the nerve band: python tests/benchmarks/notch.py."""

import numpy as np

from engkit import make
from engkit.simulation import simulate_spikes

SFREQ = 20_000.0


def decibels(a, b):
    return 10 * np.log10(np.mean(a**2) / np.mean(b**2))


def main():
    rng, t = np.random.default_rng(0), np.arange(200_000) / SFREQ
    nerve = make("band_pass", sfreq=SFREQ).fit_transform(rng.standard_normal(len(t)))
    raw, truth = simulate_spikes(n_units=5, snr=1000, sfreq=SFREQ, duration=10, random_state=0)
    spikes = raw.get_data()[0]
    print("Simulated, 20 kHz, 60 Hz mains with six harmonics falling as 1/h.")
    for window in (None, 0.2):
        notch = make("mains_notch", freq=60, window=window, sfreq=SFREQ).fit(nerve)
        print(f"window={window}")
        for name, freq in (("steady", 60), ("0.2 Hz off", 60.2)):
            hum = sum(np.sin(2 * np.pi * (h * freq * t + rng.uniform())) / h for h in range(1, 7))
            print(f"  hum, {name}: {decibels(hum, notch.transform(hum)):.0f} dB off")
        out = notch.transform(nerve)
        print(f"  800-2200 Hz: power {decibels(out, nerve):+.4f} dB,", end=" ")
        print(f"error {decibels(out - nerve, nerve):.0f} dB")
        out = notch.transform(spikes)
        change = 100 * (out[truth.samples] / spikes[truth.samples] - 1)
        print(f"  spike peaks: median {np.median(change):+.1f}%,", end=" ")
        print(f"error {decibels(out - spikes, spikes):.0f} dB")


if __name__ == "__main__":
    main()
