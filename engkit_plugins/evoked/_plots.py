"""Stacked averages, sweeps as an image, and recruitment curves."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from engkit_plugins.evoked._average import Average
from engkit_plugins.evoked._recruitment import curves
from engkit_plugins.evoked._sweeps import Sweeps
from engkit_plugins.evoked._windows import WHOLE

_MOST_TRACES, _MOST_SWEEPS, _COLUMNS = 20, 400, 900
_WIDE = 20  # windows whose ends lie this many times apart get a logarithmic axis
_TEXT = {"parse_math": False, "fontsize": "small"}


class Unit(NamedTuple):
    """What multiplies the values, and the unit that results."""

    factor: float
    name: str


def _time_axis(ax: Any, rows: pd.DataFrame, first: Average) -> tuple[float, float]:
    """Show the windows in ms, on a scale that is logarithmic if they differ much in length."""
    stops = 1e3 * rows["stop"].dropna().to_numpy(float)
    stop = min(1.15 * stops.max(), 1e3 * first.times[-1]) if len(stops) else 1e3 * first.times[-1]
    peaks = 1e3 * rows["latency"].dropna()
    if len(peaks) and (rows["window"] == WHOLE).all():  # the rest of a long sweep is empty
        stop = min(stop, max(5 * peaks.quantile(0.9), 10))
    start = -0.05 * stop
    if len(stops) and stop > _WIDE * stops.min():
        linear = 10 ** np.floor(np.log10(2 * stops.min()))
        ax.set_xscale("symlog", linthresh=linear, linscale=0.5, subs=range(2, 10))
        ax.xaxis.set_major_formatter("{x:g}")
        start = -0.5 * linear
    ax.set(xlim=(max(start, 1e3 * first.times[0]), stop), xlabel="time after the stimulus (ms)")
    ax.spines[["top", "right"]].set_visible(False)
    return ax.get_xlim()


def _some(count: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def _shade(ax: Any, rows: pd.DataFrame, artefact: np.ndarray) -> None:
    spans = rows.groupby("window", sort=False)
    handles = {"artefact": ax.axvspan(*artefact, color="0.8", linewidth=0)}
    for index, (name, own) in enumerate(spans):
        if own["start"].isna().all():
            continue
        edges = 1e3 * own["start"].min(), 1e3 * own["stop"].max()
        ax.axvspan(*edges, color=f"C{index}", alpha=0.1, linewidth=0)
        top = 1 - 0.025 * (index % 2)  # windows may overlap, so their bars alternate
        handles[str(name)] = ax.axvspan(*edges, top - 0.02, top, color=f"C{index}", linewidth=0)
    _legend(ax, handles)


def _legend(ax: Any, handles: dict[str, Any]) -> None:
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": -(-len(handles) // 12)}
    for text in ax.legend(handles.values(), handles, frameon=False, **place).get_texts():
        text.set(**_TEXT)


def plot_averages(averages: list[Average], rows: pd.DataFrame, unit: Unit, ax: Any) -> None:
    """Stack one channel's averages, weakest lowest, with the windows of its ``rows`` shaded."""
    row = averages[0].ch_names.index(rows["channel"].iloc[0])
    start, stop = _time_axis(ax, rows, max(averages, key=lambda one: one.times[-1]))
    shown = [averages[index] for index in _some(len(averages), _MOST_TRACES)]
    inside = [(1e3 * one.times >= start) & (1e3 * one.times <= stop) for one in shown]
    traces = [unit.factor * one.data[row, at] for one, at in zip(shown, inside, strict=True)]
    step = 0.5 * max(map(np.ptp, traces)) or 1.0
    _shade(ax, rows, 1e3 * averages[0].detail.blanked[row] / averages[0].info["sfreq"])
    for level, (one, at, x) in enumerate(zip(shown, inside, traces, strict=True)):
        ax.plot(1e3 * one.times[at], x + level * step, color="0.15", linewidth=0.7)
        peaks = rows["latency"][rows["setting"] == one.comment].dropna().to_numpy(float)
        heights = np.interp(peaks, one.times[at], x) + level * step
        ax.plot(1e3 * peaks, heights, "o", color="#D55E00", markersize=3)
    if len(shown) == 1:
        ax.set_ylabel(unit.name)
    else:
        ax.set_yticks(step * np.arange(len(shown)), [one.comment[-30:] for one in shown], **_TEXT)
        ax.set_ylabel(f"{step:.3g} {unit.name} between traces")
    ax.margins(y=0.08)


