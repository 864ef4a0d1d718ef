"""The cost of a search in cold single fits, on simulated data: docs/results/search.md."""

import os
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from joblib.externals.loky import get_reusable_executor
from sklearn.model_selection import GridSearchCV

import engkit
from engkit.jobs._search import search
from engkit.simulation import simulate_cuff

GRID = {
    "decode__estimator__classify__shrinkage": [0.01, 0.1, 0.3, 0.5, 0.9],
    "decode__smoother__delay": [0.1, 0.2, 0.3, 0.5],
}


def cost(work):
    """Return the processor time of this process and of workers that have ended, and the result."""
    start = sum(os.times()[:4])
    result = work()
    return sum(os.times()[:4]) - start, result


def single_fit(pieces):
    return np.median([cost(lambda: engkit.recipe("cuff").fit(pieces))[0] for _ in range(3)])


def stock(pieces, grid=GRID, **options):
    found = GridSearchCV(engkit.recipe("cuff"), grid, cv=4, **options).fit(pieces)
    if options:
        get_reusable_executor(reuse=True).shutdown()
    return [found.cv_results_[f"split{fold}_test_score"].tolist() for fold in range(4)]


def start_workers():
    def load():
        engkit.recipe("cuff")
        time.sleep(1)  # so that each worker gets one

    Parallel(2)(delayed(load)() for _ in range(2))
    get_reusable_executor(reuse=True).shutdown()


def command(raw, folder):
    raw.save(folder / "cuff_raw.fif", verbose=False)
    lines = [f"{name} = {values}" for name, values in GRID.items()]
    (folder / "cuff.toml").write_text("\n".join(['recipe = "cuff"', "[grid]", *lines]))
    return cost(lambda: search(folder / "cuff.toml", folder / "cuff_raw.fif"))[0]


def main():
    raw = simulate_cuff({"touch": 0.5}, n_channels=8, n_episodes=24, random_state=0)[0]
    pieces = engkit.split(raw, 4)
    engkit.recipe("cuff").fit(pieces[0])  # imports are no part of a fit
    one = single_fit(pieces)
    print(f"{raw.duration:.0f} s of 8 channels. A single fit takes {one:.2f} s.", flush=True)

    def show(name, seconds):
        print(f"{name:<40}{seconds / one:6.1f} fits", flush=True)

    seconds, scores = cost(lambda: stock(pieces))
    show("GridSearchCV", seconds)
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    with tempfile.TemporaryDirectory() as folder:
        show("engkit search", command(raw, Path(folder)))
    seconds, parallel = cost(lambda: stock(pieces, n_jobs=2))
    show("n_jobs=2, without starting the workers", seconds - cost(start_workers)[0])
    assert parallel == scores
    # Lines that each fold finds a little differently leave only the band-pass to share among folds.
    drifting = np.sin(2 * np.pi * (1230 + 0.2 * raw.times) * raw.times) * raw.get_data().std()
    lined = engkit.split(raw.copy().apply_function(lambda x: x + drifting, "all"), 4)
    seconds = cost(lambda: stock(lined))[0]
    show("with a drifting line", seconds * one / single_fit(lined))
    if "--off" in sys.argv:
        with engkit.reuse(0):
            seconds, plain = cost(lambda: stock(pieces))
        show("with reuse off", seconds)
        assert plain == scores


if __name__ == "__main__":
    main()
