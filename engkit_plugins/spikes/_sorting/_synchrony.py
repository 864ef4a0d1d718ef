"""Take apart the spikes of two fibres that tend to fire together.

Their sums come at many lags, far more often than by chance, and so each lag earns a template. The
lobes of one fibre's spike keep a single lag.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import rel_entr

from engkit_plugins.spikes._sorting._learning import Fit, explain, rebuilt, shapes_of
from engkit_plugins.spikes._sorting._matching import Matches
from engkit_plugins.spikes._sorting._templates import Frame, Template, estimate

_TOGETHER = 0.006  # seconds within which the one fibre follows the other
_COUPLED = 10.0  # saving in the measure of fit from which two trains count as coupled
_VARIES = 0.0004  # seconds by which the lags of their sums must differ
_ROUGH = 0.15  # share of its energy by which a template of sums, which is blurred, may miss one
_PAIRS_TRIED, _REVISIONS = 3, 3


def coupling(first: np.ndarray, second: np.ndarray, reach: float, n_times: int) -> float:
    """Return by how much ascending spikes cost less if they may follow or lead the ``first``.

    If both are one array, its spikes are taken to be of two like fibres.
    """
    same = first is second
    near = first.searchsorted(second + reach) - first.searchsorted(second - reach)
    share, chance = np.mean(near > same), -np.expm1(-2 * reach * len(first) / n_times)
    if share <= chance:
        return 0.0
    return 2 * len(second) / (1 + same) * rel_entr([share, 1 - share], [chance, 1 - chance]).sum()


def _train(fit: Fit, k: int) -> np.ndarray:
    return np.sort(fit.spikes.starts[fit.spikes.templates == k])


def _sums(
    templates: list[Template], limits: np.ndarray, frame: Frame, n_times: int
) -> dict[int, Matches]:
    """Return the templates that are about the sum of two of the first ``limits``, with those."""
    (left, parts), sums = rebuilt(shapes_of(templates, frame, n_times)[0], limits), {}
    parts = parts.take(parts.templates.argsort(kind="stable"))
    for k in np.flatnonzero(np.bincount(parts.sites) == 2).tolist():
        t = templates[k]
        if left[k] @ left[k] < _ROUGH * t.energy + np.count_nonzero(t.wave) / t.count:
            sums[k] = parts.take(parts.sites == k)
    return sums


def _suspects(fit: Fit, frame: Frame, n_times: int) -> list[tuple[int, ...]]:
    """Return the pairs of templates whose trains are most coupled, or that add up to several."""
    order = sorted(np.flatnonzero(fit.savings > 0).tolist(), key=lambda k: fit.templates[k].energy)
    if len(order) < 3:
        return []
    trains, reach = {k: _train(fit, k) for k in order}, _TOGETHER * frame.rate
    pairs = combinations_with_replacement(order, 2)
    coupled = Counter({(a, b): coupling(trains[a], trains[b], reach, n_times) for a, b in pairs})
    sums = _sums([fit.templates[k] for k in order], np.arange(len(order)), frame, n_times)
    summed = Counter(tuple(order[k] for k in parts.templates) for parts in sums.values())
    found = [pair for pair, saving in coupled.most_common(_PAIRS_TRIED) if saving > _COUPLED]
    return found + [pair for pair, n in summed.most_common(1) if n > 1 and pair not in found]


def _trials(
    z: np.ndarray, fit: Fit, places: list[int], frame: Frame, least: int
) -> Iterator[tuple[float, Fit]]:
    """Yield fits without the sums of two templates, after their measure given the coupling."""
    pair = [fit.templates[k] for k in places]
    for turn in range(_REVISIONS):
        others = [t for k, t in enumerate(fit.templates) if k not in places and fit.savings[k] > 0]
        sums = _sums(pair + others, np.repeat([0, 2], [2, len(others)]), frame, len(z))
        lags = [parts.starts[1] - parts.starts[0] for parts in sums.values()]
        if not turn and np.ptp(lags or [0]) <= _VARIES * frame.rate:
            return
        count = sum(others[k - 2].count for k in sums)
        templates = [t._replace(count=t.count + count) for t in pair]
        templates += [t for k, t in enumerate(others, 2) if k not in sums]
        fit = explain(z, templates, frame, len(z))
        order = list(map(id, fit.templates))
        places = [order.index(id(template)) for template in templates[:2]]
        first, second = (_train(fit, k) for k in places)
        if min(len(first), len(second)) < least:
            return
        yield fit.cost - coupling(first, second, _TOGETHER * frame.rate, len(z)), fit
        if len(pair := [t for k in places if (t := estimate(fit.group(k), frame))]) < 2:
            return


def unpair(z: np.ndarray, fit: Fit, frame: Frame, least: int) -> Fit:
    """Return the fit without the sums of two coupled fibres, if that improves it."""
    best, lowest = fit, fit.cost
    for pair in _suspects(fit, frame, len(z)):
        for cost, trial in _trials(z, fit, list(pair), frame, least):
            if cost < lowest:
                best, lowest = trial, cost
    return best
