"""Average the sweeps of each setting, and keep what tells the average's noise."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import butter, sosfiltfilt
from sklearn.utils.validation import check_is_fitted

from engkit.base import require_number
from engkit.containers import Finding
from engkit_plugins.evoked._settings import parse_settings
from engkit_plugins.evoked._stage import SweepStage
from engkit_plugins.evoked._sweeps import END, CutSweeps, Sweeps, fill_artefact

_GROUPS, _LEAST_GROUPS = 16, 4
_BUDGET = 2**23  # values of partial averages that are held: 64 MB


@dataclass(frozen=True, eq=False)
class Detail:
    """What an average knows beyond its samples. Times are in samples from the stimulus.

    Attributes
    ----------
    mean : ndarray (channels, times)
        The samples that all this belongs to.
    noise : ndarray (groups, channels, times)
        How the averages of random groups of sweeps differ from ``mean``. Their sum of squares is
        the variance of ``mean``. There are none for one sweep.
    blanked : ndarray (channels, 2)
        The first sample and the end of the artefact, or of the NaN in it.
    tail : ndarray (channels, times) or None
        The tail that was subtracted.
    limit : str
        What ends the sweeps.
    doubt : ndarray (channels,) or None
        The share of the tail by which it may be wrong.
    outlasts : ndarray (channels,) or None
        The end of a pulse that goes on past the time that was given for it, or else 0.
    """

    mean: np.ndarray
    noise: np.ndarray
    blanked: np.ndarray
    tail: np.ndarray | None = None
    limit: str = END
    doubt: np.ndarray | None = None
    outlasts: np.ndarray | None = None


class Average(mne.EvokedArray):
    """An `mne.Evoked` that carries its `Detail`. Its ``comment`` is the setting."""

    detail: Detail

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.data, dtype=dtype, copy=copy)

    @property
    def zero(self) -> int:
        """The sample of the stimulus."""
        return -int(self.first)

    def changed(self, **fields: Any) -> Average:
        """Return an average like this one, with other fields of its `Detail`."""
        detail = replace(self.detail, **fields)
        return make_average(detail, self.info, self.zero, self.comment, self.nave)


def make_average(detail: Detail, info: mne.Info, zero: int, setting: str, count: int) -> Average:
    """Return an `Average` with samples of its own."""
    tmin = -zero / info["sfreq"]
    average = Average(detail.mean.copy(), info, tmin, setting, int(count), verbose=False)
    average.detail = detail
    return average


def as_averages(X: Any, stage: object) -> list[Average]:
    """Return averages. One that was made or changed elsewhere counts as a single sweep."""
    found = []
    for one in X if isinstance(X, list | tuple) and X else [X]:
        if not isinstance(one, mne.Evoked):
            raise ValueError(
                f"{type(stage).__name__} takes an Evoked or a list of them; got "
                f"{type(one).__name__}. Put average_sweeps before it."
            )
        if not (isinstance(one, Average) and np.array_equal(one.data, one.detail.mean)):
            zero = -int(one.first)
            if zero < 0 or zero >= len(one.times) - 3:
                raise ValueError("An average must hold time 0, the stimulus, and go on after it.")
            x, lost = fill_artefact(one.data, zero, one.info["sfreq"])
            if (lost < 0).any():
                raise ValueError("An average holds NaN outside the artefact. Crop it, or drop it.")
            detail = Detail(x, np.empty((0, *x.shape)), np.c_[0 * lost, lost])
            one = make_average(detail, one.info, zero, one.comment or "average", one.nave)
        found.append(one)
    if len({(tuple(one.ch_names), one.info["sfreq"]) for one in found}) > 1:
        raise ValueError("The averages differ in their channels or rate. Measure them apart.")
    return found


class _Sums:
    """Running sums of one setting's sweeps, dealt into groups."""

    def __init__(self, count: int, groups: int, zero: int, sfreq: float) -> None:
        self.zero, self.sfreq, self.counts = zero, sfreq, np.zeros(min(groups, count), int)
        # At random, lest the groups follow a rhythm of the recording; but always the same way.
        self.deal = iter(np.random.default_rng(0).permutation(count) % len(self.counts))

    def add(self, sweep: np.ndarray) -> None:
        x, lost = fill_artefact(sweep, self.zero, self.sfreq)
        if (lost < 0).any():
            raise ValueError("A sweep holds NaN outside the artefact. Put reject_sweeps first.")
        if not self.counts.any():
            self.sums, self.lost = np.zeros((len(self.counts), *x.shape)), lost
        group = next(self.deal)
        self.sums[group] += x
        self.counts[group] += 1
        self.lost = np.maximum(self.lost, lost)

    def detail(self, limit: str) -> Detail:
        total, groups, counts = self.counts.sum(), len(self.counts), self.counts[:, None, None]
        mean = self.sums.sum(axis=0) / total
        noise = (self.sums - counts * mean) / np.sqrt(counts * total * max(groups - 1, 1))
        # Each sweep's own offset is no noise, since every measure is taken from the baseline.
        noise -= np.median(noise[..., :: noise.shape[-1] // 64 + 1], axis=-1, keepdims=True)
        noise = noise[: groups * (groups > 1)].astype("f4")
        return Detail(mean, noise, np.c_[0 * self.lost, self.lost], None, limit)


class AverageSweeps(SweepStage):
    """Average each setting: `Sweeps` or `mne.Epochs` give a list of `mne.Evoked`.

    The list runs by rising strength. Each ``comment`` is the setting, and ``nave`` the number of
    sweeps. Memory does not grow with that number. `mne.Evoked` passes through.

    Parameters
    ----------
    groups : int
        The sweeps are also averaged in this many random groups, whose differences tell the later
        steps the noise. There are fewer, down to four, where they would take over 64 MB.
    """

    kind: ClassVar[str] = "averages"

    def __init__(self, groups: int = _GROUPS) -> None:
        self.groups = groups

    def example_data(self) -> tuple[Any, None]:
        """Return the sweeps of a short simulated experiment."""
        return CutSweeps().fit_transform(super().example_data()[0]), None

    def fit(self, X: Any, y: ArrayLike | None = None) -> Self:
        """Check the parameters."""
        require_number("groups", self.groups, at_least=2, at_most=256, whole=True)
        self.groups_ = int(self.groups)
        return self

    def transform(self, X: Any) -> list[mne.Evoked]:
        """Return the average of each setting."""
        check_is_fitted(self, "groups_")
        if isinstance(X, Sweeps):
            return self._of_sweeps(X)
        if isinstance(X, mne.BaseEpochs):
            return self._of_epochs(X.copy().load_data().pick("data", exclude="bads"))
        if not isinstance(X[0] if isinstance(X, list) and X else X, mne.Evoked):
            raise ValueError(
                f"AverageSweeps takes sweeps, Epochs or Evoked; got {type(X).__name__}. Put "
                "cut_sweeps before it."
            )
        return as_averages(X, self)

    def _of_sweeps(self, sweeps: Sweeps) -> list[Average]:
        counts = np.bincount(sweeps.setting[sweeps.kept()], minlength=len(sweeps.settings))
        size = len(sweeps.ch_names) * np.sum((sweeps.before + sweeps.after)[counts > 1])
        groups = min(self.groups_, max(_BUDGET // max(size, 1), _LEAST_GROUPS))
        sums = {
            own: _Sums(count, groups, sweeps.before[own], sweeps.sfreq)
            for own, count in enumerate(counts)
            if count
        }
        for index, x in sweeps.read(sweeps.kept()):
            sums[sweeps.setting[index]].add(x)
        if empty := [label for label, n in zip(sweeps.settings, counts, strict=True) if not n]:
            Finding("no sweeps", f"No sweep is left of the settings {empty[:10]}.").warn()
        info, averages = sweeps.info, []
        for own in list(sums):
            detail = sums.pop(own).detail(sweeps.limits[own])
            about = sweeps.before[own], sweeps.settings[own], counts[own]
            averages.append(make_average(detail, info, *about))
        return averages

    def _of_epochs(self, epochs: mne.BaseEpochs) -> list[Average]:
        sfreq, data, averages = epochs.info["sfreq"], epochs.get_data(copy=False), []
        zero = round(-epochs.tmin * sfreq)
        if not 0 <= zero < len(epochs.times) - 3:
            raise ValueError("The epochs must hold time 0, the stimulus, and go on after it.")
        for label, *_ in parse_settings(epochs.event_id):
            if len(own := np.flatnonzero(epochs.events[:, 2] == epochs.event_id[label])):
                sums = _Sums(len(own), self.groups_, zero, sfreq)
                for index in own:
                    sums.add(data[index])
                averages.append(make_average(sums.detail(END), epochs.info, zero, label, len(own)))
        return averages


class AverageStage(SweepStage):
    """Base of the stages that take averages and give averages."""

    kind: ClassVar[str] = "averages"

    def example_data(self) -> tuple[Any, None]:
        """Return the averages of a short simulated experiment."""
        return AverageSweeps().fit_transform(AverageSweeps().example_data()[0]), None


class FilterAverages(AverageStage):
    """Filter averages forward and backward, with a Butterworth filter of second order.

    Put it after `RemoveArtefacts`, so that it has no artefact to ring with.

    Parameters
    ----------
    low, high : float, optional
        The edges in hertz. With neither, nothing changes.
    """

    def __init__(self, low: float | None = None, high: float | None = None) -> None:
        self.low = low
        self.high = high

    def fit(self, X: Any, y: ArrayLike | None = None) -> Self:
        """Design the filter."""
        self.sfreq_ = float(as_averages(X, self)[0].info["sfreq"])
        sections = [np.empty((0, 6))]
        for name, edge, kind in (("low", self.low, "highpass"), ("high", self.high, "lowpass")):
            if edge is not None:
                floor = (self.low or 0) if name == "high" else 0
                require_number(name, edge, above=floor, below=self.sfreq_ / 2)
                sections.append(butter(2, edge, kind, fs=self.sfreq_, output="sos"))
        self.sections_ = np.vstack(sections)
        return self

    def transform(self, X: Any) -> list[mne.Evoked]:
        """Return the filtered averages."""
        check_is_fitted(self, "sections_")
        averages = as_averages(X, self)
        if not len(self.sections_):
            return averages
        if not np.isclose(averages[0].info["sfreq"], self.sfreq_, rtol=1e-6):
            raise ValueError(f"FilterAverages was fitted at {self.sfreq_:g} Hz. Fit it again.")

        def run(x: np.ndarray) -> np.ndarray:
            if not len(x):
                return x
            return sosfiltfilt(self.sections_, x, padtype="even", padlen=x.shape[-1] - 1)

        return [a.changed(mean=run(a.detail.mean), noise=run(a.detail.noise)) for a in averages]
