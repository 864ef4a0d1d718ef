"""Accuracy of source separation on simulated nerves: 3 s train, 27 s test, 12 geometries.

Run ``python tests/benchmarks/sources.py [CASE ...]``. Defaults were chosen on other seeds.
"""

import sys

import mne
import numpy as np
from scipy.optimize import linear_sum_assignment

import engkit
from engkit.metrics import separation
from engkit.simulation import SimulatedNerve

GEOMETRIES, TRAIN, TEST = 12, 3.0, 27.0


def kill_contact(x):
    return x * (np.arange(len(x)) != 3)[:, None]


def average_reference(x):
    return x - x.mean(axis=0)


# name: (the nerve's parameters, the activity that trains, what befalls every recording)
CASES = {
    "standard": ({}, "cap", None),
    "close": ({"distance": 0.6}, "cap", None),
    "common-mode": ({"common_mode": 5.0}, "cap", None),
    "interference": ({"interference": 3.0}, "cap", None),
    "three": ({"sources": 3}, "cap", None),
    "four": ({"sources": 4}, "cap", None),
    "five": ({"sources": 5}, "cap", None),
    "noisy": ({"noise": 0.45}, "cap", None),
    "spontaneous": ({}, "spontaneous", None),
    "dead-contact": ({}, "cap", kill_contact),
    "average-reference": ({}, "cap", average_reference),
}


def methods(case):
    stages = {
        "contact average": engkit.make("contact_average"),
        "beamformer": engkit.make("beamformer"),
        "plain Champagne": engkit.make("champagne", suppress_crosstalk=False),
        "sources-paper": engkit.recipe("sources-paper")[-1],
        "Champagne, silent period": engkit.make("champagne", noise_from="rest"),
        "sources": engkit.recipe("sources")[-1],
    }
    wanted = stages if case == "standard" else ["sources-paper", "sources"]
    return {label: stages[label] for label in wanted}


def with_trigger(raw):
    """Move the CAPs' times to a channel, which is quicker to carry than many annotations."""
    pulses = np.zeros((1, raw.n_times))
    pulses[0, raw.time_as_index(raw.annotations.onset, use_rounding=True)] = 1
    types = [*raw.get_channel_types(), "stim"]
    info = mne.create_info([*raw.ch_names, "CAP"], raw.info["sfreq"], types)
    return mne.io.RawArray(np.vstack([raw.get_data(), pulses]), info, verbose=False)


def measure(case, seed):
    """Return each method's SNR, cross-talk ratio and error of location, per source."""
    options, activity, change = CASES[case]
    nerve = SimulatedNerve(**options, random_state=seed)
    band = engkit.recipe("sources")[0]  # the same in both recipes

    def record(active, duration, activity="cap"):
        raw = nerve.record(active, duration, activity)
        if change:
            raw.apply_function(change, channel_wise=False, verbose=False)
        return band.fit_transform(with_trigger(raw))

    names, centres = nerve.names, np.array(nerve.cuff.fascicles)[:, :2]
    train = [record(name, TRAIN, activity) for name in names]
    test = [record(name, TEST) for name in names]
    silence, results = record([], TRAIN), {}
    for label, stage in methods(case).items():
        if "silent" in label:
            stage.fit([*train, silence], [*names, "rest"])
        else:
            stage.fit(train, names)
        found = separation(stage.transform(test), names)
        error = np.linalg.norm(getattr(stage, "locations_", np.nan) - centres, axis=1)
        results[label] = [found.snr, found.crosstalk, error]
    # ICA hears the sources only together, and does not know their names.
    ica = engkit.make("ica_sources", n_sources=len(names)).fit(record(names, TRAIN, activity))
    outputs = ica.transform(test)
    order = linear_sum_assignment(-np.log(separation(outputs, ica.sources_).power.T))[1]
    found = separation(outputs, [ica.sources_[i] for i in order])
    error = np.linalg.norm(ica.locations_[order] - centres, axis=1)
    results["ICA, sources together"] = [found.snr, found.crosstalk, error]
    return results


def main(cases):
    print("| case | method | SNR (dB) | worst | cross-talk ratio (dB) | worst | location (mm) |")
    print("|---|---|---|---|---|---|---|")
    for case in cases:
        runs = [measure(case, seed) for seed in range(GEOMETRIES)]
        for label in runs[0]:
            snr, crosstalk, error = np.hstack([run[label] for run in runs])
            cells = [f"{f(x):.1f}" for x in (snr, crosstalk) for f in (np.mean, np.min)]
            print(f"| {case} | {label} | {' | '.join(cells)} | {error.mean():.2f} |", flush=True)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"No such case: {', '.join(unknown)}. Choose from {', '.join(CASES)}.")
    main(sys.argv[1:] or CASES)
