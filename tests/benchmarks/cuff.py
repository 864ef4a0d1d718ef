"""Accuracy on the real rat recordings: python tests/benchmarks/cuff.py [--choose].

Needs ENGKIT_DATA. --choose repeats the cross-validation, inside the first halves, that chose the
bands of the `cuff` recipe.
"""

import os
import sys
from itertools import product
from pathlib import Path

import numpy as np
from scipy import signal

import engkit
from engkit import metrics


def figures(true, decoded):
    counts = metrics.confusion(true, decoded)[1]
    balanced = np.mean(list(metrics.class_recall(true, decoded).values()))
    return np.array([counts.trace() / counts.sum(), balanced])


def held_out(name, recordings):
    pieces, n = engkit.split(recordings, 2), len(recordings)
    model = engkit.recipe(name).fit(pieces[:n])
    return figures(engkit.truth(model, pieces[n:]), engkit.decode(model, pieces[n:])).round(3)


def cross_validated(model, recordings, folds):
    pieces, n, true, decoded = engkit.split(recordings, folds), len(recordings), [], []
    for first in range(0, len(pieces), n):
        model.fit(pieces[:first] + pieces[first + n :])
        true += engkit.truth(model, pieces[first : first + n])
        decoded += engkit.decode(model, pieces[first : first + n])
    return figures(true, decoded)


def without_interference(raw):
    """Stop the narrow line near 1870 Hz, and its double, whose size differs by recording."""
    taps = signal.firwin(4001, [1820, 1940, 3680, 3850], fs=raw.info["sfreq"])
    return raw.copy().apply_function(signal.fftconvolve, in2=taps, mode="same")


def rest_tells_its_recording(recordings):
    """Return how well the features of `cuff` tell which recording a resting window is from."""
    marked = []
    for raw in recordings:
        marked.append(raw.copy())
        marked[-1].annotations.rename({raw.info["description"]: "BAD_stimulus"})
    pieces, n = engkit.split(marked, 2), len(recordings)
    model = engkit.recipe("cuff").set_params(decode__smoother=None).fit(pieces[:n], range(n))
    return round(metrics.window_scorer("balanced_accuracy")(model, pieces[n:], range(n)), 3)


def main():
    recordings = engkit.read_all(Path(os.environ["ENGKIT_DATA"]) / "rat_cuff" / "data.mat")
    print("Real data. Each pair is accuracy and balanced accuracy.")
    if "--choose" in sys.argv:
        train = engkit.split(recordings, 2)[: len(recordings)]
        for low, high, n_bands in product([700, 800], [3000, 4000], [4, 5, 6, 7, 8]):
            model = engkit.recipe("cuff")
            model["decode"].estimator["features"].set_params(low=low, high=high, n_bands=n_bands)
            scores = np.mean([cross_validated(model, train, k) for k in (3, 4, 5)], axis=0)
            print(f"{low}-{high} Hz in {n_bands} bands", scores.round(3))
        return
    for task in (["Flex"], ["VF"], ["Pinch"], ["VF", "Flex"], ["VF", "Flex", "Pinch"]):
        chosen = [raw for raw in recordings if raw.info["description"] in task]
        print(*task, *(f"{name} {held_out(name, chosen)}" for name in ("cuff-paper", "cuff")))
    cleaned = [without_interference(raw) for raw in recordings]
    print("without the line", *(f"{n} {held_out(n, cleaned)}" for n in ("cuff-paper", "cuff")))
    print("rest tells its recording:", *map(rest_tells_its_recording, (recordings, cleaned)))


if __name__ == "__main__":
    main()
