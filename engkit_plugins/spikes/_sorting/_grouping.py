"""Gather the templates that are one fibre's, as its spikes change with rate, bursts and time.

Evidence that two groups are different fibres is in the units of the measure of fit, twice a log
likelihood ratio. It comes from their waveforms and from their trains, and the two are added.
"""

from itertools import combinations

import numpy as np
from scipy import fft
from scipy.special import xlogy

from engkit_plugins.spikes._sorting._learning import Fit
from engkit_plugins.spikes._sorting._measure import JITTER, Values
from engkit_plugins.spikes._sorting._templates import distances_of, extent_of

_ENOUGH = 7.0  # evidence that keeps two groups apart
_MOST_FROM_SHAPE = 25.0  # a fibre can change its shape in a step, so a gap proves no more
_UNLIKE = 0.5  # squared distance, over the larger energy, past which templates are never one
_SPIKES = 800  # of each template that are compared
_UNRESOLVED = 0.001  # seconds within which two spikes may be taken for one
_PAUSES = 0.0028 * 1.5 ** np.arange(10)  # seconds for which a fibre may pause, up to 0.1 s
_PER_DISTANCE = 20.0  # evidence in the distance itself, where too few spikes show no dip
_STRAYS = 0.1  # of chance: the short intervals that errors put in one fibre's train
_UNMASKED = 0.6  # of chance: the fewest that two fibres show, since spikes hide one another
_LOOSE = 0.15  # share of its energy by which spikes miss a template that gathers many fibres
_FEW_TURNS = 8  # from one part to the other, if a fibre drifts
_SAME = 4.0  # squared noise deviations by which the lower halves of one spike's band differ
_MANY = 20  # intervals that are too short
_TURN = 1.5  # usual intervals, within which one part of a fibre's train follows the other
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


def _refractoriness(a: np.ndarray, b: np.ndarray) -> float:
    """Return the evidence that two ascending trains ignore each other's refractory period.

    That period is the pause that one or both are most clearly seen to keep. The evidence is
    negative if they keep as clear of each other, and 0 if neither keeps clear even of itself.
    """
    own = np.array([_close_pairs(a, a), _close_pairs(b, b)])
    close, chance = np.concatenate([own, own.sum(axis=0, keepdims=True)]).swapaxes(0, 1)
    shares = np.clip((close + 0.5) / (chance + 0.5), _STRAYS, 1)
    shown = -_chance_evidence(close, chance, shares)
    train, pause = np.unravel_index(shown.argmax(), shown.shape)
    share = float(shares[train, pause])
    if shown.max() < 2 * _ENOUGH:  # with few spikes, assume what any fibre does
        pause = 0
        share = np.clip(np.min((close + np.sqrt(close))[:, 0] / (chance[:, 0] + 2)), _STRAYS, 1)
    across, expected = (_close_pairs(a, b) + _close_pairs(b, a))[:, : pause + 1]
    evidence = np.maximum(
        _chance_evidence(across, expected, share),
        np.minimum(_chance_evidence(across, _UNMASKED * expected, min(share / _UNMASKED, 0.4)), 0),
    )
    if across[0] >= _MANY and shown.max() >= 2 * _ENOUGH:
        # Two like fibres share many spikes, so each part is as mixed as the whole.
        mixed = _chance_evidence(across[0], _UNMASKED * expected[0], _STRAYS / _UNMASKED)
        return float(max(evidence[-1], mixed))
    # The first spikes of bursts keep a long pause, which their own later spikes do not respect.
    return float(evidence.min() if train < 2 and evidence.min() < -_ENOUGH else evidence[-1])


