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
