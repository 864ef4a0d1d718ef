"""Time wavelet detection and the recipe spikes-paper, on one thread and simulated signals.

python tests/benchmarks/spike_paper_speed.py            # against pywt.cwt, and live
python tests/benchmarks/spike_paper_speed.py MINUTES    # a long recording that is not preloaded
"""

import resource
import sys
import time

import numpy as np
import pywt
from threadpoolctl import threadpool_limits

import engkit
from engkit.containers import lazy_raw
from engkit.simulation import simulate_spikes


def seconds(function, *args):
    start = time.process_time()
    function(*args)
    return time.process_time() - start


def against_pywt():
    for n_units in (0, 2, 4, 8):
        raw, _ = simulate_spikes(10, n_units=n_units, snr=(5, 10), rate=40, random_state=0)
        x, detector = raw.get_data()[0], engkit.make("wavelet_detector")
        work = [(pywt.cwt, x, range(1, 7), "cgau1"), (detector.fit_transform, raw)]
        work.append((detector.transform, raw))
        peer, both, ours = np.min([[seconds(*job) for job in work] for _ in range(15)], axis=0)
        print(
            f"{40 * n_units} spikes/s: pywt.cwt {peer * 1e3:.0f} ms, transform {ours * 1e3:.1f} ms "
            f"({peer / ours:.1f}x), with fit {both * 1e3:.1f} ms ({peer / both:.1f}x)"
        )


def live():
    raw, _ = simulate_spikes(10, n_channels=4, snr=(5, 10), hum=3, random_state=0)
    model, chunks = engkit.recipe("spikes-paper").fit(raw), np.split(raw.get_data(), 500, axis=1)
    for track in (False, True):
        streams = [engkit.Stream(model, track=track) for _ in range(3)]
        tails = [np.percentile([seconds(s.push, c) for c in chunks], [50, 99]) for s in streams]
        median, tail = np.min(tails, axis=0) * 1e3
        print(
            f"live, 4 channels, 20 ms, track={track}: median {median:.2f} ms, 99th percentile "
            f"{tail:.2f} ms ({20 / tail:.1f}x), delay {streams[0].delay * 1e3:.1f} ms"
        )


def long(minutes):
    piece, _ = simulate_spikes(
        4, sfreq=30_000, n_channels=16, n_units=2, snr=(7, 10), rate=27, hum=3, random_state=0
    )
    data = piece.get_data()

    def repeated(rows, start, stop):
        return data[rows].take(np.arange(start, stop) % data.shape[1], axis=1)

    raw, start = lazy_raw(repeated, piece.info, round(minutes * 60 * 30_000)), time.process_time()
    spikes = engkit.recipe("spikes-paper").fit_transform(raw)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{spikes}: {time.process_time() - start:.0f} s, peak memory {peak:.0f} MB")


if __name__ == "__main__":
    with threadpool_limits(1):
        if len(sys.argv) > 1:
            long(float(sys.argv[1]))
        else:
            against_pywt()
            live()
