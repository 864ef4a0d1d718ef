"""Figures of merit, and scorers for searches."""

from engkit.metrics._calibration import source_stretches
from engkit.metrics._decoding import class_recall, confusion, false_activations, onset_delays
from engkit.metrics._large_peaks import unexplained_peaks
from engkit.metrics._locking import correlogram, locked_units
from engkit.metrics._movement import (
    cluster_separation_index,
    cluster_separation_scorer,
    rank_features,
)
from engkit.metrics._permutation import permutation_test
from engkit.metrics._responses import peristimulus_histogram, unit_responses
from engkit.metrics._scorer import window_scorer
from engkit.metrics._snr import stimulus_snr
from engkit.metrics._sort_quality import sorting_quality
from engkit.metrics._sources import Separation, separation, separation_scorer
from engkit.metrics._spike_matching import (
    compare_units,
    detection_accuracy,
    match_spikes,
    sorting_accuracy,
    sorting_agreement,
)
from engkit.metrics._spike_scorer import spike_scorer
from engkit.metrics._stability import unit_stability
from engkit.metrics._unit_quality import unit_quality

__all__ = [
    "Separation",
    "class_recall",
    "cluster_separation_index",
    "cluster_separation_scorer",
    "compare_units",
    "confusion",
    "correlogram",
    "detection_accuracy",
    "false_activations",
    "locked_units",
    "match_spikes",
    "onset_delays",
    "peristimulus_histogram",
    "permutation_test",
    "rank_features",
    "separation",
    "separation_scorer",
    "sorting_accuracy",
    "sorting_agreement",
    "sorting_quality",
    "source_stretches",
    "spike_scorer",
    "stimulus_snr",
    "unexplained_peaks",
    "unit_quality",
    "unit_responses",
    "unit_stability",
    "window_scorer",
]
