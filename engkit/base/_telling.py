"""Give a finding once, however many fits a search makes."""

import inspect
from contextvars import ContextVar
from types import FrameType
from typing import Any

from engkit.containers import Finding

_TOLD = "_engkit_told"
# While work is recorded for reuse: the list that takes its findings, to be told afterwards.
HELD: ContextVar[list[Any] | None] = ContextVar("held", default=None)


def search_frames() -> list[FrameType]:
    """Return the calls of scikit-learn's searches and cross-validations, the innermost first."""
    frame, found = inspect.currentframe(), []
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("sklearn.model_selection"):
            found.append(frame)
        frame = frame.f_back
    return found


def tell(finding: Finding) -> None:
    """Warn, unless the search or cross-validation that is running has given this warning.

    scikit-learn resets Python's own memory of warnings in every fit. Ours lives in the search's
    frame, and so ends with it.
    """
    if (held := HELD.get()) is not None:
        held.append(finding)
        return
    frames = search_frames()
    told = frames[-1].f_locals.setdefault(_TOLD, set()) if frames else set()
    # Sizes and times differ from fold to fold, and the fault does not.
    key = finding.kind, finding.channel, finding.text if finding.size is None else None
    if key not in told:
        told.add(key)
        finding.warn(stacklevel=3)
