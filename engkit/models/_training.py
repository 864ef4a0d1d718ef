"""Fit a windowed model's estimator in bounded memory."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from sklearn import get_config
from sklearn.base import clone
from sklearn.pipeline import FeatureUnion, Pipeline

from engkit.base import FeatureStage, named_steps
from engkit.base._reuse import once
from engkit.base._steps import fit_head
from engkit.containers import Signal, Windows
from engkit.models._contacts import contact_levels, learn_contacts
from engkit.models._memory import choose_rows, remember, take_apart
from engkit.models._weights import by_weight, fit_weighted, window_weights
from engkit.models._window_base import WindowModel, among, nothing_kept


class _Head(NamedTuple):
    """The fitted steps that turn windows into a table, and what they made of the training."""

    steps: list[tuple[str, Any]]
    output: Any  # the table of all windows; without steps, the last step's input for a sample
    contacts: dict[str, np.ndarray]
    windows: Windows  # the sample, or only its first two where there is a table


def training_windows(
    model: WindowModel, signals: list[Signal], sample_weight: Any
) -> tuple[list[np.ndarray], np.ndarray | None]:
    """Return each recording's windows that have any weight, and the weights of all."""
    starts = [model._starts(signal) for signal in signals]
    weights = window_weights(sample_weight, list(map(len, starts)))
    return (starts, None) if weights is None else (among(starts, weights > 0), weights[weights > 0])


def _makes_table(step: Any) -> bool:
    if type(step) is FeatureUnion:
        parts = [part for _, part in step.transformer_list if not isinstance(part, str)]
        return bool(parts) and all(map(_makes_table, parts))
    return any(isinstance(part, FeatureStage) for _, part in named_steps(step)[-1:])


def _fit_head(
    model: WindowModel,
    estimator: Any,
    signals: list[Signal],
    starts: list[np.ndarray],
    y: np.ndarray,
    chosen: np.ndarray,
    gains: np.ndarray | None,
) -> _Head:
    sample = model._gather(signals, among(starts, chosen))
    levels = [contact_levels(np.asarray(sample))]  # before a step can write to the windows
    if gains is not None:
        sample *= gains[chosen]
    count, output = fit_head(estimator, sample, y[chosen])
    if count and not chosen.all():
        rows, levels, done = [], [], 0
        for x in model._batches(signals, starts):
            levels.append(contact_levels(x))
            if gains is not None:
                x *= gains[done : (done := done + len(x))]
            rows.append(estimator[:count].transform(model._wrap(x)))
        output = np.concatenate(rows)
    contacts = learn_contacts(np.concatenate(levels), model.step_ / model.sfreq_)
    if not count:
        return _Head([], output, contacts, sample)
    return _Head(estimator.steps[:count], output, contacts, model._wrap(sample[:2].copy()))


def fit_estimator(
    model: WindowModel,
    signals: list[Signal],
    starts: list[np.ndarray],
    y: np.ndarray,
    groups: np.ndarray,
    weights: np.ndarray | None = None,
) -> tuple[Any, Any] | None:
    """Fit the model's ``estimator_``. A sample takes equally from the ``groups``.

    Returns its trailing steps and their input for all windows, if that was ever held.
    """
    if not len(y):
        raise ValueError("Every window touches BAD time, so none is left to train on.")
    model.__dict__.update(nothing_kept())
    estimator = model.estimator_ = clone(model.estimator)
    chosen, gains = model._affordable(groups), model._jitter(len(y))
    plain = type(estimator) is Pipeline and estimator.memory is None
    whole = chosen.all() and not plain  # then it is fitted by its own method
    steps = estimator.steps[:-1] if plain else []
    count = next((i for i, (_, step) in enumerate(steps, start=1) if _makes_table(step)), 0)

    def work() -> _Head:
        return _fit_head(model, None if whole else estimator, signals, starts, y, chosen, gains)

    layout = model.size_, model.step_, model.sfreq_, model.ch_names_, get_config()
    inputs = "head", steps[:count], signals, starts, y, chosen, gains, layout
    head = once(lambda: inputs, work) if count else work()
    if head.steps:
        tail = fit_weighted(estimator[len(head.steps) :], head.output, y, weights)
        estimator.steps[:] = [*head.steps, *tail.steps]
    else:
        tail = estimator[-1] if isinstance(estimator, Pipeline) and not whole else estimator
        fit_weighted(tail, head.output, y[chosen], None if weights is None else weights[chosen])
        if not chosen.all():
            warnings.warn(
                f"{type(model).__name__} trains on {chosen.sum()} of {len(y)} windows to "
                "bound its memory. To use all, make its estimator a Pipeline that begins with "
                "feature stages.",
                stacklevel=3,
            )
    model.contacts_ = head.contacts
    if parts := take_apart(estimator, model._wrap(head.windows[:2])):
        if head.steps:
            rows = by_weight(choose_rows(groups, head.output.shape[1]), groups, weights)
            table, targets = np.asarray(head.output)[rows], y[rows]
        else:
            rows = choose_rows(groups[chosen], parts.table(head.windows[:2]).shape[1])
            rows = by_weight(rows, groups[chosen], None if weights is None else weights[chosen])
            table, targets = len(rows) and parts.table(head.windows[rows]), y[chosen][rows]
        model.memory_ = remember(table, targets) if len(rows) else {}
    return (tail, head.output) if len(head.output) == len(y) else None
