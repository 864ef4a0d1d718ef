import pickle
import tracemalloc
import zlib

import mne
import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

import engkit
from engkit.containers import lazy_raw
from engkit.leadfield import Cuff, lead_field
from engkit.metrics import separation
from engkit.simulation import SimulatedNerve
from engkit_plugins.spatial import Beamformer, Champagne, ContactAverage, EigenFilter, IcaSources

NAMES = ["peroneal", "tibial"]


@pytest.fixture(scope="module", autouse=True)
def own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ENGKIT_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


def band(X):
    return engkit.recipe("sources")[0].fit_transform(X)


@pytest.fixture(scope="module")
def nerve():
    return SimulatedNerve(random_state=0)


@pytest.fixture(scope="module")
def train(nerve):
    return band(nerve.calibration(1.5))


@pytest.fixture(scope="module")
def test(nerve, train):
    return band(nerve.calibration(1.5))


@pytest.fixture(scope="module")
def coarse():
    return lead_field(pixels=(50, 16), refine=0.4)


def measure(stage, train, test):
    result = separation(stage.fit(train, NAMES).transform(test), NAMES)
    return result.snr.mean(), result.crosstalk.mean()


def changed(raws, change):
    return [raw.copy().apply_function(change, channel_wise=False, verbose=False) for raw in raws]


def one_over_r(n_contacts=16, n_sources=2, sfreq=15_000.0, common=0.0, bursts=True):
    """Recordings from another forward model, without timing, and its mixing matrix."""
    rng, contacts = np.random.default_rng(0), Cuff(n_contacts=n_contacts).contacts()
    places = np.column_stack([np.linspace(-1.2, 1.2, n_sources), np.full(n_sources, 0.2)])
    mixing = common + 1 / np.linalg.norm(contacts[:, None] - places, axis=-1)
    mixing *= rng.normal(1, 0.05, (n_contacts, 1))
    u = (np.arange(sfreq) / sfreq % (1 / 130) - 0.002) / 0.00018
    info, raws = mne.create_info(n_contacts, sfreq, "seeg"), []
    for column in mixing.T:
        source = (u**2 - 1) * np.exp(-(u**2) / 2) if bursts else rng.standard_normal(len(u))
        noise = rng.standard_normal((n_contacts, len(u))) + rng.standard_normal(len(u))
        raws.append(mne.io.RawArray(np.outer(column, source) + 0.05 * noise, info, verbose=False))
    return raws, mixing


def worst_crosstalk(stage, mixing):
    power = (stage.filters_ @ mixing) ** 2
    return np.min(10 * np.log10(np.diag(power) / (power.sum(axis=1) - np.diag(power))))


@pytest.mark.parametrize(("name", "least"), [("sources-paper", 14), ("sources", 25)])
def test_recipes_separate_stream_and_stay_small(name, least):
    nerve = SimulatedNerve(random_state=1)
    model, test = engkit.recipe(name), nerve.calibration(1.0)
    snr, crosstalk = measure(model, nerve.calibration(1.0), test)
    assert snr > 13
    assert crosstalk > least

    offline, stream = model.transform(test[0]), engkit.Stream(model)
    parts = [stream.push(chunk) for chunk in np.array_split(test[0].get_data(), 7, axis=1)]
    assert offline.ch_names == NAMES
    np.testing.assert_allclose(np.hstack([*parts, stream.flush()]), offline.get_data(), atol=1e-15)

    stage = model[-1]
    assert stage.source_maps_.shape == stage.sensitivity_.shape == (2, 82, 208)
    assert (stage.contact_positions_.shape, stage.extent_) == ((16, 2), [-2.5, 2.5, -0.75, 0.75])
    np.testing.assert_allclose(stage.locations_, np.array(nerve.cuff.fascicles)[:, :2], atol=0.4)
    assert len(zlib.compress(pickle.dumps(model))) < 150_000


