import json
import sys

import pytest

import engkit
from engkit import plugins

GOOD = '''
import engkit

class Gain:
    """Multiply by two."""
    kind = "signal"

@engkit.hookimpl
def engkit_stages():
    return {"gain": Gain}
'''


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put a distribution with one entry point on the path."""
    names = []

    def add(name, source):
        names.append(name)
        (tmp_path / f"{name}.py").write_text(source)
        record = tmp_path / f"{name}-1.2.dist-info"
        record.mkdir()
        (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.2\n")
        (record / "entry_points.txt").write_text(f"[engkit]\n{name} = {name}\n")
        monkeypatch.syspath_prepend(tmp_path)
        plugins.refresh()

    yield add
    for name in names:
        sys.modules.pop(name, None)
    plugins.refresh()


def test_a_strangers_stage_is_listed_and_made(install, cli):
    install("lab_gain", GOOD)
    assert type(engkit.make("gain")) is engkit.stages()["gain"]
    row = {"name": "gain", "kind": "signal", "package": "lab_gain", "version": "1.2"}
    assert row | {"summary": "Multiply by two."} in json.loads(cli("plugins", "--json").out)
    assert "gain signal lab_gain 1.2 Multiply by two." in " ".join(cli("plugins").out.split())


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import no_such_library", "no_such_library"),
        ("raise SystemExit(3)", "SystemExit"),
        (GOOD.replace("engkit_stages", "engkit_stagez"), "Did you mean 'engkit_stages'"),
        (GOOD.replace("engkit_stages", "stages"), "'stages' is not a hook"),
        (GOOD.replace("@engkit.hookimpl", ""), "not marked"),
        (GOOD.replace("stages()", "stages(extra)"), "extra"),
        (GOOD.replace('{"gain": Gain}', "[Gain]"), "must return a dict"),
        (GOOD.replace('{"gain": Gain}', "1 / 0"), "ZeroDivisionError"),
    ],
)
def test_a_broken_plugin_is_named_and_the_rest_work(source, message, install, cli):
    install("lab_broken", source)
    with pytest.warns(plugins.PluginWarning, match=f"(?s)'lab_broken'.*{message}"):
        assert engkit.make("band_pass").low == 800
    result = cli("plugins")
    assert (result.code, "band_pass" in result.out, "lab_broken" in result.err) == (0, True, True)


def test_two_claims_to_a_name_are_an_error(install, cli):
    install("lab_rival", GOOD.replace('"gain"', '"band_pass"'))
    for call in (engkit.stages, lambda: engkit.make("band_pass")):
        with pytest.raises(ValueError, match="'band_pass' is claimed by") as caught:
            call()
        assert "lab_rival" in str(caught.value) and "preprocessing" in str(caught.value)
    assert engkit.make("mains_notch").harmonics == 6
    assert cli("plugins").code == 1


def test_unknown_names_get_the_nearest():
    with pytest.raises(ValueError, match="Did you mean 'band_pass'"):
        engkit.make("bandpass")
    with pytest.raises(ValueError, match="Did you mean 'cuff-paper'"):
        engkit.recipe("cuff_paper")
    with pytest.raises(ValueError, match="Did you mean 'high'"):
        engkit.make("band_pass", hihg=3)


def test_everything_built_in_loads_and_has_a_summary():
    found = plugins.catalogue()
    assert not found.failures
    assert all(entry.summary for entry in found.entries)
    assert engkit.recipe("cuff") is not engkit.recipe("cuff")


JOB = """
import engkit
from engkit.jobs import Job

class Count(Job):
    recipe = "cuff"

    def run(self, model, recordings, *, times: int = 1):
        return engkit.Result("Counted.", {"n": times * len(recordings)})

    def owns(self, model):
        return True

    def output(self, model, raw):
        return raw.info["description"]

    def files(self, output):
        return {"name.txt": output}

@engkit.hookimpl
def engkit_jobs():
    return {"count": Count}
"""


def test_a_strangers_job_gets_a_command_and_goes_before_the_built_in_ones(
    install, cli, cuff_recordings, tmp_path
):
    install("lab_job", JOB)
    cuff_recordings[0].save(file := tmp_path / "a_raw.fif", verbose=False)
    assert json.loads(cli("count", file, "--times", 3, "--json").out)["n"] == 3
    model = engkit.recipe("cuff").fit(cuff_recordings)
    assert list(engkit.jobs.apply(model, file).files) == ["name.txt"]
    assert "decisions" in engkit.jobs.apply(model, file, job="decode").tables


@pytest.mark.parametrize(
    "fault", [('"count"', '"info"'), ("times: int", "times: list[list[int]]"), ("times", "out")]
)
def test_a_job_that_can_have_no_command_leaves_the_others(fault, install, cli):
    install("lab_job", JOB.replace(*fault))
    result = cli("--help")
    assert (result.code, "decode" in result.out, "has no command" in result.err) == (0, True, True)
