"""Scaling, classifiers and smoothers, and the recipes for cuff recordings."""

from collections.abc import Callable
from typing import Any

from engkit import hookimpl
from engkit_plugins.decoding import _recipes
from engkit_plugins.decoding._classifiers import BackpropNetwork, GridSVM
from engkit_plugins.decoding._hmm import HMMSmoother
from engkit_plugins.decoding._lda import BalancedLDA
from engkit_plugins.decoding._reject import RejectUnsure
from engkit_plugins.decoding._scaler import MaxScaler
from engkit_plugins.decoding._vote import MajorityVote

__all__ = [
    "BackpropNetwork",
    "BalancedLDA",
    "GridSVM",
    "HMMSmoother",
    "MajorityVote",
    "MaxScaler",
    "RejectUnsure",
]


@hookimpl
def engkit_stages() -> dict[str, type]:
    """Register the stages."""
    return {
        "backprop_network": BackpropNetwork,
        "balanced_lda": BalancedLDA,
        "grid_svm": GridSVM,
        "hmm_smoother": HMMSmoother,
        "majority_vote": MajorityVote,
        "max_scaler": MaxScaler,
        "reject_unsure": RejectUnsure,
    }


@hookimpl
def engkit_recipes() -> dict[str, Callable[[], Any]]:
    """Register the recipes."""
    return {"cuff": _recipes.cuff, "cuff-paper": _recipes.cuff_paper}
