"""Redraw Figures 5 to 8 of Djilas et al. (2010) on simulated signals.

python tests/benchmarks/spike_paper.py [roc] [errors] [length] [spindles] [--out FOLDER]

"spindles" reads the real spike trains of muscle_spindle in the folder ENGKIT_DATA.
"""

import argparse
import os
import warnings
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.io import loadmat
from scipy.optimize import linear_sum_assignment
from sklearn.metrics.cluster import contingency_matrix

import engkit
from engkit.metrics import match_spikes
from engkit.simulation import simulate_spikes, simulate_spindles, spike_shapes
from engkit_plugins.spikes import firing_rates, select_scales, unit_linearity

SFREQ = 48_000
SNRS = (3, 4, 5, 6)
# Spikes of 0.35 ms are those for which the 95% rule gives about the paper's scales.
NARROW, WIDE = 0.00035, 0.001
COLOURS = ("#0072B2", "#E69F00", "#000000", "#009E73")


def roc_curve(detector, raw, truth):
    """Return false detections a second and sensitivity, as the threshold falls."""
    detector.fit(raw)
    points = []
    for threshold in np.geomspace(9, 2.2, 24):
        found = detector.set_params(threshold=threshold).transform(raw)
        hits = len(match_spikes(truth, found)[0])
        points.append(((len(found) - hits) / truth.duration, hits / len(truth)))
    return np.maximum.accumulate(points).T


def roc(out):
    cases = [(width, noise) for width in (NARROW, WIDE) for noise in ("white", "coloured")]
    figure, rows = Figure(figsize=(10, 8), layout="constrained"), []
    grid = figure.subplots(4, 4, sharex=True, sharey=True)
    for (width, noise), axes in zip(cases, grid, strict=True):
        scales = select_scales(spike_shapes(SFREQ, width), SFREQ)
        print(f"95% rule for {width * 1e3:g} ms spikes: scales {scales[0]:g} to {scales[-1]:g}")
        detectors = {
            "cgau1, 1 to 6": engkit.make("wavelet_detector"),
            "db2, 2 to 14": engkit.make("wavelet_detector", wavelet="db2", scales=range(2, 15)),
            "threshold": engkit.make("threshold_detector"),
            "cgau1, 95% rule": engkit.make("wavelet_detector", scales=scales),
        }
        for snr, ax in zip(SNRS, axes, strict=True):
            raw, truth = simulate_spikes(
                8, n_units=5, snr=snr, rate=20, width=width, noise=noise, random_state=snr
            )
            row = {"width": width * 1e3, "noise": noise, "snr": snr}
            for (name, detector), colour in zip(detectors.items(), COLOURS, strict=True):
                false, sensitivity = roc_curve(detector, raw, truth)
                row[name] = np.interp(10, false, sensitivity)
                ax.plot(false, sensitivity, color=colour, label=name)
            ax.set(title=f"{width * 1e3:g} ms, {noise}, SNR {snr}", xlim=(-1, 50), ylim=(0, 1.03))
            rows.append(row)
    grid[0, -1].legend()
    figure.supxlabel("False detections per second")
    figure.supylabel("Sensitivity")
    figure.savefig(out / "spikes-paper-roc.png", dpi=70)
    print("Sensitivity at 10 false detections a second")
    print(pd.DataFrame(rows).round(2).to_string(index=False))


