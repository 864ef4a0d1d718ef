"""A new plugin and the example one, installed by pip into an environment of their own."""

import os
import shutil
import site
import subprocess
import sysconfig
import tomllib
import venv
from pathlib import Path

import pytest

import engkit
from engkit import hooks
from engkit.cli import main

DOCS = Path(__file__).parents[2] / "docs"

# Runs in the new environment, where workers find the plugins as a user's would.
SESSION = """
import contextlib, io, json, struct
from pathlib import Path

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

import engkit
from engkit.cli import main
from engkit.simulation import simulate_cuff


def command(*args):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main([*args, "--json"])
    return json.loads(out.getvalue())


listed = {(row["name"], row["kind"], row["package"]) for row in command("plugins")}
assert listed >= {
    ("soft_clip", "signal", "engkit-soft-clip"),
    ("teager_energy", "feature", "engkit-example"),
    ("rig", "reader", "engkit-example"),
    ("teager", "recipe", "engkit-example"),
    ("activity", "job", "engkit-example"),
}

raw = simulate_cuff({"touch": 6.0}, n_episodes=3, sfreq=10_000.0, random_state=0)[0]
raw.save("cuff_raw.fif")
Path("p.toml").write_text('''
[steps]
band = {stage = "band_pass", low = 800, high = 2200}
clip = {stage = "soft_clip"}
[steps.decode]
stage = "WindowDecoder"
estimator = {features = {stage = "teager_energy"}, classify = {stage = "balanced_lda"}}
[grid]
clip.limit = [3, 6]
''')
found = command("search", "p.toml", "cuff_raw.fif", "--folds", "2")
assert found["best_params"]["clip.limit"] in (3, 6) and found["test_score"] > 0.8

model = engkit.recipe("teager")
model.steps.insert(1, ("clip", engkit.make("soft_clip")))
search = GridSearchCV(model, {"clip__limit": [3, 6]}, cv=2, n_jobs=2, error_score="raise")
search.fit(engkit.split(raw, 2))
labels = search.predict(raw)
assert set(labels) == {"rest", "touch"}

stream = engkit.Stream(search)
parts = [stream.push(chunk) for chunk in np.array_split(raw.get_data(), 37, axis=1)]
assert list(engkit.Decisions.concatenate([*parts, stream.flush()]).labels) == list(labels)

engkit.save(search, "model.skops")
assert list(engkit.load("model.skops").predict(raw)) == list(labels)

counts = np.arange(200, dtype="<i2")
Path("a.rig").write_bytes(struct.pack("<4sIdd", b"RIG1", 2, 20_000.0, 0.5) + counts.tobytes())
np.testing.assert_allclose(engkit.read("a.rig").get_data(), counts.reshape(-1, 2).T * 0.5e-6)

peaks = command("activity", "cuff_raw.fif", "--window", "0.5", "--out", "activity")["peaks"]
assert peaks == engkit.run("activity", "cuff_raw.fif", window=0.5).summary["peaks"]
assert "engkit activity cuff_raw.fif --window 0.5" in Path("activity/report.html").read_text()
assert command("demo", "activity")["simulated"]

assert pytest.main(["-v", "-W", "error", "engkit-soft-clip/tests", "example/tests"]) == 0
"""


def run(*args, cwd):
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("PIP_", "PYTEST_"))}
    environment |= {"PIP_CONFIG_FILE": os.devnull, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    done = subprocess.run(args, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugins")
    with pytest.raises(SystemExit, match="0"):
        main(["new-plugin", "engkit-soft-clip", "--into", str(folder)])
    shutil.copytree(DOCS / "examples" / "example_plugin", folder / "example")
    return folder


@pytest.fixture(scope="module")
def python(folder):
    """A new environment that sees this one's packages, with both plugins installed."""
    venv.create(folder / "env", symlinks=os.name != "nt")
    places = {"base": folder / "env", "platbase": folder / "env"}
    paths = sysconfig.get_paths("venv", places)
    lines = [f"import site; site.addsitedir({path!r})\n" for path in site.getsitepackages()]
    Path(paths["purelib"], "outer.pth").write_text("".join(lines))
    python = shutil.which("python", path=paths["scripts"])
    offline = "--no-deps", "--no-build-isolation", "--no-index", "--disable-pip-version-check"
    options = *offline, "--no-cache-dir", "--ignore-installed"
    run(python, "-m", "pip", "install", *options, "./engkit-soft-clip", "./example", cwd=folder)
    return python


@pytest.fixture(scope="module")
def session(python, folder):
    """What `SESSION` prints. One process does it all, since starting one takes seconds."""
    return run(python, "-c", SESSION, cwd=folder)


def test_help_lists_a_plugins_job_and_stays_light(python, folder):
    code = "import sys, engkit.cli\ntry: engkit.cli.main(['--help'])\nfinally: print(*sys.modules)"
    words = run(python, "-c", code, cwd=folder).split()
    assert "activity" in words and "numpy" not in words


def test_the_packages_own_tests_pass(session):
    assert "SoftClip-check_streaming] PASSED" in session
    assert "TeagerEnergy-check_unit_invariance] PASSED" in session


def test_installed_stages_work_everywhere_and_are_missed_elsewhere(session, folder):
    with pytest.raises(ValueError, match=r"'soft_clip' of the plugin package 'engkit-soft-clip'"):
        engkit.load(folder / "model.skops")


@pytest.mark.parametrize("package", ["engkit-soft-clip", "example"])
def test_pip_is_never_sent_to_fetch_engkit(folder, package):
    project = tomllib.loads((folder / package / "pyproject.toml").read_text())["project"]
    assert not any(name.startswith("engkit") for name in project["dependencies"])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("../up", "cannot name a package"),
        ("9lives", "cannot name a package"),
        ("json", "Python already has"),
        ("class", "Python already has"),
        ("engkit-band-pass", "already named 'band_pass'"),
        ("engkit-soft-clip", "exists"),
    ],
)
def test_bad_names_write_nothing(cli, folder, name, message):
    before = sorted(folder.iterdir())
    result = cli("new-plugin", name, "--into", folder)
    assert (result.code, sorted(folder.iterdir())) == (1, before)
    assert message in result.err


def test_every_hook_is_documented():
    names = [name for name, value in vars(hooks).items() if hasattr(value, "engkit_spec")]
    assert names
    page = (DOCS / "plugins.md").read_text(encoding="utf-8")
    for name in names:
        assert getattr(hooks, name).__doc__
        assert f"### `{name}`" in page
