"""The family's hooks."""

from collections.abc import Callable

from engkit import hookimpl
from engkit_plugins import decoding


@hookimpl
def engkit_stages() -> dict[str, type]:
    """Register the stages."""
    return {
        "backprop_network": decoding.BackpropNetwork,
        "balanced_lda": decoding.BalancedLDA,
        "episode_smoother": decoding.EpisodeSmoother,
        "grid_svm": decoding.GridSVM,
        "hmm_smoother": decoding.HMMSmoother,
        "majority_vote": decoding.MajorityVote,
        "max_scaler": decoding.MaxScaler,
        "reject_unsure": decoding.RejectUnsure,
    }


@hookimpl
def engkit_recipes() -> dict[str, Callable[[], object]]:
    """Register the recipes."""
    from engkit_plugins.decoding._recipes import cuff, cuff_paper

    return {"cuff": cuff, "cuff-paper": cuff_paper}


@hookimpl
def engkit_jobs() -> dict[str, type]:
    """Register the job."""
    from engkit_plugins.decoding._job import DecodeJob

    return {"decode": DecodeJob}
