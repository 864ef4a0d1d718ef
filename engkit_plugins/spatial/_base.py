"""What the spatial filters share."""

from __future__ import annotations

from dataclasses import dataclass

import mne
import numpy as np
from numpy.typing import ArrayLike

from engkit.base import Reach, SignalStage
from engkit.containers import Signal, Signals
from engkit.metrics import separation_scorer, source_stretches
from engkit_plugins.spatial._covariance import centred, covariance, live_contacts, signal_space


@dataclass(frozen=True)
class Calibration:
    """Centred data ``(contacts, times)`` and covariances, with the space that they fill."""

    data: list[np.ndarray]
    covs: list[np.ndarray]
    rest: np.ndarray | None
    live: np.ndarray
    basis: np.ndarray

    def reduce(self, cov: np.ndarray) -> np.ndarray:
        """Return a covariance in the coordinates of ``basis``, where it has full rank."""
        return self.basis.T @ cov @ self.basis


class SpatialFilter(SignalStage):
    """Base of the stages that give each source as one weighted sum of the contacts.

    `Champagne` documents the fitted attributes.
    """

    needs_sfreq = False

    def _design(self, calibration: Calibration) -> None:
        """Set the fitted attributes, by way of `_set_filters`."""
        raise NotImplementedError

    def learn_signals(self, signals: list[Signal], y: ArrayLike | None) -> None:
        """Gather each source's data, and design the filters."""
        found = source_stretches(signals, y, self.fit_values // 2 // len(self.ch_names_))
        data = {name: centred([part.read() for part in parts]) for name, parts in found.items()}
        rest = data.pop("rest", None)
        if not data:
            raise ValueError("The recordings hold only rest. Name the active source of each.")
        if clash := [n for n in data if n in self.ch_names_in_ and n not in self.ch_names_]:
            raise ValueError(f"The sources {clash} are named like other channels. Rename them.")
        self.sources_ = list(data)
        self._design(self._calibration(data, rest))

    def _calibration(self, data: dict[str, np.ndarray], rest: np.ndarray | None) -> Calibration:
        """Check the data of each named condition, and find the space that they fill."""
        least = 10 * len(self.ch_names_)
        for name, x in data.items():
            if x.shape[1] < least:
                raise ValueError(
                    f"The calibration of {name!r} is too short: it has {x.shape[1]} samples and "
                    f"needs at least {least}. Record a second or more. An array has time on its "
                    "last axis."
                )
            if not np.ptp(x, axis=1).any():
                raise ValueError(f"The calibration of {name!r} is flat. Check the recording.")
        covs = [covariance(x) for x in data.values()]
        live = live_contacts(covs)
        self.dead_contacts_ = [n for n, ok in zip(self.ch_names_, live, strict=True) if not ok]
        usable = rest is not None and rest.shape[1] >= least and np.ptp(rest, axis=1).any()
        basis = signal_space(np.mean(covs, axis=0), live)
        return Calibration(list(data.values()), covs, rest if usable else None, live, basis)

    def _set_filters(self, filters: np.ndarray, covs: list[np.ndarray]) -> None:
        """Keep the filters, with the gain and sign that each source's covariance implies."""
        patterns = np.array([cov @ w / (w @ cov @ w) for w, cov in zip(filters, covs, strict=True)])
        peaks = np.take_along_axis(patterns, np.abs(patterns).argmax(axis=1)[:, None], axis=1)
        self.filters_, self.patterns_ = filters * peaks, patterns / peaks

    def reach(self) -> Reach:
        """Return no margins: each sample is filtered by itself."""
        return Reach()

    def output_channels(self) -> list[str]:
        """Return the sources' names."""
        return self.sources_

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Return ``(sources, times)``."""
        return self.filters_ @ x

    def score(self, X: Signals, y: ArrayLike | None = None) -> float:
        """Return the mean cross-talk ratio in dB: see `engkit.metrics.separation`."""
        return separation_scorer()(self, X, y)

    def example_data(self) -> tuple[list[mne.io.RawArray], list[str]]:
        """Return two short recordings of four contacts, for `engkit.testing`."""
        rng, recordings = np.random.default_rng(0), []
        info = mne.create_info(["c1", "c2", "c3", "c4"], 15_000.0, "seeg")
        for pattern in ([1.0, 0.4, 0.8, 0.3], [0.3, 0.9, 0.4, 1.0]):
            bursts = rng.standard_normal(3000) * (np.arange(3000) % 115 < 23)
            data = np.outer(pattern, bursts) + 0.05 * rng.standard_normal((4, 3000))
            recordings.append(mne.io.RawArray(1e-5 * data, info, verbose=False))
        return recordings, ["peroneal", "tibial"]
