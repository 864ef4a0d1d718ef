"""Make the stored models of the current format version, from simulated data.

    python tests/models/make.py

Each model comes with a short input and its output for it, so the test needs no simulator. Files
that a release has shipped are evidence: this script adds those that are missing and replaces none.
"""

from functools import cache
from pathlib import Path

import mne
import numpy as np
from sklearn.pipeline import Pipeline

import engkit
from engkit import simulation
from engkit.jobs._job import job_of
from engkit.models._saving._file import FORMAT_VERSION

FOLDER = Path(__file__).parent
JOBS = ("cuff", "movement", "spikes", "sources")
NAMES = [*(job + suffix for job in JOBS for suffix in ("", "-paper")), "length"]
# The models that each format version has files of.
VERSIONS = {1: NAMES, 2: [*NAMES, "evoked"]}


@cache
def simulate(job):
    """Return what to fit on, and a short further recording."""
    if job == "cuff":
        train, test = (
            simulation.simulate_cuff(n_episodes=2, sfreq=10_000.0, random_state=seed)
            for seed in (0, 1)
        )
        return (train, None), test[0].crop(tmax=2.5)
    if job == "movement":
        train, test = (
            simulation.simulate_movements(1, hold=0.6, rest=0.3, random_state=seed)
            for seed in (0, 1)
        )
        return (train, None), test.crop(tmax=1.8)
    if job == "sources":
        nerve = simulation.SimulatedNerve(random_state=0)
        return (nerve.calibration(0.5), nerve.names), nerve.record(nerve.names, 0.1)
    if job == "evoked":
        train, test = (
            simulation.simulate_evoked([50, 800], n_pulses=5, sfreq=20_000.0, random_state=seed)[0]
            for seed in (0, 1)
        )
        return (train, None), test
    if job == "spikes":
        raw, _ = simulation.simulate_spikes(
            5.0, sfreq=24_000.0, n_units=2, snr=(6.0, 9.0), rate=40.0, random_state=0
        )
        return (raw.copy().crop(tmax=4.0), None), raw.crop(tmin=4.0)
    raw, _ = simulation.simulate_spindles(
        9.5, kinds=("Ia", "II"), snr=(6.0, 9.0), sfreq=20_000.0, random_state=0
    )
    return (raw.copy().crop(tmax=8.0), None), raw.crop(tmin=8.0)


def fitted(name):
    """Return a fitted model, and a recording to run it on."""
    if name == "length":
        estimator = engkit.make("length_estimator", units="all")
        model = Pipeline([*engkit.recipe("spikes-paper").steps, ("length", estimator)])
    else:
        model = engkit.recipe(name)
    train, test = simulate(name.removesuffix("-paper"))
    return model.fit(*train), test


def pack(raw):
    data = raw.get_data()
    step = np.abs(data).max(axis=1, keepdims=True) / 2047
    return {
        "counts": np.rint(data / np.where(step > 0, step, 1)).astype(np.int16),
        "step": step,
        "names": raw.ch_names,
        "types": raw.get_channel_types(),
        "sfreq": raw.info["sfreq"],
        "onsets": raw.annotations.onset - raw.first_time,
        "events": raw.annotations.description.tolist(),
    }


def unpack(stored):
    info = mne.create_info(
        stored["names"].tolist(), float(stored["sfreq"]), stored["types"].tolist()
    )
    raw = mne.io.RawArray(stored["counts"] * stored["step"], info, verbose=False)
    if "onsets" in stored:
        raw.set_annotations(mne.Annotations(stored["onsets"], 0, stored["events"].tolist()))
    return raw


def outputs(model, raw):
    """Return a model's result for a recording, as plain arrays."""
    result = job_of(model)[1].output(model, raw)
    if isinstance(result, mne.io.BaseRaw):
        return {"data": result.get_data(), "ch_names": np.array(result.ch_names)}
    if hasattr(result, "columns"):
        return {name: result[name].to_numpy(float) for name in ("peak_to_peak", "latency")}
    fields = ("start", "labels", "proba", "values", "samples", "units")
    arrays = {field: getattr(result, field, None) for field in fields}
    return {field: np.array(a.tolist()) for field, a in arrays.items() if a is not None}


def make(name, folder):
    model, raw = fitted(name)
    engkit.save(model, folder / f"{name}.skops")
    given = folder / f"{name.removesuffix('-paper')}-input.npz"
    if not given.exists():
        np.savez_compressed(given, **pack(raw))
    with np.load(given) as stored:
        np.savez_compressed(folder / f"{name}-output.npz", **outputs(model, unpack(stored)))


def check(name, folder):
    """Assert that a stored model opens, and gives its stored output."""
    model = engkit.load(folder / f"{name}.skops")
    with np.load(folder / f"{name.removesuffix('-paper')}-input.npz") as stored:
        got = outputs(model, unpack(stored))
    with np.load(folder / f"{name}-output.npz") as expected:
        assert expected.files
        for field, want in expected.items():
            assert want.size
            if want.dtype.kind == "f":
                np.testing.assert_allclose(got[field], want, atol=1e-5 * np.nanmax(np.abs(want)))
            else:
                np.testing.assert_array_equal(got[field], want)


if __name__ == "__main__":
    target = FOLDER / f"v{FORMAT_VERSION}"
    for name in VERSIONS[FORMAT_VERSION]:
        if not (target / f"{name}.skops").exists():
            make(name, target)
        check(name, target)
        print(f"{name}: {(target / f'{name}.skops').stat().st_size / 1000:.0f} kB")
