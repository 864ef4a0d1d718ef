"""The words, tables and pictures of the job's result."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from engkit.jobs import Heading, Picture, Table, counted
from engkit.plots import display_unit
from engkit_plugins.evoked._average import Average
from engkit_plugins.evoked._plots import Unit, plot_averages, plot_recruitment, plot_sweeps
from engkit_plugins.evoked._responses import HOLDS, SMEARED, cut_short
from engkit_plugins.evoked._sweeps import Sweeps

_MOST_CHANNELS, _MOST_ROWS = 4, 24
_HEADER = ["channel", "window", "setting", "peak to peak", "latency (ms)", "velocity (m/s)"]


def _unit(averages: list[Average], responses: pd.DataFrame) -> Unit:
    first, peaks = averages[0], responses["peak_to_peak"].to_numpy(float)
    units = {display_unit(first, channel, peaks) for channel in first.ch_names}
    return Unit(*min(units))  # the file's own, if any channel is not in volts


def _number(value: Any, error: Any = np.nan, factor: float = 1.0) -> str:
    if pd.isna(value):
        return "-"
    shown = f"{float(f'{factor * value:.4g}'):g}"
    return shown if pd.isna(error) else f"{shown} ± {float(f'{factor * error:.2g}'):g}"


def _largest(responses: pd.DataFrame) -> pd.DataFrame:
    """Return each channel's and window's largest response, or a row that says there is none."""
    ranked = responses.sort_values(["detected", "peak_to_peak"], ascending=False, kind="stable")
    best = ranked.drop_duplicates(["channel", "window"]).set_index(["channel", "window"])
    order = responses[["channel", "window"]].drop_duplicates()
    return best.loc[pd.MultiIndex.from_frame(order)].reset_index()


def _response_table(rows: pd.DataFrame, unit: Unit) -> Table:
    cells = [
        [
            *(row.channel, row.window, row.setting),
            _number(row.peak_to_peak, row.peak_to_peak_se, unit.factor),
            _number(row.latency, row.latency_se, 1e3),
            _number(row.velocity, row.velocity_se),
            "yes" if row.detected else "-" if pd.isna(row.p_value) else "no",
            row.note,
        ]
        for row in rows.itertuples()
    ]
    header = [*_HEADER[:3], f"{_HEADER[3]} ({unit.name})", *_HEADER[4:], "response", "note"]
    return Table(header, cells)


def _recruitment_table(curves: pd.DataFrame, unit: Unit) -> Table:
    header = ["channel", "window", "settings", "threshold", "S5", "S50", "S95"]
    cells = [
        [
            *(row.channel, row.window, f"{row.series} {row.unit}".strip()),
            *map(_number, (row.threshold, row.s5, row.s50, row.s95)),
            _number(row.maximum, factor=unit.factor) + " and rising" * (not row.saturated),
            row.selectivity,
        ]
        for row in curves.itertuples()
    ]
    return Table([*header, f"maximum ({unit.name})", "selectivity"], cells)


def _conduction_table(rows: pd.DataFrame) -> Table:
    words = {True: "yes", False: "no"}
    cells = [
        [
            *(row.window, row.setting, row.contacts),
            _number(row.delay, row.delay_se, 1e3),
            _number(row.velocity, row.velocity_se),
            words.get(row.travels, "unknown"),
        ]
        for row in rows.itertuples()
    ]
    return Table(
        ["window", "setting", "contacts", "delay (ms)", "velocity (m/s)", "travels"], cells
    )


def verdict(responses: pd.DataFrame, summary: Mapping[str, Any]) -> tuple[str, str]:
    """Return the outcome in two sentences, and in a few words."""
    by_window = responses.groupby("window", sort=False)
    found = [str(name) for name, any_ in by_window["detected"].any().items() if any_]
    notes, windows = responses["note"], responses["window"]
    hidden = set(windows[(cut_short(notes) != "") | notes.str.contains(HOLDS)])
    others = [str(name) for name in windows.unique() if name not in found]
    silent, unsure = ([n for n in others if (n in hidden) == side] for side in (False, True))
    tested = responses["p_value"].count()
    # Among this many tests, one alarm is to be expected from noise.
    many = tested * summary["alpha"] > 0.5
    lone = {str(name) for name, count in by_window["detected"].sum().items() if many and count == 1}
    names = [name + " (once, perhaps by chance)" * (name in lone) for name in found]
    brief = f"a response in {', '.join(names)}" if found else "no response"
    if by_window.ngroups == 1 and found:
        brief = f"a response at {responses['setting'][responses['detected']].nunique()} of them"
    elif not tested:
        brief = "nothing, since no window could be measured"
    elif not found and unsure:
        brief += f" in {', '.join(silent) or 'what could be measured'}"
    elif found and silent:
        brief += f", and none in {', '.join(silent)}"
    count, settings = summary["stimuli"], counted(responses["setting"].nunique(), "setting")
    if settings == "1 setting":
        brief = brief.removesuffix(" at 1 of them")
    stimuli = "1 stimulus" if count == 1 else f"{count} stimuli"
    text = f"{stimuli} at {settings} gave {brief}."
    if unsure and tested:
        text += f" {', '.join(unsure)} could not be measured whole."
    if notes.str.contains(SMEARED).any():
        text += " The artefact was filtered, and may be what was measured."
    rate = f"Noise passes for a response in at most {100 * summary['alpha']:g}% of windows"
    if (responses["sweeps"] == 1).any():
        rate += ", but in a single sweep a spontaneous spike may pass too"
    return f"{text} {rate}.", text


def _sweep_words(sweeps: Sweeps, summary: Mapping[str, Any]) -> str:
    ends = 1e3 * np.array(list(summary["artefact_end"].values()))
    span = " to ".join(dict.fromkeys(f"{end:.2g}" for end in (ends.min(), ends.max())))
    others = [name for name in sweeps.signals[0].all_names if name not in sweeps.ch_names]
    reasons = ", ".join(f"{count} {reason}" for reason, count in summary["dropped"].items())
    return (
        f"The stimuli were timed by the {summary['stimuli_from']}. The first {span} ms after each "
        f"count as artefact. Sweeps left out: {reasons or 'none'}."
    ) + f" Channels not measured: {', '.join(others)}." * bool(others)


def parts(
    sweeps: Sweeps,
    averages: list[Average],
    tables: Mapping[str, pd.DataFrame],
    summary: Mapping[str, Any],
) -> list[Any]:
    """Return the report. The terminal shows the largest responses, curves and velocities."""
    responses, curves, conduction = (tables[n] for n in ("responses", "recruitment", "conduction"))
    unit, largest = _unit(averages, responses), _largest(responses)
    brief = largest[largest["detected"]] if len(largest) > 8 else largest
    found: list[Any] = [_response_table(brief.head(_MOST_ROWS), unit)] if len(brief) else []
    if len(responses) > min(len(brief), _MOST_ROWS):
        found.append(
            "Each row is a window's largest response, ± its standard error. --out and --json give "
            f"all {len(responses)}."
        )
    if len(rising := curves.dropna(subset="maximum")):
        found.append(_recruitment_table(rising.head(_MOST_ROWS), unit))
    if len(conduction):
        found.append(_conduction_table(conduction.drop_duplicates("window", keep="last")))
    found.append(_sweep_words(sweeps, summary))
    clearest = (
        responses.groupby("channel", sort=False)["z"].max().fillna(0).nlargest(_MOST_CHANNELS)
    )
    channels = [name for name in responses["channel"].unique() if name in clearest.index]
    found.append(Heading("Averages"))
    if len(channels) < responses["channel"].nunique():
        found.append(f"These are the {len(channels)} channels with the clearest responses.")
    height = float(np.clip(2 + 0.3 * len(averages), 3, 6.5))
    for name in channels:
        own = responses[responses["channel"] == name]
        draw = partial(plot_averages, averages, own, unit)
        found.append(
            Picture(f"{name}: averages by setting. Dots mark responses.", draw, (10, height))
        )
    best = responses[responses["channel"] == clearest.index[0]]
    draw = partial(plot_sweeps, sweeps, averages, best, unit)
    found += [
        Heading("Sweeps"),
        Picture(
            f"{clearest.index[0]}: sweeps, by setting and then in order of time", draw, (10, 4)
        ),
    ]
    if len(rising):
        found.append(Heading("Recruitment"))
        for window in rising["window"].unique():
            own = responses[(responses["window"] == window) & responses["channel"].isin(channels)]
            draw = partial(plot_recruitment, own, unit)
            found.append(
                Picture(
                    f"{window}: peak to peak. Hollow points are no response, and ticks mark S50.",
                    draw,
                    (7, 3),
                )
            )
    return [*found, Heading("All responses"), _response_table(responses, unit)]
