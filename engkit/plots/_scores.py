"""Plots of how well a model did."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import BaseEstimator

from engkit.containers import Decisions, Estimates
from engkit.metrics import confusion
from engkit.plots._style import GREY, axes, colour, figure_of, legend, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_confusion(
    true: Decisions | Sequence[Decisions],
    decoded: Decisions | Sequence[Decisions],
    *,
    ax: Axes | None = None,
) -> Figure:
    """Draw the confusion matrix: counts of windows, shaded by their share of the true class.

    Parameters
    ----------
    true, decoded : Decisions or list of Decisions
        From `engkit.truth` and `engkit.decode`.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    """
    labels, counts = confusion(true, decoded)
    share = 100 * counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    ax, names = axes(ax, (5.5, 4.5)), [plain(label) for label in labels]
    image = ax.imshow(share, cmap="Blues", vmin=0, vmax=100)
    for (row, column), count in np.ndenumerate(counts):
        ink = "white" if share[row, column] > 55 else "black"
        ax.text(column, row, count, ha="center", va="center", color=ink, size="small")
    ax.set_xticks(range(len(names)), names, rotation=30, ha="right", rotation_mode="anchor")
    ax.set_yticks(range(len(names)), names)
    ax.set(xlabel="Decoded", ylabel="True")
    ax.figure.colorbar(image, ax=ax, label="Share of the true class's windows (%)")
    return figure_of(ax)


def plot_estimates(
    true: Estimates, decoded: Estimates, *, unit: str = "", ax: Axes | None = None
) -> Figure:
    """Draw a covariate and its estimate over time.

    Parameters
    ----------
    true, decoded : Estimates
        From `engkit.truth` and `engkit.decode`.
    unit : str
        The covariate's unit, for the axis.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    """
    ax, lines = axes(ax, (10, 3)), {}
    for name, one, ink in (("true", true, GREY), ("estimated", decoded, colour(0))):
        lines[name] = ax.plot((one.start + one.stop) / (2 * one.sfreq), one.values, color=ink)[0]
    ax.set(xlabel="Time (s)", ylabel=f"Target ({plain(unit or 'unit of its channel')})")
    legend(ax, lines)
    return figure_of(ax)


def plot_search(
    search: BaseEstimator, *, score: str = "score", top: int = 20, ax: Axes | None = None
) -> Figure:
    """Draw the best candidates of a search: each fold's score, and their mean.

    Parameters
    ----------
    search : GridSearchCV or another fitted search
        Its ``cv_results_`` are drawn.
    score : str
        Which score, where the search had several.
    top : int
        The most candidates to show.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    """
    results = getattr(search, "cv_results_", {})
    if f"mean_test_{score}" not in results:
        known = [key.removeprefix("mean_test_") for key in results if key.startswith("mean_test_")]
        raise ValueError(f"The search has the scores {known}. Fit it, and set score= to one.")
    best = np.argsort(results[f"rank_test_{score}"], kind="stable")[:top]
    folds = np.array([results[f"split{k}_test_{score}"][best] for k in range(search.n_splits_)])
    ax, rows = axes(ax, (8, 1.5 + 0.28 * len(best))), np.arange(len(best))
    dots = ax.plot(folds.T, rows, "|", color=GREY)[0]
    means = ax.plot(results[f"mean_test_{score}"][best], rows, "o", color=colour(0))[0]
    keys = {key for params in results["params"] for key in params}
    ends = [key.rpartition("__")[2] for key in keys]
    short = {key: end if ends.count(end) == 1 else key for key, end in zip(keys, ends, strict=True)}
    names = [
        plain(", ".join(f"{short[key]}={str(value)[:40]}" for key, value in params.items()))
        for params in (results["params"][i] for i in best)
    ]
    ax.set_yticks(rows, names, size="small")
    ax.set(xlabel=f"Cross-validated {plain(score)}", ylim=(len(best) - 0.5, -0.5))
    legend(ax, {"mean": means, "fold": dots})
    return figure_of(ax)


def plot_roc(
    curves: Mapping[Any, Any],
    *,
    xlabel: str = "False positive rate (fraction)",
    ax: Axes | None = None,
) -> Figure:
    """Draw receiver operating characteristics.

    Parameters
    ----------
    curves : dict
        Each curve's name, and its false and true positive rates, as `sklearn.metrics.roc_curve`
        gives them.
    xlabel : str
        For detectors, for instance, "False detections (1/s)".
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    """
    ax, lines = axes(ax), {}
    for index, (name, (false, true, *_)) in enumerate(curves.items()):
        dashes = ["-", "--", "-.", ":"][index % 4]
        lines[name] = ax.plot(false, true, color=colour(index), linestyle=dashes)[0]
    ax.set(xlabel=plain(xlabel), ylabel="True positive rate (fraction)", ylim=(0, 1.02))
    legend(ax, lines)
    return figure_of(ax)
