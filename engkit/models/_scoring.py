"""Stop a search whose scorer cannot judge windows.

scikit-learn turns a scorer's error into NaN and lets the first candidate win. It raises only if
every fit fails, so that is where the mistake is refused.
"""

from typing import Any

from engkit.base import named_steps
from engkit.base._telling import search_frames


def require_usable_scorer(model: Any, y: Any) -> None:
    """Raise if the search that is fitting this windowed model will fail to score it."""
    frames = search_frames()
    if not frames or frames[0].f_code.co_name != "_fit_and_score":
        return
    given = frames[0].f_locals
    steps, scorer = named_steps(given.get("estimator")), given.get("scorer")
    if not steps or steps[-1][1] is not model:  # a wrapper may give what the scorer needs
        return
    for one in getattr(scorer, "_scorers", {"": scorer}).values():
        if hasattr(one, "for_classes") and hasattr(model, "classes_"):
            one.for_classes(model.classes_)
        metric = getattr(one, "_score_func", None)
        # With trials, a metric of the user's own may take an array of answers for each.
        if metric and (y is None or getattr(metric, "__module__", "").startswith("sklearn.")):
            raise ValueError(
                f"The scorer {one!r} expects one answer for each recording, and "
                f"{type(model).__name__} gives one for each window. Wrap the name or the scorer: "
                'scoring=engkit.metrics.window_scorer("balanced_accuracy"), for example.'
            )
