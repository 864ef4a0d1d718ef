"""Values that would take minutes or gigabytes are refused before any work."""

import numpy as np
import pytest

from engkit.leadfield import Cuff, lead_field, sensitivity
from engkit_plugins import features, interference, movement, spatial
from engkit_plugins.spatial._solver import solve_champagne

HUGE = 10**9
RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("stage", "words"),
    [
        (features.ARFeatures(4000), "order .* at most 256"),
        (features.CepstralFeatures(4000), "order .* at most 256"),
        (features.HOSFeatures(order=4000), "order .* at most 256"),
        (features.BandPowerFeatures(n_bands=HUGE, sfreq=3e4), "n_bands .* at most 1000"),
        (features.BandPowerFeatures(low=1e-300, sfreq=3e4), "no window can resolve"),
        (features.BandPowerFeatures(1000, 1000 + 1e-13, sfreq=3e4), "no window can resolve"),
        (movement.DWTFeatures(level=100 * HUGE), "level .* at most 24"),
    ],
)
def test_features(stage, words):
    with pytest.raises(ValueError, match=words):
        stage.fit(RNG.standard_normal((4, 2, 10_000)))


@pytest.mark.parametrize(
    ("stage", "words"),
    [
        (movement.NoiseAugmenter(copies=HUGE), "copies .* at most 1000"),
        (movement.GeneticNetwork(population=HUGE), "population .* at most 10000"),
        (movement.GeneticNetwork(generations=HUGE), "generations .* at most 100000"),
        (movement.GeneticNetwork(hidden=HUGE), "Lower hidden or population"),
        (movement.GeneticNetwork(10_000, population=10_000), "Lower hidden or population"),
    ],
)
def test_classifiers(stage, words):
    with pytest.raises(ValueError, match=words):
        stage.fit(RNG.standard_normal((20, 5)), np.arange(20) % 2)


@pytest.mark.parametrize(
    ("stage", "words"),
    [
        (interference.LineRemover(sfreq=1e12), "sampling rate .* at most"),
        (spatial.DelayAndAdd(np.arange(1, 10**5), sfreq=3e4), "velocities .* at most 1000"),
        (spatial.DelayAndAdd(np.linspace(0.011, 0.1, 900), sfreq=3e4), "too large a bank"),
        (spatial.IcaSources(max_iter=HUGE, sfreq=3e4), "max_iter .* at most 100000"),
    ],
)
def test_filters(stage, words):
    with pytest.raises(ValueError, match=words):
        stage.fit(RNG.standard_normal((8, 3000)))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: solve_champagne(*[np.eye(2)] * 3, max_iter=HUGE), "max_iter .* at most 100000"),
        (lambda: lead_field(pixels=(10**5, 10**5)), "pixels .* at most 2048"),
        (lambda: Cuff(n_contacts=10**6), "n_contacts .* at most 1024"),
        (lambda: lead_field(Cuff(width=50, height=1), refine=8), "Lower refine"),
        (lambda: sensitivity(Cuff(), np.zeros((10**4, 2)), np.zeros(10**4)), "fewer pixels"),
    ],
)
def test_lead_field(call, words):
    with pytest.raises(ValueError, match=words):
        call()
