"""Spatial filters that can be drawn on the cuff's cross-section."""

from __future__ import annotations

from typing import Any

import numpy as np

from engkit.leadfield import Cuff, LeadField, lead_field
from engkit_plugins.spatial._base import Calibration, SpatialFilter
from engkit_plugins.spatial._contacts import contact_places
from engkit_plugins.spatial._solver import solve_champagne

# The share of a pattern's power that a lead field is not expected to explain.
_MODEL_ERROR = 0.003


def locate(patterns: np.ndarray, matrix: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return Champagne's pixel variances for each pattern, a row of contacts.

    What all contacts share counts as noise: it depends on the reference, and places nothing.
    """
    shared, field = basis.sum(axis=0), basis.T @ matrix
    maps = []
    for pattern in patterns @ basis:
        power = pattern @ pattern / len(pattern)
        noise = power * (_MODEL_ERROR * np.eye(len(pattern)) + np.outer(shared, shared))
        cov = noise + np.outer(pattern, pattern)
        maps.append(solve_champagne(cov, noise, field, tol=1e-3).variances)
    return np.array(maps)


class MappedFilter(SpatialFilter):
    """Base of the spatial filters that have the parameters of a cuff.

    `Champagne` documents them, and the fitted attributes.
    """

    shape: str | None
    width: float
    height: float
    length: float
    lead_field: Any

    def _geometry(self) -> tuple[np.ndarray, LeadField | None, list[int]]:
        """Return the picked contacts' lead field, its grid if it has one, and their rows in it."""
        field = self.lead_field
        if field is None:
            shape: Any = self.shape
            count = contact_places(self)[1]
            field = lead_field(Cuff(shape, self.width, self.height, self.length, count))
        grid = field if isinstance(field, LeadField) else None
        matrix = np.asarray(grid.matrix if grid else field)
        if matrix.ndim != 2 or matrix.dtype.kind not in "fiu" or not np.isfinite(matrix).all():
            raise ValueError(
                "lead_field must be a LeadField, or a finite matrix (contacts, pixels). Load a "
                "file with numpy.load."
            )
        rows, count = contact_places(self, len(matrix))
        if len(matrix) != count or not matrix.any():
            raise ValueError(
                f"lead_field has shape {matrix.shape}, but the recording has {count} "
                "contacts. Give it one row for each, in the channels' order, and not all zeros."
            )
        return matrix[rows].astype(float), grid, rows

    def _set_maps(
        self, maps: np.ndarray, matrix: np.ndarray, grid: LeadField | None, rows: list[int]
    ) -> None:
        """Keep the pictures, small, and leave the lead field behind."""

        def picture(values: np.ndarray) -> np.ndarray:
            peaks = np.abs(values).max(axis=1, keepdims=True)
            values = np.round(values / np.where(peaks > 0, peaks, 1) * 2**14) / 2**14
            return (grid.image(values) if grid else values).astype(np.float32)

        self.source_maps_: Any = picture(maps)
        self.sensitivity_: Any = picture(self.filters_ @ matrix)
        self.locations_ = self.extent_ = self.outline_ = self.contact_positions_ = None
        if grid:
            totals = maps.sum(axis=1, keepdims=True)
            self.locations_ = maps @ grid.positions / np.where(totals > 0, totals, np.nan)
            self.extent_, self.outline_ = grid.extent, grid.outline
            self.contact_positions_ = grid.contacts[rows]

    def _map_patterns(self, calibration: Calibration) -> None:
        """Locate ``patterns_`` with Champagne, if a geometry is given."""
        if self.shape is None and self.lead_field is None:
            self.source_maps_ = self.sensitivity_ = self.locations_ = None
            self.extent_ = self.outline_ = self.contact_positions_ = None
            return
        matrix, grid, rows = self._geometry()
        self._set_maps(locate(self.patterns_, matrix, calibration.basis), matrix, grid, rows)
