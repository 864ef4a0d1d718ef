"""Generalised-eigenvector filters, which need no geometry."""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from engkit.base import require_number
from engkit.containers import Picks
from engkit.leadfield import LeadField
from engkit_plugins.spatial._base import Calibration
from engkit_plugins.spatial._covariance import covariance, loaded
from engkit_plugins.spatial._mapped import MappedFilter

_ROUNDS = 4


def _best(signal: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return eigh(signal, loaded(noise))[1][:, -1]


def _quiet(x: np.ndarray, w: np.ndarray, window: int) -> np.ndarray:
    """Return the covariance of the 40 % of the time that is farthest from bursts of ``w @ x``."""
    envelope = maximum_filter1d(uniform_filter1d((w @ x) ** 2, window), window)
    return covariance(x[:, envelope <= np.quantile(envelope, 0.4) + 1e-9 * envelope.max()])


def _excess(cov: np.ndarray, quiet: np.ndarray, n_windows: float) -> np.ndarray:
    """Return the part of ``cov - quiet`` that stands out from the error of estimating it."""
    quiet = loaded(quiet + 1e-9 * cov)
    values, vectors = eigh(cov, quiet)
    clear = values > (1 + np.sqrt(len(cov) / n_windows)) ** 2 + 0.25
    clear[-1] = True
    patterns = quiet @ vectors[:, clear] * np.sqrt(np.maximum(values[clear] - 1, 1e-9))
    return patterns @ patterns.T


def eigen_filters(
    data: list[np.ndarray], suppression: float, window: int, rest: np.ndarray | None = None
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return a filter for each source's centred ``(channels, times)``, and its own covariance.

    Covariances alone cannot tell what two sources share from noise. The pauses between a
    source's bursts can: they give the noise ``N``, and each source's own part ``S``. Filter
    ``j`` then maximises ``wᵀ Sⱼ w / wᵀ (N + suppression · Σ Sᵢ) w``, over the others ``i``.
    """
    covs = [covariance(x) for x in data]
    silent = [] if rest is None else [covariance(rest)]
    others = [
        [*covs[:j], *covs[j + 1 :], *silent] or [np.eye(len(covs[0]))] for j in range(len(covs))
    ]
    finders = [
        _best(cov, np.mean(rivals, axis=0)) for cov, rivals in zip(covs, others, strict=True)
    ]
    for _ in range(_ROUNDS):
        quiets = [_quiet(x, w, window) for x, w in zip(data, finders, strict=True)]
        noise = np.mean([*quiets, *silent], axis=0) + 1e-9 * np.mean(covs, axis=0)
        finders = [_best(cov, noise) for cov in covs]
    own = [
        _excess(cov, quiet, x.shape[1] / window)
        for x, cov, quiet in zip(data, covs, quiets, strict=True)
    ]
    total = np.sum(own, axis=0)
    return np.array([_best(s, noise + suppression * (total - s)) for s in own]), own


class EigenFilter(MappedFilter):
    """Generalised-eigenvector filters: most of each source, least of noise and the others.

    They need no geometry, no timing and no silent period, and take any number of contacts. Fit
    them as `Champagne` is fitted.

    Parameters
    ----------
    suppression : float
        How many times worse cross-talk counts than noise of the same power. 0 gives the best
        SNR; more trades SNR for a better cross-talk ratio.
    burst : float
        About how long an action potential lasts, in seconds.
    shape : {"flat", "round"}, optional
        The cuff on which to locate the sources afterwards. It never affects the filters.
    width, height, length, lead_field
        The rest of that geometry, as in `Champagne`.
    picks : str, int or list, optional
        The contacts. By default the good nerve channels.
    sfreq : float, optional
        The sampling rate of bare arrays.

    Attributes
    ----------
    sources_, filters_, patterns_, dead_contacts_
        As in `Champagne`.
    source_maps_, sensitivity_, locations_, extent_, outline_, contact_positions_
        As in `Champagne`. They are None without a geometry.
    """

    needs_sfreq = True

    def __init__(
        self,
        suppression: float = 30.0,
        burst: float = 0.001,
        shape: str | None = None,
        width: float = 5.0,
        height: float = 1.5,
        length: float = 10.0,
        lead_field: LeadField | np.ndarray | None = None,
        picks: Picks = None,
        sfreq: float | None = None,
    ) -> None:
        self.suppression = suppression
        self.burst = burst
        self.shape = shape
        self.width = width
        self.height = height
        self.length = length
        self.lead_field = lead_field
        self.picks = picks
        self.sfreq = sfreq

    def _design(self, calibration: Calibration) -> None:
        """Learn the filters, and locate the sources if there is a geometry."""
        require_number("suppression", self.suppression, at_least=0)
        require_number("burst", self.burst, above=0, at_most=1)
        basis, rest = calibration.basis, calibration.rest
        filters, own = eigen_filters(
            [basis.T @ x for x in calibration.data],
            self.suppression,
            max(round(self.burst * self.sfreq_), 1),
            None if rest is None else basis.T @ rest,
        )
        self._set_filters(filters @ basis.T, [basis @ cov @ basis.T for cov in own])
        self._map_patterns(calibration)
