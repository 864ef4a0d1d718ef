"""Score the movement recipes beside the standard myoelectric method.

    python tests/benchmarks/movement.py [real] [choice] [simulated] [networks] [force]

"real" and "choice" read the folder myo_gestures under ENGKIT_DATA.
"""

import os
import runpy
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import RidgeCV
from sklearn.metrics import balanced_accuracy_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import engkit
from engkit.metrics import window_scorer
from engkit.simulation import simulate_movements

study = SimpleNamespace(
    **runpy.run_path(str(Path(__file__).parents[2] / "docs/examples/movement_study.py"))
)
balanced_accuracy = window_scorer("balanced_accuracy")


def baseline(n_classes, **options):
    """MAV, WL, zero crossings and slope changes with equal-prior LDA, on 200 ms windows."""
    features = engkit.make("time_features", features=("mav", "wl", "zc", "ssc"))
    lda = LinearDiscriminantAnalysis(priors=np.full(n_classes, 1 / n_classes))
    return engkit.WindowDecoder(make_pipeline(features, lda), window=0.2, **options)


def movement(**options):
    return engkit.recipe("movement").set_params(**{f"decode__{k}": v for k, v in options.items()})


def on_windows_of(reference, model, raws):
    """Score on the reference's windows, each by the model's window with the nearest centre."""
    true, given = [], []
    for truth, ours in zip(reference.truth(raws), engkit.decode(model, raws), strict=True):
        apart = np.abs((truth.start + truth.stop)[:, None] - (ours.start + ours.stop))
        true.append(truth.labels)
        given.append(ours.labels[apart.argmin(axis=1)])
    return balanced_accuracy_score(np.concatenate(true), np.concatenate(given))


def compare(train, test, n_classes, **more):
    models = {
        "baseline": baseline(n_classes),
        "baseline, smoothed": baseline(
            n_classes, overlap=0.75, smoother=engkit.make("hmm_smoother", delay=0.3)
        ),
        "movement, no smoother": movement(smoother=None),
        "movement": movement(),
        **more,
    }
    scores = {name: balanced_accuracy(model.fit(train), test) for name, model in models.items()}
    same = on_windows_of(models["baseline"], models["movement"], test)
    return {**scores, "movement, on the baseline's windows": same}


def myo(train, test):
    folder = Path(os.environ["ENGKIT_DATA"]) / "myo_gestures"
    for person in study.myo_people(folder):
        yield person, study.read_myo(folder, person, *train), study.read_myo(folder, person, *test)


def with_mean(columns):
    table = pd.DataFrame(columns)
    return table.assign(mean=table.mean(axis=1))


def real():
    """Real surface EMG: sessions 1 and 2 train, 3 tests. Balanced accuracy."""
    paper = engkit.recipe("movement-paper").set_params(decode__window=study.SIZE / study.MYO_RATE)
    more = {"movement-paper, 128 samples": paper}
    return with_mean({person: compare(a, b, 8, **more) for person, a, b in myo((1, 2), (3,))})


def choice():
    """Real surface EMG: session 1 against session 2, both ways. Balanced accuracy."""
    models = {
        "baseline": baseline(8),
        "movement": movement(),
        "no smoother": movement(smoother=None),
        "no time domain": movement(estimator__features__time_domain=False),
        "no jitter": movement(jitter=0.0),
        "no band powers": movement(estimator__features__bands_per_octave=0),
        "plain matrix logarithm": movement(estimator__features__reference="identity"),
        "200 ms windows": movement(window=0.2, overlap=0.8),
    }
    return with_mean(
        {
            person: {
                name: (balanced_accuracy(m.fit(a), b) + balanced_accuracy(m.fit(b), a)) / 2
                for name, m in models.items()
            }
            for person, a, b in myo((1,), (2,))
        }
    )


def sessions(subject, **options):
    return [[simulate_movements(5, subject=subject, random_state=s, **options)] for s in (0, 1)]


def simulated():
    """Simulated: one session trains, another tests. Balanced accuracy, mean of three subjects."""
    cases = {
        "200 Hz": {"sfreq": 200.0},
        "5 kHz": {},
        "48 kHz": {"sfreq": 48_000.0},
        "5 kHz, 24 channels": {"contacts": 8},
    }
    columns = {}
    for name, options in cases.items():
        more = {"movement-paper": engkit.recipe("movement-paper")} if name == "5 kHz" else {}
        rows = [compare(*sessions(subject, **options), 7, **more) for subject in (10, 11, 12)]
        columns[name] = pd.DataFrame(rows).mean()
    return pd.DataFrame(columns)


def networks():
    """Simulated: the paper's 23 trials, ten subjects. Balanced accuracy and seconds to train."""
    rows = []
    for seed in range(10, 20):
        new = study.simulated_segments(20, subject=seed, random_state=1)
        parts = study.paper_split(*study.simulated_segments(subject=seed, random_state=0), seed)
        rivals = {**study.networks(12, seed=seed), "balanced_lda": engkit.make("balanced_lda")}
        for name, network in rivals.items():
            start = time.process_time()
            model = study.train(network, *parts["training"], seed)
            row = {"network": name, "seconds": time.process_time() - start}
            for part, (X, y) in {**parts, "new session": new}.items():
                row[part] = balanced_accuracy_score(y, model.predict(X))
            rows.append({**row, "error": model.estimator_[-1].loss_ if name == "genetic" else None})
    return pd.DataFrame(rows).groupby("network").agg(["mean", "std"])


def force():
    """Simulated: force from three nerves, another session. R²."""
    ridge = make_pipeline(engkit.make("covariance_features"), StandardScaler(), RidgeCV())
    model = engkit.WindowRegressor(ridge, "force", window=0.1)
    pairs = {subject: sessions(subject) for subject in (10, 11, 12)}
    return with_mean({s: {"R²": model.fit(a).score(b)} for s, (a, b) in pairs.items()})


if __name__ == "__main__":
    tables = {f.__name__: f for f in (real, choice, simulated, networks, force)}
    if unknown := set(sys.argv[1:]) - set(tables):
        sys.exit(f"No table is named {sorted(unknown)}. Choose from {list(tables)}.")
    for name in sys.argv[1:] or tables:
        print(f"\n{tables[name].__doc__}")
        if name in ("real", "choice") and not os.environ.get("ENGKIT_DATA"):
            print("Skipped: ENGKIT_DATA is not set.")
        else:
            print(tables[name]().to_string(float_format="%.3f"), flush=True)