def test_suppression_beats_the_baselines(train, test, coarse):
    stages = [
        ContactAverage(),
        Champagne(suppress_crosstalk=False, lead_field=coarse),
        Beamformer(lead_field=coarse),
        Champagne(lead_field=coarse),
        EigenFilter(),
    ]
    ratios = [measure(stage, train, test)[1] for stage in stages]
    assert ratios == sorted(ratios)
    assert ratios[3] > ratios[1] + 14
    np.testing.assert_allclose(stages[0].transform(test[0])[0][0][0], test[0].get_data().mean(0))


@pytest.mark.parametrize(
    "options",
    [
        {"n_contacts": 3, "sfreq": 8000.0},
        {"n_contacts": 32, "sfreq": 24_414.0625},
        {"n_sources": 4},
        {"common": 5.0},
        {"bursts": False},
    ],
)
def test_another_forward_model(options):
    raws, mixing = one_over_r(**options)
    stage = EigenFilter().fit(band(raws))
    assert worst_crosstalk(stage, mixing) > 25
    # Each output is its source as the best contact sees it.
    np.testing.assert_allclose(np.diag(stage.filters_ @ mixing), mixing.max(axis=0), rtol=0.05)


@pytest.mark.parametrize("options", [{}, {"common": 5.0}, {"n_sources": 3}])
def test_champagne_on_another_forward_model(options, coarse):
    raws, mixing = one_over_r(**options)
    assert worst_crosstalk(Champagne(lead_field=coarse).fit(band(raws)), mixing) > 14


def dead(x):
    return x * (np.arange(16) != 3)[:, None]


def referenced(x):
    return x - x.mean(axis=0)


@pytest.mark.parametrize(
    "change",
    [dead, referenced, lambda x: referenced(dead(x)), lambda x: np.round(referenced(x) * 1e7)],
)
def test_dead_contacts_and_average_references(train, test, coarse, change):
    train, test = changed(train, change), changed(test, change)
    for stage, least in [(Champagne(lead_field=coarse), 14), (EigenFilter(), 25)]:
        snr, crosstalk = measure(stage, train, test)
        assert snr > 12
        assert crosstalk > least
        if change is dead:
            assert stage.dead_contacts_ == ["contact4"]
            assert not stage.filters_[:, 3].any()


def test_a_bad_contact_keeps_its_place_on_the_cuff(train, coarse):
    marked = [raw.copy() for raw in train]
    marked[0].info["bads"] = ["contact4"]
    stage = Champagne(lead_field=coarse).fit(marked, NAMES)
    flat = Champagne(lead_field=coarse).fit(changed(train, dead), NAMES)
    np.testing.assert_allclose(stage.filters_, np.delete(flat.filters_, 3, axis=1), atol=1e-4)
    np.testing.assert_array_equal(stage.contact_positions_, np.delete(coarse.contacts, 3, axis=0))


def test_every_form_of_calibration_gives_the_same_filters(train, coarse):
    def filters(*given):
        return Champagne(lead_field=coarse.matrix).fit(*given).filters_

    arrays = [raw.get_data() for raw in train]
    joined = mne.io.RawArray(np.hstack(arrays), train[0].info, 777, verbose=False)
    joined.set_annotations(mne.Annotations([0, 1.5], 1.5, NAMES))
    events, codes = np.array([[0, 0, 5], [1, 0, 2]]), {"peroneal": 5, "tibial": 2}
    epochs = mne.EpochsArray(arrays, train[0].info, events, event_id=codes, verbose=False)
    expected = filters(train, NAMES)
    for given in [(joined,), (epochs,), (arrays, NAMES), (1e6 * np.array(arrays), [0, 1])]:
        np.testing.assert_allclose(filters(*given), expected, atol=1e-5)


def test_arrays_are_scored_by_name_not_by_order(train):
    arrays = [raw.get_data() for raw in train]
    stage = EigenFilter(sfreq=15_000).fit(arrays, NAMES)
    assert stage.score(arrays[::-1], NAMES[::-1]) == pytest.approx(stage.score(arrays, NAMES))
    assert stage.source_maps_ is None


