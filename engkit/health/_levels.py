"""Findings about a channel's level: flat, noisy and clipped."""

from collections.abc import Iterator

import numpy as np

from engkit.containers import Finding, Signal
from engkit.health._survey import Survey

# Channels are compared where there are this many, and most lie within this factor of the median.
_LEAST_CHANNELS, _ALIKE = 3, 2.5
# A noisy channel's resting level over the others', and a nearly flat one's.
_NOISY, _FAINT = 4.0, 0.03
# A channel that turns noisy stays above this ratio to the end, for at least this many pieces.
_TURNED, _TURNED_PIECES = 5.0, 3
# Clipping is reported from this share of the samples, this many a second, and this many in all.
_CLIPPED, _CLIPPED_RATE, _LEAST_CLIPPED = 5e-4, 1.0, 10

_MARK = "Check the contact and its lead, and mark the channel bad or leave it out with --channels."


def _ratios(levels: np.ndarray, row: int) -> np.ndarray | None:
    """Return a channel's levels over the median of the others, if those are alike."""
    others = np.delete(levels, row, axis=1)
    others = others[:, others.min(axis=0) > 0]
    if others.shape[1] < _LEAST_CHANNELS - 1:
        return None
    rest = np.log(others.min(axis=0))
    if np.mean(np.abs(rest - np.median(rest)) < np.log(_ALIKE) / (1 + (len(rest) == 2))) <= 0.6:
        return None
    return levels[:, row] / np.median(others, axis=1)


def _level(found: Survey, row: int, name: str, sfreq: float) -> Iterator[Finding]:
    if not np.ptp(found.extremes[:, row]):
        seconds = float(np.diff(found.spans).sum() / sfreq)
        yield Finding("flat", "The channel is flat.", _MARK, None, name, size=seconds, unit="s")
        return
    ratios = _ratios(found.levels, row)
    if ratios is None or not ratios.all():  # the gate tells of a contact that dies
        return
    quiet = len(ratios) - 1 - int(np.argmax(ratios[::-1] < _TURNED))
    if (size := float(np.quantile(ratios, 0.1))) > _NOISY:
        start = None
    elif ratios[quiet] < _TURNED and len(ratios) - quiet > _TURNED_PIECES:
        start, size = (
            float(found.spans[quiet + 1, 0] / sfreq),
            float(np.median(ratios[quiet + 1 :])),
        )
    else:
        if (size := float(ratios.max())) < _FAINT:
            text = f"The channel is nearly flat, at {size:.1%} of the others' level."
            yield Finding("flat", text, _MARK, None, name, size=100 * size, unit="%")
        return
    stop = None if start is None else float(found.spans[-1, 1] / sfreq)
    text = f"The channel is noisy, at {size:.1f} times the others' level."
    yield Finding("noisy", text, _MARK, None, name, start, stop, size, "times")


def _clipping(found: Survey, row: int, name: str, sfreq: float) -> Iterator[Finding]:
    """Count the samples at an extreme, if they outnumber those just short of it."""
    extremes = found.extremes[:, row]
    reached = extremes == [extremes[:, 0].min(), extremes[:, 1].max()]
    reached &= np.ptp(extremes, axis=1, keepdims=True) > 0
    at, near = (reached * counts[:, row] for counts in (found.at_extremes, found.near_extremes))
    clipped = at[:, at.sum(axis=0) > 1.5 * near.sum(axis=0) + 3].sum(axis=1)
    share = float(clipped.sum() / np.diff(found.spans).sum())
    if share > max(_CLIPPED, _CLIPPED_RATE / sfreq) and clipped.sum() >= _LEAST_CLIPPED:
        start, stop = (found.spans[clipped > 0].ravel()[[0, -1]] / sfreq).tolist()
        text = f"{float(f'{100 * share:.2g}'):g}% of the samples are clipped."
        remedy = "Lower the amplifier's gain, or if the clipping is brief, annotate it as BAD."
        yield Finding("clipped", text, remedy, None, name, start, stop, 100 * share, "%")


def level_findings(signal: Signal, found: Survey) -> Iterator[Finding]:
    """Yield the flat, noisy and clipped channels."""
    for row, name in enumerate(signal.ch_names):
        yield from _level(found, row, name, signal.sfreq or 1.0)
        yield from _clipping(found, row, name, signal.sfreq or 1.0)
