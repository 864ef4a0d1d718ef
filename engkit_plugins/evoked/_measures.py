"""The measures of evoked responses, as a feature stage."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from engkit.base import FeatureStage, require_choice, require_number
from engkit.containers import Picks, Signals
from engkit.containers import Windows as WindowArray
from engkit_plugins.evoked._average import Average, as_averages
from engkit_plugins.evoked._conduction import conduction_table
from engkit_plugins.evoked._responses import MEASURES, response_table, warn_of_windows
from engkit_plugins.evoked._waves import SIZES, measure
from engkit_plugins.evoked._windows import (
    Lengths,
    Window,
    Windows,
    distances,
    samples_of,
    windows_at,
)

_FEATURES = MEASURES[:5]


def _holds_averages(X: Any) -> bool:
    return isinstance(X[0] if isinstance(X, list | tuple) and X else X, mne.Evoked)


class ResponseMeasures(FeatureStage):
    """Peak to peak, RMS, area, onset and peak latency of the response in each window.

    `transform` gives a row of features for each average, epoch or window of an array. For
    averages, `responses` adds the test for a response, velocities and standard errors.

    Parameters
    ----------
    distance : float, list of float or dict, optional
        The mm from the stimulus: of all channels, of each, or by name. It gives a window for each
        fibre class, and velocities.
    windows : dict, optional
        One's own: a name for each ``(start, stop)``, in seconds from the stimulus. With neither
        these nor a distance, the window ``"response"`` is the whole sweep.
    fibres : list of str, optional
        The classes to measure, of Aα, Aβ, Aγ, Aδ, B and C. By default all, given a distance.
    spacing : float, optional
        The mm from each channel to the next, away from the stimulus. A single ``distance`` is then
        the first channel's.
    alpha : float
        The greatest chance that a window with no response is said to have one.
    smooth : bool
        Whether `responses` smooths a noisy wave, over less than its width, before measuring it.
    tmin : float
        The time of the first sample of an array or a `Raw`. Epochs and averages know their own.
    picks : str, int or list, optional
        The channels. By default the good nerve channels.
    sfreq : float, optional
        The sampling rate of bare arrays.

    Attributes
    ----------
    distances_ : ndarray (channels,)
        In mm; NaN where none was given.
    """

    needs_sfreq: ClassVar[bool] = True

    def __init__(
        self,
        distance: Lengths = None,
        windows: Windows = None,
        fibres: Sequence[str] | None = None,
        spacing: float | None = None,
        alpha: float = 0.01,
        smooth: bool = True,
        tmin: float = 0.0,
        picks: Picks = None,
        sfreq: float | None = None,
    ) -> None:
        self.distance = distance
        self.windows = windows
        self.fibres = fibres
        self.spacing = spacing
        self.alpha = alpha
        self.smooth = smooth
        self.tmin = tmin
        self.picks = picks
        self.sfreq = sfreq

    def _places(self, ch_names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """Return each channel's mm from the stimulus, and its place along the nerve."""
        lengths = distances(self.distance, ch_names)
        if self.spacing is None:
            return lengths, lengths
        require_number("spacing (mm)", self.spacing, at_least=-1000, at_most=1000)
        if np.ptp(lengths) > 0:
            raise ValueError("Give a distance for each channel, or a spacing, but not both.")
        if len(ch_names) < 2:
            raise ValueError("A velocity between contacts needs two channels. Leave spacing out.")
        steps = self.spacing * np.arange(len(ch_names))
        if self.distance is not None:
            lengths = distances((lengths + steps).tolist(), ch_names)
        return lengths, steps

    def windows_for(self, ch_names: Sequence[str]) -> list[list[Window]]:
        """Return each channel's windows: a name, and the start and stop in seconds."""
        return [windows_at(mm, self.windows, self.fibres) for mm in self._places(ch_names)[0]]

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Check the parameters."""
        require_number("alpha", self.alpha, above=0, at_most=0.5)
        require_number("tmin", self.tmin)
        require_choice("smooth", self.smooth, (True, False))
        self.distances_ = self._places(self.ch_names_)[0]
        self.windows_for(self.ch_names_)

    def feature_names(self) -> list[str]:
        """Return ``<measure>_<window>``."""
        windows = self.windows_for(self.ch_names_)[0]
        return [f"{name}_{window.name}" for window in windows for name in _FEATURES]

    def compute(self, x: np.ndarray, tmin: float | None = None) -> np.ndarray:
        """Return the measures from the baseline's mean. A window outside the samples gives 0."""
        zero = round(-(self.tmin if tmin is None else tmin) * self.sfreq_)
        x = x - x[..., :zero].mean(axis=-1, keepdims=True) if zero > 0 else x
        windows = self.windows_for(self.ch_names_)
        out = np.zeros((*x.shape[:2], len(windows[0]), len(_FEATURES)))
        for row, own in enumerate(windows):
            for column, window in enumerate(own):
                start, stop = np.clip(samples_of(window, zero, self.sfreq_, x.shape[2]), 0, None)
                if (part := x[:, row, start:stop]).size:
                    found = np.nan_to_num(measure(part, self.sfreq_))[:, : len(_FEATURES)]
                    found[:, len(SIZES) :] += (start - zero) / self.sfreq_
                    out[:, row, column] = found
        return out.reshape(*x.shape[:2], -1)

    def _as_windows(self, one: Average) -> WindowArray:
        return WindowArray(one.data[None], one.info["sfreq"], one.ch_names)

    def fit(self, X: Any, y: ArrayLike | None = None) -> Self:
        """Record the rate and the channels of averages, epochs or windows."""
        return super().fit(self._as_windows(as_averages(X, self)[0]) if _holds_averages(X) else X)

    def transform(self, X: Any) -> np.ndarray:
        """Return ``(averages or windows, features)``."""
        parts: list[tuple[Signals, float]]
        if _holds_averages(X):
            parts = [(self._as_windows(one), one.times[0]) for one in as_averages(X, self)]
        elif isinstance(X[0] if isinstance(X, list) and X else X, mne.BaseEpochs):
            parts = [(one, one.tmin) for one in (X if isinstance(X, list) else [X])]
        else:
            return super().transform(X)
        rows = [self.compute(self.accept(part)[0].read(), tmin) for part, tmin in parts]
        return np.concatenate(rows).reshape(-1, rows[0][0].size)

    def _tested(self, X: Any) -> pd.DataFrame:
        averages = as_averages(X, self)
        rows = self.accept(self._as_windows(averages[0]))[0].rows
        windows = dict(zip(rows, self.windows_for(self.ch_names_), strict=True))
        lengths = dict(zip(rows, self.distances_, strict=True))
        return response_table(averages, windows, lengths, self.alpha, self.smooth)

    def responses(self, X: mne.Evoked | Sequence[mne.Evoked]) -> pd.DataFrame:
        """Return a row for each channel, setting and window of averages, in SI units.

        Warns
        -----
        FindingWarning
            If a window lies under the artefact, or past the next pulse.
        """
        table = self._tested(X)
        warn_of_windows(table)
        return table

    def conduction(self, responses: pd.DataFrame) -> pd.DataFrame:
        """Return the velocity between contacts, for each setting and window of `responses`.

        Warns
        -----
        FindingWarning
            If a wave reaches contacts that lie apart at the same time.
        """
        places = dict(zip(self.ch_names_, self._places(self.ch_names_)[1], strict=True))
        return conduction_table(responses, places, self.sfreq_)

    def score(self, X: mne.Evoked | Sequence[mne.Evoked], y: ArrayLike | None = None) -> float:
        """Return how far the windows' waves stand above the noise, on average, in dB."""
        return float(20 * np.log10(np.fmax(self._tested(X)["z"].astype(float), 1)).mean())
