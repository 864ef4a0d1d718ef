"""Sort detected spikes by their nearest centroid, and let the centroids follow drift."""

from __future__ import annotations

import copy
import warnings
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from engkit import Spikes
from engkit.base import Processor, require_number
from engkit.containers import Seed, robust_deviation
from engkit_plugins.spikes._features import SpikeWavelets, principal_axes
from engkit_plugins.spikes._inputs import require_waveforms, sample, spikes_list

# The most spikes that fit looks at: in all, and on one channel.
_FIT_SPIKES, _FIT_SPIKES_PER_CHANNEL = 2**15, 2**13


def nearest(rows: np.ndarray, centroids: np.ndarray) -> np.ndarray:
    """Return the index of each row's nearest centroid, by Euclidean distance."""
    return (np.square(centroids).sum(axis=1) - 2 * rows @ centroids.T).argmin(axis=1)


def follow(rows: np.ndarray, centroids: np.ndarray, counts: np.ndarray, memory: int) -> np.ndarray:
    """Assign the rows in turn, each moving its centroid in place. Return the assignments."""
    labels = np.empty(len(rows), dtype=np.int64)
    for index, row in enumerate(rows):
        offsets = row - centroids
        labels[index] = k = np.einsum("ij,ij->i", offsets, offsets).argmin()
        counts[k] += 1
        centroids[k] += offsets[k] / min(counts[k], memory)
    return labels


def grow_templates(rows: np.ndarray, radius: float, limit: int) -> tuple[np.ndarray, np.ndarray]:
    """Return running means and their counts. A row farther than ``radius`` from all starts one."""
    templates, counts, used = np.zeros((limit, rows.shape[1])), np.zeros(limit, dtype=int), 0
    for row in rows:
        distances = np.linalg.norm(row - templates[:used], axis=1)
        if used and distances.min() <= radius:
            k = int(distances.argmin())
        else:
            k = int(counts.argmin())  # a free place, else that of the rarest template
            counts[k], used = 0, max(used, k + 1)
        counts[k] += 1
        templates[k] += (row - templates[k]) / counts[k]
    return templates[:used], counts[:used]


