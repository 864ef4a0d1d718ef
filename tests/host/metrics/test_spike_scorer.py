from dataclasses import replace

import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

import engkit
from engkit.metrics import spike_scorer
from engkit.simulation import simulate_spikes


def simulate(seed=0):
    return simulate_spikes(4, sfreq=20_000, n_units=2, snr=[20, 9], rate=20, random_state=seed)


def test_a_search_finds_the_threshold_of_a_detector():
    raw, truth = simulate()
    search = GridSearchCV(
        engkit.make("threshold_detector"),
        {"threshold": [2.5, 6, 50]},
        scoring=spike_scorer(truth, "detection"),
        cv=2,
    ).fit(engkit.split(raw, 2))
    assert search.best_params_ == {"threshold": 6}
    assert search.best_score_ > 0.8
    assert search.cv_results_["mean_test_score"][2] == 0


def test_a_search_over_the_sorter():
    raw, truth = simulate()
    grid = {"sort__threshold": [100, 4.5], "sort__scales": ["auto", 0.0001]}
    search = GridSearchCV(engkit.recipe("spikes"), grid, scoring=spike_scorer(truth), cv=2)
    assert search.fit(engkit.split(raw, 2)).best_params_["sort__threshold"] == 4.5
    assert search.best_score_ > 0.95


def test_a_stock_clusterer_and_several_recordings():
    raws, truths = zip(*(simulate() for _ in range(2)), strict=True)
    model = make_pipeline(
        engkit.make("threshold_detector", threshold=6),
        engkit.make("spike_pca"),
        KMeans(2, n_init=3, random_state=0),
    )
    pieces = engkit.split(list(raws), 2)
    assert min(cross_val_score(model, pieces, [*truths] * 2, scoring=spike_scorer(), cv=2)) > 0.7


def test_a_recording_that_does_not_start_at_sample_0():
    raw, truth = simulate()
    raw.crop(1.0)
    later = truth[truth.samples >= 20_000]
    truth = replace(later, samples=later.samples - 20_000, span=(0, 60_000), recording=raw)
    model = engkit.recipe("spikes").fit(raw)
    assert spike_scorer(truth)(model, engkit.split(raw, 3)) > 0.95


def test_mistakes():
    raw, truth = simulate()
    detector = engkit.make("threshold_detector").fit(raw)
    with pytest.raises(ValueError, match="detection"):
        spike_scorer(truth)(detector, raw)
    with pytest.raises(ValueError, match="needs the true Spikes"):
        spike_scorer()(detector, raw)
    with pytest.raises(ValueError, match="finds no spikes"):
        spike_scorer(truth)(engkit.make("band_pass").fit(raw), raw)
    with pytest.raises(ValueError, match="must be engkit"):
        spike_scorer(np.arange(3))
