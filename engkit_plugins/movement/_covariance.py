"""The covariance between channels, and their spectra, with no band assumed."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import fft
from scipy.signal.windows import tukey

from engkit.base import FeatureStage, require_choice, require_number
from engkit.containers import Picks

# The fewest cosine coefficients in a band: the power of fewer is mostly chance.
_BAND_BINS = 6
# The share of a window that fades in and out, so that strong hum stays in its own band.
_TAPER = 0.2
_TIME_DOMAIN = ("mav", "wl", "zc", "ssc")


def matrix_function(matrices: np.ndarray, function: Callable[..., np.ndarray]) -> np.ndarray:
    """Apply ``function`` to the eigenvalues of symmetric matrices ``(..., n, n)``."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.mT


def tangent_vectors(covariances: np.ndarray, whitener: np.ndarray) -> np.ndarray:
    """Return the upper triangle of ``log(W C Wᵀ)``, scaled to keep the matrix's norm."""
    logs = matrix_function(whitener @ covariances @ whitener.T, np.log)
    rows, columns = np.triu_indices(len(whitener))
    return logs[..., rows, columns] * np.where(rows == columns, 1, np.sqrt(2))


def band_edges(n_times: int, per_octave: int) -> np.ndarray:
    """Return edges from 0 to 1, the Nyquist frequency: geometric, then even where bins run out."""
    edges = [n_times - 1]
    while per_octave:
        low = min(round(edges[-1] * 2 ** (-1 / per_octave)), edges[-1] - _BAND_BINS)
        if low < _BAND_BINS:
            break
        edges.append(low)
    return np.array([0, *edges[::-1]]) / (n_times - 1)


