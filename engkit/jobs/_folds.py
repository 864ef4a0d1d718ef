"""Cut recordings into parts that are contiguous in time, to train on some and test on others."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from engkit.containers import Raw
from engkit.models._split import split


@dataclass(frozen=True)
class Folds:
    """Recordings, the ``y`` of each if there is one, and the part in time that each belongs to.

    ``whole`` says what was cut, for a sentence such as "the last fifth of each file".
    """

    recordings: list[Raw]
    y: list[Any] | None
    part: list[int]
    whole: str = "each file"

    def where(self, *parts: int) -> "Folds":
        """Return the recordings of some parts."""
        rows = [row for row, part in enumerate(self.part) if part in parts]
        y = None if self.y is None else [self.y[row] for row in rows]
        part = [self.part[row] for row in rows]
        return Folds([self.recordings[row] for row in rows], y, part, self.whole)


def cut_in_time(recordings: list[Raw], y: list[Any] | None, n: int) -> Folds:
    """Return ``n`` parts, each with the same contiguous stretch of every recording."""
    part = [index for index in range(n) for _ in recordings]
    return Folds(split(recordings, n), None if y is None else y * n, part)


def cut_trials(trials: list[Raw], labels: list[Any] | None, n: int) -> Folds:
    """Return ``n`` parts, each with a run of every label's trials, whole and in the given order."""
    totals, seen, part = Counter(labels), Counter[Any](), []
    if few := [label for label, count in totals.items() if count < n]:
        raise ValueError(
            f"The labels {few} have fewer than {n} trials, and each part needs one. "
            "Add trials, or lower --folds."
        )
    for label in labels or []:
        part.append(seen[label] * n // totals[label])
        seen[label] += 1
    return Folds(list(trials), labels, part, "each label's trials")
