"""The family's hooks."""

from engkit import hookimpl
from engkit_plugins import interference


@hookimpl
def engkit_stages() -> dict[str, type]:
    """Register the stages."""
    return {
        "ecg_remover": interference.ECGRemover,
        "line_remover": interference.LineRemover,
    }