class _CentroidSorter(TransformerMixin, BaseEstimator):
    """Calibrates centroids on each channel by itself, then gives spikes the nearest one's unit."""

    kind: ClassVar[str] = "sorter"
    tracks_drift: ClassVar[bool] = True
    memory: int

    def _begin(self) -> int:
        """Check the parameters, and return the most units of a channel."""
        raise NotImplementedError

    def _calibrate(self, spikes: Spikes) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows and the cluster labels, -1 for none, of the next channel's spikes."""
        raise NotImplementedError

    def _rows(self, spikes: Spikes, channel: int) -> np.ndarray:
        raise NotImplementedError

    def fit(self, X: Any, y: Any = None) -> Self:
        """Calibrate on `Spikes` or a list of them, from a bounded sample spread over time."""
        require_number("memory", self.memory, at_least=1, whole=True)
        recordings, size = spikes_list(X, self), self._begin()
        self.sfreq_, self.ch_names_ = recordings[0].sfreq, list(recordings[0].ch_names)
        count = min(_FIT_SPIKES, _FIT_SPIKES_PER_CHANNEL * len(self.ch_names_))
        parts = [self._renumbered(part.load()) for part in sample(recordings, count)]
        self.centroids_, self.counts_, self.units_ = [], [], []
        for channel in range(len(self.ch_names_)):
            spikes = Spikes.concatenate([part[part.channels == channel] for part in parts])
            rows, labels = self._calibrate(spikes)
            found, counts = np.unique(labels[labels >= 0], return_counts=True)
            means = np.array([rows[labels == k].mean(axis=0, dtype=float) for k in found])
            means = means.reshape(len(found), rows.shape[1])
            order = np.argsort(-np.linalg.norm(means, axis=1), kind="stable")
            self.centroids_.append(means[order])
            self.counts_.append(counts[order])
            self.units_.append(channel * size + np.arange(len(found)))
        return self

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Let each new spike move its nearest centroid. An unfitted sorter calibrates instead."""
        if not hasattr(self, "centroids_"):
            return self.fit(X)
        for spikes in spikes_list(X, self, self.sfreq_):
            self._sort(spikes, track=True)
        return self

    def transform(self, X: Any) -> Any:
        """Return the spikes with their units. On a channel that had none in `fit` they get -1."""
        check_is_fitted(self, "centroids_")
        results = [self._sort(spikes) for spikes in spikes_list(X, self, self.sfreq_)]
        return results[0] if isinstance(X, Spikes) else results

    def stream(self, ch_names: Any = None, track: bool = False) -> Processor:
        """Return a `Processor` for successive `Spikes`. With ``track`` its centroids move."""
        check_is_fitted(self, "centroids_")
        return _SorterProcessor(copy.deepcopy(self) if track else self, track)

    def _renumbered(self, spikes: Spikes) -> Spikes:
        """Return the spikes with the channels numbered as in `fit`."""
        if spikes.ch_names == self.ch_names_:
            return spikes
        return replace(spikes, channels=self._channels(spikes), ch_names=self.ch_names_)

    def _channels(self, spikes: Spikes) -> np.ndarray:
        if new := [name for name in spikes.ch_names if name not in self.ch_names_]:
            raise ValueError(
                f"{type(self).__name__} was fitted on channels {self.ch_names_}, but these "
                f"spikes have {new}. Rename the channels, or fit it again."
            )
        return np.array([self.ch_names_.index(name) for name in spikes.ch_names])[spikes.channels]

    def _sort(self, spikes: Spikes, track: bool = False) -> Spikes:
        units, done = np.full(len(spikes), -1), 0
        for part in spikes.batches("sorting"):
            part, channels = part.load(), self._channels(part)
            for channel in set(channels.tolist()):
                centroids, at = self.centroids_[channel], np.flatnonzero(channels == channel)
                if not len(centroids):
                    continue
                rows = self._rows(part[at], channel)
                if track:
                    labels = follow(rows, centroids, self.counts_[channel], self.memory)
                else:
                    labels = nearest(rows, centroids)
                units[done + at] = self.units_[channel][labels]
            done += len(part)
        return replace(spikes, units=units)


class _SorterProcessor:
    delay = 0.0
    ch_names: list[str] | None = None

    def __init__(self, sorter: _CentroidSorter, track: bool) -> None:
        self.sorter, self.track = sorter, track

    def push(self, chunk: Spikes, final: bool = False) -> Spikes:
        return self.sorter._sort(chunk, self.track) if len(chunk) else chunk


class KMeansSorter(_CentroidSorter):
    """Sort each channel's spikes by k-means on their features (Djilas et al. 2010).

    Channel ``c`` has the units from ``c * n_clusters`` on, the largest centroid first. With
    fewer distinct spikes than clusters, some clusters stay empty. More clusters than fibres
    split fibres, as published.

    Parameters
    ----------
    features : spike feature stage, optional
        Fitted on each channel by itself. By default `SpikeWavelets`.
    n_clusters : int
        The clusters of each channel.
    n_init : int
        The starts, of which the tightest is kept.
    memory : int
        When tracking, a centroid is the running mean of about this many of its latest spikes.
    random_state : int, optional
        The seed of the starts.

    Attributes
    ----------
    centroids_, counts_, units_ : list of ndarray
        For each channel: the centroids ``(clusters, features)`` that are not empty, the spikes
        that each has seen, and their units.
    features_ : list of estimator
        Each channel's fitted feature stage.
    """

    def __init__(
        self,
        features: BaseEstimator | None = None,
        n_clusters: int = 10,
        n_init: int = 50,
        memory: int = 200,
        random_state: Seed = 0,
    ) -> None:
        self.features = features
        self.n_clusters = n_clusters
        self.n_init = n_init
        self.memory = memory
        self.random_state = random_state

    def _begin(self) -> int:
        require_number("n_clusters", self.n_clusters, at_least=1, whole=True)
        require_number("n_init", self.n_init, at_least=1, whole=True)
        self.features_: list[Any] = []
        return self.n_clusters

    def _calibrate(self, spikes: Spikes) -> tuple[np.ndarray, np.ndarray]:
        self.features_.append(SpikeWavelets() if self.features is None else clone(self.features))
        if not len(spikes):
            return np.empty((0, 0)), np.empty(0, dtype=int)
        rows = np.asarray(self.features_[-1].fit_transform(spikes), dtype=float)
        centred = rows - rows.mean(axis=0)
        variances, axes = principal_axes(centred)
        if not variances[0]:
            return rows, np.zeros(len(rows), dtype=int)
        # Neighbouring coefficients say nearly the same, so a few axes keep the distances.
        rank = np.searchsorted(variances.cumsum(), 0.999 * variances.sum()) + 1
        reduced = centred @ axes[:rank].T / np.sqrt(variances[0])
        k = min(self.n_clusters, len(rows))
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # empty ones
            means = KMeans(k, n_init=self.n_init, random_state=self.random_state).fit(reduced)
        return rows, means.labels_

    def _rows(self, spikes: Spikes, channel: int) -> np.ndarray:
        return self.features_[channel].transform(spikes)


class TemplateSorter(_CentroidSorter):
    """Sort each channel's spikes by the template that is nearest to their waveform.

    Spikes that have units in `fit` give one template for each unit, their mean. Otherwise the
    spikes are taken in turn: each joins the nearest template, or starts a new one if none is
    within ``radius``, and the commonest templates are kept. Channel ``c`` has the units from
    ``c * n_templates`` on, the largest first.

    Parameters
    ----------
    n_templates : int
        The most templates of each channel.
    radius : float
        The largest root-mean-square difference of a match, in deviations of the noise, which is
        read from the waveforms' first sample.
    memory : int
        When tracking, a template is the running mean of about this many of its latest spikes.

    Attributes
    ----------
    centroids_, counts_, units_ : list of ndarray
        For each channel: the templates, which span 0.5 ms either side of the peak, the spikes
        that each has seen, and their units.
    """

    def __init__(self, n_templates: int = 10, radius: float = 1.4, memory: int = 200) -> None:
        self.n_templates = n_templates
        self.radius = radius
        self.memory = memory

    def _begin(self) -> int:
        require_number("n_templates", self.n_templates, at_least=1, whole=True)
        require_number("radius", self.radius, above=0)
        return self.n_templates

    def _calibrate(self, spikes: Spikes) -> tuple[np.ndarray, np.ndarray]:
        rows = self._rows(spikes, 0)
        if len(spikes.unit_ids) > self.n_templates:
            raise ValueError(
                f"A channel has {len(spikes.unit_ids)} units, more than "
                f"n_templates={self.n_templates}. Raise it."
            )
        if len(spikes.unit_ids) or not len(spikes):
            return rows, spikes.units
        radius = self.radius * robust_deviation(spikes.waveforms[:, 0]) * np.sqrt(rows.shape[1])
        templates, counts = grow_templates(rows, float(radius), 8 * self.n_templates)
        commonest = np.argsort(-counts, kind="stable")[: self.n_templates]
        return rows, nearest(rows, templates[commonest])

    def _rows(self, spikes: Spikes, channel: int) -> np.ndarray:
        waveforms, half = require_waveforms(spikes.waveforms, self), round(0.0005 * self.sfreq_)
        columns = spikes.peak_index + np.arange(-half, half + 1)
        return waveforms[:, columns.clip(0, waveforms.shape[1] - 1)]
