"""Plots on the cuff's cross-section."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.ndimage import gaussian_filter
from sklearn.base import BaseEstimator

from engkit.base._steps import named_steps
from engkit.plots._style import axes, figure_of, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def mapped_stage(model: Any) -> Any:
    """Return the model's step that has pictures of the cross-section, or None."""
    steps = (step for _, step in named_steps(model))
    return next((step for step in steps if getattr(step, "extent_", None) is not None), None)


def _choose(model: Any, source: str | int) -> tuple[Any, int]:
    stage = mapped_stage(model)
    if stage is None:
        raise ValueError(
            "The model has no map of a cuff. Fit a spatial filter with a shape or a LeadField, "
            "as the recipe 'sources' does."
        )
    if source in stage.sources_:
        return stage, stage.sources_.index(source)
    if source not in range(len(stage.sources_)):
        raise ValueError(f"No source is named {source!r}. Choose from {stage.sources_}.")
    return stage, int(source)


def _draw(ax: Any, stage: Any, index: int, image: np.ndarray, label: str, **style: Any) -> Any:
    ax = axes(ax, (7, 2.8))
    drawn = ax.imshow(image, origin="lower", extent=stage.extent_, vmax=1, **style)
    ax.plot(*stage.outline_.T, color="black", linewidth=1)
    ax.plot(*stage.contact_positions_.T, "s", color="black", markeredgecolor="white", markersize=6)
    left, right, bottom, top = stage.extent_
    margin = 0.04 * (right - left)
    ax.set(xlim=(left - margin, right + margin), ylim=(bottom - margin, top + margin))
    ax.set(xlabel="Width (mm)", ylabel="Height (mm)", title=plain(stage.sources_[index]))
    ax.figure.colorbar(drawn, cax=ax.inset_axes((1.02, 0, 0.025, 1)), label=label)
    return ax


def plot_source_map(
    model: BaseEstimator, source: str | int = 0, *, blur: float = 0.15, ax: Axes | None = None
) -> Figure:
    """Draw where a source lies in the cuff. A cross marks its centre, and squares the contacts.

    Parameters
    ----------
    model : estimator
        A fitted spatial filter, or a pipeline with one.
    source : str or int
        The source's name or index.
    blur : float
        The width in millimetres of a Gaussian that makes single pixels visible.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    """
    stage, index = _choose(model, source)
    image = stage.source_maps_[index]
    pixel = np.ptp(np.reshape(stage.extent_, (2, 2)), axis=1)[::-1] / image.shape
    soft = gaussian_filter(np.nan_to_num(image), blur / pixel)
    soft = np.where(np.isnan(image), np.nan, soft / (soft.max() or 1))
    ax = _draw(ax, stage, index, soft, "Variance / peak", cmap="Blues", vmin=0)
    ax.plot(*stage.locations_[index], "x", color="#D55E00", markersize=8, markeredgewidth=2)
    return figure_of(ax)


def plot_sensitivity(
    model: BaseEstimator, source: str | int = 0, *, ax: Axes | None = None
) -> Figure:
    """Draw how strongly a source's filter passes activity at each place in the cuff.

    Parameters
    ----------
    model : estimator
        A fitted spatial filter, or a pipeline with one.
    source : str or int
        The source's name or index.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    """
    stage, index = _choose(model, source)
    image = stage.sensitivity_[index]
    return figure_of(_draw(ax, stage, index, image, "Sensitivity / peak", cmap="RdBu_r", vmin=-1))
