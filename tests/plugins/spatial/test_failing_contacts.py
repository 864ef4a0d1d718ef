"""Spatial filters carry on without a contact."""

import numpy as np
import pytest

import engkit
from engkit import FindingWarning, Stream, make

NAMES = ["left", "right"]


@pytest.fixture(scope="module")
def cuff(make_raw):
    """Return a function that records two bursting sources, or one, on twelve contacts."""
    patterns = np.random.default_rng(0).uniform(0.2, 1, (2, 12))

    def record(seed, *active):
        rng = np.random.default_rng(seed)
        sources = rng.normal(size=(2, 30_000)) * (rng.random((2, 1500)) < 0.2).repeat(20, axis=1)
        sources *= np.isin([0, 1], active)[:, None]
        return make_raw(patterns.T @ sources + 0.05 * rng.normal(size=(12, 30_000)), 15_000.0)

    return record


@pytest.fixture(scope="module")
def model(cuff):
    return make("eigen_filter").fit([cuff(0, 0), cuff(1, 1)], NAMES)


@pytest.mark.parametrize("size", [0, 3, np.nan])
def test_the_sources_stay_as_they_were_live_and_offline(cuff, model, size):
    raw, bads = cuff(2, 0, 1), ["n3"] * bool(np.isnan(size))
    expected = model.transform(raw).get_data()
    start = 5000 if size == 3 else 0
    raw[3, start:] = size * np.random.default_rng(0).normal(size=30_000 - start)
    raw.info["bads"] = bads
    with pytest.warns(FindingWarning, match="channel n3.* carry on") as seen:
        offline, stream = model.transform(raw).get_data(), Stream(model, bads=bads)
        live = np.hstack([stream.push(x) for x in np.array_split(raw.get_data(), 97, axis=1)])
    assert len(seen) == 2
    assert stream.delay == 0
    np.testing.assert_allclose(live, offline, atol=1e-12)
    assert np.std((offline - expected)[:, 6000:]) < 0.1 * expected.std()


def test_silence_and_a_shared_gain_are_no_failure(cuff, model):
    for raw in (cuff(3), cuff(3, 0, 1).apply_function(lambda x: 1.2 * x)):
        np.testing.assert_allclose(model.transform(raw).get_data(), model.filters_ @ raw.get_data())


def test_recalibration_keeps_the_sources_order_and_needs_them_all(cuff, model):
    new = engkit.recalibrate(model, [cuff(4, 1), cuff(5, 0)], NAMES[::-1])
    assert new.sources_ == NAMES
    np.testing.assert_allclose(new.patterns_, model.patterns_, atol=0.02)
    with pytest.raises(ValueError, match="each source"):
        engkit.recalibrate(model, cuff(4))


def test_delay_and_add_averages_the_contacts_that_are_left(make_raw):
    raw = make_raw(np.tile(np.sin(np.arange(3000) / 50), (4, 1)), 30_000.0)
    stage = make("delay_and_add", velocities=[1e6]).fit(raw)
    expected = stage.transform(raw).get_data()
    raw.info["bads"] = ["n1"]
    with pytest.warns(FindingWarning, match="n1"):
        np.testing.assert_allclose(stage.transform(raw).get_data(), expected, atol=1e-3)
