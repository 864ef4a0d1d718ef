"""Figures of merit, and scorers for searches."""
from engkit.metrics._sorting import *  # noqa: F403
from engkit.metrics._sources import *  # noqa: F403
from engkit.metrics._movement import *  # noqa: F403
from engkit.metrics._decoding import class_recall, confusion, false_activations, onset_delays  # noqa
from engkit.metrics._scorer import window_scorer  # noqa
from engkit.metrics._snr import stimulus_snr  # noqa
