"""A decoder's test as a `Result`: the verdict, the scores, the episodes and the traces."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.metrics import r2_score

import engkit
from engkit import Decisions, Finding, metrics
from engkit.base import named_steps
from engkit.containers import REST, Raw, predictions, unwrap
from engkit.jobs import Heading, Picture, Recordings, Result, Table, Trace, counted, filtered_by
from engkit_plugins.decoding._classes import annotate, stimuli
from engkit_plugins.decoding._confound import add_confound
from engkit_plugins.decoding._holding_out import Test, Tested, nerve_band
from engkit_plugins.decoding._intervals import Score, class_scores, episodes, r2_interval

_MOST_TRACES = 6
# The first columns of a result's table, which say when each window is.
_TIMES = ["start", "stop", "onset", "duration"]


def file_name(output: Any) -> str:
    """Return the name of the table of windows."""
    return "decisions.csv" if isinstance(output, Decisions) else "estimates.csv"


def _window_table(true: Any, decoded: Any) -> pd.DataFrame:
    """Return a row for each window, with the truth, if it is known, beside the answer."""
    table = decoded.to_data_frame()
    if true is not None:
        known = true.to_data_frame().drop(columns=_TIMES)
        for index, name in enumerate(known, start=len(_TIMES) + known.shape[1]):
            table.insert(index, f"true_{name}", known[name])
    return table


def _episode_table(tested: list[Tested]) -> pd.DataFrame:
    rows = []
    for one in tested:
        true, decoded = one.true, one.decoded
        for run in episodes(true):
            right, start = true.labels[run] == decoded.labels[run], true.start[run]
            late = (start[right.argmax()] - start[0]) / true.sfreq + decoded.delay
            label, mostly = true.labels[run][0], Counter(decoded.labels[run]).most_common(1)[0][0]
            times = start[0] / true.sfreq, (true.stop[run][-1] - start[0]) / true.sfreq
            delay = late if right.any() and label != REST else np.nan
            rows.append((one.name, *times, label, mostly, len(right), right.mean(), delay))
    columns = "recording onset duration true_label mostly windows right onset_delay"
    return pd.DataFrame(rows, columns=columns.split())


def _snr(test: Test) -> dict[str, Any]:
    """Measure in the paper's band if the model filters for nerve, so that recipes compare."""
    raws = list(test.recordings)
    if nerve_band(test.model) and raws[0].info["sfreq"] >= 5000:
        band = "800-2200 Hz"
        filtered = engkit.make("band_pass", low=800, high=2200).fit_transform(raws)
    else:
        band, filtered = "as the decoder sees it", [filtered_by(test.model, raw) for raw in raws]
    if getattr(named_steps(test.model)[-1][1], "classes", None) is not None:
        filtered = [annotate(raw.copy(), stimuli(test.model, raw)) for raw in filtered]
    return {"snr_db": metrics.stimulus_snr(filtered), "snr_band": band}


def _add_scores(result: Result, scores: dict[str, tuple[str, Score]]) -> None:
    for key, (_, score) in scores.items():
        result.summary |= {key: score.value, f"{key}_chance": score.chance}
        result.summary |= {f"{key}_low": score.low, f"{key}_high": score.high}
    rows = [[name, *score.texts()] for name, score in scores.values()]
    result.parts.append(Table(["score", "value", "95% interval", "chance"], rows))
    name, score = next(iter(scores.values()))
    value, interval, chance = score.texts()
    lead = "above" if score.low > score.chance else "not clearly above"
    result.brief = f"{name} {value} (chance {chance})"
    result.verdict = (
        f"{name[0].upper()}{name[1:]} is {value} (95% interval {interval}), {lead} the {chance} of "
        "chance."
    )


def _add_rest(result: Result, true: list[Any], decoded: list[Any]) -> None:
    delays = metrics.onset_delays(true, decoded)
    found = delays[np.isfinite(delays)]
    rate, share = metrics.false_activations(true, decoded), 1 - result.summary["recall"][REST]
    result.summary |= {
        "onset_delay": float(np.median(found)) if len(found) else np.nan,
        "false_activations": rate,
        "rest_as_stimulus": share,
    }
    result.parts.append(
        f"{share:.0%} of rest was decoded as a stimulus. There were {float(f'{rate:.2g}'):g} false "
        "activations a minute, which counts only those that touch no stimulus of their label."
    )
    if len(found):
        result.parts.append(
            f"{len(found)} of {len(delays)} stimuli got their label, after a median onset delay of "
            f"{np.median(found):.2f} s."
        )


