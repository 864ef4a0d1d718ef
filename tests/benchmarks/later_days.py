"""Score decoders on damaged recordings and later days, with and without recalibration.

    python tests/benchmarks/later_days.py [TABLE ...]

The tables are rat, myo, forearm, armband, silence, tracking and cuff.
All but "cuff", which is simulated, read real data under ENGKIT_DATA.
"""

import os
import runpy
import sys
import warnings
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import mne
import numpy as np
import pandas as pd
from sklearn.metrics import balanced_accuracy_score

import engkit
from engkit.containers import piece, unwrap
from engkit.metrics import separation_scorer, window_scorer
from engkit.simulation import SimulatedNerve

movement = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("movement.py"))))
DATA = Path(os.environ.get("ENGKIT_DATA", ""))
balanced = window_scorer("balanced_accuracy")


def told(function, *args):
    """Return the result, and whether there was a warning."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        return function(*args), bool(seen)


def scored(model, *test):
    return dict(zip(("score", "warned"), told(balanced, model, *test), strict=True))


def changed(raws, where, values):
    """Return copies in which ``values(old)`` replaces the samples at ``where``."""
    raws = [raw.copy().load_data(verbose=False) for raw in raws]
    for raw in raws:
        raw[where] = values(raw[where][0])
    return raws


def scaled(raws, gain):
    return changed(raws, np.s_[:, :], lambda x: x * gain)


def as_raw(x, sfreq, kind="emg"):
    x = np.atleast_2d(x).astype(float)
    return mne.io.RawArray(x, mne.create_info(len(x), float(sfreq), kind), verbose=False)


def halves(raws):
    pieces = engkit.split(raws, 2)
    return pieces[: len(raws)], pieces[len(raws) :]


def rat_halves():
    return halves([raw.load_data() for raw in engkit.read_all(DATA / "rat_cuff/data.mat")])


def rest_of(raws, seconds):
    """Return the first seconds of rest, away from the stimuli's edges."""
    found = []
    for signal in unwrap(raws):
        edges = [0, *(at for e in signal.episodes() for at in e[:2]), signal.n_times]
        for start, stop in np.reshape(edges, (-1, 2)) / signal.sfreq + [0.15, -0.05]:
            if (length := min(stop - start, seconds)) > 0.25:
                first, last = (round(at * signal.sfreq) for at in (start, start + length))
                found.append(piece(signal, first, last))
                seconds -= length
    return found


def rat():
    """Real rat cuff, `cuff`: first halves train, second halves test. Balanced accuracy."""
    train, test = rat_halves()
    model = engkit.recipe("cuff").fit(train)
    rows = {"clean": scored(model, test)}
    for name, value, stop in (("0.25 s of zeros", 0.0, 25_000), ("0.1 s of NaN", np.nan, 22_000)):
        holed = changed(train[:1], np.s_[:, 20_000:stop], lambda x, value=value: 0 * x + value)
        fitted, warned = told(engkit.recipe("cuff").fit, [*holed, *train[1:]])
        rows[f"{name} in training"] = {"score": balanced(fitted, test), "warned": warned}
    for gain in (0.8, 1.25):
        later, earlier = scaled(test, gain), scaled(train, gain)
        rows[f"gain {gain}"] = scored(model, later)
        rests = {"2 s of each": [x for raw in earlier for x in rest_of([raw], 2)]}
        rests |= {f"from number {k} on": rest_of(earlier[k:] + earlier[:k], 6) for k in range(3)}
        for name, rest in rests.items():
            rows[f"gain {gain}, 6 s of rest, {name}"] = scored(
                engkit.recalibrate(model, rest), later
            )
    return pd.DataFrame(rows).T