def independence(a: np.ndarray, b: np.ndarray) -> float:
    """Return the evidence that two ascending trains are two fibres'; negative if they are one's."""
    times = np.concatenate([a, b])
    order = times.argsort(kind="stable")
    intervals, turns = np.diff(times[order]) + 1e-6, np.diff(order < len(a))
    evidence = _refractoriness(a, b)
    if np.quantile(intervals[turns], 0.3) > _TURN * np.median(intervals):
        return max(evidence, 0)  # fibres that burst in turn keep clear of each other too
    if turns.sum() <= min(_FEW_TURNS, len(times) / 8):
        # Like fibres seldom stop and start at one moment, as a drifting one seems to.
        evidence -= _MOST_FROM_SHAPE * (np.median(intervals[turns]) < 2 * np.median(intervals))
    # In a regular train, an interval from one part to the other is as long as its neighbours.
    steps = np.abs(np.diff(np.log(intervals)))
    usual = float(np.clip(np.median(steps) / np.log(2), _STEADIEST, _RANDOM))
    odds = _RANDOM / usual * np.exp(steps / _RANDOM - steps / usual)
    rhythm = -np.log(0.2 + 0.8 * odds) @ (turns[1:].astype(float) + turns[:-1])
    return evidence + min(rhythm, 0) * (usual < _RANDOM / 3)


def _shape_evidence(fit: Fit, members: list[int]) -> np.ndarray:
    """Return the evidence of the waveforms for each pair of those templates."""
    waves = np.array([fit.templates[k].wave for k in members])
    (lags, distances), energies = distances_of(waves), np.vecdot(waves, waves)
    # A spike too narrow for the rate changes with its place between two samples, but only up there.
    spectra, freqs = fft.rfft(waves), fft.rfftfreq(waves.shape[1])
    power = np.abs(spectra) ** 2
    narrow = power[:, freqs > 0.35].sum(axis=1) > 0.15 * power.sum(axis=1)
    if narrow.any():
        low = distances_of(fft.irfft(spectra * (freqs < 0.25), waves.shape[1]))[1]
        low = np.maximum(low - _SAME, 0)
        distances = np.where(narrow[:, None] | narrow, np.minimum(low, distances), distances)
    distances /= np.maximum.outer(energies, energies)
    groups = [fit.group(k).some(_SPIKES) for k in members]
    evidence = np.full(distances.shape, np.inf)
    for i, template in enumerate(fit.templates[k] for k in members):
        if template.excess > max(_LOOSE * template.energy, np.count_nonzero(template.wave)):
            distances[i] = distances[:, i] = np.inf
    for i, group in enumerate(groups):
        extent, rows = extent_of(waves[i]), None
        for j in (distances[i, i + 1 :] < _UNLIKE).nonzero()[0] + i + 1:
            rows = group.cut(extent) if rows is None else rows
            dip = valley(rows, groups[j].moved(lags[j, i]).cut(extent))
            most = _MOST_FROM_SHAPE * min(float(distances[i, j]) / (2 * JITTER), 1)
            evidence[i, j] = evidence[j, i] = min(dip, most) + _PER_DISTANCE * distances[i, j]
    return evidence


def gather(fit: Fit, members: list[int], trains: list[np.ndarray]) -> list[list[int]]:
    """Return groups of the templates ``members``, joining first those least likely to differ."""
    groups = {i: [i] for i in range(len(members))}
    if len(groups) < 2:
        return [members] if members else []
    shapes, times = _shape_evidence(fit, members), {i: trains[k] for i, k in enumerate(members)}

    def evidence(i: int, j: int) -> float:
        shape = shapes[np.ix_(groups[i], groups[j])].min()
        return shape + independence(times[i], times[j]) if shape < np.inf else np.inf

    scores = {pair: evidence(*pair) for pair in combinations(groups, 2)}
    while scores and min(scores.values()) < _ENOUGH:
        i, j = min(scores, key=scores.__getitem__)
        groups[i] += groups.pop(j)
        times[i] = np.sort(np.concatenate([times[i], times.pop(j)]))
        scores = {p: evidence(*p) if i in p else s for p, s in scores.items() if j not in p}
    return [[members[i] for i in group] for group in groups.values()]
