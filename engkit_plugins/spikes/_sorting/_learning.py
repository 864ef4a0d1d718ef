"""Learn the templates of a whitened signal: propose, prune and match, while the fit improves."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from engkit_plugins.spikes._sorting._arrays import SINC_REACH, correlate, read_between, spread_out
from engkit_plugins.spikes._sorting._bank import Bank, Shapes, choose_radius
from engkit_plugins.spikes._sorting._matching import (
    WORST_MISFIT,
    Matches,
    Sites,
    cores,
    find_sites,
    match,
    site_filters,
)
from engkit_plugins.spikes._sorting._measure import (
    label_cost,
    misfit_cost,
    spike_price,
    template_price,
)
from engkit_plugins.spikes._sorting._templates import (
    Frame,
    Group,
    Template,
    aligned,
    distances_of,
    estimate,
    extent_of,
    is_mixed,
    split,
    templates_of,
    unmix,
)

_MOST_TEMPLATES = 24
_MOST_REVISIONS = 5
_WORTHWHILE = 1.0  # change in the measure, for each spike, that earns another revision
_TOO_MANY_TO_LOSE = 0.2  # share of the events, in a group that gives no template
_CLOSE = 12.0  # squared noise deviations
_STRICT = 0.3  # noise deviations by which an amplitude may vary when templates are compared
_CLOSE_FIT = 0.07  # share of a template's energy by which its spikes miss it
_RARE = 48  # spikes, up to which a template is also judged on them one by one
# Overlapping spikes are sought together within this share of their length, and these seconds.
_RADIUS_SHARE, _RADIUS = 0.25, (0.0008, 0.0016)
_BLOCK = 0.003  # seconds of residual that count as one misfit


class Fit(NamedTuple):
    """Templates, and how they explain a signal.

    Attributes
    ----------
    spikes : Matches
        Their ``starts`` are those of whole frames.
    cost : float
        The measure of fit.
    savings : ndarray
        By how much it would rise without each template; infinite for those with many spikes.
    """

    templates: list[Template]
    spikes: Matches
    residual: np.ndarray
    cost: float
    savings: np.ndarray

    @property
    def paying(self) -> list[Template]:
        """The templates that save more than their price."""
        return [t for t, saving in zip(self.templates, self.savings, strict=True) if saving > 0]

    def group(self, k: int, rows: np.ndarray | bool = True) -> Group:
        """Return the spikes of a template, among ``rows``, with all others subtracted."""
        own = self.spikes.take((self.spikes.templates == k) & rows)
        return Group(self.residual, own.starts, own.amplitudes, self.templates[k].wave)


def margin(frame: Frame) -> int:
    """Return the zeros that a signal needs at each end, so that any frame can be read."""
    return 2 * frame.size + round(0.01 * frame.rate) + SINC_REACH


def shapes_of(templates: list[Template], frame: Frame, n_times: int) -> tuple[Shapes, int]:
    """Return the templates ready to be matched, and the frame's column at which they begin."""
    waves = np.array([template.wave for template in templates], float)
    extent = extent_of(waves)
    waves = np.pad(waves[:, extent], ((0, 0), (1, 2)))  # room to shift them between samples
    counts, spreads, variances = np.array([(t.count, t.spread, t.variance) for t in templates]).T
    least = _RADIUS_SHARE * np.median(np.count_nonzero(waves, axis=1))
    radius = choose_radius(waves, np.clip(least, *np.multiply(_RADIUS, frame.rate)))
    return Shapes(
        waves, spike_price(counts, n_times), spreads, variances, radius, frame.noise
    ), extent.start - 1


