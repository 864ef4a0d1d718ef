"""The family's hooks."""

from engkit import hookimpl
from engkit_plugins import interference


@hookimpl
def engkit_stages() -> dict[str, type]:
    """Register the stages."""
    from engkit_plugins.decoding._episodes import EpisodeSmoother

    return {
        "ecg_remover": interference.ECGRemover,
        "episode_smoother": EpisodeSmoother,
        "line_remover": interference.LineRemover,
    }
