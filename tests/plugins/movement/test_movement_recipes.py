import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.pipeline import Pipeline

import engkit
from engkit.metrics import window_scorer
from engkit.simulation import simulate_movement_trials, simulate_movements

ROOT = Path(__file__).parents[3]
balanced_accuracy = window_scorer("balanced_accuracy")


def sessions(**options):
    return [simulate_movements(2, hold=0.6, rest=0.3, random_state=s, **options) for s in (0, 1)]


def changed(raw, change):
    return raw.copy().apply_function(change, picks="seeg", channel_wise=False)


@pytest.fixture(scope="module")
def pair():
    return sessions()


@pytest.fixture(scope="module", params=["movement", "movement-paper"])
def fitted(request, pair):
    model = engkit.recipe(request.param)
    if request.param == "movement-paper":
        model.set_params(decode__estimator__estimator__classify__max_samples=700)
    return model.fit(pair[0])


def test_a_recipe_is_a_stock_pipeline_that_decodes_another_session(fitted, pair):
    assert type(fitted) is Pipeline
    assert fitted.steps[-1][0] == "decode"
    assert type(fitted[-1]) is engkit.WindowDecoder
    assert balanced_accuracy(fitted, pair[1]) > 0.4  # chance is 1/7


@settings(max_examples=4)
@given(cuts=st.lists(st.integers(0, 15_000), max_size=25))
def test_the_stream_equals_offline(fitted, pair, cuts):
    raw = pair[1].copy().crop(tmax=3)
    stream, offline = engkit.Stream(fitted), engkit.decode(fitted, raw)
    chunks = np.split(raw.get_data(), sorted([0, 1, 2, *cuts]), axis=1)
    live = engkit.Decisions.concatenate([*map(stream.push, chunks), stream.flush()])
    assert_array_equal(live.labels, offline.labels)
    assert_array_equal(live.start, offline.start)
    assert len(set(offline.labels)) > 2
    assert stream.delay == pytest.approx(offline.delay)


def test_microvolts_give_the_same_labels(fitted, pair):
    train, test = (changed(raw, lambda x: x * 1e6) for raw in pair)
    assert_array_equal(clone(fitted).fit(train).predict(test), fitted.predict(pair[1]))


def test_the_papers_trials_give_its_segments_and_its_network():
    trials, labels = simulate_movement_trials(random_state=0)
    model = engkit.recipe("movement-paper").fit(trials, labels)
    decisions = engkit.decode(model, trials[0])
    assert_array_equal(decisions.start, [0, 93, 186, 279, 372])
    assert_array_equal(decisions.stop - decisions.start, 128)
    assert [w.shape for w in model[-1].estimator_.estimator_[-1].coefs_] == [(12, 12), (12, 6)]
    assert model.score(trials, labels) > 0.6


def test_the_papers_window_is_too_short_at_a_low_rate():
    with pytest.raises(ValueError, match="too short"):
        engkit.recipe("movement-paper").fit(simulate_movements(1, sfreq=200, random_state=0))


@pytest.mark.parametrize(
    ("sfreq", "contacts", "least"),
    [(200, 3, 0.4), (1017.25, 1, 0.5), (24_414.0625, 1, 0.6), (48_000, 1, 0.6), (2000, 8, 0.6)],
)
def test_movement_works_at_any_rate_within_300_ms(sfreq, contacts, least):
    train, test = sessions(sfreq=sfreq, contacts=contacts)
    model = engkit.recipe("movement").fit(train)
    assert engkit.decode(model, test).delay <= 0.3
    assert balanced_accuracy(model, test) > least


@pytest.mark.parametrize(
    ("change", "loss"),
    [
        pytest.param(lambda x: x + 0.01, 0, id="offset"),
        pytest.param(lambda x: x + 1e-4 * np.sin(0.063 * np.arange(x.shape[1])), 0.1, id="hum"),
        pytest.param(lambda x: x * [[1], [0], [1]] + 1e-3, 0.25, id="dead channel"),
        pytest.param(lambda x: x - x.mean(axis=0), 0.2, id="common average"),
    ],
)
def test_movement_bears_faults_of_the_recording(pair, change, loss):
    clean = balanced_accuracy(engkit.recipe("movement").fit(pair[0]), pair[1])
    train, test = (changed(raw, change) for raw in pair)
    assert balanced_accuracy(engkit.recipe("movement").fit(train), test) >= clean - loss


def test_movement_works_on_one_channel(pair):
    model = engkit.recipe("movement").set_params(decode__picks="radial").fit(pair[0])
    assert balanced_accuracy(model, pair[1]) > 0.35


def test_movement_beats_the_standard_method_on_real_emg(data_dir):
    benchmark = runpy.run_path(str(ROOT / "tests/benchmarks/movement.py"))
    study, folder, gains = benchmark["study"], data_dir / "myo_gestures", []
    for person in study.myo_people(folder):
        train, test = study.read_myo(folder, person, 1, 2), study.read_myo(folder, person, 3)
        ours, theirs = engkit.recipe("movement").fit(train), benchmark["baseline"](8).fit(train)
        scores = [balanced_accuracy(ours, test), benchmark["on_windows_of"](theirs, ours, test)]
        gains.append(np.array(scores) - balanced_accuracy(theirs, test))
    assert np.mean(gains, axis=0).min() >= 0.05


def test_the_study_prints_both_tables_for_both_kinds_of_data(tmp_path, capsys):
    main = runpy.run_path(str(ROOT / "docs/examples/movement_study.py"))["main"]
    with pytest.raises(SystemExit):
        main([str(tmp_path)])
    assert "has no folders" in capsys.readouterr().err
    rng = np.random.default_rng(0)
    for session in (1, 2, 3):
        (tmp_path / f"1-{session}").mkdir()
        for gesture in (0, 1, 7):
            code = gesture * (np.arange(1600) // 400 % 2)
            table = np.c_[rng.normal(0, 5 + 5 * code[:, None], (1600, 8)), code]
            np.savetxt(tmp_path / f"1-{session}/{gesture}.txt", table, "%d", ",")
    main([str(tmp_path), "--quick"])
    simulated, emg = capsys.readouterr().out.split("surface EMG")
    for text, label in ((simulated, "hand_open"), (emg, "fist")):
        assert all(word in text for word in ("Table 1", "SVD", "Table 2", "backprop", label))
