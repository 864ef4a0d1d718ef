"""The score without truth, the flags, and sorting channels together.

    python tests/benchmarks/units.py [score] [flags] [fibres]

All but the rings need the outside recordings, in the folder that ENGKIT_DATA names.
"""

import os
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy.stats import spearmanr
from sklearn.pipeline import make_pipeline

import engkit
from engkit import metrics
from engkit.simulation import simulate_rings

LAG = 0.004  # a true mark may lie on any lobe
WHOLLY_MARKED = ("biceps", "crab_tonic")
MARKED = (*WHOLLY_MARKED, "diaphragm", "roach_pair", "crab_b60")
UNMARKED = ("crab_a", "crab_b", "roach_rate")
SETTINGS = ({}, {"threshold": 3}, {"threshold": 15}, {"threshold": 40}, {"min_spikes": 60})
RINGS = [([30, -50], 8, 100), ([30, -50], 2, 100), ([30, -50], 4, 20), ([30, 40, -10, 2], 8, 30)]


def load(name):
    """Return a real recording, and the true spikes of its first channel if there are any."""
    path = Path(os.environ["ENGKIT_DATA"]) / "real_spikes" / f"{name}.npz"
    stored = np.load(path)
    names, sfreq = np.ravel(stored.get("channel_names", "ch0")).tolist(), float(stored["sfreq"])
    raw = mne.io.RawArray(stored["signal"], mne.create_info(names, sfreq, "seeg"), verbose=False)
    if name not in MARKED:
        return raw, None
    table = pd.read_csv(path.with_name(f"{name}_truth.csv"))
    return raw, engkit.Spikes(table["sample"], units=table["unit"], sfreq=sfreq, ch_names=names[:1])


def candidates(raw):
    """Yield good and bad sorts: the default sorter's, and k-means after a threshold."""
    for settings in SETTINGS:
        yield engkit.make("matching_sorter", **settings).fit_transform(raw)
    band = engkit.make("band_pass", low=200, high=None, transition=200)
    for threshold in (4, 8):
        detector = make_pipeline(band, engkit.make("threshold_detector", threshold=threshold))
        spikes = replace(detector.fit_transform(raw), recording=raw)
        for count in (1, 2, 3, 5, 8, 14):
            options = {"features": engkit.make("spike_pca"), "n_clusters": count, "n_init": 2}
            yield engkit.make("kmeans_sorter", **options).fit_transform(spikes)


def score():
    print("recording, rank correlation, true score of the chosen, best and median sort")
    for name in MARKED:
        raw, truth = load(name)
        judge = metrics.sorting_agreement if name in WHOLLY_MARKED else metrics.sorting_accuracy
        sorts = list(candidates(raw.pick([0])))
        true = np.array([judge(truth, spikes, max_lag=LAG) for spikes in sorts])
        quality = [metrics.sorting_quality(spikes) for spikes in sorts]
        figures = spearmanr(true, quality)[0], true[np.argmax(quality)], true.max(), np.median(true)
        print(name, *(f"{figure:.2f}" for figure in figures), flush=True)


def flags():
    for name in (*MARKED, *UNMARKED):
        raw, truth = load(name)
        result = engkit.run("sort", raw)
        print(f"{name}: {result.verdict}", [finding.kind for finding in result.findings])
        if truth is not None:
            marked = replace(truth, recording=raw, span=None)
            print("  the true units' flags:", metrics.unit_quality(marked)["flags"].tolist())


def fibres():
    for name in ("roach_pair", "crab_b60"):
        raw, truth = load(name)
        alone, stage = engkit.recipe("spikes").fit_transform(raw), engkit.make("fibre_sorter")
        for spikes in (alone, stage.fit_transform(alone)):
            anywhere = replace(spikes, channels=0, ch_names=None)
            accuracy = metrics.sorting_accuracy(truth, anywhere, max_lag=LAG)
            print(f"{name}: {len(spikes.unit_ids)} units, the marked fibre at {accuracy:.2f}")
        print(stage.fibres().to_string(index=False))
    print("m/s, rings, Hz: mean and worst agreement of five seeds, worst error of a velocity")
    for velocities, n_rings, rate in RINGS:
        scores, errors = [], []
        for seed in range(5):
            options = {"n_rings": n_rings, "rate": rate, "duration": 3, "random_state": seed}
            raw = simulate_rings(velocities, annotate=True, **options)
            notes, sfreq = raw.annotations, raw.info["sfreq"]
            units = np.unique(notes.description, return_inverse=True)[1]
            truth = engkit.Spikes(np.rint(notes.onset * sfreq), sfreq=sfreq, units=units)
            stage = engkit.make("fibre_sorter", spacing=3.0)
            found = stage.fit_transform(engkit.recipe("spikes").fit_transform(raw))
            found = replace(found, channels=0, ch_names=None)
            scores.append(metrics.sorting_agreement(truth, found, max_lag=0.02))
            errors += [np.nanmin(np.abs(stage.velocities_ / v - 1), initial=1) for v in velocities]
        print(
            velocities, n_rings, rate, f"{np.mean(scores):.2f} {min(scores):.2f} {max(errors):.1%}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (score, flags, fibres):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
