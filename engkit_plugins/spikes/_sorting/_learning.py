"""Learn one channel's templates: cluster, match, and cluster the cleaned waveforms again."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from engkit_plugins.spikes._sorting._arrays import SINC_REACH, median, read_between, vertex, windows
from engkit_plugins.spikes._sorting._clustering import cluster
from engkit_plugins.spikes._sorting._matching import cleaned, match
from engkit_plugins.spikes._sorting._mixtures import is_plain, part
from engkit_plugins.spikes._sorting._model import HUM, UNSORTED, Model, blank_model
from engkit_plugins.spikes._sorting._seeding import Settings, Training, bursts, prepare
from engkit_plugins.spikes._sorting._templates import Templates, along_and_across, summarise
from engkit_plugins.spikes._sorting._vetting import (
    is_crowd,
    is_mixed,
    is_orderly,
    keep_clear,
    locked_to_mains,
    parts_fibres,
    stands_clear,
)
from engkit_plugins.spikes._sorting._whitening import anti_alias_taps

_NOISE = -3
_MOST_TEMPLATES = 16
_MOST_MIXED = 3  # fibres in one template: what falls into more parts is background
_SMALL = 7.0  # noise deviations below which a template also gathers the background
_ROUNDS = 2
_ARTEFACT = 4.0  # misfit past which a match would only spoil the means
_APART = 4.0  # noise deviations
_MINOR = 0.2  # a group smaller than this share of another may be made of overlaps


class _Explained(NamedTuple):
    """Matched spikes, each one's waveform with the others subtracted, and what is left."""

    starts: np.ndarray
    labels: np.ndarray
    waves: np.ndarray
    residual: np.ndarray


