"""Combine contacts so that what they share cancels."""

from collections.abc import Sequence

import numpy as np

from engkit.base import Reach, SignalStage, require_choice
from engkit.containers import Picks, Signal

_WEIGHTS = {"bipolar": (1.0, -1.0), "tripolar": (-0.5, 1.0, -0.5)}


class Rereference(SignalStage):
    """Bipolar, tripolar or common-average reference.

    A contact that is marked bad after `fit` is left out of the average. A pair or a triple that
    holds it gives zeros, and is marked bad in turn.

    Parameters
    ----------
    mode : {"average", "bipolar", "tripolar"}
        "average" subtracts the mean of the picked channels from each. "bipolar" gives ``a - b``,
        named ``a-b``. "tripolar" gives ``b - (a + c) / 2``, named ``b-(a+c)/2``.
    groups : list of list of str, optional
        The pairs ``(a, b)`` or triples ``(a, b, c)``. By default each run of neighbours among
        the picked channels. The new channels replace all picked ones.
    picks : str, int or list, optional
        The channels. By default the good nerve channels.

    Attributes
    ----------
    weights_ : ndarray (outputs, channels)
        The output is this matrix times the picked channels.
    """

    needs_sfreq = False
    tolerates_bads = True

    def __init__(
        self,
        mode: str = "average",
        groups: Sequence[Sequence[str]] | None = None,
        picks: Picks = None,
    ) -> None:
        self.mode = mode
        self.groups = groups
        self.picks = picks

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Build the matrix."""
        require_choice("mode", self.mode, ["average", *_WEIGHTS])
        names, weights = self.ch_names_, _WEIGHTS.get(self.mode, ())
        size = max(len(weights), 2)
        if len(names) < size:
            raise ValueError(
                f"The {self.mode} reference needs {size} channels, and only {names} are picked. "
                "Pick more, or leave the stage out."
            )
        if self.mode == "average":
            if self.groups is not None:
                raise ValueError("groups is for bipolar and tripolar. Use picks for the average.")
            self.weights_, self.groups_ = np.eye(len(names)) - 1 / len(names), []
            return
        neighbours = [names[i : i + size] for i in range(len(names) - size + 1)]
        self.groups_ = [list(group) for group in self.groups or neighbours]
        self.weights_ = np.zeros((len(self.groups_), len(names)))
        for row, group in zip(self.weights_, self.groups_, strict=True):
            if len(group) != size or len(set(group) & set(names)) != size:
                raise ValueError(
                    f"A {self.mode} group names {size} different channels of {names}; got {group}."
                )
            row[[names.index(name) for name in group]] = weights

    def output_channels(self) -> list[str] | None:
        """Return the new channels' names."""
        pattern = "{0}-{1}" if self.mode == "bipolar" else "{1}-({0}+{2})/2"
        return [pattern.format(*group) for group in self.groups_] or None

    def reach(self) -> Reach:
        """Return no margins: each sample stands alone."""
        return Reach()

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Combine ``(channels, times)``."""
        return self.weights_ @ x

    def apply_at(self, x: np.ndarray, signal: Signal, offset: int) -> np.ndarray:
        """Combine the contacts that are not marked bad."""
        if not signal.muted:
            return self.apply(x)
        if self.groups_:
            spoilt = np.isin(self.output_channels() or [], self.output_bads(signal))
            return np.where(spoilt[:, None], 0.0, self.apply(x))
        return x - x[~np.isin(signal.rows, signal.muted)].mean(axis=0)

    def output_bads(self, signal: Signal) -> list[str]:
        """Return the pairs or triples that hold a contact marked bad."""
        bad = {self.ch_names_[signal.rows.index(row)] for row in signal.muted}
        pairs = zip(self.output_channels() or [], self.groups_, strict=True)
        return [name for name, group in pairs if bad & set(group)]
