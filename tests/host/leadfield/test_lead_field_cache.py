import numpy as np
import pytest

from engkit.leadfield import Cuff, _field, lead_field
from engkit.leadfield._cache import cache_folder


@pytest.fixture
def solves(monkeypatch, tmp_path):
    """The list of cuffs solved so far, with an empty cache."""
    monkeypatch.setenv("ENGKIT_CACHE", str(tmp_path / "cache"))
    calls, solve = [], _field.sensitivity

    def counting(cuff, *args, **kwargs):
        calls.append(cuff)
        return solve(cuff, *args, **kwargs)

    monkeypatch.setattr(_field, "sensitivity", counting)
    return calls


def small(**options):
    return lead_field(Cuff(**options), (10, 4), refine=0.1).matrix


def test_each_cuff_is_solved_once(solves, tmp_path):
    np.testing.assert_array_equal(small(), small())
    assert not np.allclose(small(length=20), small())
    assert len(solves) == len(list((tmp_path / "cache").iterdir())) == 2


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:999], lambda b: b[:4000] + b"12345678" + b[4008:]]
)
def test_a_damaged_file_is_replaced(solves, tmp_path, damage):
    first = small()
    (path,) = (tmp_path / "cache").iterdir()
    path.write_bytes(damage(path.read_bytes()))
    np.testing.assert_array_equal([small(), small()], [first, first])
    assert len(solves) == 2


def test_a_cache_that_cannot_be_written_costs_only_time(solves, tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    np.testing.assert_array_equal(small(), small())
    assert len(solves) == 2


def test_a_failed_write_leaves_nothing_behind(solves, tmp_path, monkeypatch):
    def refuse(path, **arrays):
        path.write_bytes(b"half")
        raise PermissionError

    monkeypatch.setattr(np, "savez", refuse)
    assert small().shape == (16, 40)
    assert not list((tmp_path / "cache").iterdir())


def test_where_the_cache_is(solves, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "xdg"))
    assert cache_folder() == tmp_path / "cache"
    monkeypatch.setenv("ENGKIT_CACHE", "")
    small()
    assert not list(tmp_path.iterdir())
    monkeypatch.delenv("ENGKIT_CACHE")
    assert cache_folder() == tmp_path / "xdg" / "engkit"
    monkeypatch.setenv("XDG_CACHE_HOME", "relative")
    assert cache_folder() == tmp_path / ".cache" / "engkit"