class _Learner:
    """The steps of `learn_channel`, on one channel's training signal."""

    def __init__(self, training: Training, settings: Settings, seed: int) -> None:
        self.data, self.settings, self.rng = training, settings, np.random.default_rng(seed)
        self.n_times, anchor = len(training.z), training.size // 3
        self.duration = self.n_times * training.stride / settings.sfreq
        self.core = slice(anchor - training.radius, anchor + 2 * training.radius)

    def summarise(self, waves: np.ndarray, labels: np.ndarray) -> Templates:
        return summarise(waves, labels, self.settings.min_spikes, self.core)

    def tidy(self, templates: Templates) -> Templates:
        """Drop templates below the threshold, line up the rest, and drop copies."""
        energy = np.sum(templates.waves**2, axis=1) - self.data.size / templates.counts
        large = energy > self.settings.threshold**2
        return templates.take(np.flatnonzero(large)[:_MOST_TEMPLATES]).aligned().distinct()

    def explain(self, templates: Templates) -> _Explained:
        """Match the templates to the training signal."""
        data, support = self.data, templates.support()
        found, (residual,) = match([data.z], templates.bank(self.n_times, data.radius))
        found = found._replace(starts=found.starts - support.start)
        inside = (found.starts > SINC_REACH) & (found.starts < self.n_times - 2 * data.size)
        inside &= found.misfits < _ARTEFACT
        found, subtracted = found.take(inside), np.zeros_like(templates.waves)
        subtracted[:, support] = templates.waves[:, support]
        labels, waves = found.templates, cleaned(found, residual, subtracted)
        return _Explained(found.starts, labels, waves, residual)

    def first_templates(self) -> tuple[Templates, _Explained] | None:
        """Cluster the events. A small group counts only if larger ones explain it worse."""
        waves = read_between(self.data.z, self.data.starts, self.data.size)
        labels = cluster(waves[:, self.core], self.data.starts, self.rng)
        groups = self.tidy(self.summarise(waves, labels))
        if not len(groups.counts):
            return None
        kept, waiting = np.zeros(len(groups.counts), bool), np.ones(len(groups.counts), bool)
        prices = groups.prices(self.n_times)
        while waiting.any():
            least = (0.45 if kept.any() else _MINOR) * groups.counts[waiting].max()
            kept |= waiting & (groups.counts >= least)
            waiting &= ~kept
            explained, usual_price = self.explain(groups.take(kept)), prices[kept].mean()
            for k in np.flatnonzero(waiting):
                members = np.flatnonzero(labels == groups.labels[k])[:100]
                theirs = self.cost(self.data.starts[members], explained, usual_price)
                rows, count = waves[members, self.core], len(members)
                own = along_and_across(rows, rows.mean(axis=0))[1] * count / (count - 1)
                waiting[k] = median(theirs - own) - prices[k] > 5 + 40 / count
        return groups.take(kept), explained

    def cost(self, starts: np.ndarray, explained: _Explained, price: float) -> np.ndarray:
        """Return the energy left at each event, plus the price of the spikes spent on it."""
        left = read_between(explained.residual, starts, self.data.size)[:, self.core]
        around = [starts - self.data.radius, starts + 2 * self.data.radius]
        first, last = np.searchsorted(np.sort(explained.starts), around)
        return np.vecdot(left, left) + (last - first) * price

    def settled(self, templates: Templates, explained: _Explained) -> bool:
        """Return whether the templates lie well apart, and each one's spikes differ by noise."""
        close = templates.differences()[np.triu_indices(len(templates.counts), 1)] < _APART**2
        waves = explained.waves[:, templates.support()]
        groups = (waves[explained.labels == k] for k in range(len(templates.counts)))
        return not close.any() and all(len(group) > 2 and is_plain(group) for group in groups)

    def regroup(self, templates: Templates, explained: _Explained) -> Templates:
        """Cluster the cleaned waveforms, which may split or join templates but adds none."""
        labels = cluster(explained.waves[:, templates.support()], explained.starts, self.rng)
        groups, sizes = self.summarise(explained.waves, labels), np.bincount(explained.labels)
        keep = np.zeros(len(groups.labels), dtype=bool)
        for k, label in enumerate(groups.labels):
            shares = np.bincount(explained.labels[labels == label])
            # Spikes that were matched amiss gather in small, loose groups.
            least = 0.15 if groups.scatters[k] < 1.25 * groups.scatters[0] else 0.5
            keep[k] = shares.max() >= least * sizes[shares.argmax()]
        return self.tidy(groups.take(keep))

    def times(self, explained: _Explained, k: int) -> np.ndarray:
        """Return the ascending times of a template's spikes, in seconds."""
        starts = np.sort(explained.starts[explained.labels == k])
        return starts * self.data.stride / self.settings.sfreq

    def unmix(self, templates: Templates, explained: _Explained) -> Templates | None:
        """Part the units that fire too soon after themselves. None means that none was parted."""
        labels, count = explained.labels.copy(), len(templates.counts)
        for k in range(count):
            if not is_mixed(times := self.times(explained, k), self.duration):
                continue
            mine = np.flatnonzero(explained.labels == k)
            mine = mine[np.argsort(explained.starts[mine])]
            parts = part(explained.waves[mine, templates.support()], times, several=True)
            small = np.linalg.norm(templates.waves[k]) < _SMALL
            if parts.max() < _MOST_MIXED and (small or parts_fibres(times, parts)):
                labels[mine] = np.where(parts, labels.max() + count + parts, k)
        if np.array_equal(labels, explained.labels):
            return None
        parted = self.tidy(self.summarise(explained.waves, labels))
        return parted if len(parted.counts) > count else None

    def fibres(self, final: Templates, explained: _Explained, chosen: np.ndarray) -> np.ndarray:
        """Return a unit for each ``chosen`` template, the same for aliases of one spike."""
        final, numbers = final.take(chosen), np.arange(np.count_nonzero(chosen))
        for a, b in np.argwhere(np.triu(final.aliases(), 1)):
            first, second = (self.times(explained, k) for k in final.labels[[a, b]])
            if keep_clear(first, second, self.duration):
                numbers[numbers == numbers[[a, b]].max()] = numbers[[a, b]].min()
        return np.unique(numbers, return_inverse=True)[1]

    def role(self, templates: Templates, explained: _Explained, k: int) -> int:
        """Return 0 for a unit, `UNSORTED`, `HUM`, or `_NOISE` for chance crossings."""
        mine, norm = explained.labels == k, np.linalg.norm(templates.waves[k])
        times = self.times(explained, k)
        if locked_to_mains(times, self.settings.mains):
            return HUM
        if is_crowd(times, self.duration):
            return UNSORTED
        heights = explained.waves[mine] @ templates.waves[k] / norm
        # Each spike went into the template, and finds a share of its own noise there.
        heights -= templates.waves.shape[1] / (min(templates.counts[k], len(heights)) * norm)
        least = (norm**2 + templates.prices(self.n_times)[k]) / (2 * norm)
        if stands_clear(heights, least, is_orderly(times, self.duration)):
            return 0
        by_chance = self.n_times * ndtr(-least)
        return UNSORTED if len(heights) > 5 * by_chance + 20 else _NOISE

    def peak(self, starts: np.ndarray) -> float:
        """Return how many samples of the recording after its start a template has its peak."""
        data = self.data
        delay = len(data.taps) - 1 - len(anti_alias_taps(data.stride)) // 2
        exact, size = starts[:250] * data.stride + delay, data.size * data.stride * 3 // 4
        whole = np.rint(exact).astype(int)
        rows = windows(data.x, size)[whole]
        mean, edge = (rows - rows[:, :1]).mean(axis=0), max(size // 8, 1)
        mean = np.abs(mean - np.linspace(mean[:edge].mean(), mean[-edge:].mean(), size))
        at = int(mean[1:-1].argmax())
        return float(delay + at + 1 + vertex(*mean[at : at + 3])[0] + np.mean(whole - exact))

    def model(self, templates: Templates, explained: _Explained) -> Model:
        """Average the cleaned waveforms a last time, and number the units from the largest."""
        data, final = self.data, self.summarise(explained.waves, explained.labels).distinct()
        final = final.take(np.argsort(-np.sum(final.waves**2, axis=1)))
        units = np.array([self.role(templates, explained, k) for k in final.labels], np.int64)
        norms = np.linalg.norm(final.waves, axis=1)
        # A background of distant spikes has thin tails that can pass for small units.
        for k in np.flatnonzero(units == UNSORTED):
            tails = (norms < 1.35 * norms[k]) & (final.counts < min(0.25 * final.counts[k], 100))
            units[tails & (units == 0)] = UNSORTED
        final, units = final.take(units != _NOISE), units[units != _NOISE]
        if not len(units):
            return blank_model()
        support = final.support()
        units[units == 0] = self.fibres(final, explained, units == 0)
        peaks = np.array([self.peak(explained.starts[explained.labels == k]) for k in final.labels])
        return Model(
            stride=data.stride,
            radius=data.radius,
            taps=data.taps * data.gain,
            scale=float(data.scale),
            templates=np.ascontiguousarray(final.waves[:, support]),
            prices=final.prices(self.n_times),
            spreads=final.spreads,
            peaks=peaks - support.start * data.stride,
            units=units,
        )


def learn_channel(pieces: list[np.ndarray], settings: Settings, seed: int) -> Model:
    """Learn the whitening filter and the templates from stretches of one channel.

    Where the background comes in bursts, nothing in them fits the noise of the quiet time. So
    the bursts are learnt from first, and everything only if they hold no unit.
    """
    if loud := bursts(pieces, settings.sfreq):
        model = _learn(loud, settings, seed)
        if np.any(model["units"] >= 0):
            return model
    return _learn(pieces, settings, seed)


def _learn(pieces: list[np.ndarray], settings: Settings, seed: int) -> Model:
    training = prepare(pieces, settings)
    if training is None or len(training.starts) < settings.min_spikes:
        return blank_model()
    learner = _Learner(training, settings, seed)
    if (first := learner.first_templates()) is None:
        return blank_model()
    templates, explained = first
    for _ in range(_ROUNDS):
        if len(explained.labels) < settings.min_spikes:
            return blank_model()
        if learner.settled(templates, explained):
            break
        regrouped = learner.regroup(templates, explained)
        if not len(regrouped.counts):
            return blank_model()
        if regrouped.resemble(templates):
            break
        grown = len(regrouped.counts) > len(templates.counts)
        templates, explained = regrouped, learner.explain(regrouped)
        if not grown:
            break
    if (parted := learner.unmix(templates, explained)) is not None:
        templates, explained = parted, learner.explain(parted)
    return learner.model(templates, explained)
