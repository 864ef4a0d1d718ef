import warnings

import numpy as np
import pytest

import engkit
from engkit.simulation import simulate_evoked

# At 20 mm the Aβ wave peaks at 0.5 ms, and the B wave at 4 ms.
FIBRES = {"Aβ": (40.0, 80e-6, 100.0), "B": (5.0, 30e-6, 400.0)}


@pytest.fixture(scope="session")
def simulate():
    """A short experiment: 40 pulses a second, 20 mm away."""

    def build(currents=(1000,), **options):
        usual = {"fibres": FIBRES, "n_pulses": 12, "rate": 40.0, "distance": 20.0}
        return simulate_evoked(currents, **{"random_state": 0, **usual, **options})

    return build


@pytest.fixture(scope="session")
def run():
    """Run the job. Its warnings are in the result's findings."""

    def call(recordings, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return engkit.run("evoked", recordings, **options)

    return call


@pytest.fixture(scope="session")
def edited(make_raw):
    """A copy of a recording with other samples, and its annotations or others."""

    def build(raw, data=None, notes=None, names=None):
        own = [(a["onset"], a["duration"], a["description"]) for a in raw.annotations]
        data = raw.get_data() if data is None else np.atleast_2d(data)
        return make_raw(data, raw.info["sfreq"], own if notes is None else notes, names=names)

    return build
