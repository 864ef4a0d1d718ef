"""Find where in the calibration recordings each source is active by itself."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from engkit.containers import REST, Episode, Signal, unwrap
from engkit.containers._spans import outside

CAP = "CAP"


class Stretch(NamedTuple):
    """The samples ``start:stop`` of a recording."""

    signal: Signal
    start: int
    stop: int

    def read(self) -> np.ndarray:
        """Return them, as ``(channels, times)``."""
        return self.signal.read(self.start, self.stop)


def _alone(episodes: list[Episode], n_times: int, otherwise: str) -> Iterator[Episode]:
    """Yield the time that has exactly one label, none of it bad. Bare time gets ``otherwise``."""
    changes: dict[int, list[tuple[Episode, int]]] = defaultdict(list, {0: [], n_times: []})
    for episode in episodes:
        changes[episode.start].append((episode, 1))
        changes[episode.stop].append((episode, -1))
    covering: dict[str | None, int] = defaultdict(int)
    pieces = []
    for start, stop in pairwise(sorted(changes)):
        for episode, change in changes[start]:
            covering[None if episode.bad else episode.label] += change
        labels = [label for label, count in covering.items() if count] or [otherwise]
        pieces.append((labels[0] if len(labels) == 1 else None, start, stop))
    for label, run in groupby(pieces, key=lambda piece: piece[0]):
        if label is not None:
            joined = list(run)
            yield Episode(joined[0][1], joined[-1][2], label)


def _recordings(signals: Sequence[Signal], y: Any) -> list[tuple[Signal, str | None]]:
    """Pair each recording, and each window of a stack, with its label if it has one."""
    found: list[tuple[int, Signal, Any]] = []
    for index, signal in enumerate(signals):
        if not signal.windowed:
            found.append((index, signal, None))
            continue
        about: dict[str, Any] = {"all_names": signal.ch_names, "named": signal.named}
        windows = unwrap(list(signal.read()))
        names = {code: name for name, code in getattr(signal.container, "event_id", {}).items()}
        events = (
            [names[e] for e in signal.container.events[:, 2]] if names else [None] * len(windows)
        )
        found += [
            (index, replace(window, sfreq=signal.sfreq, **about), event)
            for window, event in zip(windows, events, strict=True)
        ]
    if y is None:
        return [(signal, label) for _, signal, label in found]
    labels = np.atleast_1d(np.asarray(y, dtype=object))
    if labels.ndim != 1 or len(labels) not in (len(signals), len(found)):
        raise ValueError(
            f"There are {len(found)} recordings but {labels.size} names. Give one source's name "
            "for each recording, or none if they are annotated by source."
        )
    each = len(labels) == len(found)
    return [(signal, str(labels[i if each else at])) for i, (at, signal, _) in enumerate(found)]


def _thin(stretches: list[Stretch], max_times: int) -> list[Stretch]:
    """Keep about ``max_times`` samples, spread evenly."""
    if sum(stop - start for _, start, stop in stretches) <= max_times:
        return stretches
    size = max(max_times // 16, 1)
    pieces = [
        Stretch(signal, first, min(first + size, stop))
        for signal, start, stop in stretches
        for first in range(start, stop, size)
    ]
    count = len(pieces) * max_times // sum(stop - start for _, start, stop in pieces)
    return [pieces[i] for i in np.linspace(0, len(pieces) - 1, max(count, 1)).astype(int)]


def source_stretches(
    signals: Sequence[Signal], y: ArrayLike | None = None, max_times: int | None = None
) -> dict[str, list[Stretch]]:
    """Return, for each source, the stretches in which it alone is active.

    A recording that has a name in ``y`` belongs to that source: wholly, or where it is so
    annotated if it has such annotations. Without ``y``, every annotation that lasts names a
    source, except ``"CAP"``; `Epochs` go by their events; and recordings of which none is
    annotated are ``source1``, ``source2`` and so on. Unusable time and time with two sources
    are left out. The name ``"rest"`` stands for silence, which includes unannotated time.

    Parameters
    ----------
    signals : list of Signal
        From `engkit.containers.unwrap`, or a stage's ``accept``.
    y : sequence, optional
        A name for each recording. Names may repeat.
    max_times : int, optional
        Keep about this many samples of each source at most, spread evenly.

    Returns
    -------
    dict
        Name to a list of ``(signal, start, stop)``, each with a method ``read()``, in order of
        first appearance.
    """
    recordings = _recordings(signals, y)
    spans = [
        [e for e in signal.episodes() if e.stop > e.start and e.label != CAP]
        for signal, _ in recordings
    ]
    annotated = any(not e.bad and e.label != REST for episodes in spans for e in episodes)
    found: dict[str, list[Stretch]] = {}
    for index, ((signal, name), episodes) in enumerate(zip(recordings, spans, strict=True)):
        if name is None and not annotated:
            name = f"source{index + 1}"
        if name is not None:
            known = {REST, name, *(label for _, label in recordings)}
            episodes = [e for e in episodes if e.bad or e.label in known]
        named = [e.label for e in episodes if not e.bad]
        whole = name is not None and name not in named
        for label in [name, *named] if whole else named:
            found.setdefault(str(label), [])
        edges = [0, *np.ravel(signal.good_stretches()).tolist(), signal.n_times]
        cuts = list(zip(edges[::2], edges[1::2], strict=True))
        for start, stop, label in _alone(episodes, signal.n_times, str(name) if whole else REST):
            usable = outside(cuts, start, stop)
            found.setdefault(label, []).extend(Stretch(signal, a, b) for a, b in usable)
    if lacking := [name for name, parts in found.items() if not parts and name != REST]:
        raise ValueError(
            f"The sources {lacking} are never active alone, outside bad time. Calibrate each by "
            "itself, or use the stage 'ica_sources' for sources that are only active together."
        )
    return {
        name: _thin(parts, max_times) if max_times else parts
        for name, parts in found.items()
        if parts
    }
