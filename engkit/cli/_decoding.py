"""The work behind ``engkit decode``: hold data out, train, test and measure."""

import warnings
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.metrics import r2_score

from engkit import metrics
from engkit._decisions import REST, Decisions
from engkit._decode import decode, truth
from engkit._steps import named_steps, run_up_to_last
from engkit.cli._folds import cut_in_time, cut_trials
from engkit.cli._print import counted
from engkit.containers import unwrap
from engkit.plugins import make

# Recordings, and a label for each if they are trials.
Labelled = tuple[list[Any], list[Any] | None]


@dataclass(frozen=True)
class Decoding:
    """A fitted model, and how it did on the test recordings.

    ``offsets`` are the seconds into its whole recording at which each test recording begins.
    """

    model: Any
    recordings: list[Any]
    test: list[Any]
    offsets: list[float]
    true: list[Any]
    decoded: list[Any]
    summary: dict[str, Any]


def hold_out(recordings: list[Any], labels: list[Any] | None) -> tuple[Labelled, Labelled]:
    """Return the first and second halves: of each recording, or of each label's trials."""
    if single := [label for label, count in Counter(labels).items() if count < 2]:
        raise ValueError(f"The labels {single} have one trial each. Add trials, or give --test.")
    parts = (cut_in_time if labels is None else cut_trials)(recordings, labels, 2)
    first, second = parts.where(0), parts.where(1)
    return (first.recordings, first.y), (second.recordings, second.y)


def _snr(model: Any, recordings: list[Any]) -> dict[str, Any]:
    """Measure in the paper's band if the model filters for nerve, so that recipes compare."""
    lows = [getattr(step, "low", None) or 0 for _, step in named_steps(model)]
    if max(lows) >= 500 and recordings[0].info["sfreq"] >= 5000:
        band = "800-2200 Hz"
        filtered = make("band_pass", low=800, high=2200).fit_transform(recordings)
    else:
        band, filtered = "as the decoder sees it", run_up_to_last(model, recordings)[1]
    return {"snr_db": metrics.stimulus_snr(filtered), "snr_band": band}


def _figures(true: list[Any], decoded: list[Any]) -> dict[str, Any]:
    common = {"windows": sum(map(len, true)), "delay": decoded[0].delay}
    if not common["windows"]:
        raise ValueError("Every test window touches BAD time, so there is nothing to score.")
    if not isinstance(true[0], Decisions):
        values = [np.concatenate([one.values for one in side]) for side in (true, decoded)]
        return {"r2": float(r2_score(*values)), **common}
    labels, counts = metrics.confusion(true, decoded)
    recall = metrics.class_recall(true, decoded)
    if unseen := [label for label in recall if label not in decoded[0].classes]:
        warnings.warn(f"The labels {unseen} occur only in the test data.", stacklevel=2)
    if untested := [label for label in decoded[0].classes.tolist() if label not in recall]:
        warnings.warn(f"The labels {untested} have no test window, so no score.", stacklevel=2)
    return {
        "accuracy": float(counts.trace() / counts.sum()),
        "balanced_accuracy": float(np.mean(list(recall.values()))),
        "labels": labels,
        "confusion_matrix": counts.tolist(),
        "recall": recall,
        **common,
    }


def _timing(true: list[Any], decoded: list[Any]) -> dict[str, Any]:
    delays = metrics.onset_delays(true, decoded)
    found = delays[np.isfinite(delays)]
    return {
        "onset_delay": float(np.median(found)) if len(found) else np.nan,
        "false_activations": metrics.false_activations(true, decoded),
    }


def _require_labels(recordings: list[Any]) -> None:
    episodes = [e for signal in unwrap(recordings) for e in signal.episodes() if not e.bad]
    if not episodes:
        raise ValueError(
            "The recordings have no events to learn from. Give --events or --label-column, or "
            "--label for trials that are a file each. engkit info shows what a file holds."
        )
    if all(episode.stop - episode.start <= 1 for episode in episodes):
        raise ValueError(
            "The events are markers with no length. Say how long a stimulus lasts, as in "
            "--marker-duration 1."
        )


def decode_recordings(name: str, model: Any, given: Labelled, test: Labelled | None) -> Decoding:
    """Fit ``model`` and test it: on ``test``, or without it on the second half of ``given``."""
    if not hasattr(named_steps(model)[-1][1], "decide"):
        raise ValueError(
            f"Recipe {name!r} does not decode windows. Use one such as 'cuff' or 'movement'."
        )
    recordings = given[0] + (test[0] if test else [])
    if given[1] is None and is_classifier(named_steps(model)[-1][1]):
        _require_labels(given[0])
    if name == "cuff" and (sfreq := recordings[0].info["sfreq"]) < 2000:
        raise ValueError(
            f"The recipe 'cuff' looks above 700 Hz, which a sampling rate of {sfreq:g} Hz does not "
            "show. Use --recipe movement, or check the rate."
        )
    halved = test is None and given[1] is None
    if test is None:
        train, test = hold_out(*given)
        what = counted(len(recordings), "recording") if halved else "each label's trials"
        words = {"trained_on": f"the first half of {what}", "tested_on": "the second half"}
    else:
        train = given
        words = {
            "trained_on": counted(len(given[0]), "recording"),
            "tested_on": counted(len(test[0]), "recording"),
        }
    model.fit(*train)
    true, decoded = truth(model, *test), decode(model, test[0])
    summary = {"recipe": name, **words, **_figures(true, decoded)}
    if given[1] is None and REST in summary.get("recall", {}):
        summary |= _timing(true, decoded) | _snr(model, recordings)
    offsets = [raw.n_times / raw.info["sfreq"] for raw in train[0]] if halved else [0.0] * len(true)
    return Decoding(model, recordings, test[0], offsets, true, decoded, summary)
