"""Tables 1 and 2 of Zhang et al. (2005), on simulated nerves and on real surface EMG.

    python docs/examples/movement_study.py [FOLDER] [--quick]

FOLDER holds sessions of github.com/aljazfrancic/myo-readings-dataset (by aljazfrancic and
anonymous participants, MIT licence) as PERSON-SESSION/GESTURE.txt. That is surface EMG from an
armband: a stand-in for nerve recordings.
"""

import argparse
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import recall_score
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler

import engkit
from engkit.metrics import rank_features
from engkit.simulation import simulate_movement_trials

SIZE, STEP = 128, 128 - 35
MYO_RATE = 200.0
GESTURES = ("rest", "flexion", "extension", "radial", "ulnar", "pronation", "supination", "fist")
FEATURES = {
    "AVG": engkit.make("dwt_features", features="mav"),
    "ENER": engkit.make("dwt_features", features="energy"),
    "MAX": engkit.make("dwt_features", features="max"),
    "SVD": engkit.make("dwt_features", features="svd"),
    "AR": engkit.make("ar_features", order=4),
}


def myo_people(folder):
    """Return the people who have sessions 1 to 3."""
    people = sorted(path.name.removesuffix("-1") for path in Path(folder).glob("*-1"))
    return [p for p in people if all(any(Path(folder).glob(f"{p}-{s}/*.txt")) for s in (1, 2, 3))]


def read_myo(folder, person, *sessions):
    """Return an annotated Raw for each file: eight columns of EMG, then the gesture's number."""
    raws = []
    for path in sorted(p for s in sessions for p in Path(folder).glob(f"{person}-{s}/[0-7].txt")):
        *emg, code = np.loadtxt(path, delimiter=",").T
        raw = mne.io.RawArray(emg, mne.create_info(len(emg), MYO_RATE, "emg"), verbose=False)
        on, off = np.flatnonzero(np.diff(np.r_[0, code > 0, 0])).reshape(-1, 2).T
        names = [GESTURES[int(number)] for number in code[on]]
        notes = mne.Annotations(on / MYO_RATE, (off - on) / MYO_RATE, names)
        raws.append(raw.set_annotations(notes, emit_warning=False))
    return raws


def segments(trials, labels):
    """Cut arrays (channels, times) into the paper's segments, each with its trial's label."""
    cuts = [
        (x[:, start : start + SIZE], label)
        for x, label in zip(trials, labels, strict=True)
        for start in range(0, x.shape[1] - SIZE + 1, STEP)
    ]
    return tuple(np.array(column) for column in zip(*cuts, strict=True))


def simulated_segments(counts=None, **options):
    trials, labels = simulate_movement_trials(counts, **options)
    return segments([trial.get_data("seeg") for trial in trials], labels)


def myo_segments(raws):
    """Take each held gesture as a trial. As in the paper, rest is not a class."""
    held = [(raw, note) for raw in raws for note in raw.annotations]
    trials = [
        raw.get_data(tmin=n["onset"])[:, : round(n["duration"] * MYO_RATE)] for raw, n in held
    ]
    return segments(trials, [note["description"] for _, note in held])


def networks(n_features, rounds=200, seed=0):
    """Return the paper's network, and one of the same shape trained by back-propagation."""
    genetic = engkit.make(
        "genetic_network", generations=rounds, max_samples=None, random_state=seed
    )
    backprop = MLPClassifier(
        (n_features,), activation="logistic", solver="lbfgs", max_iter=rounds, random_state=seed
    )
    return {"genetic": genetic, "backprop": make_pipeline(MinMaxScaler(clip=True), backprop)}


def train(network, X, y, seed=0):
    steps = make_pipeline(FEATURES["SVD"], network)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return engkit.make("noise_augmenter", estimator=steps, random_state=seed).fit(X, y)


def paper_split(X, y, seed=0):
    """Draw three fifths of the segments for training. Both parts share trials."""
    X_train, X_test, y_train, y_test = train_test_split(
        X, y, train_size=3 / 5, stratify=y, random_state=seed
    )
    return {"training": (X_train, y_train), "test": (X_test, y_test)}


def recognition_rates(known, new, rounds):
    """Return Table 2, with one more row for trials from another session."""
    parts, rows = {**paper_split(*known), "new session": new}, {}
    for name, network in networks(4 * new[0].shape[1], rounds).items():
        model = train(network, *parts["training"])
        for part, (X, y) in parts.items():
            rates = recall_score(y, model.predict(X), labels=model.classes_, average=None)
            rows[name, part] = dict(zip(model.classes_, rates, strict=True))
    table = 100 * pd.DataFrame(rows).T
    return table.assign(average=table.mean(axis=1))


def study(title, known, new, rounds):
    print(f"\n{title}\n\nTable 1. Cluster-separation index (less is better)")
    print(rank_features(FEATURES, *known).to_string(float_format="%.2f"))
    print("\nTable 2. Recognition rate (%)")
    print(recognition_rates(known, new, rounds).to_string(float_format="%.1f"))


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, help="the Myo sessions")
    parser.add_argument("--quick", action="store_true", help="train briefly, to see that it runs")
    args = parser.parse_args(arguments)
    people = myo_people(args.folder) if args.folder else []
    if args.folder and not people:
        parser.error(f"{args.folder} has no folders PERSON-1, PERSON-2 and PERSON-3 of .txt files")
    rounds = 5 if args.quick else 200
    new = simulated_segments(2 if args.quick else 20, random_state=1)
    study("Simulated: three nerves at 5 kHz", simulated_segments(random_state=0), new, rounds)
    for person in people[: 1 if args.quick else None]:
        known, new = (myo_segments(read_myo(args.folder, person, *s)) for s in ((1, 2), (3,)))
        study(f"Real surface EMG, a stand-in for nerves: person {person}", known, new, rounds)


if __name__ == "__main__":
    main()
