import os
import warnings
from pathlib import Path
from types import SimpleNamespace

# One thread each: the test workers already fill the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["MPLBACKEND"] = "Agg"

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep lead fields out of the user's own cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ENGKIT_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def data_dir():
    """The folder of outside recordings, which are not part of the project."""
    folder = os.environ.get("ENGKIT_DATA")
    if not folder:
        pytest.skip("ENGKIT_DATA is not set, so the outside recordings are not available")
    return Path(folder)


@pytest.fixture
def cli(capsys):
    """Run the command line in this process; the result has code, out and err."""
    from engkit.cli import main

    def run(*args):
        capsys.readouterr()
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            warnings.simplefilter("always", UserWarning)  # the command prints them
            main([str(arg) for arg in args])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return run


@pytest.fixture(scope="session")
def make_raw():
    """Build a Raw from an array; ``notes`` are (onset, duration, label)."""
    import mne
    import numpy as np

    def build(data, sfreq=1000.0, notes=(), types="seeg", names=None, first_samp=0):
        data = np.atleast_2d(np.array(data, dtype=float))
        info = mne.create_info(names or [f"n{i}" for i in range(len(data))], sfreq, types)
        raw = mne.io.RawArray(data, info, first_samp, verbose=False)
        return raw.set_annotations(mne.Annotations(*zip(*notes, strict=True)) if notes else None)

    return build


@pytest.fixture(scope="session")
def cuff_recordings():
    """Three short simulated cuff recordings. Do not change them."""
    from engkit.simulation import simulate_cuff

    return simulate_cuff(n_episodes=4, sfreq=8000.0, random_state=0)
