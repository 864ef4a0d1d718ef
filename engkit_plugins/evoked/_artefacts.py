"""Take the stimulus artefact, and hum that is locked to the stimuli, out of averages."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from engkit.base import require_choice, require_number
from engkit.containers import Finding, robust_deviation
from engkit_plugins.evoked._average import Average, AverageStage, as_averages
from engkit_plugins.evoked._detection import contrast
from engkit_plugins.evoked._span import LEAD, LONGEST, artefact_delay, artefact_span, outlasting
from engkit_plugins.evoked._tail import fit_tail

_BASELINE = 0.01  # seconds before the artefact that set the zero
_MAINS, _HARMONICS = (50.0, 60.0), 7
_HUM_SCALE = 0.002  # seconds: boxes this long see hum, and little noise


def _noise_level(x: np.ndarray, quiet: int) -> float:
    """Return the deviation of white noise that is as large as a trace's at any short scale."""
    levels = [1e-5 * np.ptp(x)]
    for scale in (1, 4, 16):
        own = x[:quiet] if quiet >= 15 * scale else x
        if len(own) >= 15 * scale:
            levels.append(robust_deviation(contrast(own, scale)) * np.sqrt(scale / 1.5))
    return float(max(levels))


def _hum(traces: np.ndarray, quiet: int, start: int, sfreq: float) -> np.ndarray | None:
    """Return each row's mains hum as its baseline gives it, if that also smooths the rest."""
    t, scale = np.arange(traces.shape[1]) / sfreq, max(round(_HUM_SCALE * sfreq), 1)
    if traces.shape[1] - start < 6 * scale:
        return None
    best, least = None, 0.7 * robust_deviation(contrast(traces[0, start:], scale), centre=0)
    for mains in (mains for mains in _MAINS if quiet >= sfreq / mains):
        # In one cycle, harmonics cannot be told from drift.
        lines = mains * np.arange(1, 1 + (_HARMONICS if quiet >= 2 * sfreq / mains else 1))
        phases = np.exp(2j * np.pi * t[:, None] * lines[lines < sfreq / 2])
        columns = np.c_[np.ones(len(t)), phases.real, phases.imag]
        early = columns[:quiet]
        sizes = np.linalg.solve(early.T @ early, early.T @ traces[:, :quiet].T)[1:]
        left = traces[0, start:] - columns[start:, 1:] @ sizes[:, 0]
        if (roughness := robust_deviation(contrast(left, scale), centre=0)) < least:
            best, least = (columns[:, 1:] @ sizes).T, roughness
    return best


def _near_stimulus(averages: list[Average]) -> tuple[np.ndarray, int]:
    """Return ``(channels, settings, times)`` around the stimulus, and the stimulus's sample."""
    reach = round(2 * LONGEST * averages[0].info["sfreq"])
    before = min(reach, *(one.zero for one in averages))
    after = min(reach, *(len(one.times) - one.zero for one in averages))
    return np.stack([a.data[:, a.zero - before : a.zero + after] for a in averages], axis=1), before


def _outlasts(averages: list[Average], ends: np.ndarray) -> np.ndarray:
    """Return where each channel's pulse ends if that is past ``ends``, or else 0, and warn."""
    (near, zero), sfreq = _near_stimulus(averages), averages[0].info["sfreq"]
    found = np.array([outlasting(x, zero, sfreq, n) for x, n in zip(near, ends, strict=True)])
    if end := 1e3 * found.max() / sfreq:
        text = (
            f"The artefact lasts {end:.2g} ms, which is longer than the time that was blanked. "
            "Windows that hold it were not tested, and the fit of its tail may be wrong."
        )
        remedy = f"Leave --blank out, or give --blank {end:.2g}."
        Finding("short blank", text, remedy, size=end, unit="ms").warn()
    return found


