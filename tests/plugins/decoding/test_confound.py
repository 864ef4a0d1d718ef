import numpy as np
import pytest

import engkit
from engkit.containers import FindingWarning
from engkit.simulation import simulate_cuff

KEY = "rest_tells_recording"


def recordings(gains=(1, 1, 1), seed=0):
    raws = simulate_cuff(n_episodes=4, sfreq=8000, hum=0, random_state=seed)
    return [raw.apply_function(lambda x, g=g: g * x) for raw, g in zip(raws, gains, strict=True)]


def test_like_recordings_are_tested_and_pass():
    result = engkit.run("decode", recordings())
    assert result.summary[KEY] < 0.5
    assert result.summary[f"{KEY}_chance"] == pytest.approx(1 / 3)
    assert "no clear confound" in str(result)


@pytest.mark.parametrize("options", [{}, {"folds": 2}, {"test": recordings((1, 1.5, 2.2), 1)}])
def test_recordings_that_differ_by_themselves_are_reported(options):
    with pytest.warns(FindingWarning) as caught:
        result = engkit.run("decode", recordings((1, 1.5, 2.2)), **options)
    assert result.summary[KEY] > 0.9
    assert [one.message.finding.kind for one in caught].count("confound") == 1


def test_interleaved_stimuli_need_no_test():
    raws = recordings()
    for raw in raws:
        raw.annotations.description[:] = ["a", "b", "a", "b"]
    result = engkit.run("decode", raws)
    assert KEY not in result.summary
    assert "own recording" not in str(result)


def test_too_little_rest_is_said(make_raw):
    noise = np.random.default_rng(0).standard_normal((2, 32_000))
    notes = [(0.2, 1.8), (2.2, 1.8)]
    raws = [
        make_raw(x, 8000, [(*n, label) for n in notes])
        for x, label in zip(noise, "ab", strict=True)
    ]
    result = engkit.run("decode", raws, settings={"decode__smoother": None})
    assert KEY not in result.summary
    assert "too little rest" in str(result)


def test_the_rats_line_gives_its_recording_away_unless_it_is_removed(data_dir):
    file = data_dir / "rat_cuff" / "data.mat"
    assert engkit.run("decode", file).summary[KEY] <= 0.45
    with pytest.warns(FindingWarning):
        result = engkit.run("decode", file, settings={"lines": None})
    assert result.summary[KEY] > 0.6
    assert {finding.kind for finding in result.findings} == {"confound", "line"}


@pytest.mark.parametrize("folds", [None, 3])
def test_a_dropout_is_told_once_on_the_whole_recordings_clock(folds):
    raws = recordings()
    raws[1][0, 56_000:58_000] = 0
    with pytest.warns(FindingWarning):
        (finding,) = engkit.run("decode", raws, folds=folds).findings
    assert (finding.kind, finding.recording, finding.start) == ("dropout", "flexion (simulated)", 7)
