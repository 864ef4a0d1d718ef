"""Plots. Each takes an optional ``ax`` and returns the figure."""

from engkit.plots._responses import plot_responses
from engkit.plots._scores import plot_confusion, plot_estimates, plot_roc, plot_search
from engkit.plots._signals import plot_scalogram, plot_spectrum, plot_trace
from engkit.plots._sources import plot_sensitivity, plot_source_map
from engkit.plots._style import display_unit
from engkit.plots._units import (
    plot_intervals,
    plot_raster,
    plot_rate_length,
    plot_units,
    plot_waveforms,
)

__all__ = [
    "display_unit",
    "plot_confusion",
    "plot_estimates",
    "plot_intervals",
    "plot_raster",
    "plot_rate_length",
    "plot_responses",
    "plot_roc",
    "plot_scalogram",
    "plot_search",
    "plot_sensitivity",
    "plot_source_map",
    "plot_spectrum",
    "plot_trace",
    "plot_units",
    "plot_waveforms",
]
