"""What the scenarios share: other processes, and a reader of what engkit publishes."""

import atexit
import json
import subprocess
import sys
import threading
import time
from itertools import count, groupby
from pathlib import Path

import numpy as np
from isolation import require_isolation

require_isolation()
import pylsl  # noqa: E402

# Only a fault makes a wait this long, even on a busy machine.
PATIENCE = 180.0
_numbers = count()


def until(condition):
    end = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < end, "waited in vain"
        time.sleep(0.02)
    return found


def spawn(*arguments, **pipes):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE} | pipes
    process = subprocess.Popen([sys.executable, *map(str, arguments)], text=True, **pipes)
    atexit.register(process.kill)
    return process


def command(*arguments, log):
    with Path(log).open("w") as file:
        return spawn("-m", "engkit", *arguments, stderr=file)


def amplifier(data, name, sfreq, **options):
    np.save(file := f"sent{next(_numbers)}.npy", data)
    options = json.dumps({"name": name, "sfreq": sfreq, **options})
    return spawn(Path(__file__).with_name("amplifier.py"), file, options)


def runs(values):
    return [value for value, _ in groupby(values)]


class Reader(threading.Thread):
    """Collects a stream's samples and their stamps, as a stimulator's program would."""

    def __init__(self, name):
        super().__init__(daemon=True)
        (found,) = pylsl.resolve_byprop("name", name, timeout=PATIENCE)
        self.inlet = pylsl.StreamInlet(found, 60)
        self.info = self.inlet.info(PATIENCE)
        self.inlet.open_stream(PATIENCE)
        self.samples, self.stamps, self.arrivals = [], [], []
        self.start()

    def run(self):
        while True:
            samples, stamps = self.inlet.pull_chunk(0.2, 4096, min_samples=1)
            self.arrivals += [pylsl.local_clock()] * len(stamps)
            self.stamps += stamps
            self.samples += samples

    @property
    def words(self):
        return [sample[0] for sample in self.samples]