def _add_classes(result: Result, test: Test) -> None:
    from engkit.plots import plot_confusion

    true, decoded = [t.true for t in test.tested], [t.decoded for t in test.tested]
    labels, counts = metrics.confusion(true, decoded)
    accuracy, balanced, each = class_scores(true, decoded)
    scores = {
        "balanced_accuracy": ("balanced accuracy", balanced),
        "accuracy": ("accuracy", accuracy),
    }
    _add_scores(result, scores)
    recall = {label: each[label][1].value for label in labels if label in each}
    result.summary |= {"labels": labels, "confusion_matrix": counts.tolist(), "recall": recall}
    if recall[worst := min(recall, key=recall.__getitem__)] < 1:
        result.verdict += (
            f" The weakest class is {worst}, right in {recall[worst]:.0%} of its windows."
        )
    if recall[worst] < 0.5:
        result.brief += f", {worst} only {recall[worst]:.0%}"
    if untested := [label for label in decoded[0].classes.tolist() if label not in recall]:
        remedy = "Test on more data, or cross-validate with --folds."
        text = f"The labels {untested} have no test window, so no score."
        if test.roles:  # a saved model may well meet a file that has few of its classes
            Finding("untested class", text, remedy).warn()
        else:
            result.parts.append(text)
    rows = [
        [label, *row, *((each[label][0], *each[label][1].texts()[:2]) if label in each else "---")]
        for label, row in zip(labels, counts.tolist(), strict=True)
    ]
    header = ["true \\ decoded", *labels, "episodes", "recall", "95% interval"]
    result.parts += ["Confusion matrix, in windows:", Table(header, rows)]
    if REST in recall and not test.trials:
        _add_rest(result, true, decoded)
        result.summary |= _snr(test) if test.roles else {}
    if test.roles and not test.trials:
        add_confound(result, test)
    if snr := result.summary.get("snr_db"):
        header = ["stimulus", f"SNR over rest (dB), {result.summary['snr_band']}"]
        result.parts.append(Table(header, [(label, f"{db:.1f}") for label, db in snr.items()]))
    result.parts.append(Picture("Test windows", partial(plot_confusion, true, decoded), (6, 4.8)))


def _trace(model: BaseEstimator, one: Tested, remark: str = "") -> Trace:
    sides = {"true": one.true, "decoded": one.decoded}
    known = {name: side for name, side in sides.items() if side is not None}
    if not isinstance(one.decoded, Decisions):
        curves = {
            f"{name} {index}" if side.values.ndim > 1 else name: (
                (side.start + side.stop) / (2 * side.sfreq),
                column,
            )
            for name, side in known.items()
            for index, column in enumerate(np.atleast_2d(side.values.T))
        }
        return Trace(one.name + remark, None, curves=curves)
    # Filtering an hour again would cost as much as decoding it.
    raw = one.raw if unwrap(one.raw)[0].long else filtered_by(model, one.raw)
    bars = {name: side.to_annotations(rest=True) for name, side in known.items()}
    return Trace(one.name + ", filtered" * (raw is not one.raw) + remark, raw, bars=bars)


def _quality(one: Tested) -> float:
    if isinstance(one.true, Decisions):
        return float(np.mean(one.true.labels == one.decoded.labels))
    return -float(np.mean((one.true.values - one.decoded.values) ** 2))


def _traces(model: BaseEstimator, tested: list[Tested]) -> list[Any]:
    """Return the traces of recordings spread from the worst to the best."""
    ranked = sorted((one for one in tested if len(one.true)), key=_quality)
    shown = np.unique(np.linspace(0, len(ranked) - 1, _MOST_TRACES).round().astype(int))
    remarks = {0: " (the worst)", len(ranked) - 1: " (the best)"} if len(ranked) > 1 else {}
    note = f" These are {len(shown)} of the {len(ranked)} recordings." * (len(shown) < len(ranked))
    return [
        Heading("Traces"),
        "Only tested time has answers. Drag to zoom, and double-click to go back." + note,
        *(_trace(model, ranked[index], remarks.get(index, "")) for index in shown),
    ]


