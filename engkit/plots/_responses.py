"""Plot how a unit answers the events of its recording."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from engkit.containers import Spikes
from engkit.metrics._locking import pairs_within, require_spikes, thinned
from engkit.metrics._responses import (
    Trials,
    peristimulus_histogram,
    trial_rates,
    trials_of,
    unit_responses,
)
from engkit.plots._style import GREY, axes, colour, figure_of, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS, _MOST_TICKS, _LONGEST_NAME = 120, 20_000, 14


def _name(label: str) -> str:
    return plain(label if len(label) <= _LONGEST_NAME else label[: _LONGEST_NAME - 1] + "…")


def _raster(ax: Any, train: np.ndarray, trials: dict[str, Trials], sfreq: float) -> None:
    row, middles = 0, []
    for index, own in enumerate(trials.values()):
        onsets = thinned(own.start, max(_MOST_ROWS // len(trials), 1))
        pairs = pairs_within(onsets, train, -own.length, 2 * own.length)
        i, j = (thinned(side, max(_MOST_TICKS // len(trials), 1)) for side in pairs)
        rows, shade = (row - 0.5, row + len(onsets) - 0.5), colour(index)
        ax.fill_betweenx(rows, 0, own.length / sfreq, color=shade, alpha=0.1, linewidth=0)
        ax.vlines((train[j] - onsets[i]) / sfreq, row + i - 0.4, row + i + 0.4, shade, lw=0.7)
        middles.append(np.mean(rows))
        row += len(onsets)
    ax.set_yticks(middles, map(_name, trials))
    ax.set(ylim=(row - 0.5, -0.5), ylabel="Events")


def plot_responses(
    spikes: Spikes,
    unit: int,
    labels: str | Sequence[str] | None = None,
    window: float | None = None,
    *,
    ax: Axes | None = None,
) -> Figure:
    """Draw a unit's raster around the events, its histogram, and its rate for each label.

    The raster has up to 120 events, and shades the window that counts. Beside the bars, a dot is
    one event and a black line is the rate before the events.

    Parameters
    ----------
    spikes : Spikes
        With the recording whose annotations are the events.
    unit : int
        The unit.
    labels, window
        As for `engkit.metrics.unit_responses`.
    ax : matplotlib.axes.Axes, optional
        The three plots take its place.
    """
    require_spikes(spikes, "plot_responses")
    if unit not in spikes.unit_ids:
        raise ValueError(f"No spike has the unit {unit!r}. Choose from {spikes.unit_ids}.")
    if not (trials := trials_of(spikes, labels, window)):
        raise ValueError("These spikes have no events. Annotate their recording, or read events.")
    own, ax = spikes[spikes.units == unit], axes(ax, (10, 3))
    figure, grid = ax.figure, ax.get_subplotspec().subgridspec(1, 3, width_ratios=[3, 3, 2])
    ax.remove()
    raster, histogram, bars = (axes(figure.add_subplot(cell)) for cell in grid)
    _raster(raster, own.samples, trials, spikes.sfreq)
    curves, rates = peristimulus_histogram(own, labels, window), unit_responses(own, labels, window)
    for index, (label, events) in enumerate(trials.items()):
        curve = curves[curves["label"] == label]
        edges = [*curve["start"], curve["stop"].iloc[-1]]
        histogram.stairs(curve["rate"], edges, color=colour(index), linewidth=1.3, baseline=None)
        each = thinned(trial_rates(own, own.samples, events), _MOST_ROWS)
        bars.bar(index, rates["rate"].iloc[index], color=colour(index), alpha=0.7)
        spread = np.linspace(-0.25, 0.25, len(each) + 2)[1:-1]
        bars.plot(index + spread, each, ".", color="#444444", markersize=3)
        bars.hlines(rates["baseline"].iloc[index], index - 0.4, index + 0.4, "black")
    longest = max(events.length for events in trials.values()) / spikes.sfreq
    for timed in (raster, histogram):
        timed.axvline(0, color=GREY, linewidth=0.6, linestyle=":", zorder=0)  # spikes may lie on it
        timed.set(xlim=(-longest, 2 * longest), xlabel="Time from the onset (s)")
    crowded = sum(len(_name(label)) + 2 for label in trials) > 2 * _LONGEST_NAME
    bars.set_xticks(range(len(trials)), map(_name, trials), rotation=90 * crowded)
    for rated in (histogram, bars):
        rated.set(ylabel="Rate (Hz)", ylim=(0, None))
    return figure_of(bars)
