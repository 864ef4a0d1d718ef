"""The health check beside a live model, which needs no LSL."""

import os
import threading
import warnings

import mne
import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

import engkit
from engkit.base import SignalStage
from engkit.live import _health
from engkit.live._health import Health

SFREQ, CHUNK = 4000, 100
INFO = mne.create_info(["a", "b", "c", "d"], SFREQ, "seeg")


def noise(seconds, seed=0):
    return 1e-5 * np.random.default_rng(seed).standard_normal((4, round(seconds * SFREQ)))


def feed(health, data, start=0):
    for at in range(0, data.shape[1], CHUNK):
        health.push(data[:, at : at + CHUNK], start + at)
        health.wait()


def test_each_fault_is_told_once_at_its_time_and_sound_signal_not_at_all(monkeypatch):
    monkeypatch.setattr(_health, "_EVERY", 6.0)

    class Own(SignalStage):  # as a script's class, which no other process can import
        def apply(self, x):
            return x

    model = make_pipeline(Own(), engkit.make("band_pass", low=700, high=1500))
    model.fit(mne.io.RawArray(noise(2), INFO, verbose=False))
    data, told, filters = noise(24), [], list(warnings.filters)
    data[0] += 1e-4 * np.sin(2 * np.pi * 50 * np.arange(data.shape[1]) / SFREQ)  # filtered away
    data[2, 6 * SFREQ :] = np.clip(data[2, 6 * SFREQ :], -1e-5, 1e-5)
    data[1, 7 * SFREQ] = np.nan  # so the second excerpt begins after this chunk
    with Health(model, INFO, told.append) as health:
        feed(health, data[:, : 6 * SFREQ])
        assert not told
        feed(health, data[:, 6 * SFREQ :], 6 * SFREQ)
        process = health._checker._process
    assert [(one.kind, one.channel) for one in told] == [("clipped", "c")]
    assert (told[0].start, told[0].stop) == pytest.approx((7.025, 11.025))
    assert process.pid != os.getpid()
    assert process.returncode is not None
    assert warnings.filters == filters


def test_a_checker_that_dies_is_told_of_once():
    told = []
    with Health(engkit.make("band_pass"), INFO, told.append) as health:
        health._checker.kill()
        feed(health, noise(40))
    assert [one.kind for one in told] == ["unchecked"]
    assert "engkit check" in told[0].remedy


def test_a_model_that_cannot_be_sent_does_not_end_the_run():
    model, told = engkit.make("band_pass"), []
    model.lock = threading.Lock()
    with Health(model, INFO, told.append) as health:
        feed(health, noise(5))
    assert [one.kind for one in told] == ["unchecked"]


def test_an_error_in_the_run_breaks_a_check_off_quietly():
    told = []
    with Health(engkit.make("band_pass"), INFO, told.append) as health:
        health.push(noise(4), 0)
    assert not told
    assert not health._thread.is_alive()
