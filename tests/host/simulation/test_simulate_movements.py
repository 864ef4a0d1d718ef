from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from engkit.simulation import simulate_movement_trials, simulate_movements


@settings(max_examples=10)
@given(st.floats(200, 3000), st.floats(0.02, 0.3), st.sampled_from([0, 0.013, 0.2]))
def test_force_is_exerted_exactly_during_the_annotations(sfreq, hold, rest):
    raw = simulate_movements(2, sfreq=sfreq, hold=hold, rest=rest, random_state=0)
    notes, moving = raw.annotations, np.zeros(raw.n_times, dtype=bool)
    assert list(Counter(notes.description).values()) == [2] * 6
    for onset, duration in zip(notes.onset, notes.duration, strict=True):
        moving[round(onset * sfreq) : round((onset + duration) * sfreq)] = True
    force = raw.get_data("force")[0]
    assert_array_equal(force > 0, moving)
    assert force.max() <= 1


def test_the_nerves_have_the_papers_levels_and_are_quieter_at_rest():
    raw = simulate_movements(random_state=0)
    assert raw.ch_names == ["radial", "ulnar", "median", "force"]
    size, moving = np.abs(raw.get_data("seeg")), raw.get_data("force")[0] > 0
    assert_allclose(size[:, moving].mean(axis=1), [5.5e-6, 2.5e-6, 2.2e-6], rtol=0.3)
    assert np.all(size[:, ~moving].mean(axis=1) < 0.8 * size[:, moving].mean(axis=1))


def test_seeds():
    first, again, session, subject = (
        simulate_movements(1, hold=0.1, rest=0, **{"random_state": 0, **options}).get_data("seeg")
        for options in ({}, {}, {"random_state": 1}, {"subject": 1})
    )
    assert_array_equal(first, again)
    assert not np.array_equal(first, session)
    assert not np.array_equal(first, subject)


def test_the_default_trials_are_the_papers():
    trials, labels = simulate_movement_trials(random_state=0)
    assert sorted(Counter(labels).values()) == [2, 2, 4, 5, 5, 5]
    assert [(t.n_times, t.info["sfreq"]) for t in trials] == [(500, 5000)] * 23


def test_trials_match_their_labels():
    trials, labels = simulate_movement_trials(
        {"rest": 3, "pronation": 2}, contacts=2, random_state=0
    )
    assert trials[0].ch_names[:3] == ["radial_1", "radial_2", "ulnar_1"]
    assert [t.get_data("force").min() > 0.4 for t in trials] == list(labels == "pronation")


@pytest.mark.parametrize("name", ["repeats", "hold", "rest", "sfreq", "contacts", "noise"])
def test_a_negative_parameter_is_named(name):
    with pytest.raises(ValueError, match=name):
        simulate_movements(**{name: -1})


@pytest.mark.parametrize("counts", [0, 1.5, {"wave": 1}])
def test_bad_counts_are_refused(counts):
    with pytest.raises(ValueError, match="count"):
        simulate_movement_trials(counts)
