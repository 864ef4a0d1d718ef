"""What a release saved opens in every later one, and gives the same results."""

import zipfile

import pytest

from tests.models import make

STORED = [(version, name) for version, names in make.VERSIONS.items() for name in names]


@pytest.mark.filterwarnings("ignore:.*was saved with scikit-learn")
@pytest.mark.parametrize(("version", "name"), STORED)
def test_a_stored_file_gives_its_stored_output(version, name):
    make.check(name, make.FOLDER / f"v{version}")


@pytest.mark.parametrize("name", make.VERSIONS[make.FORMAT_VERSION])
def test_recipe_round_trips_in_a_small_file_without_module_paths(name, tmp_path):
    make.make(name, tmp_path)
    make.check(name, tmp_path)
    assert (tmp_path / f"{name}.skops").stat().st_size < 150_000
    with zipfile.ZipFile(tmp_path / f"{name}.skops") as archive:
        text = archive.read("schema.json").decode()
    assert "engkit_plugins" not in text
    assert "engkit._" not in text
    assert "sklearn.pipeline" not in text
