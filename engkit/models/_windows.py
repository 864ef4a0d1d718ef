"""A model's windows, for tools that take a table of examples or `Epochs`."""

from collections.abc import Sequence
from typing import Any, Literal

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone

from engkit.base import named_steps, require_choice
from engkit.containers import Decisions, RawLike, Signal, Windows, is_many, predictions
from engkit.models._window_base import WindowModel

# The most values of all windows together: 4 GB.
_MOST_VALUES = 2**29


def _cut(model: Any, recordings: Any, y: Any) -> tuple[Windows, list[Signal], list[Any]]:
    """Return the windows, the recordings as the last step sees them, and their truths."""
    steps = [step for _, step in named_steps(model)]
    if not steps or not isinstance(steps[-1], WindowModel):
        raise ValueError("The model must end in a WindowDecoder or a WindowRegressor.")
    fitted = hasattr(steps[-1], "estimator_")
    *head, last = steps if fitted else map(clone, steps)
    X = recordings if is_many(recordings) else [recordings]
    for step in head:
        X = step.transform(X) if fitted else step.fit_transform(X, y)
    signals = last._continuous(X, reset=not fitted)
    starts = [last._starts(signal) for signal in signals]
    values = sum(map(len, starts)) * len(last.ch_names_) * last.size_
    if not values:
        raise ValueError("Every window touches BAD time, so there is none to give.")
    if values > _MOST_VALUES:
        raise ValueError(
            f"The windows would take {8 * values / 1e9:.3g} GB. Lower the overlap, or take them "
            "from one piece of engkit.split at a time."
        )
    data = last._gather(signals, starts)
    if fitted and last.gains_ is not None:
        data /= last.gains_[:, None]
    return data, signals, last._truths(signals, starts, y)


def _groups(truths: list[Any], by_episode: bool) -> np.ndarray:
    firsts = []
    for truth in truths:
        first = np.arange(len(truth)) == 0
        if by_episode and isinstance(truth, Decisions):
            first[1:] = truth.labels[1:] != truth.labels[:-1]
        firsts.append(first)
    if by_episode:
        return np.cumsum(np.concatenate(firsts)) - 1
    return np.repeat(np.arange(len(truths)), list(map(len, truths)))


def windows(
    model: BaseEstimator,
    recordings: RawLike | Sequence[RawLike],
    y: ArrayLike | None = None,
    *,
    groups: Literal["episode", "recording"] = "episode",
) -> tuple[Windows, np.ndarray, np.ndarray]:
    """Return the windows that a model's estimator gets, as ``X, y, groups``.

    Parameters
    ----------
    model : estimator
        It ends in a `WindowDecoder` or a `WindowRegressor`, and is not changed. If it is not
        fitted, copies of its filters learn from all of ``recordings``.
    recordings : Raw or list of Raw
        The recordings.
    y : list, optional
        For trials: one label for each recording.
    groups : "episode" or "recording"
        What a group is. An episode is a run of windows with one label, rest too. A regressor's
        recording is one episode.

    Returns
    -------
    X : ndarray (windows, channels, times)
        Filtered, and with the rate and the channels' names, as feature stages need them.
    y, groups : ndarray
        Each window's label or target, and the number of its group.
    """
    require_choice("groups", groups, ["episode", "recording"])
    data, _, truths = _cut(model, recordings, y)
    return data, np.concatenate([*map(predictions, truths)]), _groups(truths, groups == "episode")


def epochs(
    model: BaseEstimator, recordings: RawLike | Sequence[RawLike], y: ArrayLike | None = None
) -> mne.BaseEpochs:
    """Return the windows of `windows` as `mne.Epochs`, with an event for each class.

    The metadata has the times and the truth of each window, its ``recording`` and its ``episode``.
    Events count on from one recording to the next, as if they were joined.
    """
    import pandas as pd

    data, signals, truths = _cut(model, recordings, y)
    table = pd.concat([truth.to_data_frame() for truth in truths], ignore_index=True)
    table["recording"], table["episode"] = _groups(truths, False), _groups(truths, True)
    first, given = signals[0], signals[0].container
    if hasattr(given, "info"):
        info = mne.pick_info(given.info, first.rows, verbose=False)
    else:
        info = mne.create_info(first.ch_names, first.sfreq, "seeg")
    labels = table["label"] if "label" in table else np.full(len(table), "window")
    names, codes = np.unique(np.asarray(labels, dtype=str), return_inverse=True)
    offsets = np.cumsum([getattr(given, "first_samp", 0), *(s.n_times for s in signals)])
    events = np.c_[table["start"] + offsets[table["recording"]], 0 * codes, codes + 1]
    event_id = {name: code for code, name in enumerate(names.tolist(), start=1)}
    return mne.EpochsArray(
        np.asarray(data), info, events, 0, event_id, metadata=table, proj=False, verbose=False
    )
