"""Separate sources that are only ever active together."""

from __future__ import annotations

import warnings
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import polar
from sklearn.exceptions import ConvergenceWarning

from engkit.base import require_number
from engkit.containers import Picks, Signal
from engkit.leadfield import LeadField
from engkit.metrics import source_stretches
from engkit_plugins.spatial._base import Calibration
from engkit_plugins.spatial._covariance import centred, covariance
from engkit_plugins.spatial._mapped import MappedFilter
from engkit_plugins.spatial._solver import MOST_ITERATIONS

_MIN_KURTOSIS = 0.3


def sparse_components(white: np.ndarray, count: int, max_iter: int) -> tuple[np.ndarray, bool]:
    """Return orthonormal rows that unmix whitened data, and whether they converged.

    This is symmetric FastICA with the log cosh contrast, for ``count`` rows in the whole space.
    scikit-learn's first keeps the ``count`` strongest principal components, which are often
    interference; asked for all components, it never settles among the Gaussian ones. The rows
    start from the largest eigenvectors of a fourth moment, so nothing is random.
    """
    moment = (white * np.sum(white**2, axis=0)) @ white.T
    rows = np.linalg.eigh(moment)[1][:, ::-1][:, :count].T
    for _ in range(max_iter):
        bent = np.tanh(rows @ white)
        step = bent @ white.T / white.shape[1] - np.mean(1 - bent**2, axis=1)[:, None] * rows
        rows, previous = polar(step)[0], rows
        if np.abs(np.sum(rows * previous, axis=1)).min() > 1 - 1e-9:
            return rows, True
    return rows, False


class IcaSources(MappedFilter):
    """Separate sources that are active together by ICA, and locate them with Champagne.

    It needs no labels, and ignores ``y``. The sources must fire in spikes or bursts, and not
    in step with each other. The outputs are ``source1``, ``source2`` and so on: from left to
    right, or from the strongest down where there is no geometry.

    Parameters
    ----------
    n_sources : int
        How many to find.
    max_iter : int
        The most iterations of ICA. It warns if they do not suffice.
    shape : {"flat", "round"} or None
        The cuff on which to locate the sources. It never affects the filters.
    width, height, length, lead_field, picks, sfreq
        As in `Champagne`.

    Attributes
    ----------
    sources_, filters_, patterns_, dead_contacts_
        As in `Champagne`.
    source_maps_, sensitivity_, locations_, extent_, outline_, contact_positions_
        As in `Champagne`.
    kurtosis_ : ndarray (sources,)
        Each output's excess kurtosis. Near 0 it is noise, and the stage warns.
    """

    def __init__(
        self,
        n_sources: int = 2,
        max_iter: int = 200,
        shape: str | None = "flat",
        width: float = 5.0,
        height: float = 1.5,
        length: float = 10.0,
        lead_field: LeadField | np.ndarray | None = None,
        picks: Picks = None,
        sfreq: float | None = None,
    ) -> None:
        self.n_sources = n_sources
        self.max_iter = max_iter
        self.shape = shape
        self.width = width
        self.height = height
        self.length = length
        self.lead_field = lead_field
        self.picks = picks
        self.sfreq = sfreq

    def learn_signals(self, signals: list[Signal], y: ArrayLike | None) -> None:
        """Pool all time that is not bad, and design the filters."""
        name, most = "the mixture", self.fit_values // len(self.ch_names_)
        parts = source_stretches(signals, [name] * len(signals), most)[name]
        self._design(self._calibration({name: centred([part.read() for part in parts])}, None))
        self.summarise(signals)

    def _design(self, calibration: Calibration) -> None:
        """Unmix, locate and order the sources."""
        basis, (x,), (cov,) = calibration.basis, calibration.data, calibration.covs
        require_number("n_sources", self.n_sources, at_least=1, at_most=basis.shape[1], whole=True)
        require_number("max_iter", self.max_iter, at_least=1, at_most=MOST_ITERATIONS, whole=True)
        values, vectors = np.linalg.eigh(covariance(basis.T @ x))
        whitener = (basis @ vectors / np.sqrt(values)).T
        rows, converged = sparse_components(whitener @ x, self.n_sources, self.max_iter)
        self._set_filters(rows @ whitener, [cov] * self.n_sources)
        self._map_patterns(calibration)
        outputs = self.filters_ @ x
        power = np.mean(outputs**2, axis=1)
        self.kurtosis_ = np.mean(outputs**4, axis=1) / power**2 - 3
        order = np.argsort(-power if self.locations_ is None else self.locations_[:, 0])
        for key in ("filters", "patterns", "kurtosis", "source_maps", "sensitivity", "locations"):
            if (value := getattr(self, f"{key}_")) is not None:
                setattr(self, f"{key}_", value[order])
        self.sources_ = [f"source{i + 1}" for i in range(self.n_sources)]
        if noisy := int(np.sum(self.kurtosis_ < _MIN_KURTOSIS)):
            problem = f"{noisy} of its outputs show no spikes or bursts. Lower n_sources."
        elif not converged:
            problem = f"it has not converged in {self.max_iter} iterations. Raise max_iter."
        else:
            return
        warnings.warn(f"ICA is unreliable: {problem}", ConvergenceWarning, stacklevel=2)

    def example_data(self) -> tuple[list[mne.io.RawArray], Any]:
        """Return two short recordings, for `engkit.testing`."""
        return super().example_data()[0], None
