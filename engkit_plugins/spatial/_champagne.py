"""Champagne spatial filters (Tang, Wodlinger and Durand 2011)."""

from __future__ import annotations

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from engkit.base import require_choice
from engkit.containers import Picks
from engkit.leadfield import LeadField
from engkit_plugins.spatial._base import Calibration
from engkit_plugins.spatial._covariance import covariance, loaded
from engkit_plugins.spatial._factors import Factors, factor_analysis
from engkit_plugins.spatial._mapped import MappedFilter
from engkit_plugins.spatial._solver import solve_champagne


def _completed(cov: np.ndarray, calibration: Calibration) -> np.ndarray:
    """Return the live contacts' covariance, with noise where the data have no dimension.

    Factor analysis would take such a gap for contacts that are free of noise.
    """
    basis, reduced = calibration.basis[calibration.live], calibration.reduce(cov)
    gap = np.eye(len(basis)) - basis @ basis.T
    return loaded(basis @ reduced @ basis.T + np.linalg.eigvalsh(reduced)[0] * gap)


def _pooled(
    columns: np.ndarray, variances: np.ndarray, noise: np.ndarray, source: np.ndarray
) -> np.ndarray:
    """Sum the pixels' rows of ``Γ Lᵀ Σ⁻¹``, each turned to pass the source with the same sign.

    Where the lead field is wrong, pixels of opposite sign fit the source, and would cancel.
    """
    weighted = columns * variances
    rows = np.linalg.solve(noise + weighted @ columns.T, weighted)
    main = np.linalg.svd(source)[0][:, 0]
    return rows @ np.copysign(1.0, main @ rows)


