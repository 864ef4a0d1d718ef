"""How well features separate the classes, without training a classifier."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.utils import check_X_y

from engkit.base._steps import named_steps, run_up_to_last
from engkit.containers import Signals, Windows, is_many
from engkit.containers._windowing import batches

if TYPE_CHECKING:
    import pandas as pd


def cluster_separation_index(X: ArrayLike, y: ArrayLike) -> float:
    """Return how much the classes overlap (Zhang et al. 2005, equations 2 to 4). Less is better.

    It is the mean over classes ``i`` of the largest ``(S_i + S_j) / D_ij``, where ``S`` is a
    class's root-mean-square distance from its mean and ``D`` the distance between two means.
    `sklearn.metrics.davies_bouldin_score` takes the mean distance for ``S``, so it is smaller.

    Parameters
    ----------
    X : array (samples, features)
        The columns are not rescaled: one with larger values counts for more.
    y : array (samples,)
        The labels.

    Returns
    -------
    float
        Infinite if two classes have the same mean.
    """
    table, labels = check_X_y(X, y, dtype=np.float64)
    classes = [table[labels == label] for label in np.unique(labels)]
    if len(classes) < 2:
        raise ValueError("The separation index needs two classes, but all labels are the same.")
    means = np.array([rows.mean(axis=0) for rows in classes])
    scatter = np.sqrt([rows.var(axis=0).sum() for rows in classes])
    distance = cdist(means, means)
    ratio = np.full(distance.shape, np.inf)
    np.divide(scatter[:, None] + scatter, distance, out=ratio, where=distance > 0)
    np.fill_diagonal(ratio, 0)
    return float(ratio.max(axis=1).mean())


def rank_features(features: Mapping[str, Any], X: Signals, y: ArrayLike) -> pd.Series:
    """Return the `cluster_separation_index` of each feature set, best first.

    Parameters
    ----------
    features : dict
        A name for each transformer, such as a feature stage. Copies of them are fitted.
    X : Epochs, array (windows, channels, times) or a list of windows
        What the transformers take.
    y : array (windows,)
        The labels.
    """
    import pandas as pd

    indices = {
        name: cluster_separation_index(clone(stage).fit_transform(X, y), y)
        for name, stage in features.items()
    }
    return pd.Series(indices, name="separation index", dtype=float).sort_values(kind="stable")


def cluster_separation_scorer(
    estimator: BaseEstimator, X: Signals, y: ArrayLike | None = None
) -> float:
    """Return minus the `cluster_separation_index`, for ``scoring=`` in a search.

    Parameters
    ----------
    estimator : estimator
        A fitted transformer, or a model whose classifier's input is then judged. It may end in a
        `WindowDecoder`.
    X, y
        What its ``score`` would take.
    """
    decoder = named_steps(estimator)[-1][1]
    if not hasattr(decoder, "decide"):
        return -cluster_separation_index(_features(estimator, X), np.asarray(y))
    if not is_classifier(decoder):
        raise ValueError("The separation index needs classes. Score a regressor by R² instead.")
    X = run_up_to_last(estimator, X if is_many(X) else [X])[1]
    truths = decoder.truth(X, y)
    tables = [
        _features(decoder.estimator_, Windows(data, decoder.sfreq_, decoder.ch_names_))
        for signal, truth in zip(decoder.accept(X), truths, strict=True)
        for data in batches(signal, truth.start, decoder.size_, "scoring")
    ]
    labels = np.concatenate([truth.labels for truth in truths])
    return -cluster_separation_index(np.concatenate(tables), labels)


def _features(model: Any, X: Any) -> Any:
    """Return what reaches the innermost classifier, or the output if there is none."""
    for _, step in named_steps(model):
        if is_classifier(step):
            inner = getattr(step, "estimator_", None)
            return _features(inner, X) if hasattr(inner, "steps") else X
        X = step.transform(X)
    return X
