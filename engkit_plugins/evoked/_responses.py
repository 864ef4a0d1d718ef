"""The table of responses: a row for each channel, setting and window."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from engkit.containers import Finding, robust_deviation
from engkit_plugins.evoked._average import Average
from engkit_plugins.evoked._detection import Verdict, find_waves, noise_levels
from engkit_plugins.evoked._settings import parse_settings
from engkit_plugins.evoked._tail import DOUBTS
from engkit_plugins.evoked._waves import (
    SIZES,
    TIMES,
    is_peak,
    measure,
    own_samples,
    set_by_edge,
    smooth,
    smoothing,
)
from engkit_plugins.evoked._windows import WHOLE, Window, samples_of

MEASURES = (*SIZES, *TIMES)
_FIRST = ("channel", "setting", "window", "detected", "peak_to_peak", "latency", "velocity")
_DRAWS = 64  # of the bootstrap
_LEAST = 2  # samples in a window
ON_TAIL = "on an uncertain tail"
UNDER, BETWEEN = "under the artefact", "between two samples"
HOLDS = "holds the artefact"
ON_EDGE, NO_PEAK = "peak to peak is set by the window's edge", "the largest value is no peak"
SMEARED = "filtered with the artefact"


def add_note(note: str, more: str) -> str:
    """Return a row's note with one more remark."""
    return "; ".join(filter(None, [note, more]))


def cut_short(notes: pd.Series) -> pd.Series:
    """Return what each note says of a window that could not be measured whole, or ``""``."""
    first = notes.str.split("; ").str[0]
    return first.where(first.str.startswith(("partly", "past", UNDER, BETWEEN)), "")


def _place(one: Average, row: int, window: Window) -> tuple[int, int, str]:
    """Return the samples of a window that can be measured, and what takes the others."""
    n_times, clear = len(one.times), one.zero + int(one.detail.blanked[row, 1])
    first, last = samples_of(window, one.zero, one.info["sfreq"], n_times)
    start, stop = max(first, clear), min(last, n_times)
    causes = [UNDER] * (first < clear) + [f"past {one.detail.limit}"] * (last > n_times + 1)
    if stop - start < _LEAST:
        return 0, 0, " and ".join(causes) or BETWEEN
    whole = window.name == WHOLE and np.isinf(window.stop)
    return start, stop, "" if whole else " and ".join(f"partly {cause}" for cause in causes)


def _measures(one: Average, row: int, start: int, stop: int, width: int | None) -> dict[str, Any]:
    """Return a window's measures and their standard errors. ``width`` is a detected wave's."""
    sfreq, x, noise = one.info["sfreq"], one.data[row], one.detail.noise[:, row]
    quiet = x[: max(one.zero + one.detail.blanked[row, 0], 0)]
    steps = np.diff(quiet if len(quiet) > 30 else x)
    level, allowed = float(robust_deviation(steps)) / np.sqrt(2), None
    over = smoothing(x[start:stop], level, width) if width else 1
    first = max(start - over, 0)
    traces = smooth(np.vstack([x[first : stop + over], noise[:, first : stop + over]]), over)
    wider, clear = traces[0], max(one.zero + one.detail.blanked[row, 1] - first, 0)
    traces = traces[:, start - first : stop - first]
    if width:
        allowed = own_samples(x, start, stop, width)
    # Resampled averages: the groups' differences, each with a random sign, added to the mean.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_DRAWS * bool(len(noise)), len(noise)))
    found = measure(np.vstack([traces[0], traces[0] + signs @ traces[1:]]), sfreq, allowed, level)
    found[:, len(SIZES) :] += (start - one.zero) / sfreq if width else np.nan
    values = dict(zip(MEASURES, found[0], strict=True))
    # The highest point of a flank is no peak, and nor is the place where the blanking ends.
    for name, y in zip(TIMES[1:], (np.abs(wider), -wider, wider), strict=True):
        if width and not is_peak(y[clear:], one.zero + round(values[name] * sfreq) - first - clear):
            values[name] = np.nan
    for name, drawn in zip(MEASURES, found[1:].T, strict=True):
        known = drawn[np.isfinite(drawn)]
        sure = len(known) > _DRAWS / 2 and np.isfinite(values[name])
        values[f"{name}_se"] = known.std() if sure else np.nan
    own = traces[0] if allowed is None else traces[0, allowed]
    spread = float(robust_deviation(quiet)) if len(quiet) > 30 else level
    note = add_note(
        ON_EDGE * set_by_edge(traces[0], spread),
        NO_PEAK * bool(width and np.isnan(values["latency"])),
    )
    return values | {"trough": own.min(), "crest": own.max(), "note": note}


