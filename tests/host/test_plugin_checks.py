"""The checks of readers, recipes and jobs, and the plugin of each kind that they pass."""

import sys

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

import engkit
from engkit.jobs import Job, check_job
from engkit.reading import Block, ChannelGroup, Reader
from engkit.testing import check_reader, check_recipe, new_plugin


class Planar(Reader):
    """Two channels of int16, one after the other, after their length."""

    magic = (b"PLAN",)

    def samples(self, body):
        return body[1:].reshape(2, body[0])

    def read(self, path, options):
        content = path.read_bytes()[4:]
        body = np.frombuffer(content[: len(content) // 2 * 2], "<i2")
        yield Block([ChannelGroup(self.samples(body), 1000.0, unit="uV")])


class Guesses(Planar):
    """Takes the length from the file's size."""

    def samples(self, body):
        return body[1 : 1 + (len(body) - 1) // 2 * 2].reshape(2, -1)


class Greedy(Planar):
    """Claims any file."""

    def recognises(self, path, head):
        return True


class Shouts(Planar):
    """Has an extension in capitals."""

    extensions = (".PLN",)


@pytest.mark.parametrize(
    ("reader", "message"), [(Guesses, "other samples"), (Greedy, "claims"), (Shouts, "lower case")]
)
def test_a_readers_faults_are_named(tmp_path, reader, message):
    path, counts = tmp_path / "a.pln", np.random.default_rng(0).integers(-999, 999, 400)
    path.write_bytes(b"PLAN" + np.array([200, *counts], "<i2").tobytes())
    (raw,) = check_reader(Planar, path)
    np.testing.assert_allclose(raw.get_data().ravel(), counts * 1e-6)
    with pytest.raises(AssertionError, match=message):
        check_reader(reader, path)
    assert Planar not in engkit.plugins.readers().values()


def test_a_recipes_faults_are_named():
    band = engkit.make("band_pass")

    def shares():
        """Hands out one filter again and again."""
        return make_pipeline(band)

    def holds_code():
        """Holds a lambda."""
        features = engkit.make("function_features", func=lambda x, axis=-1: x.std(axis))
        return make_pipeline(
            engkit.WindowDecoder(make_pipeline(features, engkit.make("balanced_lda")))
        )

    for recipe, message in ((shares, "share"), (holds_code, "saved"), (lambda: band, "docstring")):
        with pytest.raises(AssertionError, match=message):
            check_recipe(recipe)
    check_recipe(engkit.plugins.recipes()["cuff"])


class Filters(Job):
    """Fits a filter."""

    recipe = "cuff"

    def run(self, model, recordings, *, fault: str = ""):
        if fault == "writes":
            recordings[0][0, :5] = 1e-6
        summary = {"names": {"a"}} if fault == "summary" else {}
        return engkit.Result("Done.", summary, model=model[:1].fit(list(recordings)))

    def owns(self, model):
        return True

    def files(self, output):
        return {"length.txt": str(output.n_times)}


def test_a_jobs_faults_are_named():
    assert check_job(Filters)[0].verdict == "Done."
    for fault, message in (("writes", "changed its recordings"), ("summary", "JSON")):
        with pytest.raises(AssertionError, match=message):
            check_job(Filters, fault=fault)
    assert Filters not in engkit.plugins.jobs().values()


@pytest.mark.parametrize("kind", ["stateful", "feature", "detector", "reader", "recipe", "job"])
def test_a_new_plugins_tests_pass(kind, tmp_path, cli, monkeypatch):
    name = f"engkit-my-{kind}"
    assert cli("new-plugin", name, "--into", tmp_path, "--kind", kind).code == 0
    monkeypatch.setattr(sys, "path", list(sys.path))
    options = "-q", "-W", "error", "-p", "no:cacheprovider", "--import-mode", "importlib"
    try:
        assert pytest.main([*options, str(tmp_path / name / "tests")]) == 0
    finally:
        for key, module in list(sys.modules.items()):
            if str(tmp_path) in str(vars(module).get("__file__")):
                del sys.modules[key]


def test_an_unknown_kind_writes_nothing(tmp_path):
    with pytest.raises(ValueError, match="kind must be one of"):
        new_plugin("engkit-x", tmp_path, "filter")
    assert not list(tmp_path.iterdir())
