"""Base classes that keep the stage contract, so that a stage's author writes array code only."""

from engkit.base._channels import ChannelStage, nerve_channels
from engkit.base._detector import Detections, Detector
from engkit.base._feature import FeatureStage
from engkit.base._parameters import require_choice, require_number, window_samples
from engkit.base._reach import Overlap, Processor, Reach, Span
from engkit.base._signal import SignalStage
from engkit.base._smoother import Smoother
from engkit.base._stateful import StatefulStage
from engkit.base._steps import fit_head_and_tail, named_steps
from engkit.plugins import stage_kind

__all__ = [
    "ChannelStage",
    "Detections",
    "Detector",
    "FeatureStage",
    "Overlap",
    "Processor",
    "Reach",
    "SignalStage",
    "Smoother",
    "Span",
    "StatefulStage",
    "fit_head_and_tail",
    "named_steps",
    "nerve_channels",
    "require_choice",
    "require_number",
    "stage_kind",
    "window_samples",
]
