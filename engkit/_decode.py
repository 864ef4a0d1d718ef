"""Apply a fitted model and keep the times of its answers."""

from dataclasses import replace
from typing import Any

from engkit._steps import run_up_to_last


def deciding_step(model: Any, X: Any) -> tuple[Any, Any, float]:
    """Return `run_up_to_last`, for a model whose last step decides window by window."""
    last, X, delay = run_up_to_last(model, X)
    if not hasattr(last, "decide"):
        raise ValueError(
            f"The model ends in {type(last).__name__}, which does not decide window by window. "
            "End it in a WindowDecoder or a WindowRegressor."
        )
    return last, X, delay


def decode(model: Any, raw: Any) -> Any:
    """Return what a fitted model says about each window of a recording, with the times.

    Parameters
    ----------
    model : estimator
        A fitted `Pipeline` that ends in a `WindowDecoder` or a `WindowRegressor`, such a step
        by itself, or a search over one.
    raw : Raw or list of Raw
        The recordings.

    Returns
    -------
    Decisions, Estimates or a list of them
        The labels or values are those of ``model.predict``. The delay includes the filters'.
    """
    last, X, delay = deciding_step(model, raw)
    result = last.decide(X)
    if isinstance(result, list):
        return [replace(one, delay=one.delay + delay) for one in result]
    return replace(result, delay=result.delay + delay)


def truth(model: Any, raw: Any, y: Any = None) -> Any:
    """Return the true answers for the windows of `decode`, in the same form.

    Parameters
    ----------
    model, raw
        As for `decode`.
    y : list, optional
        For trials: one label for each recording. By default the annotations are the truth.
    """
    last, X, _ = deciding_step(model, raw)
    return last.truth(X, y)
