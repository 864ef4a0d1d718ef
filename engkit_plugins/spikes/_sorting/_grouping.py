"""Gather the templates that are one fibre's, as its spikes change with rate, bursts and time.

Evidence that two groups are different fibres is in the units of the measure of fit, twice a log
likelihood ratio. It comes from their waveforms and from their trains, and the two are added.
"""

from itertools import combinations

import numpy as np
from scipy import fft
from scipy.special import kl_div, xlogy

from engkit_plugins.spikes._sorting._learning import Fit
from engkit_plugins.spikes._sorting._measure import JITTER, Values
from engkit_plugins.spikes._sorting._templates import Template, distances_of

_ENOUGH = 7.0  # evidence that keeps two groups apart
_MOST_FROM_SHAPE = 25.0  # a fibre can change its shape in a step, so a gap proves no more
# Squared distances, over the larger energy, past which templates are never one fibre's. The
# second holds for two of about one size.
_UNLIKE, _UNRELATED = 0.5, 0.9
_NO_DIP = 2.7  # deviations within which two fibres leave no dip
_PER_BLUR = 300.0  # evidence for a misfit as large as the spike: it hides dips among many fibres
_SPIKES = 800  # of each template that are compared
_UNRESOLVED = 0.001  # seconds within which two spikes may be taken for one
_PAUSES = 0.0028 * 1.5 ** np.arange(10)  # seconds for which a fibre may pause, up to 0.1 s
_PER_DISTANCE = 20.0  # evidence in the distance itself, where too few spikes show no dip
_STRAYS = 0.1  # of chance: the short intervals that errors put in one fibre's train
_UNMASKED = 0.6  # of chance: the fewest that two fibres show, since spikes hide one another
_LOOSE = 0.15  # share of its energy by which spikes miss a template that gathers many fibres
_FEW_TURNS, _HANDOVER = 8, 36.0  # from one part to the other as a fibre drifts, and the evidence
_SAME = 4.0  # squared noise deviations by which the lower halves of one spike's band differ
_MANY = 20  # intervals that are too short
_BRIEF = slice(5)  # those up to 14 ms
_CHOICE = 6.0  # evidence that picking the best of the pauses gives by itself
_TURN = 1.5  # usual intervals, within which one part of a fibre's train follows the other
_RUN = 4.0  # spikes in a row, on average, that make a burst of one part's own
_STEADIEST, _RANDOM = 0.05, 1.0  # the usual change in log interval from one to the next
_PLACES, _WIDTH = np.linspace(-0.3, 1.3, 33), 0.2


def valley(first: np.ndarray, second: np.ndarray) -> float:
    """Return the evidence for a dip in density between two sets of aligned waveforms."""
    means = first.mean(axis=0), second.mean(axis=0)
    slope, axis = np.gradient(means[0] + means[1]), means[1] - means[0]
    slope /= np.linalg.norm(slope) + 1e-9
    axis -= (axis @ slope) * slope
    middle, places = (means[0] + means[1]) / 2, []
    for rows, mean, sign in zip((first, second), means, (1, -1), strict=True):
        # Each is placed on the axis that the others give, or few spikes would always lie apart.
        own = rows - mean
        pull = np.vecdot(own, own) - (own @ slope) ** 2
        places.append((rows - middle) @ axis + sign * pull / (len(rows) - 1))
    low, high = (np.median(p) for p in places)
    if high <= low:
        return 0.0
    line = np.sort(np.concatenate(places) - low) / (high - low)
    counts = line.searchsorted(_PLACES + _WIDTH) - line.searchsorted(_PLACES - _WIDTH)
    peaks = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    level = np.maximum((peaks + counts) / 2, 1e-9)
    return float(2 * (xlogy(peaks, peaks / level) + xlogy(counts, counts / level)).max())


