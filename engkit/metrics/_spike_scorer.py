"""A scorer for searches over detectors and sorters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from engkit.base import named_steps, require_choice, require_number, stage_kind
from engkit.containers import Spikes, is_many
from engkit.metrics._sort_quality import sorting_quality
from engkit.metrics._spike_matching import detection_accuracy, sorting_accuracy, sorting_agreement
from engkit.models._running import find_spikes

_METRICS = {
    "sorting": sorting_accuracy,
    "detection": detection_accuracy,
    "agreement": sorting_agreement,
}


def _on_acquisition_clock(truth: Spikes) -> Spikes:
    """Count the samples as ``first_samp`` does, and drop what workers need not receive."""
    first = getattr(truth.recording, "first_samp", 0)
    return Spikes(
        truth.samples + first,
        sfreq=truth.sfreq,
        units=truth.units,
        channels=truth.channels,
        ch_names=truth.ch_names,
    )


@dataclass(frozen=True)
class _SpikeScorer:
    truth: Spikes | None
    metric: str
    tolerance: float

    def __call__(self, estimator: Any, X: Any, y: Any = None) -> float:
        pieces = list(X) if is_many(X) else [X]
        truths = [self.truth] * len(pieces) if y is None else [y] if isinstance(y, Spikes) else y
        if len(truths) != len(pieces) or not all(isinstance(one, Spikes) for one in truths):
            raise ValueError(
                "The scorer needs the true Spikes: give them to spike_scorer, or give fit a y "
                "that holds, for each piece, the Spikes of the recording it was cut from."
            )
        pairs = zip(pieces, truths, strict=True)
        return float(np.mean([self._score(estimator, piece, truth) for piece, truth in pairs]))

    def _score(self, estimator: Any, piece: Any, truth: Any) -> float:
        found, truth = find_spikes(estimator, piece), _on_acquisition_clock(truth)
        if self.metric != "detection" and len(truth) and not len(truth.unit_ids):
            raise ValueError(
                'The true spikes have no column "unit". Add it, or set scoring = "detection".'
            )
        if self.metric != "detection" and len(found) and not len(found.unit_ids):
            last = named_steps(estimator)[-1][1]
            if stage_kind(last) == "sorter" or getattr(last, "tracks_drift", False):
                return 0.0  # a sorter that formed no unit
            raise ValueError('The pipeline sorts no spike. Score it with metric="detection".')
        samples = np.rint((truth.times - getattr(piece, "first_time", 0.0)) * found.sfreq)
        keep = (samples >= found.span[0]) & (samples < found.span[1])
        within = replace(truth[keep], samples=samples[keep], sfreq=found.sfreq, span=found.span)
        return _METRICS[self.metric](within, found, self.tolerance)


def _quality(estimator: Any, X: Any, y: Any = None) -> float:
    """Score against the input itself, so that a filter cannot hide the peaks that it loses."""
    scores = []
    for piece in list(X) if is_many(X) else [X]:
        if not isinstance(piece, mne.io.BaseRaw):
            raise ValueError('metric="quality" scores a Raw. mne.io.RawArray makes one.')
        found, sfreq = find_spikes(estimator, piece), piece.info["sfreq"]
        samples = np.minimum(np.rint(found.times * sfreq), piece.n_times - 1)
        found = found.load() if sfreq != found.sfreq else found
        if not set(found.ch_names) <= set(piece.ch_names):  # the pipeline made its own channels
            scores.append(sorting_quality(found))
            continue
        span = 0, piece.n_times
        placed = replace(found, samples=samples, sfreq=sfreq, span=span, recording=piece)
        scores.append(sorting_quality(placed))
    return float(np.mean(scores))


def spike_scorer(
    truth: Spikes | None = None, metric: str = "sorting", tolerance: float = 0.0005
) -> Callable[..., float]:
    """Return a ``scoring`` for `GridSearchCV` over the pieces of `engkit.split`.

    The pipeline may end in a detector, a sorter, or a clusterer of spike features.

    Parameters
    ----------
    truth : Spikes, optional
        The true spikes of the whole recording. Each piece is placed in it by its ``first_samp``;
        if the recording's own is not 0, ``truth.recording`` must be that recording. For several
        recordings leave it out, and give `fit` a ``y`` with the whole truth for each piece.
    metric : {"sorting", "detection", "agreement", "quality"}
        `sorting_accuracy`, `detection_accuracy`, `sorting_agreement`, or `sorting_quality`, which
        needs no truth. The score is its mean over the pieces.
    tolerance : float
        The most seconds between a true spike and the found one that counts as it.
    """
    require_choice("metric", metric, [*_METRICS, "quality"])
    require_number("tolerance", tolerance, at_least=0)
    if truth is not None and not isinstance(truth, Spikes):
        raise ValueError(f"truth must be engkit.Spikes; got {type(truth).__name__}.")
    if metric == "quality":
        return _quality
    return _SpikeScorer(None if truth is None else _on_acquisition_clock(truth), metric, tolerance)
