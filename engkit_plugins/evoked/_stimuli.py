"""Decide when the stimuli came, and with which setting."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from engkit.containers import Episode, Finding, Signal
from engkit.reading import TIME_ZERO
from engkit_plugins.evoked._pulses import find_artefacts, first_artefact, is_regular
from engkit_plugins.evoked._settings import COUNTED, parse_settings

UNLABELLED = "stimulus"

_ONE_SWEEP = 1.0  # seconds: a block no longer than this may be one sweep
_TRAIN = 0.02  # seconds: an annotation longer than this may stand for a train of pulses
_ALIKE = 1.3  # the ratio within which the artefacts of one setting lie
_TRIGGER = re.compile(r"(?i)(?<![a-z])(stim(ulus|ulator)?|ttl|trig(ger)?|sync)(?![a-z])")
_REMEDY = (
    "Give their times with --events TABLE, a trigger with --label-column NAME, or the time of the "
    "stimulus in each sweep with --at MS."
)


class Stimuli(NamedTuple):
    """Each recording's samples and labels, and where they came from, in words."""

    samples: list[np.ndarray]
    labels: list[list[str]]
    source: str


def is_cut(episode: Episode) -> bool:
    """Return whether an annotation marks bad time or a join, and so no stimulus."""
    return episode.bad or episode.label.lower().startswith("edge")


def is_trigger_name(name: str) -> bool:
    """Return whether a channel's name says that it holds the stimulus."""
    return bool(_TRIGGER.search(name))


def _title(signal: Signal) -> str:
    return signal.container.info["description"] or ""


def _is_short(signal: Signal) -> bool:
    return signal.n_times <= _ONE_SWEEP * (signal.sfreq or 1)


def _marked(episodes: list[list[Episode]], wanted: Any) -> list[list[Episode]]:
    """Return the annotations that may be stimuli: those asked for, or all but lone remarks."""
    marks = [[one for one in own if not is_cut(one)] for own in episodes]
    counts = Counter(one.label for own in marks for one in own)
    if wanted is not None:
        chosen = {str(label) for label in np.atleast_1d(np.asarray(wanted, dtype=object))}
        if missing := sorted(chosen - counts.keys()):
            raise ValueError(
                f"No stimuli are labelled {missing[0]!r}. The labels are {list(counts)[:20]}."
            )
    else:
        numbers = {one.label for one in parse_settings(counts) if one.strength is not None}
        chosen = {label for label, n in counts.items() if n > 1 or label in numbers} - {TIME_ZERO}
        if not chosen or all(len(own) <= 1 for own in marks):
            chosen = set(counts)
        chosen.discard(TIME_ZERO)
    return [[one for one in own if one.label in chosen] for own in marks]


def _trains(signal: Signal, marks: list[Episode]) -> tuple[np.ndarray, list[str]] | None:
    """Return the pulses and their labels, if the annotations name trains and not pulses."""
    lengths = np.array([one.stop - one.start for one in marks]) / (signal.sfreq or 1)
    long = np.median(lengths) > _TRAIN
    if not long and len(marks) > 3 * len({one.label for one in marks}):
        return None
    samples = find_artefacts(signal)[0]
    if len(samples) < 2 * len(marks) or not is_regular(samples):
        return None
    slack = round(0.001 * (signal.sfreq or 1))
    own = np.searchsorted([one.start - slack for one in marks], samples, side="right") - 1
    if np.mean(own < 0) > 0.5:  # a closing remark
        return samples, [UNLABELLED] * len(samples)
    inside = (own >= 0) & ((samples <= np.array([one.stop for one in marks])[own]) | ~long)
    return samples[inside], [marks[index].label for index in own[inside]]


def _from_marks(signals: Sequence[Signal], marks: list[list[Episode]]) -> Stimuli:
    found, source = [], "annotations"
    for signal, own in zip(signals, marks, strict=True):
        trains = _trains(signal, own) if own and len(signals) < 50 else None
        if trains:
            source = "artefacts"
        found.append(trains or (np.array([m.start for m in own], int), [m.label for m in own]))
    if bare := [_title(s) for s, own in zip(signals, marks, strict=True) if not own]:
        text = f"{len(bare)} of {len(signals)} recordings have no stimuli, and were left out."
        Finding("no stimuli", text, "", bare[0] or None).warn()
    return Stimuli([one[0] for one in found], [one[1] for one in found], source)


