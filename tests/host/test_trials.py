"""Recordings that have one label each."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.model_selection import GridSearchCV, StratifiedKFold

import engkit
from engkit.metrics import window_scorer
from engkit.simulation import simulate_movement_trials


@pytest.fixture(scope="module")
def trials():
    return simulate_movement_trials(4, duration=0.3, random_state=0)


def test_labels_per_trial_train_the_same_model_as_annotations(trials):
    raws, labels = trials
    annotated = [
        raw.copy().set_annotations(mne.Annotations(0, 0.3, label))
        for raw, label in zip(raws, labels, strict=True)
    ]
    by_label = engkit.recipe("movement").fit(raws, labels)
    by_note = engkit.recipe("movement").fit(annotated)
    new, truth = simulate_movement_trials(3, duration=0.3, random_state=1)
    assert_array_equal(np.concatenate(by_label.predict(new)), np.concatenate(by_note.predict(new)))
    assert by_label.score(raws, labels) == by_note.score(annotated)
    assert by_label.score(new, truth) > 0.7


def test_trials_of_100_ms_get_one_label_each():
    model = engkit.recipe("movement").fit(*simulate_movement_trials(random_state=0))
    new, truth = simulate_movement_trials(10, random_state=1)
    given = np.concatenate(model.predict(new))
    assert given.shape == truth.shape
    assert np.mean(given == truth) > 0.6


@pytest.mark.parametrize("kind", [list, pd.Series, lambda y: np.unique(y, return_inverse=True)[1]])
def test_trials_of_any_length_take_any_kind_of_label(trials, kind):
    raws = [raw.copy().crop(tmax=0.1 + 0.05 * (i % 4)) for i, raw in enumerate(trials[0])]
    labels = kind(trials[1])
    model = engkit.recipe("movement").fit(raws, labels)
    given = model.predict(raws)
    assert [len(one) for one in given] == [1 + i % 4 for i in range(len(raws))]
    assert np.mean([one[-1] for one in given] == np.asarray(labels)) > 0.9


def test_a_search_holds_out_whole_trials(trials):
    grid, scorer = {"decode__window": [0.05, 0.1]}, window_scorer("balanced_accuracy")
    search = GridSearchCV(engkit.recipe("movement"), grid, scoring=scorer, cv=StratifiedKFold(2))
    assert search.fit(*trials).best_score_ > 0.5


def test_bare_arrays_are_trials_too(trials):
    arrays = [raw.get_data("seeg") for raw in trials[0]]
    model = engkit.recipe("movement").set_params(decode__sfreq=5000).fit(arrays, trials[1])
    expected = engkit.recipe("movement").fit(*trials).predict(trials[0])
    assert_array_equal(np.concatenate(model.predict(arrays)), np.concatenate(expected))


def test_trials_in_files(trials, tmp_path):
    paths = [tmp_path / f"{label}_{i}_raw.fif" for i, label in enumerate(trials[1])]
    for raw, path in zip(trials[0], paths, strict=True):
        raw.save(path, verbose=False)
    model = engkit.recipe("movement").fit([engkit.read(path) for path in paths], trials[1])
    assert model.score(*trials) > 0.9


def test_mistakes_are_named(trials):
    raws, labels = trials
    model = engkit.recipe("movement")
    with pytest.raises(ValueError, match="one label for each recording"):
        model.fit(raws, labels[1:])
    with pytest.raises(ValueError, match="give trials a label each"):
        model.fit(raws)
    with pytest.raises(ValueError, match="too short"):
        model.fit([raws[0].copy().crop(tmax=0.05), *raws[1:]], labels)