def _scored(test: Test) -> Result:
    first, windows = test.tested[0].decoded, sum(len(one.true) for one in test.tested)
    if not windows:
        raise ValueError("Every test window touches BAD time, so there is nothing to score.")
    summary: dict[str, Any] = {
        "trained_on": test.trained_on,
        "tested_on": test.tested_on,
        "windows": windows,
    }
    result = Result("", summary | {"delay": first.delay}, roles=test.roles)
    result.parts.append(
        f"Trained on {test.trained_on}; tested on {windows} windows of {test.tested_on}. The "
        f"decision delay is {first.delay:.2f} s."
    )
    if isinstance(first, Decisions):
        _add_classes(result, test)
    else:
        true = np.concatenate([one.true.values for one in test.tested])
        decoded = np.concatenate([one.decoded.values for one in test.tested])
        _add_scores(
            result, {"r2": ("R²", r2_interval(float(r2_score(true, decoded)), true, decoded))}
        )
    result.parts += _traces(test.model, test.tested)
    if isinstance(first, Decisions):
        table = result.files["episodes.csv"] = _episode_table(test.tested)
        header = ["recording", "from (s)", "for (s)", "true", "mostly decoded as", "windows"]
        rows = [
            [
                name,
                f"{onset:.2f}",
                f"{length:.2f}",
                *words,
                f"{right:.0%}",
                f"{late:.2f}" if late > 0 else None,
            ]
            for name, onset, length, *words, right, late in table.itertuples(index=False)
        ]
        result.parts += [Heading("Episodes"), Table([*header, "right", "onset delay (s)"], rows)]
    summary = result.summary
    scores: list[tuple] = [(k, None, v) for k, v in summary.items() if isinstance(v, int | float)]
    scores += [
        (key, *pair) for key in ("recall", "snr_db") for pair in summary.get(key, {}).items()
    ]
    result.files["scores.csv"] = pd.DataFrame(scores, columns=["score", "label", "value"])
    return result


def of_test(test: Test) -> Result:
    """Return the result of ``engkit decode``."""
    result, tables = _scored(test), []
    for one in test.tested:
        tables.append(_window_table(one.true, one.decoded))
        tables[-1].insert(0, "recording", one.name)
    result.files[file_name(test.tested[0].decoded)] = pd.concat(tables, ignore_index=True)
    result.model = test.model
    return result


def _truth(model: BaseEstimator, raw: Raw, decoded: Any) -> Any:
    """Return the truth, or None if the recording has none that the model could match."""
    if isinstance(decoded, Decisions):
        if not len(raw.annotations):
            return None
        true = engkit.truth(model, raw)
        shared = set(predictions(true).tolist()) & set(np.asarray(decoded.classes).tolist())
        at_rest = REST in raw.annotations.description and REST in shared
        return true if shared - {REST} or at_rest else None
    try:
        return engkit.truth(model, raw) if len(decoded) > 1 else None
    except ValueError:
        return None  # it lacks the covariate


def _count(decoded: Any) -> str:
    if not isinstance(decoded, Decisions):
        return counted(len(decoded), "window")
    counts = zip(*np.unique(decoded.labels, return_counts=True), strict=True)
    return f"{counted(len(decoded), 'window')} ({', '.join(f'{k}: {n}' for k, n in counts)})"


def of_saved_model(model: BaseEstimator, recordings: Recordings) -> Result:
    """Return the result of ``engkit apply``, scored on the recordings that have labels."""
    every = []
    for name, raw in zip(recordings.names, recordings, strict=True):
        decoded = engkit.decode(model, raw)
        every.append(Tested(name, raw, _truth(model, raw, decoded), decoded))
    counts = "; ".join(f"{one.name}: " * (len(every) > 1) + _count(one.decoded) for one in every)
    if labelled := [one for one in every if one.true is not None]:
        words = "the saved model's data", counted(len(labelled), "recording")
        result = _scored(Test(model, recordings, labelled, *words))
        result.brief = f"{counts}; {result.brief}"
    else:
        verdict = (
            f"Decoded {counts}. The file has none of the model's labels, so there is no score."
        )
        traces = [_trace(model, one) for one in every[:_MOST_TRACES]]
        result = Result(verdict, parts=[Heading("Traces"), *traces], brief=counts)
    result.roles = {one.name: "decoded" + " and scored" * (one.true is not None) for one in every}
    tables = [{file_name(one.decoded): _window_table(one.true, one.decoded)} for one in every]
    result.files = recordings.by_block(tables) | result.files
    return result
