"""Figures of merit for spike detection and sorting."""

from engkit.metrics._spike_matching import (
    compare_units,
    detection_accuracy,
    match_spikes,
    sorting_accuracy,
)
from engkit.metrics._spike_scorer import spike_scorer
from engkit.metrics._unit_quality import unit_quality

__all__ = [
    "compare_units",
    "detection_accuracy",
    "match_spikes",
    "sorting_accuracy",
    "spike_scorer",
    "unit_quality",
]
