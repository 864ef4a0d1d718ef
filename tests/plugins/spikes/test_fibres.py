from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.pipeline import make_pipeline

import engkit
from engkit import Spikes
from engkit.metrics import sorting_agreement
from engkit.simulation import simulate_rings
from engkit_plugins.spikes import FibreSorter, ThresholdDetector

SFREQ = 30_000


def train(seed, n=200):
    return 1000 + np.cumsum(90 + np.random.default_rng(seed).exponential(1500, n))


def seen(*sightings):
    """Return the spikes of (train, channel, unit) each."""
    trains, channels, units = zip(*sightings, strict=True)
    sizes = list(map(len, trains))
    columns = {"channels": np.repeat(channels, sizes), "units": np.repeat(units, sizes)}
    return Spikes(np.rint(np.concatenate(trains)), sfreq=SFREQ, **columns)


@pytest.fixture(scope="module")
def nerve():
    a, b, c = map(train, range(3))
    spikes = seen(
        *[(a + 4.5 * k, k, k) for k in range(3)],
        *[(b - 30 * k, k, k) for k in range(3)],  # of the same shape, so in the same units
        (c, 1, 7),
    )
    return spikes, FibreSorter(spacing=3.0).fit(spikes), seen((a, 0, 0), (b, 0, 1), (c, 1, 2))


def test_one_unit_for_each_fibre_with_its_velocity(nerve):
    spikes, sorter, truth = nerve
    assert sorting_agreement(truth, sorter.transform(spikes)) > 0.99
    table = sorter.fibres().sort_values("velocity")
    np.testing.assert_allclose(table["velocity"], [-3, 20], rtol=0.01)
    np.testing.assert_allclose(table["delay"], [60 / SFREQ, 9 / SFREQ], rtol=0.01)
    assert table["direction"].tolist() == ["efferent", "afferent"]
    assert table["first"].tolist() == ["ch2", "ch0"]


@given(st.lists(st.integers(0, 150_000), max_size=25))
def test_a_stream_gives_the_offline_spikes(nerve, cuts):
    spikes, sorter, _ = nerve
    processor, edges = sorter.stream(), [0, *sorted(cuts), spikes.span[1]]
    parts = []
    for span in pairwise(edges):
        chunk = replace(spikes[slice(*spikes.samples.searchsorted(span))], span=span)
        parts.append(processor.push(chunk, span[1] == edges[-1]))
        assert parts[-1].span[1] >= span[1] - processor.delay * SFREQ - 1e-6
    live, offline = Spikes.concatenate(parts), sorter.transform(spikes)
    assert live.to_data_frame().equals(offline.to_data_frame())


def test_a_partner_rescues_an_unsorted_spike_and_a_missing_one_loses_none():
    a = train(0)
    spikes = seen((a[10:], 0, 0), (a[:10], 0, -1), (a[:-20] + 12, 1, 1))
    found = FibreSorter().fit_transform(spikes)
    assert found.samples.tolist() == np.rint(a).tolist() and set(found.units) == {0}


def test_two_fibres_stay_apart_where_one_contact_mixes_them():
    a, b = train(0), train(1)
    sorter = FibreSorter(3.0)
    found = sorter.fit_transform(seen((a, 0, 0), (b, 0, 1), (a, 1, 2), (b, 1, 2)))
    assert sorting_agreement(seen((a, 0, 0), (b, 0, 1)), found) == 1 and len(found) == 400
    assert sorter.fibres()["direction"].tolist() == ["", ""]  # no delay, so no velocity


def test_units_that_only_burst_together_stay_as_they_are():
    rng, bursts = np.random.default_rng(0), SFREQ * np.arange(1, 100)[:, None]
    spikes = seen(*[(np.ravel(bursts + rng.uniform(0, 900, (99, 6))), k, k) for k in range(2)])
    sorter = FibreSorter()
    assert sorter.fit_transform(spikes).to_data_frame().equals(spikes.to_data_frame())
    assert sorter.fibres().empty


def test_rings_with_a_bad_one_saved_and_live(tmp_path):
    raw = simulate_rings(
        (30, 40, -10), n_rings=6, rate=40, duration=2, annotate=True, random_state=0
    )
    notes, raw.info["bads"] = raw.annotations, ["ring3"]
    truth = Spikes(
        np.rint(notes.onset * SFREQ), sfreq=SFREQ, units=[int(d[5:]) for d in notes.description]
    )
    model = make_pipeline(ThresholdDetector(), FibreSorter(3.0)).fit(raw)
    np.testing.assert_allclose(np.sort(model[-1].velocities_), [-10, 30, 40], rtol=0.03)
    engkit.save(model, tmp_path / "model.skops")
    stream, found = engkit.Stream(engkit.load(tmp_path / "model.skops")), model.transform(raw)
    assert sorting_agreement(truth, replace(found, channels=0, ch_names=None), max_lag=0.003) > 0.75
    parts = [stream.push(chunk) for chunk in np.array_split(raw.get_data(), 37, axis=1)]
    live = Spikes.concatenate([*parts, stream.flush()])
    assert live.to_data_frame().equals(found.to_data_frame())


def test_marks_on_different_lobes_do_not_change_the_delay():
    a, t = np.rint(train(0)), np.arange(-30, 31)
    spikes = seen((a, 0, 0), (a + 10 + 8, 1, 1))
    lag = t + np.where(spikes.channels, 4, -4)[:, None]
    spikes = replace(spikes, waveforms=lag * np.exp(-(lag**2) / 32), peak_index=30)
    assert FibreSorter().fit(spikes).fibres()["delay"][0] * SFREQ == pytest.approx(10, abs=0.1)


def test_positions_no_spikes_and_mistakes(nerve):
    spikes = nerve[0]
    uneven = FibreSorter([0, -6, -12]).fit(spikes).fibres()["velocity"]
    np.testing.assert_allclose(sorted(uneven), [-40, 6], rtol=0.01)
    assert len(FibreSorter().fit(spikes[:0]).transform(spikes).unit_ids) == 0
    for sorter, given_, message in [
        (FibreSorter([0, 1]), spikes, "2 positions"),
        (FibreSorter(-1), spikes, "in mm"),
        (FibreSorter(max_delay=30), spikes, "in seconds"),
        (FibreSorter(), seen((train(0), 0, 0)), "two or more"),
    ]:
        with pytest.raises(ValueError, match=message):
            sorter.fit(given_)


def test_a_unit_of_overlaps_is_no_fibre_but_a_rare_fibre_is():
    a, rare = train(0), train(1, 25)
    odd = np.arange(len(a)) % 8 == 0
    spikes = seen(
        *[(a[odd], 0, 0), (a[~odd], 0, 1), (a + 5, 1, 2), (a + 10, 2, 3)],
        *[(rare - 20 * k, k, 4 + k) for k in range(3)],
    )
    found = FibreSorter().fit_transform(spikes)
    assert sorting_agreement(seen((a, 0, 0), (rare, 0, 1)), found) > 0.99
