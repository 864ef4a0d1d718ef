"""What the plots share: colours, plain text and units."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from mne.io.constants import FIFF

from engkit.containers import RawLike

# Okabe and Ito's colours, then some of Tol's. Colour-blind readers can tell them apart.
_COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00"),
    *("#332288", "#999933", "#882255", "#000000"),
)
GREY = "#777777"


def colour(index: int) -> str:
    """Return the colour of the n-th series."""
    return _COLOURS[index % len(_COLOURS)]


def plain(text: Any) -> str:
    """Return a user's text so that matplotlib does not read it as a formula."""
    return str(text).replace("$", r"\$")


def axes(ax: Any, size: tuple[float, float] = (6, 4)) -> Any:
    """Return ``ax``, or the axes of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def figure_of(ax: Any) -> Any:
    """Return the figure that holds ``ax``."""
    return ax.get_figure(root=True)


def legend(ax: Any, handles: Mapping[Any, Any]) -> None:
    """Name the artists, beside the axes."""
    if handles:
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": -(-len(handles) // 14)}
        ax.legend(handles.values(), map(plain, handles), frameon=False, fontsize="small", **place)


def in_volts(raw: Any, channel: str) -> bool:
    """Return whether a channel is known to be in volts."""
    known = raw is not None and channel in raw.ch_names
    return known and raw.info["chs"][raw.ch_names.index(channel)]["unit"] == FIFF.FIFF_UNIT_V


def display_unit(raw: RawLike | None, channel: str, values: np.ndarray) -> tuple[float, str]:
    """Return a factor that makes a channel's values readable, and the unit that results."""
    if not in_volts(raw, channel):
        return 1.0, "file's unit"
    peak = np.max(np.abs(values), initial=0, where=np.isfinite(values))
    return (1e6, "µV") if peak < 2e-3 else (1e3, "mV") if peak < 2 else (1.0, "V")
