"""The study of Raspopovic et al. 2010, on GridSearchCV.

    python docs/examples/cuff_study.py [FILE] [--figure cuff_study.png] [--quick]

Window, overlap, features and classifier are compared in turn, each keeping the winners before
it, by cross-validation inside the first halves. The second halves test the last winner. Without
FILE the data are simulated.

The paper's Kruskal-Wallis tests compare five rats. These compare folds of one recording, which
share training data, so their p values are a guide only.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import kruskal
from sklearn.model_selection import GridSearchCV

import engkit
from engkit.files import atomic_write
from engkit.simulation import simulate_cuff

FEATURES = ["MAV", "VAR", "WL", "DFT", "WDEN", "AR", "CEPS", "HOS2", "HOS3", "ACORR"]
FEATURES += ["MULTI1", "MULTI2", "MULTI3", "MULTI4"]


def questions(svm):
    """Return each comparison's title, parameter and named candidates."""
    windows = {ms: ms / 1000 for ms in (25, 50, 75, 100, 125, 150, 200, 300)}
    overlaps = {"0": 0.0, "1/4": 0.25, "1/2": 0.5, "3/4": 0.75}
    classifiers = {"SVM": svm, "network": engkit.make("backprop_network")}
    return [
        ("Window (ms)", "decode__window", windows),
        ("Overlap", "decode__overlap", overlaps),
        ("Features", "decode__estimator__features__name", {name: name for name in FEATURES}),
        ("Classifier", "decode__estimator__classify", classifiers),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("file", nargs="?", help="annotated recordings")
    parser.add_argument("--figure", default="cuff_study.png")
    parser.add_argument("--quick", action="store_true", help="two candidates and two folds")
    args = parser.parse_args()
    if args.file:
        source, recordings = args.file, engkit.read_all(args.file)
    else:
        source = "simulated data"
        recordings = simulate_cuff(n_episodes=4 if args.quick else 10, random_state=0)
    halves, folds = engkit.split(recordings, 2), 2 if args.quick else 4
    pieces = engkit.split(halves[: len(recordings)], folds)

    svm = engkit.make("grid_svm", points=2 if args.quick else 3)
    model = engkit.recipe("cuff-paper")
    model.set_params(decode__estimator__classify=svm, decode__smoother__delay=0.3)
    figure, axes = plt.subplot_mosaic(
        [["Window (ms)", "Overlap", "Classifier"], ["Features"] * 3],
        width_ratios=[2, 1, 1],
        figsize=(11, 7),
        layout="constrained",
    )
    for title, parameter, candidates in questions(svm):
        names = list(candidates)[-2:] if args.quick else list(candidates)
        grid = {parameter: [candidates[name] for name in names]}
        search = GridSearchCV(model, grid, cv=folds, n_jobs=None if args.quick else -1).fit(pieces)
        model = search.best_estimator_
        scores = np.array([search.cv_results_[f"split{k}_test_score"] for k in range(folds)]).T
        p = kruskal(*scores).pvalue if np.ptp(scores) else 1.0
        print(
            f"{title}: {names[search.best_index_]} wins with {search.best_score_:.3f}; p = {p:.2g}"
        )
        axes[title].boxplot(scores.T, tick_labels=names)
        axes[title].set(xlabel=title, ylabel="Accuracy", title=f"Kruskal-Wallis p = {p:.2g}")

    # The paper trains on whole first halves, not on pieces of them.
    accuracy = model.fit(halves[: len(recordings)]).score(halves[len(recordings) :])
    print(f"Accuracy on the second halves of {source}: {accuracy:.3f}")
    figure.suptitle(f"Cuff decoding of {source}: {folds} folds", parse_math=False)
    with atomic_write(args.figure) as path:
        figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main()