def _match_all(
    rows: np.ndarray, shapes: Shapes, bank: Bank, limits: np.ndarray | None = None
) -> Matches:
    """Match the rows of a signal in place, each with only its first ``limits`` templates."""
    residual = rows.reshape(-1)
    first, filters = cores(site_filters(shapes.templates))
    score = correlate(residual[shapes.radius + first :], filters)
    score = score[: len(residual) - shapes.templates.shape[1] - 2 * shapes.radius]
    at = find_sites(score, shapes.radius)
    sites = Sites(at, np.zeros(len(at), int), score[at])
    return match(residual, sites, bank, None if limits is None else limits[at // rows.shape[1]])


def _savings(spikes: Matches, residual: np.ndarray, shapes: Shapes, bank: Bank) -> np.ndarray:
    """Return what each rare template saves, by explaining its spikes with commoner ones instead.

    Chance overlaps of several kinds have a mean that no two templates add up to, but each does.
    """
    count, size = shapes.templates.shape
    counts = np.bincount(spikes.templates, minlength=count)
    savings, rare = np.where(counts > 0, np.inf, 0), ((counts > 0) & (counts <= _RARE)).nonzero()[0]
    if not len(rare):
        return savings
    own = [(spikes.templates == k).nonzero()[0][spread_out(counts[k], _RARE // 2)] for k in rare]
    spikes, pad = spikes.take(np.concatenate(own)), size + 2 * shapes.radius
    left, waves = read_between(residual, spikes.starts, size), shapes.templates[spikes.templates]
    left *= ndimage.maximum_filter1d(waves != 0, 2 * shapes.radius + 1)
    rows = np.pad(left + spikes.amplitudes[:, None] * waves, ((0, 0), (pad, pad))).astype(
        np.float32
    )
    others = _match_all(rows, shapes, bank, spikes.templates)
    prices = spike_price(np.maximum(counts, 1), len(residual))
    owners, sizes = others.starts.astype(int) // rows.shape[1], np.count_nonzero(left, axis=1)
    without, within = (
        misfit_cost(np.vecdot(a, a), sizes, bank.energy[spikes.templates]) for a in (rows, left)
    )
    gains = without + np.bincount(owners, prices[others.templates], len(rows)) - within
    for k in rare:
        gain = gains[spikes.templates == k].mean() - prices[k]
        savings[k] = counts[k] * gain - template_price(np.count_nonzero(shapes.templates[k]))
    return savings


def explain(z: np.ndarray, templates: list[Template], frame: Frame, n_times: int) -> Fit:
    """Match templates whose counts are those in ``n_times`` samples, and measure the fit."""
    templates = sorted(templates, key=lambda t: -t.count)
    (shapes, first), residual = shapes_of(templates, frame, n_times), z.copy()
    bank = Bank([shapes])
    spikes = _match_all(residual, shapes, bank)
    size = round(_BLOCK * frame.rate)
    left, drawn = (a[: len(z) // size * size].reshape(-1, size) for a in (residual, z - residual))
    counts = np.bincount(spikes.templates, minlength=len(templates))
    cost = misfit_cost(np.vecdot(left, left), size, np.vecdot(drawn, drawn)).sum(dtype=float)
    cost += counts @ spike_price(np.maximum(counts, 1), len(z))
    cost += sum(template_price(np.count_nonzero(t.wave)) for t in templates)
    savings = _savings(spikes, residual, shapes, bank)
    cost += np.minimum(savings, 0).sum()
    return Fit(
        templates, spikes._replace(starts=spikes.starts - first), residual, float(cost), savings
    )


def _standing(template: Template) -> float:
    """Return a rank that is high for a template that has many spikes and fits them closely."""
    return template.count / (1 + (template.excess / template.energy / _CLOSE_FIT) ** 2)


def rebuilt(shapes: Shapes, limits: np.ndarray) -> tuple[np.ndarray, Matches]:
    """Match each template with the first ``limits`` of them.

    Return what is left of each, and the matches, whose ``sites`` are the templates they explain.
    """
    pad, parts = shapes.templates.shape[1] + 2 * shapes.radius, slice(limits.max() + 1)
    left = np.pad(shapes.templates, ((0, 0), (pad, pad))).astype(np.float32)
    waves = shapes.templates[parts]
    fixed = _STRICT / np.linalg.norm(waves, axis=1)  # size tells templates apart too
    strict = Shapes(waves, shapes.prices[parts], fixed, np.ones(len(waves)), *shapes[4:])
    others = _match_all(left, strict, Bank([strict]), limits)
    return left, others._replace(sites=others.starts.astype(int) // left.shape[1])


def prune(templates: list[Template], frame: Frame, n_times: int) -> list[Template]:
    """Keep the templates that save more than their price, given those of higher standing.

    A copy of another, or the sum of two that chanced to overlap, saves too little.
    """
    templates = aligned(sorted(templates, key=_standing, reverse=True), frame)
    shapes = shapes_of(templates, frame, n_times)[0]
    left, others = rebuilt(shapes, np.arange(len(templates)))
    owners, savings = others.sites, np.zeros(len(templates))
    counts = [template.count for template in templates]
    for k, template in reversed(list(enumerate(templates))):
        used, size = others.templates[owners == k], np.count_nonzero(template.wave)
        usual = size + template.excess
        distance = max(float(left[k] @ left[k]) - usual / template.count, 0)
        prices = counts[k] * (shapes.prices[used].sum() - spike_price(counts[k], n_times))
        if len(used) == 1:  # the two would share a template, which would lie between them
            rival = counts[used[0]]
            distance *= rival / (rival + counts[k])
            prices = -label_cost(counts[k], rival)
        costs = misfit_cost(np.array([usual, usual + distance]), size, template.energy)
        savings[k] = counts[k] * (costs[1] - costs[0]) + prices - template_price(size)
        if len(used) > 1 and distance < 2 * template.excess + _CLOSE:
            by_chance = np.prod(np.sort(np.take(counts, used))[:2], dtype=float) * size / n_times
            savings[k] *= counts[k] > by_chance  # overlaps at various lags have a blurred mean
        if savings[k] <= 0 and len(used) == 1:
            counts[used[0]] += counts[k]
    best = np.sort(np.argsort(-savings, kind="stable")[:_MOST_TEMPLATES])
    return [templates[k]._replace(count=counts[k]) for k in best if savings[k] > 0]


def _revised(fit: Fit, least: int) -> list[Group]:
    """Return each template's spikes, split where that improves the fit."""
    groups = []
    for k, template in enumerate(fit.templates):
        group = fit.group(k)
        if len(group.starts) >= least and fit.savings[k] > 0:
            groups += split(group, template.extent, least)
    return groups


def _unexplained(events: np.ndarray, fit: Fit, frame: Frame) -> np.ndarray:
    """Return the events, as starts of frames, that no single spike accounts for."""
    good = fit.spikes.take(~fit.spikes.paired & (fit.spikes.misfits < WORST_MISFIT / 2))
    extents = np.array([(t.extent.start, t.extent.stop) for t in fit.templates]) - frame.anchor
    starts, stops = np.sort(good.starts + extents[good.templates].T)
    return events[starts.searchsorted(events) == stops.searchsorted(events)]


def _unmixed(z: np.ndarray, fit: Fit, frame: Frame) -> Fit:
    """Return the fit with two templates for each that the intervals show to be two fibres'."""
    # Close templates that are mixed may have been cut anywhere, so they are cut afresh.
    close = distances_of(np.array([t.wave for t in fit.templates]))[1] < _CLOSE
    starts, labels = fit.spikes.starts, fit.spikes.templates
    kept = [
        template
        for k, template in enumerate(fit.templates)
        if not (close[k, :k].any() and is_mixed(starts[close[k, labels]], frame.rate))
    ]
    fit, templates = fit if len(kept) == len(close) else explain(z, kept, frame, len(z)), []
    for k, template in enumerate(fit.templates):
        groups = unmix(fit.group(k), template.extent, frame.rate)
        halves = [t for group in groups if len(groups) > 1 and (t := estimate(group, frame))]
        templates += halves if len(halves) > 1 else [template]
    return fit if len(templates) == len(fit.templates) else explain(z, templates, frame, len(z))


def learn_templates(
    z: np.ndarray, events: np.ndarray, core: slice, frame: Frame, least: int
) -> Fit | None:
    """Return the best fit found to ``z``, which has its `margin`, or None if nothing recurs.

    ``events`` are starts of frames, and are compared within the columns ``core``.
    """
    best, groups, fresh, setback = None, [], events, False
    many = max(8 * least, round(_TOO_MANY_TO_LOSE * len(events)))
    for _ in range(_MOST_REVISIONS):
        nothing = np.zeros(len(fresh), np.float32), np.zeros(frame.size, np.float32)
        groups += split(Group(z, fresh, *nothing), core, least)
        templates = templates_of(groups, core, frame, least, many)
        templates = templates and prune(templates, frame, len(z))
        if not templates:
            break
        fit = explain(z, templates, frame, len(z))
        fall = np.inf if best is None else best.cost - fit.cost
        if fall > 0:
            best = fit
        if abs(fall) < _WORTHWHILE * len(fit.spikes.starts) or (fall < 0 and setback):
            break
        setback = fall < 0
        groups, fresh = _revised(fit, least), _unexplained(events, fit, frame)
    return best and _unmixed(z, best, frame)
