"""What programs may rely on: names, arguments, recipe parameters, flags, JSON keys, CSV columns.

At a release, ``python -m tests.release.surface`` adds today's to ``released.json``. Nothing is
ever taken out of that file.
"""

import contextlib
import csv
import inspect
import io
import json
import pkgutil
import tempfile
import warnings
from importlib import import_module
from pathlib import Path

import typer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import engkit
import engkit.cli
import engkit_plugins
from engkit import simulation

FILE = Path(__file__).with_name("released.json")


def arguments(target):
    """Return a signature as text: ``a, b=, *, c=``. A default's value is no part of it."""
    try:
        parameters = inspect.signature(target).parameters.values()
    except (TypeError, ValueError):
        return ""
    words = []
    for p in parameters:
        if p.kind is p.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        words.append(stars + p.name + "=" * (p.default is not p.empty))
    return ", ".join(words)


def _members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("engkit")]
    return sorted({name for base in ours for name in vars(base) if not name.startswith("_")})


def names():
    modules = ["engkit"]
    for package in (engkit, engkit_plugins):
        found = pkgutil.iter_modules(package.__path__, f"{package.__name__}.")
        modules += [module.name for module in found if "._" not in module.name]
    surface = {}
    for module in map(import_module, modules):
        for name in getattr(module, "__all__", []):
            path, target = f"{module.__name__}.{name}", getattr(module, name)
            surface[path] = arguments(target)
            for member in _members(target) if isinstance(target, type) else []:
                surface[f"{path}.{member}"] = arguments(getattr(target, member))
    surface |= {f"stage {name}": arguments(cls) for name, cls in engkit.stages().items()}
    return surface | {f"reader {name}": "" for name in engkit.plugins.readers()}


def recipes():
    return {name: sorted(engkit.recipe(name).get_params()) for name in engkit.plugins.recipes()}


def flags():
    commands = typer.main.get_command(engkit.cli.build_app()).commands
    return {
        name: sorted(flag for p in command.params for flag in p.opts if flag.startswith("-"))
        for name, command in commands.items()
    }


def _keys(value, above=""):
    if isinstance(value, list):
        return {key for item in value for key in _keys(item, f"{above}[]")}
    found = set()
    for key, item in value.items() if isinstance(value, dict) else ():
        found |= {f"{above}.{key}", *_keys(item, f"{above}.{key}")}
    return found


def _write_inputs():
    cuff = simulation.simulate_cuff({"touch": 3}, n_episodes=4, sfreq=8000, random_state=0)[0]
    spikes = simulation.simulate_spikes(3, sfreq=20_000, n_units=1, snr=(12, 12), random_state=0)[0]
    length = simulation.simulate_spindles(2.0, sfreq=20_000, random_state=0)[0]
    a, b = simulation.SimulatedNerve(random_state=0).calibration(0.6)
    for name, raw in {"cuff": cuff, "spikes": spikes, "length": length, "a": a, "b": b}.items():
        raw.save(f"{name}_raw.fif", verbose=False)
    features = make_pipeline(engkit.make("time_features"), Ridge())
    engkit.save(engkit.WindowRegressor(features, "length").fit(length), "length.skops")
    Path("grid.toml").write_text('recipe = "cuff"\n[grid]\ndecode.window = [0.1]')
    Path("length.toml").write_text(
        '[steps.decode]\nstage = "WindowRegressor"\ntarget = "length"\n'
        'estimator = {features = {stage = "time_features"}, fit = {stage = "Ridge"}}'
    )


COMMANDS = [
    "info cuff_raw.fif",
    "plugins",
    "demo cuff --out demo",
    "decode cuff_raw.fif --out decoded",
    "decode length_raw.fif --recipe length.toml --out estimated",
    "sort spikes_raw.fif --out sorted",
    "separate a_raw.fif b_raw.fif --apply a_raw.fif --set separate__shape=none --out separated",
    "search grid.toml cuff_raw.fif --folds 2 --out searched",
    "apply decoded/model.skops cuff_raw.fif --out decisions",
    "apply length.skops length_raw.fif --out estimates",
    "apply sorted/model.skops spikes_raw.fif --out spikes",
    "apply separated/model.skops a_raw.fif --out signal",
]


def _contents(path):
    if path.suffix == ".csv":
        return next(csv.reader(path.read_text("utf-8").splitlines()))
    return sorted(_keys(json.loads(path.read_text("utf-8")))) if path.suffix == ".json" else []


def outputs():
    """Return each command's JSON keys, and each file that it writes with its columns or keys."""
    found = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        _write_inputs()
        for line in COMMANDS:
            with (
                contextlib.redirect_stdout(io.StringIO()) as printed,
                contextlib.suppress(SystemExit),
                warnings.catch_warnings(action="ignore"),
            ):
                engkit.cli.main([*line.split(), "--json"])
            found[line] = sorted(_keys(json.loads(printed.getvalue())))
        for path in sorted(Path().glob("*/**/*.*")):
            found[path.as_posix()] = _contents(path)
    return found


SECTIONS = {"names": names, "recipes": recipes, "flags": flags, "outputs": outputs}


def _signature_faults(old, new):
    def parse(text):
        words = text.split(", ") if text else []
        count = next((i for i, word in enumerate(words) if word.startswith("*")), len(words))
        return [word.rstrip("=") for word in words[:count]], set(words) - {"*"}

    (old_order, before), (new_order, now) = parse(old), parse(new)
    faults = [f"lost {w}" for w in sorted(before) if w not in now and f"{w}=" not in now]
    faults += [f"now needs {w}" for w in sorted(now - before) if w[-1] != "=" and w[0] != "*"]
    return faults or ["changed its order"] * (new_order[: len(old_order)] != old_order)


def breaks(released, now):
    """Return a line for each way in which ``now`` would break a program of ``released``."""
    lines = []
    for key, old in released.items():
        if key not in now:
            lines.append(f"{key} is gone")
        elif isinstance(old, str):
            lines += [f"{key} {fault}" for fault in _signature_faults(old, now[key])]
        elif key.endswith(".csv") and now[key][: len(old)] != old:
            lines.append(f"{key} no longer begins with the columns {old}")
        else:
            lines += [f"{key} lost {item}" for item in old if item not in now[key]]
    return lines


if __name__ == "__main__":
    released = json.loads(FILE.read_text("utf-8")) if FILE.exists() else {}
    today = {section: collect() for section, collect in SECTIONS.items()}
    if faults := [line for key in released for line in breaks(released[key], today[key])]:
        raise SystemExit("\n".join(faults))
    FILE.write_text(json.dumps(today, indent=1) + "\n", "utf-8")
