"""Peak memory and processor time of ``engkit apply`` on long, simulated files.

    python tests/benchmarks/apply.py [MINUTES ...]

The files have 16 channels at 30 kHz, and take 3.5 GB of temporary space an hour. Linux only.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np

import engkit

SFREQ, CHANNELS, SECONDS = 30_000, 16, 10
# A child's peak counts its parent's memory at the start, so the command is run by a small one.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(f"{used.ru_utime + used.ru_stime:.0f} s, {used.ru_maxrss / 1024:.0f} MB")
"""


def stretch():
    """Return counts ``(times, channels)``: noise, and two sources that take turns."""
    rng = np.random.default_rng(0)
    counts = 100 * rng.standard_normal((SECONDS, SFREQ, CHANNELS))
    patterns = rng.uniform(0, 200, (2, CHANNELS))
    for second in range(SECONDS):
        counts[second] += np.outer(rng.standard_normal(SFREQ), patterns[second % 2])
    return counts.reshape(-1, CHANNELS).astype("<i2")


def write(path, counts, repeats):
    header = {"descr": "<i2", "fortran_order": False, "shape": (len(counts) * repeats, CHANNELS)}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for _ in range(repeats):
            counts.tofile(file)


def main(lengths):
    counts = stretch()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        write(Path("x.npy"), counts, 1)
        raw = engkit.read("x.npy", sfreq=SFREQ)
        raw.set_annotations(mne.Annotations(range(SECONDS), 1.0, ["a", "b"] * (SECONDS // 2)))
        names = ("cuff", "sources")
        for name in names:
            engkit.save(engkit.recipe(name).fit(raw), f"{name}.skops")
        for minutes in lengths:
            write(Path("x.npy"), counts, minutes * 60 // SECONDS)
            for name in names:
                print(f"{name}, {minutes} min: ", end="", flush=True)
                command = "apply", f"{name}.skops", "x.npy", "--sfreq", str(SFREQ), "--overwrite"
                python = sys.executable
                subprocess.run(
                    [python, "-c", MEASURE, python, "-m", "engkit", *command], check=True
                )


if __name__ == "__main__":
    main([int(minutes) for minutes in sys.argv[1:]] or [6, 60])
