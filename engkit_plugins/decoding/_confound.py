"""Where each class has recordings of its own, test whether rest alone gives the recording away."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, clone

from engkit import Finding, metrics
from engkit.base import named_steps
from engkit.containers import Raw, piece, unwrap
from engkit.jobs import Result, filtered_by
from engkit_plugins.decoding._classes import annotate, stimuli
from engkit_plugins.decoding._holding_out import Test

# The seconds, and at most the values, that are taken from each half of a long recording.
_SECONDS, _MOST_VALUES = 60.0, 2**23
# The resting windows that each stimulus's recordings need, to train and to test.
_LEAST_WINDOWS = 5
# A user is warned from this share of the way from chance to certainty, and this many standard
# errors above chance.
_TELLING, _ERRORS = 0.25, 3.0
_REMEDY = "Interleave the stimuli within each recording, and remove what engkit check finds."


class _Part(NamedTuple):
    """Some of a recording, and the stimuli that it has."""

    raw: Raw
    share: tuple[float, float]
    group: str


def _groups(raws: Sequence[Raw], model: BaseEstimator) -> list[str] | None:
    """Return each recording's stimuli as a name, if no stimulus occurs in two kinds of them."""
    classes = set(named_steps(model)[-1][1].classes_.tolist())
    sets = [frozenset(e.label for e in stimuli(model, raw)) & classes for raw in raws]
    kinds = set(filter(None, sets))
    if len(kinds) < 2 or sum(map(len, kinds)) > len(frozenset[str]().union(*kinds)):
        return None
    return [repr(sorted(own)) if own else "" for own in sets]


def _resting(model: BaseEstimator, part: _Part) -> Raw:
    """Return the part as the decoder gets it, with its stimuli marked bad."""
    raw = part.raw
    start, stop = (int(share * raw.n_times) for share in part.share)
    most = int(min(_SECONDS * raw.info["sfreq"], _MOST_VALUES / len(raw.ch_names)))
    rest = filtered_by(model, piece(unwrap(raw)[0], start, min(stop, start + most)))
    lasting = (episode for episode in stimuli(model, rest) if episode.stop > episode.start + 1)
    return annotate(rest, [episode._replace(label="BAD_stimulus") for episode in lasting])


def _score(model: BaseEstimator, train: list[_Part], test: list[_Part]) -> tuple[float, ...] | None:
    """Return the balanced accuracy of naming a resting window's group, chance, and its error."""
    decoder = clone(named_steps(model)[-1][1])
    decoder.set_params(**dict.fromkeys(decoder.get_params().keys() & {"smoother", "classes"}))
    raws, y = [_resting(model, part) for part in train], [part.group for part in train]
    decoder.fit(raws, y)
    trained = decoder.truth(raws, y)
    raws, y = [_resting(model, part) for part in test], [part.group for part in test]
    true, decoded = decoder.truth(raws, y), decoder.decide(raws)
    counts = [
        [sum(np.sum(one.labels == group) for one in side) for group in sorted(set(y))]
        for side in (trained, true)
    ]
    if len(set(y)) < 2 or np.min(counts) < _LEAST_WINDOWS:
        return None
    chance = 1 / len(decoder.classes_)
    error = np.sqrt(chance * (1 - chance) * np.sum(1 / np.array(counts[1]))) / len(set(y))
    return float(np.mean(list(metrics.class_recall(true, decoded).values()))), chance, float(error)


def add_confound(result: Result, test: Test) -> None:
    """Run the test where it applies, and put it in the result."""
    groups = _groups(test.recordings, test.model)
    if groups is None:
        return
    pairs = [(raw, group) for raw, group in zip(test.recordings, groups, strict=True) if group]
    tested = {id(one.raw) for one in test.tested}
    if len(test.tested) < len(test.recordings):
        train = [_Part(raw, (0, 1), group) for raw, group in pairs if id(raw) not in tested]
        held = [_Part(raw, (0, 1), group) for raw, group in pairs if id(raw) in tested]
    else:
        train, held = ([_Part(r, half, g) for r, g in pairs] for half in [(0, 0.5), (0.5, 1)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they would be about this test, not about the user's
        try:
            score = _score(test.model, train, held)
        except ValueError:  # too little rest to fit on
            score = None
    opening = "Each stimulus has its own recording"
    if score is None:
        result.parts.append(
            f"{opening}, which can inflate the scores. There is too little rest to test whether "
            "the recordings differ by themselves."
        )
        return
    value, chance, error = score
    result.summary |= {"rest_tells_recording": value, "rest_tells_recording_chance": chance}
    figures = f"with balanced accuracy {value:.2f}, where chance is {chance:.2f}"
    if value - chance > max(_TELLING * (1 - chance), _ERRORS * error):
        text = (
            f"{opening}, and rest alone gives the recording away, {figures}. This confound "
            "can inflate the scores."
        )
        Finding("confound", text, _REMEDY, size=value).warn()
    else:
        result.parts.append(
            f"{opening}, which could inflate the scores. Rest alone names its recording {figures}, "
            "so there is no clear confound."
        )