class Champagne(MappedFilter):
    """One spatial filter per source, from a sparse Bayesian fit of the cuff's lead field.

    Factor analysis splits each source's covariance into its own part ``A Aᵀ`` and the rest,
    ``Ce``. Champagne then finds the pixel variances ``Γ`` that explain what ``Ce`` does not.
    The filter is ``Γ Lᵀ (Ce + L Γ Lᵀ)⁻¹``, summed over the pixels with their signs aligned.

    Fit it on one recording per source with their names as ``y``, or on recordings annotated
    by source: see `engkit.metrics.source_stretches`.

    Parameters
    ----------
    suppress_crosstalk : bool
        Count the other sources' ``A Aᵀ`` as noise (equation 12 of the paper, else 11).
    noise_from : {"factors", "rest"}
        Take the weak factors of each source's own recording as interference, as the paper does,
        or learn it from a silent period: time that is unannotated or named ``"rest"``.
    n_factors : int
        The most factors.
    threshold : float
        The share of the largest factor's norm above which a factor belongs to the source.
    max_iter, tol : int, float
        The solver stops when the cost falls by less than ``tol`` per iteration, and warns if
        that takes more than ``max_iter``.
    shape, width, height, length : str, float
        The `engkit.leadfield.Cuff`, in mm. Its contacts are the nerve channels in order, bad
        ones included.
    lead_field : LeadField or array (contacts, pixels), optional
        Used instead of that cuff's.
    picks : str, int or list, optional
        The contacts. By default the good nerve channels.
    sfreq : float, optional
        The sampling rate of bare arrays, which only `score` needs.

    Attributes
    ----------
    covariance_ : ndarray (contacts, contacts)
        That of the calibration, by which a contact that fails later is found and replaced.
    sources_ : list of str
        The names of the output channels.
    filters_ : ndarray (sources, contacts)
        The weights. Each output has the size and sign that its source has at the contact that
        sees it best.
    patterns_ : ndarray (sources, contacts)
        How each output appears at the contacts.
    dead_contacts_ : list of str
        The contacts that were flat in `fit`, and have no weight.
    source_maps_ : ndarray (sources, rows, columns)
        Where each source is, with a peak of 1 and NaN outside the cuff. Row 0 is the bottom.
        With a bare matrix as the lead field it is ``(sources, pixels)``, and what is in mm
        below is None.
    sensitivity_ : ndarray
        Each filter's response to each pixel, likewise, with a largest size of 1.
    locations_ : ndarray (sources, 2)
        The centre of mass of each map, in mm.
    extent_ : list of float
        Left, right, bottom and top of the maps, in mm.
    outline_, contact_positions_ : ndarray (points, 2)
        The cuff's wall as a closed line, and the picked contacts, in mm.
    costs_ : list of ndarray
        For each source, the cost at the start and after each iteration.
    converged_ : list of bool
        For each source, whether the cost settled.
    """

    def __init__(
        self,
        suppress_crosstalk: bool = True,
        noise_from: str = "factors",
        n_factors: int = 15,
        threshold: float = 0.25,
        max_iter: int = 2000,
        tol: float = 1e-4,
        shape: str = "flat",
        width: float = 5.0,
        height: float = 1.5,
        length: float = 10.0,
        lead_field: LeadField | np.ndarray | None = None,
        picks: Picks = None,
        sfreq: float | None = None,
    ) -> None:
        self.suppress_crosstalk = suppress_crosstalk
        self.noise_from = noise_from
        self.n_factors = n_factors
        self.threshold = threshold
        self.max_iter = max_iter
        self.tol = tol
        self.shape = shape
        self.width = width
        self.height = height
        self.length = length
        self.lead_field = lead_field
        self.picks = picks
        self.sfreq = sfreq

    def _factors(self, calibration: Calibration) -> list[Factors]:
        require_choice("noise_from", self.noise_from, ["factors", "rest"])
        silent, rest = None, calibration.rest
        if self.noise_from == "rest":
            if rest is None:
                raise ValueError(
                    "noise_from='rest' needs a silent period, and there is none or it is too "
                    "short. Add a recording named 'rest', or use noise_from='factors'."
                )
            silent = _completed(covariance(rest), calibration), rest.shape[1]
        options = self.n_factors, self.threshold, silent
        return [
            factor_analysis(_completed(cov, calibration), x.shape[1], *options)
            for x, cov in zip(calibration.data, calibration.covs, strict=True)
        ]

    def _design(self, calibration: Calibration) -> None:
        """Learn each source's noise, map and filter."""
        require_choice("suppress_crosstalk", self.suppress_crosstalk, [True, False])
        matrix, grid, rows = self._geometry()
        factors, basis = self._factors(calibration), calibration.basis
        columns, live = basis.T @ matrix, basis[calibration.live]
        filters, solutions = [], []
        for own, cov in zip(factors, calibration.covs, strict=True):
            noise = own.noise_covariance
            if self.suppress_crosstalk:
                noise = noise + sum(f.source @ f.source.T for f in factors if f is not own)
            noise = loaded(live.T @ noise @ live)
            solution = solve_champagne(
                calibration.reduce(cov), noise, columns, max_iter=self.max_iter, tol=self.tol
            )
            pooled = _pooled(columns, solution.variances, noise, live.T @ own.source)
            filters.append(basis @ pooled)
            solutions.append(solution)
        self.costs_ = [solution.costs for solution in solutions]
        self.converged_ = [solution.converged for solution in solutions]
        self._set_filters(np.array(filters), calibration.covs)
        self._set_maps(np.array([solution.variances for solution in solutions]), matrix, grid, rows)
        passed = np.einsum("ik,jkl,il->ij", self.filters_, calibration.covs, self.filters_)
        mixed = [name for i, name in enumerate(self.sources_) if passed[i].max() > passed[i, i]]
        if mixed and self.suppress_crosstalk:
            warnings.warn(
                f"The filters of {mixed} pass more of another source than of their own, as when "
                "strong interference is taken for a source. Add a recording named 'rest' and set "
                "noise_from='rest', or use the recipe 'sources'.",
                stacklevel=2,
            )
        if late := [n for n, done in zip(self.sources_, self.converged_, strict=True) if not done]:
            warnings.warn(
                f"Champagne has not converged for {late} in {self.max_iter} iterations. Raise "
                "max_iter or tol.",
                ConvergenceWarning,
                stacklevel=2,
            )
