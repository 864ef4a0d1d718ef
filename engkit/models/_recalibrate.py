"""Bring a fitted model to a later day, without its first training data."""

from __future__ import annotations

import copy
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

import engkit.base._drift as _drift
from engkit.base import ChannelStage, Detector, SignalStage, named_steps
from engkit.containers import Signals, is_many, unwrap
from engkit.containers._origin import origin_of
from engkit.models._adapting import adapt
from engkit.models._window_base import WindowModel

Model = TypeVar("Model", bound=BaseEstimator)


def recalibrate(model: Model, recordings: Signals, y: ArrayLike | None = None) -> Model:
    """Return a copy of a fitted model that suits a later day. The model itself is unchanged.

    Some seconds of rest correct a change of gain. With labels, a decoder or a regressor is trained
    again on the new windows together with a sample of its old features. Spatial filters need each
    source again. A sorter keeps its units through a change of gain.

    Parameters
    ----------
    model : estimator
        A fitted pipeline or stage, also one from `engkit.load`.
    recordings : Raw or list of Raw
        From the later day. Unannotated time is rest. Contacts that they mark bad are left out of a
        decoder for good.
    y : list, optional
        For trials: one label for each recording.

    Raises
    ------
    ValueError
        If these recordings cannot recalibrate this model. It says what would.
    """
    new = copy.deepcopy(model)
    steps: list[Any] = [step for _, step in named_steps(new)]
    learners = [step for step in steps if _learns(step)]
    if not learners:
        raise ValueError(
            f"{type(model).__name__} holds no decoder, regressor, detector or spatial filter, so "
            "there is nothing to recalibrate. Fit it on the new recordings."
        )
    check_is_fitted(learners[-1])
    X: Any = recordings if is_many(recordings) else [recordings]
    signals, reading = unwrap(X), getattr(steps[0], "reading_", {})
    for step in steps[: steps.index(learners[-1])]:
        if isinstance(step, ChannelStage):
            _renew(step, X)
        X = step.transform(X)
    last = learners[-1]
    if isinstance(last, WindowModel):
        adapt(last, X, y)
    elif hasattr(last, "recalibrate"):
        last.recalibrate(X, y)
    else:
        _adapt_detector(last, X, last is steps[-1])
    if isinstance(steps[0], ChannelStage):
        steps[0].reading_ = _reading(reading, signals[0].container)
    return new


def _learns(step: Any) -> bool:
    return isinstance(step, WindowModel | Detector) or hasattr(step, "recalibrate")


def _reading(old: dict[str, Any], raw: Any) -> dict[str, Any]:
    """Return how later files are read: as this one, with the old labels if it had none."""
    origin = origin_of(raw)
    new = origin.habits() if origin else old
    if old and new["reader"] == old["reader"] and not new["options"].keys() & {"labels", "events"}:
        labels = {k: v for k, v in old["options"].items() if k in ("labels", "events")}
        return new | {"options": labels | new["options"]}
    return new


def _renew(step: ChannelStage, X: Any) -> None:
    """Let a filter learn this day's noise and hum. One that mixes channels stays as it is."""
    signals = step.accept(X)
    if summary := getattr(step, "summary_", None):
        same = np.ones(len(step.ch_names_))
        step.summary_ = _drift.moved(summary, same, _drift.survey(signals, summary["size"]))
    elif isinstance(step, SignalStage) and step.channelwise and not any(s.bads for s in signals):
        with suppress(ValueError):  # what is too short to learn from leaves the old filter
            fresh = clone(step).fit(X)
            if fresh.ch_names_in_ == step.ch_names_in_:
                step.__dict__.update(vars(fresh))


def _adapt_detector(step: Detector, X: Any, ends: bool) -> None:
    signals, summary = step.accept(X), getattr(step, "summary_", None)
    if ends and not step.tracks_drift and not hasattr(step, "n_units_"):
        step.fit(X)  # it has no units, and nothing after it has
        return
    refit = "Fit it on the new recording, which needs no labels and numbers the units anew."
    if not summary:
        raise ValueError(
            "This model keeps no summary of its training signal: it is from a version 1 file, or "
            f"its training was too short. {refit}"
        )
    levels = np.concatenate(_drift.survey(signals, summary["size"]))
    _drift.require_enough(levels, step)
    gains = _drift.gains_from_rest(summary, _drift.quietest(levels, summary["used"]))
    step.summary_ = _drift.moved(summary, gains, [])
    if found := _drift.departure(step, levels, [bad for s in signals for bad in s.bads]):
        raise ValueError(
            f"More than the gain has changed, so the units cannot be carried over. Once it is "
            f"corrected, on {found.place}: {found.text} {refit}"
        )
    old = getattr(step, "gains_", None)
    step.gains_ = gains if old is None else gains * old
