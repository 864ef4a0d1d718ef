"""Sorted spikes as a `Result`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from engkit import Spikes, find_spikes
from engkit.base import named_steps
from engkit.jobs import Heading, Recordings, Result, Table, counted
from engkit.metrics import unexplained_peaks, unit_quality, unit_stability
from engkit_plugins.spikes._doubts import findings, shared_fibres, some
from engkit_plugins.spikes._fibres._sorter import FibreSorter
from engkit_plugins.spikes._relabelling import sorts
from engkit_plugins.spikes._response_report import Events, Responses
from engkit_plugins.spikes._trace_report import channel_parts

_STABLE = 0.5
_MOST_RESPONSES, _MOST_RATE_TABLES = 16, 8
_LEGEND = (
    "SNR: the peak over the noise. Violations: share of intervals under 2 ms. Separation: d' to "
    "the nearest unit. Stability: how well the unit is found again in each half of the data."
)


def _figure(value: float, form: str) -> str:
    return format(value, form) if np.isfinite(value) else "-"


def _flags(row: dict[str, Any]) -> str:
    words = {"echo": f"echo of {row['echo_of']}", "split": f"split from {row['split_from']}"}
    flags = [words.get(flag, flag) for flag in row["flags"].split()]
    return ", ".join(flags + [f"same as {row['same_as']}"] * (row["same_as"] >= 0))


def _table(units: list[dict[str, Any]], names: list[str]) -> Table:
    forms = {"rate": ".3g", "snr": ".1f", "violations": ".1%", "separation": ".1f"}
    header = ["unit", "channel", "spikes", "rate (Hz)", "SNR", "violations", "separation"]
    rows = [
        [
            *[names[row["recording"]]] * (len(names) > 1),
            *(row[key] for key in ("unit", "channel", "n_spikes")),
            *(_figure(row[key], form) for key, form in forms.items()),
            _figure(row["stability"], ".2f"),
            _flags(row),
        ]
        for row in units
    ]
    return Table(["recording"] * (len(names) > 1) + [*header, "stability", "flags"], rows)


def _stability(model: BaseEstimator, recordings: Recordings) -> dict[int, float]:
    try:
        table = unit_stability(model, list(recordings))
    except ValueError:  # half of the data is too short to fit on
        return {}
    return dict(zip(table["unit"], table["stability"], strict=True))


def _quality(spikes: Spikes, stability: dict[int, float]) -> pd.DataFrame:
    table = unit_quality(spikes)
    table["stability"] = np.array([stability.get(unit, np.nan) for unit in table["unit"]], float)
    unstable = table["stability"] < _STABLE
    table.loc[unstable, "flags"] = (table["flags"][unstable] + " unstable").str.strip()
    return table


def _rows(tables: list[pd.DataFrame]) -> list[dict[str, Any]]:
    return [
        {"recording": index, **row}
        for index, table in enumerate(tables)
        for row in table.to_dict("records")
    ]


def _verdict(summary: dict[str, Any], quality: list[pd.DataFrame], judged: bool) -> str:
    units, total = counted(summary["n_units"], "unit"), counted(summary["n_spikes"], "spike")
    sentences = [
        f"{units} on {counted(len(summary['channels']), 'channel')} in "
        f"{summary['duration']:.4g} s: {total}, {summary['n_unsorted']} of them unsorted."
    ]
    flags: dict[int, list[str]] = {}
    for row in summary["units"]:
        flags.setdefault(row["unit"], []).extend(row["flags"].split())
    named = [
        f"{unit} ({', '.join(dict.fromkeys(own))})" for unit, own in sorted(flags.items()) if own
    ]
    if named:
        sentences.append(f"Doubt unit{'s' * (len(named) > 1)} {some(named)}.")
    elif flags:
        sentences.append("No unit is flagged.")
    if twins := max(sum(own["channel"].nunique() - 1 for own in shared_fibres(t)) for t in quality):
        sentences.append(f"Channels share fibres, so the count is at least {twins} too high.")
    if judged and (peaks := sum(row["peaks"] for row in summary["unexplained"])):
        explained = 1 - summary["unexplained_share"]
        sentences.append(f"The units explain {explained:.0%} of {counted(peaks, 'large peak')}.")
    return " ".join(sentences)


def _add_fibres(result: Result, stage: FibreSorter) -> None:
    table, names = stage.fibres(), stage.ch_names_
    table = table[table["unit"].isin([row["unit"] for row in result.summary["units"]])]
    fibres = [
        row
        | {
            "delays": {
                n: d
                for n, d in zip(names, stage.delays_[row["unit"]].tolist(), strict=True)
                if np.isfinite(d)
            }
        }
        for row in table.to_dict("records")
    ]
    each = [(one["unit"], *pair) for one in fibres for pair in one["delays"].items()]
    delays = pd.DataFrame(each, columns=["unit", "contact", "delay"])
    result.summary["fibres"] = fibres
    result.files |= {"fibres.csv": table, "delays.csv": delays}
    rows = [
        [r.unit, r.first, r.last, f"{1e3 * r.delay:.3f}", _figure(r.velocity, ".3g"), r.direction]
        for r in table.itertuples()
    ]
    header = ["unit", "from", "to", "delay (ms)", "velocity (m/s)", "direction"]
    note = "Afferent means from the first channel to the last, which are listed distal first."
    if stage.spacing is None:
        header, rows = header[:4], [row[:4] for row in rows]
        note = "Give --spacing MM for velocities and directions."
    result.parts += [Table(header, rows), note] if rows else ["No unit shows on two channels."]


def _add_responses(result: Result, names: list[str], answers: list[Responses]) -> None:
    given = [(name, own) for name, own in zip(names, answers, strict=True) if len(own.rates)]
    for name, own in given[:_MOST_RATE_TABLES]:
        result.parts += [own.table(), f"{name}: " * (len(names) > 1) + own.note()]
    pictures = [picture for name, own in given for picture in own.pictures(name)]
    clearest = sorted(range(len(pictures)), key=lambda row: pictures[row][0])[:_MOST_RESPONSES]
    if pictures:
        result.parts += [
            Heading("Answers to the events"),
            *(pictures[i][1] for i in sorted(clearest)),
        ]
    if left := len(pictures) - len(clearest):
        result.parts.append(f"{left} more units, whose answers are less clear, have no picture.")


def describe(
    model: BaseEstimator,
    recordings: Recordings,
    join: Callable[..., Any],
    events: Events | None = None,
    refit: bool = False,
) -> Result:
    """Sort the recordings, warn of what is wrong, and return the units' figures and pictures.

    ``join`` names the files of several recordings. With ``refit``, stability is measured.
    """
    judged, names = sorts(model), recordings.names
    stability = _stability(model, recordings) if refit and judged else {}
    found = [find_spikes(model, raw) for raw in recordings]
    judged = judged or any(len(spikes.unit_ids) for spikes in found)
    quality = [_quality(spikes, stability) for spikes in found]
    peaks = [unexplained_peaks(spikes) for spikes in found]
    answers = [Responses(spikes, events or Events()) for spikes in found]
    fibres = [step for _, step in named_steps(model) if isinstance(step, FibreSorter)]
    for name, spikes, table, left in (
        zip(names, found, quality, peaks, strict=True) if judged else []
    ):
        for finding in findings(spikes, table, left, bool(fibres)):
            replace(finding, recording=name).warn()
    units, counts = _rows(quality), pd.concat(peaks)[["peaks", "unexplained"]].sum()
    summary: dict[str, Any] = {
        "recordings": len(recordings),
        "duration": sum(spikes.duration for spikes in found),
        "sfreq": found[0].sfreq,
        "channels": found[0].ch_names,
        "n_spikes": sum(map(len, found)),
        "n_unsorted": sum(int((spikes.units < 0).sum()) for spikes in found),
        "n_units": len({row["unit"] for row in units}),
        "units": units,
        "n_flagged": len({row["unit"] for row in units if row["flags"]}),
        "unexplained_share": float(counts["unexplained"] / max(counts["peaks"], 1)),
        "unexplained": _rows(peaks),
        "responses": _rows([own.rates for own in answers]),
    }
    files = [
        {"spikes.csv": spikes.to_data_frame(copy=False), "units.csv": table, **own.files()}
        for spikes, table, own in zip(found, quality, answers, strict=True)
    ]
    brief = f"{counted(summary['n_spikes'], 'spike')}, {counted(summary['n_units'], 'unit')}"
    brief += f", {summary['n_flagged']} flagged" * bool(summary["n_flagged"])
    result = Result(_verdict(summary, quality, judged), summary, files=join(files), brief=brief)
    if units:
        result.parts += [_table(units, names), _LEGEND]
    if fibres:
        _add_fibres(result, fibres[-1])
    _add_responses(result, names, answers)
    labels = [own.commonest() for own in answers]
    result.parts += [Heading("The channels"), *channel_parts(names, found, labels)]
    return result