def myo():
    """Real surface EMG, `movement`: sessions 1 and 2 train, 3 tests. Balanced accuracy."""
    rows, rng = [], np.random.default_rng(0)
    for person, train, test in movement.myo((1, 2), (3,)):
        model = engkit.recipe("movement").fit(train)
        found = [("clean", scored(model, test))]
        for row in (0, 3, 6):
            others = [other for other in range(8) if other != row]
            refit = scored(movement.movement(picks=others).fit(train), test)
            found.append(("refit", refit))
            spread = np.concatenate([raw.get_data(row)[0] for raw in test]).std()
            for size in (0, 0.3, 1, 5):
                noise = lambda x, size=size * spread: rng.normal(0, size, x.shape)  # noqa: E731
                result = scored(model, changed(test, np.s_[row, :], noise))
                found.append(
                    (f"noise x {size}", result | {"loss": refit["score"] - result["score"]})
                )
        given = [raw.copy().crop(0, 12) for raw in test]
        later = [raw.copy().crop(12) for raw in test]
        models = {
            "as it is": model,
            "fresh fit": engkit.recipe("movement").fit(given),
            "6 s of rest": engkit.recalibrate(model, test[0].copy().crop(0, 6)),
            "recalibrated": engkit.recalibrate(model, given),
        }
        found += [(f"after 12 s: {name}", scored(one, later)) for name, one in models.items()]
        rows += [{"case": case, "person": person, **result} for case, result in found]
    table = pd.DataFrame(rows).groupby(["case", "person"], sort=False)
    return table.agg(mean=("score", "mean"), worst_loss=("loss", "max"), warned=("warned", "mean"))


def trials(stacks, sfreq, first="rest"):
    """Return recordings and labels for ``(repeats, movements, channels, times)``."""
    names = [first, *(f"move {k}" for k in range(1, stacks.shape[1]))]
    return [as_raw(x, sfreq) for stack in stacks for x in stack], names * len(stacks)


def forearm():
    """Real surface EMG: sessions 1 to 3 train. Balanced accuracy in each later session."""
    file = np.load(DATA / "many_days/forearm.npz")
    data, sessions = file["trials"], file["sessions"].tolist()
    plain = {"jitter": 0.0, "estimator__features__time_domain": False}
    models = {"Hudgins": movement.baseline(11), "plain": movement.movement(**plain)}
    models["movement"] = movement.movement()
    for model in models.values():
        model.fit(*trials(data[:3], 2048, "move 0"))
    columns = {}
    for session, day in zip(sessions[3:], data[3:], strict=True):
        whole, early, late = (
            trials(day[None, ..., part], 2048, "move 0") for part in np.s_[:, :2048, 2048:]
        )
        column = {name: told(balanced, model, *whole)[0] for name, model in models.items()}
        more = {
            "as it is": models["movement"],
            "fresh fit": engkit.recipe("movement").fit(*early),
            "recalibrated": engkit.recalibrate(models["movement"], *early),
        }
        columns[session] = column | {
            f"after 1 s: {name}": told(balanced, model, *late)[0] for name, model in more.items()
        }
    table = pd.DataFrame(columns)
    return table.assign(late=table[[40, 80, 121]].mean(axis=1))


def armband():
    """Real surface EMG: day 1 trains; repeats 3 and 4 of a later day test. Mean of two people."""
    rows = []
    for subject in (1, 3):
        file = np.load(DATA / f"many_days/armband_{subject}.npz")
        data = file["trials"]
        model = engkit.recipe("movement").fit(*trials(data[0], 200))
        for day, position, x in list(zip(file["days"], file["position"], data, strict=True))[1:]:
            models = {"as it is": model, "rest": engkit.recalibrate(model, *trials(x[:2, :1], 200))}
            for seconds, part in ((0.5, x[:1, ..., :100]), (1.5, x[:1]), (3, x[:2])):
                models[f"{seconds} s"] = engkit.recalibrate(model, *trials(part, 200))
                models[f"fresh {seconds} s"] = engkit.recipe("movement").fit(*trials(part, 200))
            results = {name: scored(one, *trials(x[2:], 200)) for name, one in models.items()}
            for what in ("score", "warned"):
                row = {name: result[what] for name, result in results.items()}
                rows.append({"what": what, "turned": position != "N", "day": day, **row})
    table = pd.DataFrame(rows)
    by_day = table[table.what == "score"].groupby(["what", "turned", "day"]).mean()
    return pd.concat([by_day, table.assign(day=0).groupby(["what", "turned", "day"]).mean()])