class RemoveArtefacts(AverageStage):
    """Subtract the artefact's decaying tail from averages, and bridge the pulse by a line.

    The tail is a sum of exponentials, fitted to each average where it holds no response. The
    baseline becomes zero. Averaging is linear, so this equals treating every sweep alike.

    Parameters
    ----------
    blank : float or (float, float), optional
        The seconds after the stimulus to bridge, or the start and the end. By default each
        channel's artefact is followed to its last sharp edge, or to where it leaves the rail.
    terms : int
        The most exponentials in the tail. With 0 the tail stays.
    hum : bool
        Whether to subtract 50 or 60 Hz hum that the baseline shows. Hum survives averaging where
        the pulses are a whole number of its cycles apart.
    """

    # Locked hum is subtracted here and the rest counts as noise. A notch would smear the artefact.
    judges: ClassVar[tuple[str, ...]] = ("hum", "line")

    def __init__(
        self, blank: float | Sequence[float] | None = None, terms: int = 5, hum: bool = True
    ) -> None:
        self.blank = blank
        self.terms = terms
        self.hum = hum

    def fit(self, X: Any, y: ArrayLike | None = None) -> Self:
        """Check the parameters."""
        require_number("terms", self.terms, at_least=0, at_most=6, whole=True)
        require_choice("hum", self.hum, (True, False))
        if self.blank is not None:
            edges = np.ravel(self.blank).tolist()
            require_choice("The number of times in blank", len(edges), (1, 2))
            require_number("The end of blank (s)", edges[-1], at_least=0, at_most=0.1)
            require_number("The start of blank (s)", [0, *edges][-2], at_least=-0.1, at_most=0)
        self.sfreq_ = float(as_averages(X, self)[0].info["sfreq"])
        return self

    def _spans(self, averages: list[Average]) -> np.ndarray:
        """Return ``(channels, 2)``: the samples to bridge, which all settings share."""
        sfreq = averages[0].info["sfreq"]
        lost = np.max([one.detail.blanked[:, 1] for one in averages], axis=0)
        if self.blank is not None:
            first, last = [-LEAD / 2, *np.ravel(self.blank)][-2:]
            ends = np.maximum(lost, max(round(last * sfreq), 1))
            return np.c_[np.full(len(ends), round(first * sfreq)), ends]
        near, before = _near_stimulus(averages)
        spans = [artefact_span(x, before, sfreq, n) for x, n in zip(near, lost, strict=True)]
        if delay := 1e3 * max(artefact_delay(x, before, sfreq) for x in near) / sfreq:
            text = f"The artefact comes {delay:.2g} ms after its marker. Latencies include that."
            Finding("late artefact", text, "Correct the markers.", size=delay, unit="ms").warn()
        return np.array(spans)

    def _clean(
        self, traces: np.ndarray, zero: int, span: np.ndarray, sfreq: float
    ) -> tuple[np.ndarray, float]:
        """Clean an average and its noise in place, and return the tail and its doubt."""
        first, start = max(zero + span[0], 0), zero + span[1]
        if self.hum and (hum := _hum(traces, first, start, sfreq)) is not None:
            traces -= hum
        pulse = slice(first, start)
        noise = _noise_level(np.delete(traces[0], pulse), first)
        baseline = slice(max(first - round(_BASELINE * sfreq), 0), first)
        offsets, tails, doubt = fit_tail(traces, baseline, zero, start, noise or 1.0, self.terms)
        # Without a long baseline, the tail itself passed for noise.
        if 0 < (finer := _noise_level(np.delete(traces[0] - tails[0], pulse), first)) < noise / 1.5:
            offsets, tails, doubt = fit_tail(traces, baseline, zero, start, finer, self.terms)
        traces -= offsets[:, None] + tails
        left = traces[:, first - 1 : first] if first else np.zeros((len(traces), 1))
        share = np.arange(1, start - first + 1) / (start - first + 1)
        traces[:, first:start] = left + share * (traces[:, start : start + 1] - left)
        return tails[0], doubt

    def transform(self, X: Any) -> list[mne.Evoked]:
        """Return the averages without their artefacts."""
        check_is_fitted(self, "sfreq_")
        averages, cleaned = as_averages(X, self), []
        spans = self._spans(averages)
        outlasts = None if self.blank is None else _outlasts(averages, spans[:, 1])
        for one in averages:
            sfreq, room = one.info["sfreq"], len(one.times) - one.zero
            if spans[:, 1].max() > room - 3:
                raise ValueError(
                    f"The artefact lasts {1e3 * spans[:, 1].max() / sfreq:.3g} ms, and fills the "
                    f"sweep up to {one.detail.limit}. Give a shorter one with --blank MS."
                )
            mean, tail = np.empty((2, *one.data.shape))
            noise, doubt = np.empty_like(one.detail.noise), np.empty(len(spans))
            for row, span in enumerate(spans):
                traces = np.vstack([one.data[row], one.detail.noise[:, row]])
                tail[row], doubt[row] = self._clean(traces, one.zero, span, sfreq)
                mean[row], noise[:, row] = traces[0], traces[1:]
            found = {"tail": tail, "doubt": doubt, "outlasts": outlasts}
            cleaned.append(one.changed(mean=mean, noise=noise, blanked=spans, **found))
        return cleaned