def plot_sweeps(
    sweeps: Sweeps, averages: list[Average], rows: pd.DataFrame, unit: Unit, ax: Any
) -> None:
    """Show one channel's sweeps, each less its baseline and its setting's tail."""
    row, kept = sweeps.ch_names.index(rows["channel"].iloc[0]), sweeps.kept()
    start, stop = _time_axis(ax, rows, max(averages, key=lambda one: one.times[-1]))
    scale = ax.xaxis.get_transform()
    left, right = scale.transform([start, stop])
    edges = scale.inverted().transform(np.linspace(left, right, _COLUMNS + 1))
    chosen = kept[np.argsort(sweeps.setting[kept], kind="stable")][_some(len(kept), _MOST_SWEEPS)]
    by_label, lines = {one.comment: one for one in averages}, {}
    for index, x in sweeps.read(np.sort(chosen)):
        one = by_label[sweeps.settings[sweeps.setting[index]]]
        x = x[row] - (0 if one.detail.tail is None else one.detail.tail[row])
        x = x - np.nanmedian(x)
        x[slice(*np.maximum(one.zero + one.detail.blanked[row], 0))] = 0
        # Each column is the mean of its samples, so that none is skipped.
        totals = np.interp(edges / 1e3, one.times, np.nancumsum(x) - np.nan_to_num(x) / 2)
        lines[index] = unit.factor * np.diff(totals) / (np.diff(edges) * sweeps.sfreq / 1e3)
    image = np.array([lines[index] for index in chosen])
    limit = np.quantile(np.abs(image), 0.99) or 1.0
    mesh = ax.pcolormesh(edges, np.arange(len(image) + 1), image, cmap="RdBu_r")
    mesh.set_clim(-limit, limit)
    ax.figure.colorbar(mesh, ax=ax, label=unit.name, pad=0.01)
    own, firsts, counts = np.unique(sweeps.setting[chosen], return_index=True, return_counts=True)
    if len(own) > 1:
        ticks = _some(len(own), 14)
        labels = [sweeps.settings[setting][-30:] for setting in own[ticks]]
        ax.set_yticks((firsts + counts / 2)[ticks], labels, **_TEXT)
    else:
        ax.locator_params(axis="y", integer=True)
    ax.set_ylabel(f"{len(image)} of {len(kept)} sweeps")


def plot_recruitment(rows: pd.DataFrame, unit: Unit, ax: Any) -> None:
    """Draw the curves of one window's ``rows``, over the points that they were fitted to."""
    handles, names = {}, set()
    for index, (keys, own, curve) in enumerate(curves(rows)):
        colour, size = f"C{index}", unit.factor * own["peak_to_peak"]
        errors = unit.factor * own["peak_to_peak_se"].astype(float)
        ax.vlines(own["strength"], size - errors, size + errors, colour, linewidth=0.8)
        faces = np.where(own["detected"], colour, "none").tolist()
        ax.scatter(own["strength"], size, 14, facecolors=faces, edgecolors=colour, linewidths=0.7)
        (line,) = ax.plot(curve.strengths, unit.factor * curve.fitted, color=colour, linewidth=1)
        ax.plot(curve.s50, unit.factor * curve.maximum / 2, "|", color=colour, markersize=12)
        handles[f"{keys['channel']} {keys['series']}".strip()] = line
        names.add(keys["unit"])
    ax.set_xlabel(f"stimulus ({', '.join(sorted(names))})".removesuffix(" ()"))
    ax.set(ylabel=unit.name, ylim=(0, None))
    ax.spines[["top", "right"]].set_visible(False)
    if handles:
        _legend(ax, handles)
