"""The simple filters that a separation must beat."""

from __future__ import annotations

import numpy as np

from engkit.base import require_number
from engkit.containers import Picks
from engkit.leadfield import LeadField
from engkit_plugins.spatial._base import Calibration, SpatialFilter
from engkit_plugins.spatial._mapped import MappedFilter


class ContactAverage(SpatialFilter):
    """The mean of the live contacts, once under each source's name: no separation at all.

    Parameters
    ----------
    picks : str, int or list, optional
        The contacts. By default the good nerve channels.
    sfreq : float, optional
        The sampling rate of bare arrays, which only `score` needs.
    """

    def __init__(self, picks: Picks = None, sfreq: float | None = None) -> None:
        self.picks = picks
        self.sfreq = sfreq

    def _design(self, calibration: Calibration) -> None:
        """Weigh the live contacts alike."""
        live = np.tile(calibration.live, (len(self.sources_), 1)).astype(float)
        self.filters_, self.patterns_ = live / calibration.live.sum(), live


class Beamformer(MappedFilter):
    """Filters from the lead field's pseudo-inverse, pooled over the pixels of each source.

    Each pixel's row of ``Lᵀ (L Lᵀ + λ I)⁻¹`` is scaled by the root of its response to that
    pixel, which removes the bias towards the wall. A source's map is the power of those rows
    in its recording, and its filter their sum over the brightest pixels.

    Parameters
    ----------
    regularization : float
        ``λ``, as a share of the mean eigenvalue of ``L Lᵀ``.
    threshold : float
        The share of a map's peak from which a pixel belongs to the source.
    shape, width, height, length, lead_field, picks, sfreq
        As in `Champagne`.

    Attributes
    ----------
    sources_, filters_, patterns_, dead_contacts_
        As in `Champagne`.
    source_maps_, sensitivity_, locations_, extent_, outline_, contact_positions_
        As in `Champagne`.
    """

    def __init__(
        self,
        regularization: float = 1e-3,
        threshold: float = 0.8,
        shape: str = "flat",
        width: float = 5.0,
        height: float = 1.5,
        length: float = 10.0,
        lead_field: LeadField | np.ndarray | None = None,
        picks: Picks = None,
        sfreq: float | None = None,
    ) -> None:
        self.regularization = regularization
        self.threshold = threshold
        self.shape = shape
        self.width = width
        self.height = height
        self.length = length
        self.lead_field = lead_field
        self.picks = picks
        self.sfreq = sfreq

    def _design(self, calibration: Calibration) -> None:
        """Map each source, and pool the rows of its pixels."""
        require_number("regularization", self.regularization, at_least=0)
        require_number("threshold", self.threshold, at_least=0, at_most=1)
        matrix, grid, rows = self._geometry()
        columns = calibration.basis.T @ matrix
        gram = columns @ columns.T
        gram += self.regularization * np.trace(gram) / len(gram) * np.eye(len(gram))
        inverse = np.linalg.pinv(gram, hermitian=True) @ columns
        response = np.sum(inverse * columns, axis=0)
        inverse = calibration.basis @ inverse / np.sqrt(np.where(response > 0, response, np.inf))
        maps = np.array([np.sum(inverse * (cov @ inverse), axis=0) for cov in calibration.covs])
        maps *= maps >= self.threshold * maps.max(axis=1, keepdims=True)
        self._set_filters(maps @ inverse.T, calibration.covs)
        self._set_maps(maps, matrix, grid, rows)
