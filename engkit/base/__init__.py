"""Base classes that keep the stage contract, so that a stage's author writes array code only."""

from engkit.base._channels import ChannelStage
from engkit.base._detector import Detections, Detector
from engkit.base._feature import FeatureStage
from engkit.base._parameters import require_choice, require_number
from engkit.base._reach import Overlap, Processor, Reach, Span
from engkit.base._signal import SignalStage
from engkit.base._smoother import Smoother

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
    "require_choice",
    "require_number",
]