def _close_pairs(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return how often ``b`` follows ``a`` within each pause, and how often longer lags predict."""
    lags = np.concatenate([[_UNRESOLVED], _PAUSES, 3 * _PAUSES])
    first, *edges = b.searchsorted(a + lags[:, None]).sum(axis=1)
    within, beyond = np.reshape(edges, (2, -1))
    return np.array([within - first, (beyond - within) * (_PAUSES - _UNRESOLVED) / (2 * _PAUSES)])


def _chance_evidence(close: Values, chance: Values, share: Values) -> np.ndarray:
    """Return the evidence that counts are as many as ``chance``, and not that ``share`` of it."""
    return 2 * (-close * np.log(share) - (1 - share) * chance)


def _surplus_evidence(own: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Return the evidence that close pairs are commoner across two trains than within them."""
    close, chance = own[0] + across[0], own[1] + across[1] + 1e-9
    usual = [np.maximum(close * part[1] / chance, 0.5) for part in (own, across)]
    evidence = 2 * (kl_div(own[0], usual[0]) + kl_div(across[0], usual[1]))
    # What chance predicts is itself a count, about twice as large, which weakens the evidence.
    return np.where(across[0] > usual[1], evidence * 2 / 3, 0)


def _refractoriness(a: np.ndarray, b: np.ndarray) -> float:
    """Return the evidence that two ascending trains ignore each other's refractory period.

    It is negative if they keep clear of each other, and 0 if neither keeps clear even of itself.
    """
    own, rising = [_close_pairs(a, a), _close_pairs(b, b)], _close_pairs(b, a)
    across = rising + _close_pairs(a, b)
    own.append(own[0] + own[1])
    # Any fibre keeps the shortest pause, so a train is taken to unless it shows otherwise.
    share = np.clip(min((n + np.sqrt(n)) / (m + 2) for (n, *_), (m, *_) in own), _STRAYS, 1)
    apart = [float(_chance_evidence(across[0, 0], across[1, 0], share))]
    # Longer ones must be shown. Within a burst a smaller spike soon follows a larger, so only the
    # other order counts.
    for counts, pauses in zip(own, (_BRIEF, _BRIEF, slice(None)), strict=True):
        apart += [_surplus_evidence(counts, rising)[pauses].max() - _CHOICE]
    clear = _chance_evidence(across[0], _UNMASKED * across[1], _STRAYS / _UNMASKED)
    close, chance = (own[2] + across)[:, 0]
    if across[0, 0] >= _MANY and close < _UNMASKED * chance:
        apart += [clear[0]]  # two like fibres swap many spikes, so each part is mixed too
    together: float = min(clear[0], clear.min() + _CHOICE / 2, 0)
    return float(max(apart) if max(apart) > _ENOUGH else max([*apart, 0.0]) + together)


def independence(a: np.ndarray, b: np.ndarray) -> float:
    """Return the evidence that two ascending trains are two fibres'; negative if they are one's.

    ``a`` has the larger spikes.
    """
    times = np.concatenate([a, b])
    order = times.argsort(kind="stable")
    intervals, turns = np.diff(times[order]) + 1e-6, np.diff(order < len(a))
    evidence = _refractoriness(a, b)
    if np.quantile(intervals[turns], 0.3) > _TURN * np.median(intervals):
        return max(evidence, 0)  # fibres that burst in turn keep clear of each other too
    if min(len(a), len(b)) >= _RUN * turns.sum() / 2:
        evidence = max(evidence, 0)  # and so they do with no pause between their bursts
    (a_first, a_last), (b_first, b_last) = (t[[len(t) // 5, -1 - len(t) // 5]] for t in (a, b))
    in_turn = turns.sum() <= _FEW_TURNS or a_last < b_first or b_last < a_first
    if in_turn and turns.sum() <= len(times) / 8:
        # Like fibres seldom stop and start at one moment, as a drifting one seems to.
        evidence -= _HANDOVER * (np.median(intervals[turns]) < 2 * np.median(intervals))
    # In a regular train, an interval from one part to the other is as long as its neighbours.
    steps = np.abs(np.diff(np.log(intervals)))
    usual = float(np.clip(np.median(steps) / np.log(2), _STEADIEST, _RANDOM))
    odds = _RANDOM / usual * np.exp(steps / _RANDOM - steps / usual)
    rhythm = -np.log(0.2 + 0.8 * odds) @ (turns[1:].astype(float) + turns[:-1])
    return evidence + min(rhythm, 0) * (usual < _RANDOM / 3)


def _distances(templates: list[Template]) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair's best lag and squared distance, wherever spikes fall between samples."""
    waves = np.array([template.wave for template in templates])
    lags, distances = distances_of(waves)
    # A spike too narrow for the rate changes with that place, but only in the upper band.
    spectra, freqs = fft.rfft(waves), fft.rfftfreq(waves.shape[1])
    power = np.abs(spectra) ** 2
    narrow = power[:, freqs > 0.35].sum(axis=1) > 0.15 * power.sum(axis=1)
    if narrow.any():
        low = distances_of(fft.irfft(spectra * (freqs < 0.25), waves.shape[1]))[1]
        distances = np.where(
            narrow[:, None] | narrow, np.clip(low - _SAME, 0, distances), distances
        )
    return lags, distances


def _comparable(a: Template, b: Template, distance: float) -> bool:
    """Return whether one fibre could give both templates."""
    small, large = sorted([a.energy, b.energy])
    loose = any(t.excess > max(_LOOSE * t.energy, int(np.count_nonzero(t.wave))) for t in (a, b))
    return not loose and distance < large * (_UNLIKE if small < 0.7 * large else _UNRELATED)


def _shape_evidence(fit: Fit, members: list[int]) -> np.ndarray:
    """Return the evidence of the waveforms for each pair of those templates."""
    templates, groups = [fit.templates[k] for k in members], [fit.group(k) for k in members]
    lags, distances = _distances(templates)
    evidence, rows = np.full(distances.shape, np.inf), {}
    for (i, a), (j, b) in combinations(enumerate(templates), 2):
        distance = float(distances[i, j])
        if not _comparable(a, b, distance):
            continue
        share: float = distance / max(a.energy, b.energy)
        dip = _MOST_FROM_SHAPE
        # Two fibres this far apart in deviations would leave about this much of a dip.
        apart = max(np.sqrt(distance / (1 + max(a.excess, b.excess) / 4)) - _NO_DIP, 0)
        expected = 0.15 * apart**2 * min(len(groups[i].starts), len(groups[j].starts))
        if share < _UNLIKE:
            if i not in rows:
                rows[i] = groups[i].some(_SPIKES).cut(a.extent)
            dip = min(valley(rows[i], groups[j].some(_SPIKES).moved(lags[j, i]).cut(a.extent)), dip)
        missing = np.clip(expected - dip, 0, max(_MOST_FROM_SHAPE / 2 - 2 * dip, 0))
        blur = min(a.excess / a.energy, b.excess / b.energy)
        evidence[i, j] = evidence[j, i] = (
            min(dip, _MOST_FROM_SHAPE * share / (2 * JITTER))
            - missing
            + _PER_DISTANCE * share
            + _PER_BLUR * blur
        )
    return evidence


def gather(fit: Fit, members: list[int], trains: list[np.ndarray]) -> list[list[int]]:
    """Return groups of the templates ``members``, joining first those least likely to differ."""
    groups = {i: [i] for i in range(len(members))}
    if len(groups) < 2:
        return [members] if members else []
    shapes, times = _shape_evidence(fit, members), {i: trains[k] for i, k in enumerate(members)}

    def evidence(i: int, j: int) -> float:
        shape = shapes[np.ix_(groups[i], groups[j])].min()
        if fit.templates[members[i]].energy < fit.templates[members[j]].energy:
            i, j = j, i
        return shape + independence(times[i], times[j]) if shape < np.inf else np.inf

    scores = {pair: evidence(*pair) for pair in combinations(groups, 2)}
    while scores and min(scores.values()) < _ENOUGH:
        i, j = min(scores, key=scores.__getitem__)
        groups[i] += groups.pop(j)
        times[i] = np.sort(np.concatenate([times[i], times.pop(j)]))
        scores = {p: evidence(*p) if i in p else s for p, s in scores.items() if j not in p}
    return [[members[i] for i in group] for group in groups.values()]