def silence():
    """Real recordings: a model of the first half on the second. Warnings offline and live."""
    cases = {f"rat, {name}": (name, *rat_halves()) for name in ("cuff", "cuff-paper")}
    for session in (1, 2, 3):
        for person, raws, _ in movement.myo((session,), ()):
            cases[f"Myo {person}-{session}"] = "movement", *halves(raws)
    nerves = {path.stem: np.load(path) for path in sorted(DATA.glob("real_spikes/*.npz"))}
    raws = {name: as_raw(file["signal"], file["sfreq"], "seeg") for name, file in nerves.items()}
    raws["cockroach"] = engkit.read(next(DATA.glob("cockroach_touch/*.wav"))).load_data(
        verbose=False
    )
    cases |= {name: ("spikes", *halves([raw])) for name, raw in raws.items()}
    rows = {}
    for name, (recipe, train, test) in cases.items():
        model = told(engkit.recipe(recipe).fit, train)[0]
        run = model.transform if recipe == "spikes" else model.predict
        rows[name] = {
            "recordings": len(test),
            "offline": sum(told(run, raw)[1] for raw in test),
            "live": sum(told(live, model, raw.get_data())[1] for raw in test),
        }
    return pd.DataFrame(rows).T


def live(model, data, track=False):
    stream = engkit.Stream(model, track=track)
    chunks = np.array_split(data, max(round(data.shape[1] / stream.sfreq), 1), axis=1)
    parts = [*map(stream.push, chunks), stream.flush()]
    return parts[0].concatenate(parts)


def tracking():
    """Real rat cuff, streamed four times, under a simulated ramp of gain. Balanced accuracy."""
    train, test = rat_halves()
    model, rows = engkit.recipe("cuff").fit(train), {}
    cut = [raw.copy().crop(0, raw.n_times // 2000 / 10, include_tmax=False) for raw in test]
    true = np.concatenate([one.labels for one in engkit.truth(model, cut)] * 4)
    data = np.hstack([raw.get_data() for raw in cut] * 4)
    for end, track in product((1, 0.9, 1.1, 0.7, 1.4), (False, True)):
        labels = told(live, model, data * np.geomspace(1, end, data.shape[1]), track)[0].labels
        rows.setdefault(end, {})[f"track={track}"] = balanced_accuracy_score(true, labels)
    return pd.DataFrame(rows).T


def cuff():
    """Simulated cuff, `sources`: contact 4 fails after calibration. Cross-talk ratio in dB."""
    rows, score, rng = [], separation_scorer(), np.random.default_rng(0)
    for seed in range(5):
        names = ["peroneal", "tibial"]
        train, test = halves(list(SimulatedNerve(names, random_state=seed).calibration(4.0)))
        model, marked = engkit.recipe("sources").fit(train, names), [r.copy() for r in train]
        for raw in marked:
            raw.info["bads"] = raw.ch_names[3:4]
        row = {"clean": score(model, test, names)}
        row["refit"] = score(engkit.recipe("sources").fit(marked, names), test, names)
        for size in (0, 3):
            failed = changed(
                test, np.s_[3, :], lambda x, k=size: rng.normal(0, k * x.std(), x.shape)
            )
            row[f"noise x {size}"] = told(score, model, failed, names)[0]
        rows.append(row)
    return pd.DataFrame(rows).agg(["mean", "min"])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tables = {f.__name__: f for f in (rat, myo, forearm, armband, silence, tracking, cuff)}
    if unknown := set(sys.argv[1:]) - set(tables):
        sys.exit(f"No table is named {sorted(unknown)}. Choose from {list(tables)}.")
    for name in sys.argv[1:] or tables:
        print(f"\n{tables[name].__doc__}")
        if name != "cuff" and not os.environ.get("ENGKIT_DATA"):
            print("Skipped: ENGKIT_DATA is not set.")
        else:
            print(tables[name]().to_string(float_format="{:.3f}".format), flush=True)
