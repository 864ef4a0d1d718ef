"""Peak memory and processor time of whole commands on long, simulated files.

    python tests/benchmarks/long.py [MINUTES ...] [decode] [apply] [sort] [separate]

"apply" needs "decode". The files have 16 channels at 30 kHz, and take 3.5 GB of temporary space
an hour. Linux only.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np

import engkit
from engkit.simulation import simulate_spikes

SFREQ, CHANNELS, SECONDS = 30_000, 16, 20
# A child's peak counts its parent's memory at the start, so the command is run by a small one.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(f"{used.ru_utime + used.ru_stime:.0f} s, {used.ru_maxrss / 1024:.0f} MB", end="")
"""
COMMANDS = {
    "decode": "decode x.npy --events events.csv --out cuff",
    "apply": "apply cuff/model.skops x.npy --out applied",
    "sort": "sort x.npy --out spikes",
    "separate": "apply sources.skops x.npy --out separated",
}


def stretch():
    """Return counts ``(times, channels)``: three units a channel, and noise every other second."""
    options = {"sfreq": SFREQ, "n_channels": CHANNELS, "snr": (6, 12), "rate": 20, "hum": 2}
    x = simulate_spikes(SECONDS, random_state=0, **options)[0].get_data().T
    on = np.arange(len(x)) // SFREQ % 2
    x += 3e-6 * on[:, None] * np.random.default_rng(0).standard_normal(x.shape)
    return (x / 1e-7).astype("<i2", order="C")


def write(counts, seconds):
    header = {"descr": "<i2", "fortran_order": False, "shape": (seconds * SFREQ, CHANNELS)}
    with Path("x.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for _ in range(seconds // SECONDS):
            counts.tofile(file)
    rows = [f"{onset},1,touch" for onset in range(1, seconds, 2)]
    Path("events.csv").write_text("\n".join(["onset,duration,label", *rows]))


def main(lengths, commands):
    counts = stretch()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        write(counts, SECONDS)
        raw = engkit.read("x.npy", sfreq=SFREQ)
        raw.set_annotations(mne.Annotations(range(SECONDS), 1.0, ["a", "b"] * (SECONDS // 2)))
        engkit.save(engkit.recipe("sources").fit(raw), "sources.skops")
        one_thread = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        for minutes in lengths:
            write(counts, minutes * 60)
            for command in commands:
                print(f"{minutes} min, engkit {command}: ", end="", flush=True)
                run = [sys.executable, "-m", "engkit", *command.split(), "--sfreq", str(SFREQ)]
                measured = [sys.executable, "-c", MEASURE, *run, "--overwrite"]
                subprocess.run(measured, check=True, env=one_thread)
                pages = Path(command.split()[-1]).rglob("*.html")
                print(f", report {sum(page.stat().st_size for page in pages) / 1e6:.1f} MB")


if __name__ == "__main__":
    words = sys.argv[1:]
    chosen = [command for name, command in COMMANDS.items() if name in words]
    main(
        [int(word) for word in words if word not in COMMANDS] or [6, 60],
        chosen or COMMANDS.values(),
    )
