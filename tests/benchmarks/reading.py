"""Time the text readers against pandas, and measure the memory of lazy reading.

The files are simulated. Times are CPU time, the best of several runs.
"""

import os
import subprocess
import sys
import tempfile
import time
import wave
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import engkit

SFREQ = 20_000
ROWS = (100_000, 1_000_000)
LABCHART = "Interval=\t5e-05 s\r\nChannelTitle=\ta\tb\tc\td\r\nRange=\t2 mV\t2 mV\t2 mV\t2 mV\r\n"
PASS = """
import resource, sys, time, engkit
engkit.read(sys.argv[2]).get_data()
start = time.process_time()
raw = engkit.read(sys.argv[1])
opened = time.process_time() - start
for at in range(0, raw.n_times, 2**18):
    raw.get_data(start=at, stop=at + 2**18)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
peak /= 1e6 if sys.platform == "darwin" else 1e3
print(f"opened in {opened * 1e3:.0f} ms, peak memory {peak:.0f} MB")
"""


def best(*functions, repeats=5):
    times = np.empty((repeats, len(functions)))
    for row in times:
        for column, function in enumerate(functions):
            start = time.process_time()
            function()
            row[column] = time.process_time() - start
    return times.min(axis=0)


def text_files(folder, rows):
    """Yield each file's description, path, and the options of engkit and of pandas."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(0, 20, (rows, 4)).round(4), columns=list("abcd"))
    table.insert(0, "time (s)", (np.arange(rows) / SFREQ).round(6))
    on = np.arange(rows) // 5000 % 2
    path = folder / "table.txt"
    table.assign(trigger=on).to_csv(path, index=False)
    yield "time, 4 channels, trigger", path, {}, {}
    table.assign(label=np.where(on, "touch", "rest")).to_csv(path, index=False)
    yield "time, 4 channels, text labels", path, {}, {}
    table.to_csv(path, index=False, sep=";", decimal=",", lineterminator="\r\n")
    yield "semicolons, decimal commas, CRLF", path, {}, {"sep": ";", "decimal": ","}
    table[["time (s)", "a"]].to_csv(path, index=False)
    yield "time and 1 channel", path, {}, {}
    pd.DataFrame(rng.integers(-128, 128, (rows, 8))).assign(label=on).to_csv(
        path, index=False, header=False
    )
    yield "8 integer channels, labels", path, {"sfreq": 200, "labels": 8}, {"header": None}
    body = table.to_csv(index=False, header=False, sep="\t", lineterminator="\r\n")
    path.write_bytes((LABCHART + body).encode())
    yield "LabChart, 4 channels", path, {}, {"sep": "\t", "header": None, "skiprows": 3}


def write_wav(path, seconds):
    with wave.open(str(path), "wb") as file:
        file.setparams((16, 2, 30_000, 0, "NONE", ""))
        for _ in range(seconds):
            file.writeframesraw(bytes(16 * 2 * 30_000))


def memory(folder):
    write_wav(folder / "short.wav", 1)
    for minutes in (1, 10):
        write_wav(folder / "long.wav", 60 * minutes)
        print(f"{minutes} min of 16 channels at 30 kHz, read in pieces: ", end="", flush=True)
        command = [sys.executable, "-c", PASS, folder / "long.wav", folder / "short.wav"]
        subprocess.run(command, check=True)


def speed(folder):
    results = {}
    for rows in ROWS:
        for kind, path, ours, theirs in text_files(folder, rows):
            times = best(partial(engkit.read, path, **ours), partial(pd.read_csv, path, **theirs))
            results.setdefault(kind, []).append(times)
    print("| file | engkit / pandas, 100,000 rows | 1,000,000 rows | time for 10 times the rows |")
    print("|---|---|---|---|")
    for kind, (small, large) in results.items():
        ratios = small[0] / small[1], large[0] / large[1], large[0] / small[0]
        print(f"| {kind} | " + " | ".join(f"{ratio:.2f}" for ratio in ratios) + " |")


def start_up(folder):
    def seconds(*arguments):
        before = sum(os.times()[2:4])
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        return sum(os.times()[2:4]) - before

    path = folder / "short.csv"
    path.write_text("time (s),ENG (uV)\n" + "".join(f"{i / SFREQ},{i % 7}\n" for i in range(999)))
    pairs = [
        (seconds("-m", "engkit", "info", path), seconds("-c", "import mne.io, pandas; mne.io.Raw"))
        for _ in range(3)
    ]
    ours, theirs = np.min(pairs, axis=0)
    print(f"engkit info / importing MNE and pandas: {ours / theirs:.2f}")


def main():
    with tempfile.TemporaryDirectory() as folder:
        memory(Path(folder))  # first, as a child process inherits its parent's peak
        speed(Path(folder))
        start_up(Path(folder))


if __name__ == "__main__":
    main()
