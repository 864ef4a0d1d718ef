"""Plots of sorted spikes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from engkit.base import nerve_channels, require_number
from engkit.containers import Spikes
from engkit.containers._windowing import batches, window_starts
from engkit.plots._style import axes, colour, display_unit, figure_of, legend, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_WAVEFORMS = 200
_MOST_TICKS = 3000


def _by_unit(spikes: Spikes, units: Any) -> dict[str, Spikes]:
    if not isinstance(spikes, Spikes):
        raise ValueError(f"This takes one Spikes; got {type(spikes).__name__}.")
    chosen = np.unique(spikes.units) if units is None else np.atleast_1d(units)
    if unknown := sorted(set(chosen.tolist()) - set(np.unique(spikes.units).tolist())):
        raise ValueError(f"No spike has the units {unknown}. Choose from {spikes.unit_ids}.")
    order = sorted(chosen, key=lambda unit: unit < 0)
    return {f"unit {u}" if u >= 0 else "unsorted": spikes[spikes.units == u] for u in order}


def _finish(ax: Any, groups: dict[str, Any], xlabel: str, ylabel: str) -> Any:
    if not groups:
        ax.text(0.5, 0.5, "no spikes", ha="center", transform=ax.transAxes)
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return figure_of(ax)


def plot_waveforms(
    spikes: Spikes, units: ArrayLike | None = None, *, ax: Axes | None = None
) -> Figure:
    """Draw each unit's median waveform, in a band from the 10th to the 90th percentile.

    Parameters
    ----------
    spikes : Spikes
        Up to 200 of each unit are used, each less its own median, since they may be unfiltered.
    units : int or list of int, optional
        By default all.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    """
    groups = _by_unit(spikes, units)
    shapes = {n: s[:: -(-len(s) // _MOST_WAVEFORMS)].waveforms for n, s in groups.items()}
    if any(not waveforms.size for waveforms in shapes.values()):
        raise ValueError("These spikes have no waveforms. Get them from a detector or a sorter.")
    shapes = {n: w - np.median(w, axis=1, keepdims=True) for n, w in shapes.items()}
    everything = np.concatenate([[0], *(waveforms.ravel() for waveforms in shapes.values())])
    factor, unit = display_unit(spikes.recording, spikes.ch_names[0], everything)
    ax, lines = axes(ax), {}
    for index, (name, waveforms) in enumerate(shapes.items()):
        low, middle, high = factor * np.percentile(waveforms, [10, 50, 90], axis=0)
        ms = 1e3 * (np.arange(len(middle)) - spikes.peak_index) / spikes.sfreq
        ax.fill_between(ms, low, high, color=colour(index), alpha=0.18, linewidth=0)
        lines[name] = ax.plot(ms, middle, color=colour(index))[0]
    legend(ax, lines)
    return _finish(ax, groups, "Time from the peak (ms)", f"Amplitude ({unit})")


def plot_intervals(
    spikes: Spikes, units: ArrayLike | None = None, *, ax: Axes | None = None
) -> Figure:
    """Draw each unit's histogram of intervals. Those left of the dotted 2 ms line are suspect.

    Parameters
    ----------
    spikes : Spikes
        The spikes.
    units : int or list of int, optional
        By default all.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    """
    groups, edges = _by_unit(spikes, units), np.geomspace(0.1, 10_000, 61)
    ax, lines = axes(ax), {}
    for index, (name, unit) in enumerate(groups.items()):
        counts = np.histogram(np.clip(1e3 * np.diff(unit.times), edges[0], edges[-1]), edges)[0]
        lines[name] = ax.stairs(counts, edges, color=colour(index), linewidth=1.3)
    ax.axvline(2.0, color="black", linestyle=":", linewidth=0.8)
    ax.set(xscale="log", xlim=edges[[0, -1]])
    legend(ax, lines)
    return _finish(ax, groups, "Interval (ms)", "Intervals (count)")


def plot_raster(
    spikes: Spikes, units: ArrayLike | None = None, *, ax: Axes | None = None
) -> Figure:
    """Draw a tick for each spike, a row for each unit. Ticks that would coincide are merged.

    Parameters
    ----------
    spikes : Spikes
        The spikes.
    units : int or list of int, optional
        By default all.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    """
    groups, ax = _by_unit(spikes, units), axes(ax, (10, 3))
    for index, unit in enumerate(groups.values()):
        first = np.unique(unit.times * _MOST_TICKS // spikes.duration, return_index=True)[1]
        ax.vlines(unit.times[first], index - 0.4, index + 0.4, color=colour(index), linewidth=0.5)
    ax.set_yticks(range(len(groups)), list(groups))
    ax.set_ylim(max(len(groups), 1) - 0.5, -0.5)
    if spikes.duration:
        ax.set_xlim(np.divide(spikes.span, spikes.sfreq))
    return _finish(ax, groups, "Time (s)", "")


def plot_units(spikes: Spikes, units: ArrayLike | None = None, *, ax: Axes | None = None) -> Figure:
    """Draw the units' waveforms, interval histograms and raster together.

    Parameters
    ----------
    spikes : Spikes
        The spikes.
    units : int or list of int, optional
        By default all.
    ax : matplotlib.axes.Axes, optional
        The three plots take its place.
    """
    _by_unit(spikes, units)
    ax = axes(ax, (10, 6))
    figure, grid = ax.figure, ax.get_subplotspec().subgridspec(2, 2, height_ratios=[3, 2])
    ax.remove()
    left, right, below = map(figure.add_subplot, (grid[0, 0], grid[0, 1], grid[1, :]))
    plot_waveforms(spikes, units, ax=left)
    if left.get_legend():
        left.get_legend().remove()
    plot_intervals(spikes, units, ax=right)
    return plot_raster(spikes, units, ax=below)


def plot_rate_length(
    spikes: Spikes,
    target: str = "length",
    units: ArrayLike | None = None,
    *,
    window: float = 0.25,
    unit: str = "",
    ax: Axes | None = None,
) -> Figure:
    """Draw each unit's firing rate against muscle length, with a least-squares line.

    Parameters
    ----------
    spikes : Spikes
        With the recording that holds the length.
    target : str
        The channel of the length, or of any other covariate.
    units : int or list of int, optional
        By default all.
    window : float
        The seconds that each point averages.
    unit : str
        The covariate's unit, for the axis.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    """
    groups = _by_unit(spikes, units)
    if spikes.recording is None:
        raise ValueError(f"These spikes have no recording to read {target!r} from. Give them one.")
    require_number("window", window, at_least=1 / spikes.sfreq, at_most=spikes.duration / 2)
    signal, size = nerve_channels(spikes.recording, target), round(window * spikes.sfreq)
    start = window_starts(signal, size, size)
    level = np.concatenate([x.mean(axis=(1, 2)) for x in batches(signal, start, size, target)])
    ax, lines = axes(ax), {}
    for index, (name, one) in enumerate(groups.items()):
        rate = np.diff(one.samples.searchsorted([start, start + size]), axis=0)[0] / window
        marker = "os^Dv"[index % 5]
        lines[name] = ax.plot(level, rate, marker, color=colour(index), markersize=3, alpha=0.6)[0]
        if np.ptp(level):
            ax.plot(*np.polynomial.Polynomial.fit(level, rate, 1).linspace(2), color=colour(index))
    legend(ax, lines)
    return _finish(ax, groups, plain(f"{target} ({unit or 'unit of its channel'})"), "Rate (Hz)")
