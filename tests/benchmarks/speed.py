"""Whole stages against their peers, on the same simulated data, on one thread.

    pip install ".[benchmark]" && pip install --no-deps libemg==2.0.3
    python tests/benchmarks/speed.py [ROW ...]

Our time is that of ``fit_transform`` on a fresh stage, with every check and copy. Each time is
processor time, and the best of several taken in turn with the peer's. The exit status is 1 if a
target is missed.
"""

import contextlib
import importlib.util
import sys
import tempfile
import time
import warnings
from pathlib import Path

import champagne_speed
import mne
import numpy as np
import pywt
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

import engkit
from engkit import make
from engkit.simulation import simulate_cuff, simulate_spikes

CHUNK = 0.02


def seconds(function, *args):
    start = time.process_time()
    function(*args)
    return time.process_time() - start


def race(ours, theirs, rounds=7):
    times = [[min(seconds(ours), seconds(ours)), seconds(theirs)] for _ in range(rounds)]
    return np.min(times, axis=0)


def recording():
    return simulate_spikes(30, n_channels=4, hum=3, random_state=0)[0]


def windows():
    """Return 2000 windows of 100 ms at 20 kHz on 4 channels."""
    return 1e-6 * np.random.default_rng(0).standard_normal((2000, 4, 2000))


def libemg_features():
    """Load LibEMG's features alone: the package's ``__init__`` imports its GUI."""
    path = Path(importlib.util.find_spec("libemg").origin).with_name("feature_extractor.py")
    spec = importlib.util.spec_from_file_location("libemg_features", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.FeatureExtractor().extract_features


def notch():
    raw, lines = recording(), 50 * np.arange(1, 7)
    for method, target, rounds in (("spectrum_fit", 100, 1), ("fir", 20, 7)):
        times = race(
            lambda: make("mains_notch", freq=50).fit_transform(raw),
            lambda method=method: raw.copy().notch_filter(lines, method=method),
            rounds,
        )
        yield "notch, 6 harmonics, 48 kHz", f"MNE `notch_filter`, {method}", *times, target


def band_pass():
    raw = recording()
    x = raw.get_data()
    times = race(
        lambda: make("band_pass", low=800, high=2200).fit_transform(raw),
        lambda: mne.filter.filter_data(x, 48_000, 800, 2200),
    )
    yield "band-pass", "MNE `filter_data`", *times, 1


def detection():
    raw = simulate_spikes(30, n_units=3, snr=(5, 10), rate=40, random_state=0)[0]
    x = raw.get_data()[0]
    times = race(
        lambda: make("wavelet_detector").fit_transform(raw),
        lambda: pywt.cwt(x, range(1, 7), "cgau1"),
    )
    yield "cgau1 detection", "`pywt.cwt` alone", *times, 5


def features():
    from mne_features.feature_extraction import extract_features

    x, libemg = windows(), libemg_features()

    def ours():
        return make("time_features", features=["mav", "var", "wl"]).fit_transform(x)

    def mne_features():
        mav = ("mav", lambda window: np.abs(window).mean(axis=-1))
        return extract_features(x, 20_000.0, [mav, "variance", "line_length"])

    yield "MAV, VAR, WL", "LibEMG", *race(ours, lambda: libemg(["MAV", "VAR", "WL"], x)), 4
    times = race(lambda: make("ar_features").fit_transform(x), lambda: libemg(["AR"], x), 3)
    yield "AR(4)", "LibEMG", *times, 10
    yield "MAV, VAR, WL", "mne-features", *race(ours, mne_features, 3), 10


def sorting():
    import mountainsort5
    from spikeinterface import core, preprocessing

    raw = simulate_spikes(40, sfreq=30_000, n_units=4, snr=(5, 12), rate=20, random_state=0)[0]

    def theirs():
        data = core.NumpyRecording((1e6 * raw.get_data().T).astype("float32"), 30_000.0)
        data.set_channel_locations([[0, 0]])
        data = preprocessing.whiten(preprocessing.bandpass_filter(data, 300, 6000), dtype="float32")
        with contextlib.redirect_stdout(None):
            settings = mountainsort5.Scheme2SortingParameters(200, 50)
            mountainsort5.sorting_scheme2(data, sorting_parameters=settings)

    times = race(lambda: engkit.recipe("spikes").fit_transform(raw), theirs, 3)
    yield "sorting one channel", "MountainSort5", *times, 1


def champagne():
    yield "Champagne", "MNE γ-MAP", *champagne_speed.measure(), 2


def slowest_percent(model, raw):
    """Return the 99th percentile of a push's time: the median of three passes."""
    data, size = raw.get_data(), round(CHUNK * raw.info["sfreq"])
    chunks = [data[:, start : start + size].copy() for start in range(0, data.shape[1], size)]
    passes = [engkit.Stream(model) for _ in range(3)]
    return np.median([np.percentile([seconds(s.push, c) for c in chunks], 99) for s in passes])


def live():
    raw = simulate_spikes(20, n_channels=4, snr=(5, 12), rate=20, hum=3, random_state=0)[0]
    wait = slowest_percent(engkit.recipe("spikes").fit(raw), raw)
    yield "live sorting, 4 channels, 48 kHz, 99th percentile", "a 20 ms chunk", wait, CHUNK, 10
    raws = simulate_cuff(sfreq=30_000, n_channels=16, random_state=0)
    wait = slowest_percent(engkit.recipe("cuff").fit(raws), raws[0])
    yield (
        "live cuff decoding, 16 channels, 30 kHz, 99th percentile",
        "a 20 ms chunk",
        wait,
        CHUNK,
        20,
    )


def cached_search():
    raws = simulate_cuff(n_episodes=6, sfreq=48_000, random_state=0)
    grid = {"decode__estimator__classify__shrinkage": np.linspace(0.1, 1, 10)}
    names = ("blank_artefacts", "mains_notch", "wavelet_denoise")
    heavy = make_pipeline(*map(make, names), make("resample"), make("band_pass"))
    for what, filters in (("five filters", heavy), ("one band-pass", make("band_pass"))):

        def search(cache, filters=filters):
            with tempfile.TemporaryDirectory() as folder:
                model = engkit.recipe("cuff").set_params(
                    band=filters, memory=folder if cache else None
                )
                GridSearchCV(model, grid, cv=4).fit(engkit.split(raws, 4))

        times = race(lambda: search(True), lambda: search(False), 1)
        yield f"search of 10 classifiers after {what}, with `memory`", "without", *times, None


def main():
    rows = (notch, band_pass, detection, features, sorting, champagne, live, cached_search)
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    print("| work | peer | engkit (ms) | peer (ms) | ratio | target |\n|---|---|---|---|---|---|")
    missed = False
    for row in rows:
        if row.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with threadpool_limits(1):
                for work, peer, ours, theirs, target in row():
                    ratio = theirs / ours
                    missed |= ratio < (target or 0)
                    cells = [
                        work,
                        peer,
                        f"{1e3 * ours:.1f}",
                        f"{1e3 * theirs:.0f}",
                        f"{ratio:.1f}×",
                    ]
                    print("|", " | ".join(cells), f"| {target}× |" if target else "| |", flush=True)
    sys.exit(int(missed))


if __name__ == "__main__":
    main()