def known_spikes(n_units, seed):
    """Return a second of true spikes with waveforms. No two units share shape and amplitude."""
    kinds = np.random.default_rng([n_units, seed]).permutation(20)[:n_units]
    options = {"snr": (3 + kinds // 5).tolist(), "shapes": (kinds % 5).tolist(), "width": NARROW}
    _, truth = simulate_spikes(
        1, n_units=n_units, noise="coloured", random_state=100 * n_units + seed, **options
    )
    waveforms = truth.to_epochs(-0.001, 0.001).get_data()[:, 0]
    return replace(truth, waveforms=waveforms, peak_index=48)


def error_rate(true, given):
    table = contingency_matrix(true, given)
    return 1 - table[linear_sum_assignment(-table)].sum() / len(true)


def errors(out):
    rows = []
    for n in range(2, 11):
        sorters = {
            "wavelets": engkit.make("kmeans_sorter", n_clusters=n),
            "PCA": engkit.make("kmeans_sorter", features=engkit.make("spike_pca"), n_clusters=n),
            "templates": engkit.make("template_sorter", n_templates=n),
        }
        for seed in range(100):
            truth = known_spikes(n, seed)
            blind = replace(truth, units=-1)
            found = {name: sorter.fit_transform(blind) for name, sorter in sorters.items()}
            found["true templates"] = sorters["templates"].fit(truth).transform(blind)
            rates = {name: error_rate(truth.units, one.units) for name, one in found.items()}
            rows.append({"units": n, **rates})
    table = 100 * pd.DataFrame(rows).groupby("units").mean()
    figure = Figure(figsize=(6, 3.2), layout="constrained")
    table.plot.bar(ax=figure.subplots(), color=COLOURS, rot=0, ylabel="Misclassified spikes (%)")
    figure.savefig(out / "spikes-paper-errors.png", dpi=80)
    print("Misclassified spikes (%), 100 signals a row")
    print(table.round(1).to_string())


def draw_length(spikes, model, out):
    figure = Figure(figsize=(7, 3), layout="constrained")
    true = model.truth(spikes).values
    stretch = np.gradient(true) > 0
    inputs = {"All spikes": np.unique(spikes.units), "Chosen units": model.units_}
    for (name, units), ax in zip(inputs.items(), figure.subplots(1, 2), strict=True):
        rate = firing_rates(spikes, units=units).values.sum(axis=1)
        ax.plot(true[stretch], rate[stretch], ".", color=COLOURS[0], label="stretch")
        ax.plot(true[~stretch], rate[~stretch], "x", color=COLOURS[1], label="release", ms=4)
        ax.plot([0, 4], np.polyval(np.polyfit(true, rate, 1), [0, 4]), color="black")
        ax.set(title=name, xlabel="Length (mm)", ylabel="Rate (Hz)")
    ax.legend()
    figure.savefig(out / "spikes-paper-length.png", dpi=80)


def length(out):
    cases = {
        "white, SNR 5 to 8": {},
        "white, SNR 3 to 6": {"snr": (3.0, 6.0)},
        "coloured, SNR 5 to 8": {"noise": "coloured"},
    }
    rows = []
    for case, options in cases.items():
        for seed in range(10, 20):
            pieces = engkit.split(simulate_spindles(32, random_state=seed, **options)[0], 2)
            for recipe in ("spikes-paper", "spikes"):
                train, test = engkit.recipe(recipe).fit(pieces[0]).transform(pieces)
                for units in ("linear", "all", "pooled"):
                    with warnings.catch_warnings(action="ignore"):  # where no unit is linear
                        model = engkit.make("length_estimator", units=units).fit(train)
                    if not rows:
                        draw_length(test, model, out)
                    rows.append((case, recipe, units, model.score(test)))
    table = pd.DataFrame(rows, columns=["case", "recipe", "units", "r2"])
    scores = table.groupby(["case", "recipe", "units"], sort=False)["r2"]
    print("Held-out R² over 10 recordings")
    print(scores.agg(["mean", "min"]).unstack(sort=False).round(3).to_string())


def real_trial(trial):
    """Return a trial's spikes. Their offset was lost, so they are centred in the trial."""
    times = trial["spiketimes"] - trial["spiketimes"][0]
    info = mne.create_info(["length"], 2000.0, "misc")
    raw = mne.io.RawArray(trial["Length"][None], info, verbose=False)
    samples = np.rint(2000 * times + (raw.n_times - 1 - 2000 * times[-1]) / 2)
    return engkit.Spikes(samples, sfreq=2000, units=0, recording=raw)


def spindles(out):
    if "ENGKIT_DATA" not in os.environ:
        print("ENGKIT_DATA is not set, so the real spindles are left out")
        return
    for path in sorted(Path(os.environ["ENGKIT_DATA"], "muscle_spindle").glob("*trad*.mat")):
        trials = [real_trial(trial) for trial in loadmat(path, simplify_cells=True)["data"]]
        line = unit_linearity(trials, window=0.2).iloc[0]
        model = engkit.make("length_estimator", window=0.2, units="all").fit(trials[::2])
        print(
            f"{path.name[:5]}: {line['slope']:.1f} Hz/mm, R² {line['r2']:.2f}, linearity "
            f"{line['linearity']:.2f}, held-out R² of length {model.score(trials[1::2]):.2f}"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (roc, errors, length, spindles)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--out", type=Path, default=Path("docs/images"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name in arguments.parts:
        parts[name](arguments.out)