def band_spectrum(x: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the cosine transform without the offset, each band's bin count, and its mean power."""
    # Subtracting a sample makes a flat channel exactly zero, whatever its offset.
    x = x - x[..., :1]
    if len(edges) > 2:
        x -= x.mean(axis=-1, keepdims=True)
        x *= tukey(x.shape[-1] + 2, _TAPER)[1:-1]
    spectrum = fft.dct(x, norm="ortho", overwrite_x=True)[..., 1:]
    bins = np.rint(edges * spectrum.shape[-1]).astype(int)
    counts = np.diff(bins)
    return spectrum, counts, np.add.reduceat(spectrum**2, bins[:-1], axis=-1) / counts


def time_domain(x: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return Hudgins' four features of each centred channel, the sizes in units of ``scale``."""
    x = x - x[..., :1]
    x -= x.mean(axis=-1, keepdims=True)
    steps = np.diff(x)
    sizes = [np.abs(values).sum(axis=-1) / scale for values in (x, steps)]
    # Far above rounding, so that a sample on the mean does not cross it in one unit alone.
    signs = (values > 1e-9 * scale[:, None] for values in (x, steps))
    counts = [np.count_nonzero(up[..., 1:] != up[..., :-1], axis=-1) for up in signs]
    return np.stack([*sizes, *counts], axis=-1) / x.shape[-1]


class CovarianceFeatures(FeatureStage):
    """The channels' covariance in tangent space, and each channel's log power in bands.

    The bands cover all from 0 Hz to the Nyquist frequency. Each band of each channel is divided
    by its usual power in training, so that hum, drift or one loud electrode cannot rule the
    covariance, and neither the unit nor an offset matters. The covariance ``C``, averaged over
    the bands, becomes the upper triangle of ``log(R^-½ (C + floor I) R^-½)``. A channel that is
    flat throughout training gives no columns.

    Parameters
    ----------
    reference : {"mean", "identity"}
        ``R`` is the log-Euclidean mean of the training windows, or the identity, which gives the
        plain matrix logarithm.
    bands_per_octave : int
        How fine the bands are; none is narrower than ``3 / window`` hertz. With 0 there is one
        band, and the covariance alone is returned.
    floor : float
        The fraction of the usual power that is added before a logarithm. It keeps short windows,
        copied channels and drop-outs finite.
    max_components : int
        With more channels than this, the covariance is that of so many principal components,
        since its size grows with their square. The band powers keep every channel.
    picks : str, int or list, optional
        The channels. By default the good nerve channels.
    time_domain : bool
        Adds each channel's mean absolute value and wave length, and its rates of zero crossings and
        slope changes, all about the window's mean. Unlike logarithms, they hardly follow a change
        in the noise of a quiet channel.

    Attributes
    ----------
    edges_ : ndarray (bands + 1,)
        The bands, as fractions of the Nyquist frequency.
    live_ : ndarray of int
        Which of ``ch_names_`` are not flat.
    levels_ : ndarray (live channels, bands)
        The usual power: the median over the training windows.
    whitener_ : ndarray (components, live channels)
        ``R^-½``, after any principal components.
    """

    per_channel = False

    def __init__(
        self,
        reference: str = "mean",
        bands_per_octave: int = 2,
        floor: float = 0.1,
        max_components: int = 16,
        picks: Picks = None,
        time_domain: bool = False,
    ) -> None:
        self.reference = reference
        self.bands_per_octave = bands_per_octave
        self.floor = floor
        self.max_components = max_components
        self.picks = picks
        self.time_domain = time_domain

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Lay out the bands, and measure the usual powers and the reference."""
        require_choice("reference", self.reference, ["mean", "identity"])
        require_number("bands_per_octave", self.bands_per_octave, at_least=0, whole=True)
        require_number("floor", self.floor, above=0)
        require_number("max_components", self.max_components, at_least=1, whole=True)
        n_times = min(x.shape[-1] for x in excerpts)
        if n_times < 2:
            raise ValueError("A window of one sample is too short for a covariance. Lengthen it.")
        windows = np.stack([x[:, :n_times] for x in excerpts])
        self.edges_ = band_edges(n_times, self.bands_per_octave)
        power = band_spectrum(windows, self.edges_)[2]
        self.live_ = np.flatnonzero(power.any(axis=(0, 2)))
        if not len(self.live_):
            raise ValueError(f"All of the channels {self.ch_names_} are flat. Pick others.")
        power = power[:, self.live_]
        mean = power.mean(axis=0)
        # A channel may be silent most of the time, and a band may hold rounding errors only.
        least = np.maximum(1e-4 * mean, 1e-12 * mean.max(axis=1, keepdims=True))
        self.levels_ = np.maximum(np.median(power, axis=0), least)
        covariances, basis = self._moments(windows)[0], np.eye(len(self.live_))
        if len(basis) > self.max_components:
            basis = np.linalg.eigh(covariances.mean(axis=0))[1].T[::-1][: self.max_components]
            peaks = basis[np.arange(len(basis)), np.abs(basis).argmax(axis=1)]
            basis = basis * np.sign(peaks)[:, None]
        self.whitener_ = basis
        if self.reference == "mean":
            centre = matrix_function(basis @ covariances @ basis.T, np.log).mean(axis=0)
            self.whitener_ = matrix_function(-centre / 2, np.exp) @ basis

    def min_times(self) -> int:
        """Return the length that puts more than one coefficient in the narrowest band."""
        return 2 if len(self.edges_) == 2 else int(1 / np.diff(self.edges_).min()) + 3

    def compute(self, x: np.ndarray) -> np.ndarray:
        """Return the tangent vector, then the band powers and the time domain by channel."""
        covariances, power = self._moments(x)
        parts = [tangent_vectors(covariances, self.whitener_)]
        if self.bands_per_octave:
            parts.append(np.log(power))
        if self.time_domain:
            parts.append(time_domain(x[:, self.live_], np.sqrt(np.mean(self.levels_, axis=1))))
        return np.hstack([part.reshape(len(x), -1) for part in parts])

    def without(self, table: np.ndarray, ch_names: list[str]) -> np.ndarray:
        """Return the features that the windows of ``table`` give if those channels are flat.

        It is exact up to ``max_components`` channels. Beyond, the lesser components are lost.
        """
        flat, size = np.isin(np.array(self.ch_names_)[self.live_], ch_names), len(self.whitener_)
        rows, columns = np.triu_indices(size)
        logs = np.empty((len(table), size, size))
        upper = table[:, : len(rows)] / np.where(rows == columns, 1, np.sqrt(2))
        logs[:, rows, columns] = logs[:, columns, rows] = upper
        ridge = self.floor * self.whitener_ @ self.whitener_.T
        mute = self.whitener_ * ~flat @ np.linalg.pinv(self.whitener_)
        covariances = mute @ (matrix_function(logs, np.exp) - ridge) @ mute.T + ridge
        bands = len(self.edges_) - 1 if self.bands_per_octave else 0
        powers, others = np.hsplit(table[:, len(rows) :], [bands * len(flat)])
        powers = np.where(flat.repeat(bands), np.log(self.floor), powers)
        others = others * ~flat.repeat(others.shape[1] // len(flat))
        return np.hstack([tangent_vectors(covariances, np.eye(size)), powers, others])

    def feature_names(self) -> list[str]:
        """Return names such as ``cov_radial_ulnar`` and ``power_50-100Hz_radial``."""
        channels = axes = [self.ch_names_[row] for row in self.live_]
        if len(self.whitener_) < len(channels):
            axes = [f"pc{rank + 1}" for rank in range(len(self.whitener_))]
        names = [f"cov_{a}_{b}" for row, a in enumerate(axes) for b in axes[row:]]
        top, unit = (self.sfreq_ / 2, "Hz") if self.sfreq_ else (1.0, "Nyquist")
        bands = [f"{low:.5g}-{high:.5g}{unit}" for low, high in pairwise(self.edges_ * top)]
        if self.bands_per_octave:
            names += [f"power_{band}_{channel}" for channel in channels for band in bands]
        if self.time_domain:
            names += [f"{name}_{channel}" for channel in channels for name in _TIME_DOMAIN]
        return names

    def _moments(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the covariances and band powers, in usual powers and with the floor added."""
        spectrum, counts, power = band_spectrum(x[:, self.live_], self.edges_)
        # Equal shares would let narrow, noisy bands rule; shares by width, the top octave.
        shares = np.sqrt(counts) / np.sqrt(counts).sum()
        spectrum *= np.repeat(np.sqrt(shares / (self.levels_ * counts)), counts, axis=-1)
        covariances = spectrum @ spectrum.mT
        # The second term stays above the rounding error of a huge artefact's eigenvalues.
        ridge = self.floor + 1e-12 * np.trace(covariances, axis1=1, axis2=2)
        covariances += ridge[:, None, None] * np.eye(len(self.live_))
        return covariances, power / self.levels_ + self.floor
