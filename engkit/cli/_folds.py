"""Cut recordings into a search's folds, and keep a last part that the search never sees."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from engkit._decisions import REST
from engkit._split import _piece, split
from engkit.containers import unwrap
from engkit.metrics import source_stretches

# Seconds. A shorter piece would be mostly the edges of a band-pass.
SHORTEST = 0.05


@dataclass(frozen=True)
class Parts:
    """Recordings, the ``y`` of each if there is one, and the part in time that each belongs to."""

    recordings: list[Any]
    y: list[Any] | None
    part: list[int]

    def where(self, *parts: int) -> "Parts":
        """Return the recordings of some parts."""
        rows = [row for row, part in enumerate(self.part) if part in parts]
        y = None if self.y is None else [self.y[row] for row in rows]
        return Parts([self.recordings[row] for row in rows], y, [self.part[row] for row in rows])


def cut_in_time(recordings: list[Any], y: list[Any] | None, n: int) -> Parts:
    """Return ``n`` parts, each with the same contiguous stretch of every recording."""
    part = [index for index in range(n) for _ in recordings]
    return Parts(split(recordings, n), None if y is None else y * n, part)


def cut_trials(trials: list[Any], labels: list[Any] | None, n: int) -> Parts:
    """Return ``n`` parts, each with a run of every label's trials, whole and in the given order."""
    totals, seen, part = Counter(labels), Counter[Any](), []
    if few := [label for label, count in totals.items() if count < n]:
        raise ValueError(
            f"The labels {few} have fewer than {n} trials, and each fold and the test need one. "
            "Add trials, or lower --folds."
        )
    for label in labels or []:
        part.append(seen[label] * n // totals[label])
        seen[label] += 1
    return Parts(trials, labels, part)


def cut_sources(recordings: list[Any], y: list[Any] | None, n: int) -> Parts:
    """Return ``n`` parts, each with a contiguous piece of every stretch of every source."""
    stretches, names = [], []
    found = source_stretches(unwrap(recordings), y)
    for name, alone in found.items():
        for signal, start, stop in alone:
            if stop - start >= n * SHORTEST * signal.container.info["sfreq"]:
                stretches.append(_piece(signal, start, stop))
                names.append(name)
    sources = [name for name in found if name != REST]
    if len(sources) < 2:
        raise ValueError(
            "The pipeline gives a signal, so it is scored as a separation, which needs two "
            f"sources or more; there are only {sources}. Give a file for each source, or end the "
            "pipeline in a WindowDecoder or a sorter."
        )
    if short := [name for name in sources if name not in names]:
        raise ValueError(
            f"The sources {short} are never active alone for {n * SHORTEST:g} s. Record for "
            "longer, or lower --folds."
        )
    return cut_in_time(stretches, names, n)
