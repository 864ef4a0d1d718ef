"""Carry weights from recordings to their windows, and on to an estimator."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn import config_context, get_config
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

# The fewest rows that stand for a class, however little it weighs.
_LEAST_ROWS = 10


def window_weights(sample_weight: Any, counts: Sequence[int]) -> np.ndarray | None:
    """Return a weight for each window of recordings that have ``counts`` windows."""
    if sample_weight is None:
        return None
    advice = (
        f"sample_weight needs an entry for each of the {len(counts)} recordings: a number, or an "
        f"array with one for each of its windows, which number {list(counts)[:8]}"
    )
    try:
        given = list(sample_weight) if np.iterable(sample_weight) else [sample_weight]
        if len(counts) == 1 and len(given) > 1:
            given = [given]
        pairs = zip(given, counts, strict=True)
        weights = np.concatenate([np.broadcast_to(np.asarray(w, float), n) for w, n in pairs])
    except (TypeError, ValueError) as error:
        raise ValueError(f"{advice}.") from error
    if len(weights) and not (np.isfinite(weights).all() and weights.min() >= 0 < weights.max()):
        raise ValueError("sample_weight must be finite and not negative, and not all zero.")
    return weights


def fit_weighted(estimator: Any, X: Any, y: np.ndarray, weights: np.ndarray | None) -> Any:
    """Fit. The weights go to the steps that request them, or if none does, to the last."""
    if weights is None:
        return estimator.fit(X, y)
    routed = get_config()["enable_metadata_routing"]
    if routed and get_routing_for_object(estimator).consumes("fit", ["sample_weight"]):
        return estimator.fit(X, y, sample_weight=weights)
    last, path = estimator, ""
    while isinstance(last, Pipeline):
        path, last = f"{path}{last.steps[-1][0]}__", last.steps[-1][1]
    # A search or the like hands on whatever it is given.
    if not any(has_fit_parameter(last, name) for name in ("sample_weight", "params", "fit_params")):
        raise ValueError(
            f"{type(last).__name__} takes no sample_weight. Leave the weights out, or use an "
            "estimator that does, such as balanced_lda or SVC."
        )
    with config_context(enable_metadata_routing=False):
        return estimator.fit(X, y, **{f"{path}sample_weight": weights})


def by_weight(rows: np.ndarray, groups: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """Return about as many of the rows, each repeated in proportion to its weight."""
    if weights is None or not len(rows):
        return rows
    kept, share = [], len(rows) / weights[rows].sum()
    for name in np.unique(groups[rows]):
        own = rows[groups[rows] == name]
        ends = np.cumsum(weights[own])
        count = max(round(share * ends[-1]), min(_LEAST_ROWS, len(own)))
        kept.append(own[np.searchsorted(ends, (np.arange(count) + 0.5) * ends[-1] / count)])
    return np.sort(np.concatenate(kept))
