"""Test a decoder's score against chance, with whole episodes as the units of chance."""

import warnings
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.model_selection import cross_val_score
from sklearn.utils import check_random_state

from engkit.base import named_steps, require_number
from engkit.base._reuse import reuse
from engkit.containers import REST, FindingWarning, RawLike, Seed, Signal, is_many, unwrap
from engkit.containers._spans import outside
from engkit.containers._windowing import window_labels
from engkit.metrics._scorer import window_scorer
from engkit.models._labels import class_episodes, class_names
from engkit.models._window_models import WindowDecoder

_MOST_PERMUTATIONS = 100_000


class PermutationTest(NamedTuple):
    """The score, the scores with shuffled labels, and the share of all that reach the first."""

    score: float
    permutation_scores: np.ndarray
    pvalue: float


class _Shuffler:
    """Gives a copy of one recording its episodes' labels in another order."""

    def __init__(self, signal: Signal, decoder: WindowDecoder) -> None:
        self.raw, sfreq = signal.container.copy(), signal.container.info["sfreq"]
        names = class_names(decoder.classes)
        episodes = [e for e in class_episodes(signal, names) if e.stop - e.start > 1]
        edges = np.unique([0, signal.n_times, *(edge for e in episodes for edge in e[:2])])
        labels = window_labels(episodes, edges[:-1], edges[1:])
        first = np.flatnonzero(np.r_[True, labels[1:] != labels[:-1]])
        edges, self.labels = np.r_[edges[first], signal.n_times], labels[first]
        self.onsets, self.durations = edges[:-1] / sfreq, np.diff(edges) / sfreq
        # An episode that wins no window would make its new label vanish.
        marks, size = signal._marks(), decoder.window * sfreq
        good = (outside(marks, a, b) for a, b in pairwise(edges.tolist()))
        self.free = np.flatnonzero([any(b - a >= size for a, b in spans) for spans in good])
        others = [
            e.bad or e.stop - e.start <= 1 or (names is not None and e.label not in names)
            for e in signal.episodes()
        ]
        self.others = self.raw.annotations[np.flatnonzero(others)]

    def shuffled(self, rng: np.random.RandomState) -> mne.io.BaseRaw:
        labels, raw = self.labels.copy(), self.raw
        labels[self.free] = labels[rng.permutation(self.free)]
        notes, marked = raw.annotations, labels != REST
        # In place, since `set_annotations` would shift undated onsets by the first sample.
        notes.delete(np.arange(len(notes)))
        notes += self.others
        notes.append(raw.first_time + self.onsets[marked], self.durations[marked], labels[marked])
        return raw


def permutation_test(
    model: BaseEstimator,
    recordings: Sequence[RawLike],
    y: ArrayLike | None = None,
    *,
    cv: Any = 4,
    scoring: str | Callable[..., float] = "balanced_accuracy",
    n_permutations: int = 100,
    random_state: Seed = 0,
) -> PermutationTest:
    """Return a decoder's cross-validated score, and how often shuffled labels score as well.

    Neighbouring windows resemble one another, so shuffling them would find significance in noise.
    Here the episodes of each recording, those of rest too, keep their times and exchange their
    labels. The whole model is fitted again for each shuffle.

    Parameters
    ----------
    model : estimator
        It ends in a `WindowDecoder`, and is not changed.
    recordings : list of Raw
        What the folds are made of, such as the pieces of `engkit.split`. They are not changed.
    y : list, optional
        For trials: one label for each recording. The trials then exchange their labels.
    cv : int or splitter
        As for `sklearn.model_selection.cross_val_score`.
    scoring : str or callable
        What `window_scorer` takes, or gives.
    n_permutations : int
        The shuffles. The least p-value is ``1 / (n_permutations + 1)``.
    random_state : int, RandomState or None
        Seeds them.

    Returns
    -------
    score : float
    permutation_scores : ndarray (n_permutations,)
    pvalue : float
    """
    require_number(
        "n_permutations", n_permutations, at_least=1, at_most=_MOST_PERMUTATIONS, whole=True
    )
    decoder = named_steps(model)[-1][1]
    if not isinstance(decoder, WindowDecoder):
        raise ValueError("permutation_test shuffles labels, so the model must end in a decoder.")
    signals = unwrap(recordings)
    if not is_many(recordings) or len(signals) < 2:
        raise ValueError("The folds need several recordings. Cut yours with engkit.split.")
    if y is None and not all(isinstance(s.container, mne.io.BaseRaw) for s in signals):
        raise ValueError("Only a Raw has annotations. Give y, with a label for each recording.")
    shufflers = [_Shuffler(signal, decoder) for signal in signals if y is None]
    if shufflers and all(len(set(one.labels[one.free])) < 2 for one in shufflers):
        raise ValueError(
            "No recording has episodes of two labels to exchange. Cut fewer pieces, or for "
            "trials give y."
        )
    scorer, rng = window_scorer(scoring), check_random_state(random_state)
    cv = list(cv) if np.iterable(cv) else cv  # folds that a generator gives only once

    def score(X: Any, labels: Any) -> float:
        return cross_val_score(model, X, labels, cv=cv, scoring=scorer, error_score="raise").mean()

    def by_chance() -> float:
        if y is not None:
            return score(recordings, rng.permutation(np.asarray(y)))
        return score([shuffler.shuffled(rng) for shuffler in shufflers], None)

    with reuse():
        true = float(score(recordings, y))
        # What the user should know of the recordings has been said.
        with warnings.catch_warnings(action="ignore", category=FindingWarning):
            null = np.array([by_chance() for _ in range(n_permutations)])
    # An undefined score counts against significance.
    return PermutationTest(true, null, float(np.sum(~(null < true)) + 1) / (n_permutations + 1))
