"""A lab's own LSL program, which knows nothing of engkit: ``amplifier.py DATA.npy JSON``.

It sends the array once a reader is there, prints ``sent``, and ends when its input is closed.
"""

import json
import sys
import time

import numpy as np
from isolation import require_isolation

require_isolation()
import pylsl  # noqa: E402


def main(data, name, sfreq, form="double64", labels=(), unit="", chunk=0.01, speed=4.0, **faults):
    info = pylsl.StreamInfo(name, "EEG", len(data), sfreq, form, "serial 1")
    if labels:
        info.set_channel_labels(labels)
    if unit:
        info.set_channel_units(unit)
    outlet = pylsl.StreamOutlet(info, max_buffered=60)
    while not outlet.wait_for_consumers(0.1):
        pass
    began, size, rng = pylsl.local_clock(), round(chunk * sfreq), np.random.default_rng(0)
    for start in range(0, data.shape[1], size):
        part = data[:, start : start + size].T
        due = (start + len(part) - 1) / sfreq
        if start == faults.get("hang_at"):
            sys.stdin.readline()
        time.sleep(max(began + due / speed - pylsl.local_clock(), 0))
        if not any(a <= start < b for a, b in faults.get("lose", ())):
            outlet.push_chunk(part, began + due + rng.uniform(0, faults.get("jitter", 0)))
    print("sent", began, flush=True)
    sys.stdin.read()


main(np.load(sys.argv[1]), **json.loads(sys.argv[2]))
