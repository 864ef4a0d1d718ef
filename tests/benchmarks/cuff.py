"""Accuracy on the real rat recordings: python tests/benchmarks/cuff.py [--choose].

Needs ENGKIT_DATA. --choose repeats the cross-validation, inside the first halves, that chose the
parts of the `cuff` recipe.
"""

import os
import sys
from pathlib import Path

import numpy as np
from sklearn.base import clone

import engkit
from engkit import metrics

BURSTS = "decode__estimator__features__burst_parts"
PHASES, BALANCE = "decode__smoother__phases", "decode__smoother__balance"


def figures(true, decoded):
    counts = metrics.confusion(true, decoded)[1]
    balanced = np.mean(list(metrics.class_recall(true, decoded).values()))
    return np.array([counts.trace() / counts.sum(), balanced])


def held_out(model, recordings):
    pieces, n = engkit.split(recordings, 2), len(recordings)
    model.fit(pieces[:n])
    return figures(engkit.truth(model, pieces[n:]), engkit.decode(model, pieces[n:])).round(3)


def cross_validated(model, recordings, folds):
    pieces, n, true, decoded = engkit.split(recordings, folds), len(recordings), [], []
    for first in range(0, len(pieces), n):
        model.fit(pieces[:first] + pieces[first + n :])
        true += engkit.truth(model, pieces[first : first + n])
        decoded += engkit.decode(model, pieces[first : first + n])
    return figures(true, decoded)


def rest_tells_its_recording(model, recordings):
    """Return how well the model's features tell which recording a resting window is from."""
    marked = []
    for raw in recordings:
        marked.append(raw.copy())
        marked[-1].annotations.rename({raw.info["description"]: "BAD_stimulus"})
    pieces, n = engkit.split(marked, 2), len(recordings)
    model = clone(model).set_params(decode__smoother=None).fit(pieces[:n], range(n))
    return round(metrics.window_scorer("balanced_accuracy")(model, pieces[n:], range(n)), 3)


def choose(train):
    plain = {BURSTS: None, PHASES: 1, BALANCE: 0}
    candidates = {
        "band powers and a plain smoother": plain,
        "with burstiness": plain | {BURSTS: 5},
        "with three phases too": {BALANCE: 0},
        "with balance 0.5 too, which is cuff": {},
        "with balance 1": {BALANCE: 1},
    }
    for name, settings in candidates.items():
        model = engkit.recipe("cuff").set_params(**settings)
        print(name, np.mean([cross_validated(model, train, k) for k in (3, 4, 5)], axis=0).round(3))


def main():
    recordings = engkit.read_all(Path(os.environ["ENGKIT_DATA"]) / "rat_cuff" / "data.mat")
    print("Real data. Each pair is accuracy and balanced accuracy.")
    if "--choose" in sys.argv:
        choose(engkit.split(recordings, 2)[: len(recordings)])
        return
    models = {name: engkit.recipe(name) for name in ("cuff-paper", "cuff")}
    models["cuff with the line"] = engkit.recipe("cuff").set_params(lines=None)
    for task in (["Flex"], ["VF"], ["Pinch"], ["VF", "Flex"], ["VF", "Flex", "Pinch"]):
        chosen = [raw for raw in recordings if raw.info["description"] in task]
        print(*task, *(f"{name} {held_out(model, chosen)}" for name, model in models.items()))
    print(
        "rest tells its recording:",
        *(rest_tells_its_recording(m, recordings) for m in models.values()),
    )


if __name__ == "__main__":
    main()