def test_a_silent_period_serves_as_noise(nerve, train, test, coarse):
    stage = Champagne(noise_from="rest", lead_field=coarse)
    with pytest.raises(ValueError, match="needs a silent period"):
        stage.fit(train, NAMES)
    stage.fit([*train, band(nerve.record([], 1.5))], [*NAMES, "rest"])
    assert stage.sources_ == NAMES
    assert stage.score(test, NAMES) > 14


def test_champagne_warns_when_it_stops_early(train, coarse):
    with pytest.warns(ConvergenceWarning, match="not converged for .'peroneal', 'tibial'"):
        stage = Champagne(max_iter=3, lead_field=coarse).fit(train, NAMES)
    assert stage.converged_ == [False, False]
    assert [len(costs) for costs in stage.costs_] == [4, 4]


def test_a_round_cuff():
    cuff = Cuff("round", 3.0, n_contacts=8)
    nerve = SimulatedNerve(cuff=cuff, distance=1.4, random_state=0)
    stage = Champagne(lead_field=lead_field(cuff, (24, 24), refine=0.3))
    assert measure(stage, band(nerve.calibration(1)), band(nerve.calibration(1)))[1] > 14
    assert np.isnan(stage.source_maps_[:, 0, 0]).all()


@pytest.mark.parametrize("activity", ["cap", "spontaneous"])
def test_ica_separates_and_locates_simultaneous_sources(nerve, test, coarse, activity):
    stage = IcaSources(lead_field=coarse).fit(band(nerve.record(NAMES, 2.0, activity)))
    assert stage.score(test, ["source1", "source2"]) > 20
    np.testing.assert_allclose(stage.locations_, np.array(nerve.cuff.fascicles)[:, :2], atol=0.4)


def test_ica_warns_of_an_output_that_is_noise(train):
    with pytest.warns(ConvergenceWarning, match="1 of its outputs"):
        IcaSources(shape=None, max_iter=20).fit(train[0])


def test_a_long_recording_is_never_read_whole(train, monkeypatch):
    def endless(raw):
        data = raw.get_data()
        return lazy_raw(lambda rows, a, b: data[rows][:, np.arange(a, b) % 22_500], raw.info, 10**7)

    monkeypatch.setattr(EigenFilter, "fit_values", 2**19)
    raws = [endless(raw) for raw in train]
    tracemalloc.start()
    stage = EigenFilter().fit(raws, NAMES)
    piece = stage.transform(raws[0]).get_data(start=2_250_000, stop=2_250_100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    np.testing.assert_allclose(piece, stage.filters_ @ train[0].get_data(stop=100))


@pytest.mark.parametrize(
    ("stage", "change", "y", "message"),
    [
        (EigenFilter(sfreq=15e3), lambda x: x[:, :50], NAMES, "too short"),
        (EigenFilter(sfreq=15e3), np.zeros_like, NAMES, "is flat"),
        (EigenFilter(sfreq=15e3), np.copy, ["rest", "rest"], "only rest"),
        (EigenFilter(), np.copy, NAMES, "needs the sampling rate"),
        (Champagne(lead_field=np.ones((5, 9))), np.copy, NAMES, "has 16 contacts"),
        (Champagne(lead_field="field.npy"), np.copy, NAMES, "finite matrix"),
        (Champagne(picks=[0, 1]), np.copy, ["a", "ch5"], "named like other channels"),
        (IcaSources(17), np.copy, None, "n_sources must be"),
    ],
)
def test_mistakes_are_named(train, stage, change, y, message):
    with pytest.raises(ValueError, match=message):
        stage.fit([change(raw.get_data()) for raw in train], y)


def test_it_warns_when_shared_interference_swaps_the_sources():
    rng = np.random.default_rng(0)
    contacts = engkit.leadfield.Cuff().contacts()
    recordings = []
    for place in ([-1.2, 0], [1.2, 0]):
        pattern = 1 / np.linalg.norm(contacts - place, axis=1)
        own, shared = rng.standard_normal((2, 6000))
        recordings.append(
            np.outer(pattern, own) + 3 * shared + 0.1 * rng.standard_normal((16, 6000))
        )
    with pytest.warns(UserWarning, match="pass more of another source"):
        engkit.make("champagne").fit(recordings, ["a", "b"])