def _one_each(signals: Sequence[Signal], zeros: Sequence[int], source: str) -> Stimuli:
    """Return one stimulus a block. Blocks share a setting unless their artefacts differ in size."""
    heights = []
    for signal, zero in zip(signals, zeros, strict=True):
        near = signal.read(max(zero - 2, 0), zero + round(0.0005 * (signal.sfreq or 1)) + 2, False)
        x = np.nan_to_num(signal.read(0, min(signal.n_times, 2**12), check=False))
        noise = np.median(np.abs(np.diff(x)), axis=1)
        heights.append(np.nan_to_num(np.ptp(near, axis=1)) + 30 * noise)  # lest noise decide
    sizes = np.max(heights, axis=1)
    low, high = np.quantile(sizes, [0.05, 0.95])
    names = [COUNTED.sub("", _title(signal)) for signal in signals]
    titles = [f"{name} block {i}" for i, name in enumerate(names)]
    if len(set(names)) == 1:
        titles = [f"block {i}" for i in range(len(names))]
    if high <= _ALIKE * low:
        titles = [UNLABELLED] * len(signals)
    return Stimuli([np.array([zero]) for zero in zeros], [[title] for title in titles], source)


def _from_artefacts(signals: Sequence[Signal], source: str) -> Stimuli:
    found = [find_artefacts(signal) for signal in signals]
    alike = len(signals) > 1 and len({signal.n_times for signal in signals}) == 1
    if (alike or all(map(_is_short, signals))) and not any(is_regular(one[0]) for one in found):
        firsts = [first_artefact(signal) for signal in signals]
        if seen := [first for first in firsts if first is not None]:
            usual = int(np.median(seen))
            fixed = np.mean(np.abs(np.array(seen) - usual) <= 0.0005 * (signals[0].sfreq or 1))
            if fixed > 0.6 and max(len(one[0]) for one in found) <= 2:
                return _one_each(signals, [usual] * len(signals), source)
        elif alike and _is_short(signals[0]):
            text = "No marker or artefact times the stimulus, so each block's start is taken."
            Finding("stimulus time", text, "Give the time with --at MS.").warn()
            return _one_each(signals, [0] * len(signals), "start of each block")
    if not any(len(samples) for samples, _ in found):
        raise ValueError(
            f"No stimuli were found: there is no annotation, and no artefact stands out. {_REMEDY}"
        )
    for signal, (_, sizes) in zip(signals, found, strict=True):
        low, high = np.quantile(sizes, [0.1, 0.9]) if len(sizes) else (1, 1)
        if high > 2.5 * low:
            text = (
                f"The artefacts differ {high / low:.0f}-fold, so the stimulus probably changed, "
                "but all are averaged as one setting."
            )
            remedy = "Label the stimuli with --events TABLE."
            Finding("mixed settings", text, remedy, _title(signal) or None).warn()
    samples = [one[0] for one in found]
    return Stimuli(samples, [[UNLABELLED] * len(own) for own in samples], source)


def _named_by_file(signals: Sequence[Signal], found: Stimuli) -> Stimuli:
    """Label the stimuli by their recordings, if those have names such as ``100uA``."""
    names = [COUNTED.sub("", _title(signal)) for signal in signals]
    labels = {label for own in found.labels for label in own}
    settings = parse_settings(names)
    unlabelled = len(labels) == 1 or all(map(COUNTED.search, labels))
    if not (unlabelled and len(settings) > 1 and all(one.unit for one in settings)):
        return found
    return found._replace(labels=[[n] * len(s) for n, s in zip(names, found.samples, strict=True)])


def find_stimuli(
    signals: Sequence[Signal],
    triggers: list[str],
    wanted: Any,
    at: float | None,
) -> Stimuli:
    """Return the stimuli of the first source that has any.

    The sources are ``at``, annotations, the channels ``triggers``, the zero of a file's clock, and
    the artefacts.
    """
    episodes = [signal.episodes() for signal in signals]
    clock = [next((m.start for m in own if m.label == TIME_ZERO), None) for own in episodes]
    marks = _marked(episodes, wanted)
    if at is not None:
        zeros = [round(at * (signal.sfreq or 1)) for signal in signals]
        if any(zero >= signal.n_times for zero, signal in zip(zeros, signals, strict=True)):
            raise ValueError(f"A stimulus at {1e3 * at:g} ms lies past the end of a sweep.")
        found = _one_each(signals, zeros, "time given")
        if all(len(own) == 1 for own in marks):
            found = found._replace(labels=[[own[0].label] for own in marks])
    elif any(marks):
        found = _from_marks(signals, marks)
    elif triggers:
        views = [signal.select([signal.all_names.index(triggers[0])]) for signal in signals]
        found = _from_artefacts(views, f"channel {triggers[0]}")
    elif None not in clock and all(map(_is_short, signals)):
        found = _one_each(signals, cast("list[int]", clock), "zero of the file's clock")
    else:
        found = _from_artefacts(signals, "artefacts")
    return _named_by_file(signals, found)
