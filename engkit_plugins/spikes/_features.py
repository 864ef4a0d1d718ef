"""Features of spikes: wavelet coefficients, and the principal components that they are held to."""

import re
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from engkit import Spikes
from engkit.base import require_number
from engkit_plugins.spikes import _cwt
from engkit_plugins.spikes._inputs import holds_spikes, require_waveforms, sample, spikes_list

_COEFFICIENT = re.compile(r".+_real_scale.+_lag-?\d+")
_FIT_SPIKES = 2**15


def principal_axes(centred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the variances, descending, and the axes as rows whose largest entry is positive."""
    variances, axes = np.linalg.eigh(centred.T @ centred / max(len(centred), 1))
    axes = axes.T[::-1]
    signs = np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)])
    return variances[::-1].clip(0), axes * signs[:, None]


class _SpikeFeature(TransformerMixin, BaseEstimator):
    """Gives a row for each spike. The rows of several recordings follow one another."""

    kind: ClassVar[str] = "spike feature"

    def _of_waveforms(self, waveforms: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _of_spikes(self, spikes: Spikes) -> np.ndarray:
        return self._of_waveforms(require_waveforms(spikes.waveforms, self, self.n_times_))

    def _record(self, X: Any) -> np.ndarray:
        """Record the rate and the waveforms' length, and return an array or no waveforms."""
        if isinstance(X, mne.io.BaseRaw) or holds_spikes(X):
            first = spikes_list(X, self)[0]
            self.sfreq_: Any = first.sfreq
            X = first[:0].waveforms
        else:
            self.sfreq_ = getattr(self, "sfreq", None)
        waveforms = require_waveforms(X, self)
        self.n_times_: int = waveforms.shape[1]
        return waveforms

    def transform(self, X: Any) -> np.ndarray:
        """Return ``(spikes, features)`` for `Spikes`, a list of them or an array of waveforms."""
        if not hasattr(self, "n_times_"):
            check_is_fitted(self, "n_times_")
        if not holds_spikes(X):
            return self._of_waveforms(require_waveforms(X, self, self.n_times_))
        recordings = spikes_list(X, self, self.sfreq_)
        parts = (part for spikes in recordings for part in spikes.batches("features"))
        return np.concatenate([self._of_spikes(part) for part in parts])


class SpikeWavelets(_SpikeFeature):
    """The real and imaginary wavelet coefficients within 0.5 ms of each spike's peak.

    After `WaveletDetector` they are the detector's own, and nothing is transformed again. For
    other spikes, or an array of waveforms, they are computed from the waveforms.

    Parameters
    ----------
    wavelet : str, optional
        A name from ``pywt.wavelist()``. By default the detector's, else ``"cgau1"``.
    scales : sequence of float, optional
        In samples at 48 kHz. By default the detector's, else 1 to 6. Setting either parameter
        computes the coefficients from the waveforms.
    sfreq : float, optional
        The sampling rate of an array of waveforms.

    Attributes
    ----------
    names_ : list of str
        The columns: by part, then scale, then lag.
    peak_index_ : int
        The waveforms' column at lag 0. In an array it is the one of largest mean magnitude.
    """

    def __init__(
        self,
        wavelet: str | None = None,
        scales: ArrayLike | str | None = None,
        sfreq: float | None = None,
    ) -> None:
        self.wavelet = wavelet
        self.scales = scales
        self.sfreq = sfreq

    def fit(self, X: Spikes | Sequence[Spikes], y: ArrayLike | None = None) -> Self:
        """Record where the coefficients come from."""
        waveforms = self._record(X)
        carried: tuple[str, ...] = ()
        if holds_spikes(X):
            first = spikes_list(X, self, self.sfreq)[0]
            self.peak_index_, carried = first.peak_index, first.feature_names
        elif self.sfreq is None:
            raise ValueError(
                "SpikeWavelets needs the sampling rate, which an array of waveforms does not "
                "have. Set its sfreq parameter, or give it Spikes."
            )
        else:
            require_number("sfreq", self.sfreq, above=0)
            self.peak_index_ = int(np.abs(waveforms).sum(axis=0).argmax())
        wavelet = "cgau1" if self.wavelet is None else self.wavelet
        given = _cwt.PAPER_SCALES if self.scales is None else self.scales
        scales = _cwt.scales_at(given, self.sfreq_, wavelet)
        self.kernels_: Any = _cwt.wavelet_kernels(wavelet, scales)
        self.half_ = round(_cwt.FEATURE_SECONDS * self.sfreq_)
        names = _cwt.coefficient_names(wavelet, len(self.kernels_), tuple(scales), self.half_)
        theirs = self.wavelet is None and self.scales is None and carried != names
        if theirs and carried and _COEFFICIENT.fullmatch(carried[0]):
            names, self.kernels_ = carried, None
        self.names_ = list(names)
        return self

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """Return the names of the columns."""
        check_is_fitted(self, "names_")
        return np.array(self.names_, dtype=object)

    def _of_spikes(self, spikes: Spikes) -> np.ndarray:
        carried: Any = spikes.features if list(spikes.feature_names) == self.names_ else None
        return super()._of_spikes(spikes) if carried is None else carried

    def _of_waveforms(self, waveforms: np.ndarray) -> np.ndarray:
        if self.kernels_ is None:
            raise ValueError(
                "SpikeWavelets was fitted on a detector's own coefficients, which this input "
                "does not carry. Use the same detector, or set wavelet= and scales=."
            )
        reach = self.half_ + self.kernels_.shape[-1] // 2
        columns = np.clip(self.peak_index_ + np.arange(-reach, reach + 1), 0, self.n_times_ - 1)
        x, at = waveforms[:, columns].ravel(), reach + len(columns) * np.arange(len(waveforms))
        return _cwt.coefficient_table(x, at, self.kernels_, self.half_)


class SpikePCA(_SpikeFeature):
    """The leading principal components of the spikes' waveforms.

    Parameters
    ----------
    n_components : int
        The number of columns.

    Attributes
    ----------
    mean_ : ndarray (times,)
        The mean waveform.
    components_ : ndarray (n_components, times)
        The axes, in order of variance.
    """

    def __init__(self, n_components: int = 3) -> None:
        self.n_components = n_components

    def fit(self, X: Spikes | Sequence[Spikes], y: ArrayLike | None = None) -> Self:
        """Find the axes, from a bounded sample of the spikes."""
        waveforms = self._record(X)
        require_number(
            "n_components", self.n_components, at_least=1, at_most=self.n_times_, whole=True
        )
        if holds_spikes(X):
            parts = sample(spikes_list(X, self), _FIT_SPIKES)
            waveforms = np.concatenate(
                [require_waveforms(part.waveforms, self, self.n_times_) for part in parts]
            )
        self.mean_ = waveforms.sum(axis=0) / max(len(waveforms), 1)
        self.components_ = principal_axes(waveforms - self.mean_)[1][: self.n_components]
        return self

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """Return the names of the columns."""
        check_is_fitted(self, "components_")
        return np.array([f"pc{i + 1}" for i in range(len(self.components_))], dtype=object)

    def _of_waveforms(self, waveforms: np.ndarray) -> np.ndarray:
        return (waveforms - self.mean_) @ self.components_.T
