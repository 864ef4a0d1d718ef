"""Bring a fitted windowed model to a later day."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import is_classifier

import engkit.base._drift as _drift
from engkit.containers import REST, Finding, Signal, predictions
from engkit.models._answering import reduced_model
from engkit.models._contacts import Contacts, contact_levels, learn_contacts
from engkit.models._memory import choose_rows, evenly, recall, remember, take_apart
from engkit.models._window_base import WindowModel, among

# A class's old windows move this share of the way to its new ones, if those are many. The rest
# of the way stays in the table as spread, which tells the classifier how days differ.
_FOLLOW = 0.6
# The seconds of a class at which the old windows move half as far.
_HALF_SECONDS = 0.1
# The new windows' weight beside the old ones', and the most times that one is repeated for that.
_NEW_WEIGHT, _MOST_REPEATS = 1.0, 10
# The user hears of a change of rest by this factor that the gain was not allowed to explain.
_UNEXPLAINED = np.log(1.8)


def adapt(model: Any, X: Any, y: Any) -> None:
    """Change a windowed model, which is a copy, to suit the recordings."""
    signals = model._continuous(X)
    starts = [model._starts(signal) for signal in signals]
    if not sum(map(len, starts)):
        raise ValueError("Every window touches BAD time, so none is left to recalibrate on.")
    targets = _targets(model, signals, starts, y)
    resting = targets is None or set(targets.tolist()) == {REST}
    if resting and not model.summary_:
        raise ValueError(
            "This model keeps no summary of its training signal: it is from a version 1 file, or "
            "its training was too short. Rest alone cannot recalibrate it. Give labelled data of "
            "all that it decodes, or fit it again."
        )
    if not resting and not model.memory_:
        _fit_afresh(model, X, y, targets)
        return
    classifies = is_classifier(model)
    groups = targets if classifies else np.zeros(sum(map(len, starts)))
    chosen = model._affordable(groups)
    windows = model._gather(signals, among(starts, chosen))
    if model.summary_:
        _follow_gain(model, signals, y, resting)
    if model.gains_ is not None:
        windows /= model.gains_[:, None]
    _leave_out(model, signals, np.asarray(windows), resting)
    windows[:, np.isin(model.ch_names_, model.left_out_)] = 0.0
    if model.contacts_:
        levels, step = contact_levels(np.asarray(windows)), model.step_ / model.sfreq_
        model.contacts_ = learn_contacts(levels, step, model.contacts_)
    if targets is not None and model.memory_:
        _retrain(model, windows, targets[chosen], classifies)
        if classifies and not resting:
            _tell_of_absent(model.classes_.tolist(), targets.tolist())


def _tell_of_absent(classes: list[Any], given: list[Any]) -> None:
    if absent := [name for name in classes if name not in {REST, *given}]:
        text = (
            f"The classes {absent} were not given, so they keep their old examples, and may now "
            "lose windows to the classes that were."
        )
        Finding("classes not given", text, "Give some seconds of every class.").warn()


def _targets(model: Any, signals: list[Signal], starts: list[np.ndarray], y: Any) -> Any:
    """Return each window's label or value, or None for a regressor's recordings of rest."""
    if not is_classifier(model) and y is None and set(model._targets()) - {*signals[0].all_names}:
        return None
    targets = np.concatenate([predictions(truth) for truth in model._truths(signals, starts, y)])
    if is_classifier(model):
        classes = model.classes_.tolist()
        if unknown := sorted(set(targets.tolist()) - set(classes)):
            bare = " Unannotated time is rest, so give each trial its label." * (REST in unknown)
            raise ValueError(
                f"The model's classes are {classes}, and these recordings have {unknown}.{bare} "
                "Rename or remove those labels, or fit a new model to add a class."
            )
    return targets


def _fit_afresh(model: Any, X: Any, y: Any, targets: np.ndarray) -> None:
    reason = "This model keeps no table of its training features"
    if is_classifier(model) and (absent := sorted(set(model.classes_) - set(targets))):
        raise ValueError(
            f"{reason}, so it can only be fitted afresh, and these recordings lack the classes "
            f"{list(map(str, absent))}. Give some seconds of every class."
        )
    model.fit(X, y)
    text = f"{reason}, so it was fitted afresh, on these recordings alone."
    Finding("fitted afresh", text, "Test it, and give more data if it is poor.").warn()


def _follow_gain(model: Any, signals: list[Signal], y: Any, resting: bool) -> None:
    """Set the gains from the rest, if there is some, and widen the summary to this day."""
    summary, size = model.summary_, model.summary_["size"]
    if is_classifier(model):
        found = model._levels_by_class(signals, y, size)
        groups, rest = list(found.values()), found.get(REST, ())
    else:
        groups = _drift.survey(signals, size)
        rest = np.concatenate(groups)
        rest = rest if resting else _drift.quietest(rest, summary["used"])
    if resting:
        _drift.require_enough(rest, model)
        if _drift.restless(summary, np.asarray(rest)):
            text = "These recordings count as rest, but vary far more than rest did in training."
            Finding("restless", text, "Annotate any activity in them, and recalibrate.").warn()
    gains = np.ones(len(model.ch_names_))
    if len(rest) >= _drift.FEWEST_OF_REST:
        gains = _drift.gains_from_rest(summary, np.asarray(rest))
        model.gains_ = gains if model.gains_ is None else gains * model.gains_
    model.summary_ = _drift.moved(summary, gains, groups)
    if resting:
        change = np.median(rest, axis=0) - model.summary_["rest"]
        left = float(np.median(_drift.mean_over(change, summary["used"])))
        if abs(left) > _UNEXPLAINED:
            text = (
                f"Rest is {np.exp(left):.2g} times as large as in training. That may be noise or "
                "muscle tone, so it was not taken for a change of gain."
            )
            remedy = "If the gain has changed, recalibrate with labels, or read with --gain."
            Finding("rest changed", text, remedy, size=float(np.exp(left)), unit="times").warn()


def _leave_out(
    model: WindowModel, signals: list[Signal], windows: np.ndarray, resting: bool
) -> None:
    """Do without the contacts that are marked bad, or that have failed for most of the time."""
    bads = {*model.left_out_, *(s.all_names[row] for s in signals for row in s.muted)}
    marked = np.array([name in bads for name in model.ch_names_])
    contacts = Contacts(model.contacts_, marked, model.step_ / model.sfreq_)
    out = contacts.follow(np.arange(len(windows)), windows).mean(axis=0) > 0.5
    if not resting:  # a contact that follows the activity has only moved
        spreads = np.subtract(*np.quantile(contact_levels(windows), [0.9, 0.1], axis=0))
        out &= marked | (spreads < np.median(spreads) / 2)
    names = [
        name for name in np.array(model.ch_names_)[out].tolist() if name not in model.left_out_
    ]
    if not names:
        return
    if out.all() or reduced_model(model, out) is None:
        raise ValueError(
            f"The contacts {names} are bad or have failed, and this model cannot do without them. "
            "Mark them bad, and fit it again."
        )
    model.left_out_ = [*model.left_out_, *names]
    for name in sorted(set(names) - bads):
        text = "The contact has failed, so the new model does without it for good."
        Finding("failed contact", text, "Check it.", channel=name).warn()


def _retrain(model: Any, windows: Any, targets: np.ndarray, classifies: bool) -> None:
    """Fit the steps after the features on the old table, moved to this day, and the new one."""
    parts = take_apart(model.estimator_, windows[:2])
    if parts is None:
        return
    old, old_targets = recall(model.memory_)
    if model.left_out_ and len(parts.head) == 1 and hasattr(parts.head[0][1], "without"):
        old = parts.head[0][1].without(old, model.left_out_)
    given = parts.table(windows)
    new = np.asarray(given, dtype=np.float64)
    if classifies:
        step = model.step_ / model.sfreq_
        table, targets = _mix_classes(old, old_targets, new, targets, step)
    else:
        rows = _repeated(np.arange(len(new)), len(old))
        table, targets = np.vstack([old, new[rows]]), np.concatenate([old_targets, targets[rows]])
    named = type(given)(table, columns=given.columns) if hasattr(given, "columns") else table
    model.estimator_ = parts.refitted(named, targets).whole()
    rows = choose_rows(targets if classifies else np.zeros(len(table)), table.shape[1])
    model.memory_ = remember(table[rows], targets[rows])


def _repeated(rows: np.ndarray, n_old: int) -> np.ndarray:
    return evenly(rows, min(round(_NEW_WEIGHT * n_old), _MOST_REPEATS * len(rows)))


def _mix_classes(
    old: np.ndarray, old_labels: np.ndarray, new: np.ndarray, labels: np.ndarray, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return a table in which each class has about its old share, and lies where it does now."""
    tables, names = [], []
    for name in np.unique(old_labels):
        before, rows = old[old_labels == name], np.flatnonzero(labels == name)
        now = before[: round(_NEW_WEIGHT * len(before))]
        if len(rows):
            seconds = len(rows) * step
            share = _FOLLOW * seconds / (seconds + _HALF_SECONDS)
            before = before + share * (new[rows].mean(axis=0) - before.mean(axis=0))
            now = np.vstack([new[_repeated(rows, len(before))], before])[: len(now)]
        tables += [before, now]
        names += [name] * (len(before) + len(now))
    return np.vstack(tables), np.array(names)