def _rests_on_tail(one: Average, row: int, found: Mapping[str, Any]) -> bool:
    """Return whether a wave peaks on a large tail that is no plain decay, or is nowhere bare."""
    if one.detail.tail is None or one.detail.doubt is None:
        return False
    start = one.zero + one.detail.blanked[row, 1]
    time = found["start"] if np.isnan(found["latency"]) else found["latency"]
    peak = max(one.zero + round(time * one.info["sfreq"]) - start, 0)
    tail, x = np.abs(one.detail.tail[row, start:]), np.abs(one.data[row, start:][: peak + 1])
    regrowth = tail - np.minimum.accumulate(tail)
    noise = robust_deviation(np.diff(one.data[row]))
    odd = one.detail.doubt[row] == DOUBTS[1] or np.any(regrowth > 0.02 * tail.max())
    covered = np.quantile(x, 0.25) > max(0.1 * x[-1], 2 * noise)
    return bool((odd or covered) and tail[peak] > found["peak_to_peak"] / 2)


def _rows(
    averages: Sequence[Average], row: int, windows: list[Window], alpha: float, smoothed: bool
) -> Iterator[dict[str, Any]]:
    for one, levels in zip(averages, noise_levels(averages, row), strict=True):
        places, sfreq = [_place(one, row, window) for window in windows], one.info["sfreq"]
        verdicts = find_waves(one, row, levels, [place[:2] for place in places])
        for window, (start, stop, note), verdict in zip(windows, places, verdicts, strict=True):
            if (
                stop
                and one.detail.outlasts is not None
                and start - one.zero < one.detail.outlasts[row]
            ):
                note, verdict = add_note(note, HOLDS), Verdict(np.nan, np.nan)
            detected = bool(stop) and verdict.p_value < alpha
            found = {"channel": one.ch_names[row], "setting": one.comment, "window": window.name}
            found |= {"detected": detected, "sweeps": one.nave, "note": note}
            if stop:
                width = (verdict.width if smoothed else 1) if detected else None
                found |= _measures(one, row, start, stop, width)
                found |= {
                    "note": add_note(note, found["note"]),
                    "start": (start - one.zero) / sfreq,
                    "stop": (stop - 1 - one.zero) / sfreq,
                }
                found |= dict(zip(Verdict._fields[:2], verdict, strict=False))
            if detected and _rests_on_tail(one, row, found):
                found["note"] = add_note(found["note"], ON_TAIL)
            yield found


def response_table(
    averages: Sequence[Average],
    windows: Mapping[int, list[Window]],
    distances: Mapping[int, float],
    alpha: float,
    smoothed: bool,
) -> pd.DataFrame:
    """Test and measure every window. ``windows`` and ``distances`` (mm) are by channel's row."""
    rows = [
        found | {"distance": distances[row]}
        for row, own in windows.items()
        for found in _rows(averages, row, own, alpha, smoothed)
    ]
    errors = [f"{name}_se" for name in (*MEASURES, "velocity")]
    columns = [*_FIRST, *MEASURES, "trough", "crest", *errors, "p_value", "z", "sweeps"]
    columns += ["strength", "unit", "series", "distance", "start", "stop", "note"]
    table = pd.DataFrame(rows, columns=list(dict.fromkeys(columns)))
    table["velocity"] = 1e-3 * table["distance"] / table["latency"].where(table["latency"] > 0)
    table["velocity_se"] = table["velocity"] * table["latency_se"] / table["latency"]
    settings = {one.label: one for one in parse_settings(table["setting"])}
    for name in ("strength", "unit", "series"):
        table[name] = [getattr(settings[label], name) for label in table["setting"]]
    return table.astype({"strength": float})


def warn_of_windows(table: pd.DataFrame) -> None:
    """Say which windows could not be measured whole, once for each cause."""
    remedies = {
        UNDER: "Record farther from the stimulus, or set the artefact's length with --blank MS.",
        "next pulse": "Stimulate more slowly: a late wave falls into the next sweep's windows.",
    }
    if len(rows := table[table["note"].str.endswith(ON_TAIL)]):
        text = (
            f"A wave in the window {', '.join(rows['window'].unique())} is hard to tell from the "
            "artefact's tail that it lies on, so its measures are rough."
        )
        remedy = "Alternate the stimulus's polarity, or record farther from it."
        Finding("tail", text, remedy).warn()
    notes = cut_short(table["note"])
    for note, rows in table[notes != ""].groupby(notes, sort=False):
        names, channels = list(rows["window"].unique()), rows["channel"].unique()
        many, partly = len(names) > 1, str(note).startswith("partly")
        text = f"The window{'s' * many} {', '.join(names)} lie{'s' * (not many)} {note}"
        if 1 < len(channels) < table["channel"].nunique():
            text += f" on {len(channels)} channels"
        text += ", so only the rest was measured." if partly else ", and could not be measured."
        remedy = " ".join(words for cause, words in remedies.items() if cause in str(note))
        Finding("window", text, remedy, channel=channels[0] if len(channels) == 1 else None).warn()
