"""Arithmetic on spans of samples, each a start and a stop."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

Spans = list[tuple[int, int]]


def spans_of(mask: np.ndarray, offset: int = 0) -> Spans:
    """Return the runs of true values."""
    edges = (np.flatnonzero(np.diff(mask, prepend=False, append=False)) + offset).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def outside(cuts: Iterable[Sequence[Any]], start: int, stop: int) -> Spans:
    """Return the parts of ``start:stop`` between the cuts. An empty cut divides too."""
    parts, at = [], start
    for first, last in sorted((cut[0], cut[1]) for cut in cuts):
        if first >= stop:
            break
        if first > at:
            parts.append((at, first))
        at = max(at, last)
    return [*parts, (at, stop)] if stop > at else parts


def union(spans: Iterable[Sequence[Any]]) -> Spans:
    """Return ascending spans that cover the same samples and do not touch."""
    merged: Spans = []
    for start, stop in sorted((span[0], span[1]) for span in spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(stop, merged[-1][1])
        elif stop > start:
            merged.append((start, stop))
    return merged


def total(spans: Iterable[Sequence[Any]]) -> int:
    """Return the summed length."""
    return sum(span[1] - span[0] for span in spans)


def spread(stretches: Spans, n_times: int, pieces: int) -> Spans:
    """Return about ``n_times`` samples of the stretches, in pieces spread evenly over them."""
    if total(stretches) <= n_times:
        return stretches
    size = max(n_times // pieces, 1)
    first, last = np.array(stretches).T
    # Short stretches give short pieces, so there must be more of them.
    typical = np.average(np.minimum(last - first, size), weights=last - first)
    if typical < size / 2:
        count = min(int(n_times * len(stretches) / total(stretches)) + 1, len(stretches))
        chosen = np.linspace(0, len(stretches) - 1, count).astype(int)
        return [(int(first[i]), int(min(last[i], first[i] + n_times))) for i in chosen]
    ends = np.cumsum(last - first)
    # Spread over the good time, then moved back so that each stays within its stretch.
    at = np.linspace(0, ends[-1] - size, pieces).astype(int)
    own = np.searchsorted(ends, at, side="right")
    stops = np.minimum(last[own] - ends[own] + at + size, last[own])
    return list(zip(np.maximum(stops - size, first[own]).tolist(), stops.tolist(), strict=True))
