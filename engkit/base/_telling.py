"""Give a finding once, however many fits a search makes."""

import inspect

from engkit.containers import Finding

_TOLD = "_engkit_told"


def tell(finding: Finding) -> None:
    """Warn, unless the search or cross-validation that is running has given this warning.

    scikit-learn resets Python's own memory of warnings in every fit. Ours lives in the search's
    frame, and so ends with it.
    """
    frame, search = inspect.currentframe(), None
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("sklearn.model_selection"):
            search = frame
        frame = frame.f_back
    told = set() if search is None else search.f_locals.setdefault(_TOLD, set())
    # Sizes and times differ from fold to fold, and the fault does not.
    key = finding.kind, finding.channel, finding.text if finding.size is None else None
    if key not in told:
        told.add(key)
        finding.warn(stacklevel=3)
