"""Learn one channel: whiten it, learn templates, gather them into units and vet those."""

import math
from typing import NamedTuple

import numpy as np

from engkit.containers import robust_deviation
from engkit_plugins.spikes._sorting import _vetting as vet
from engkit_plugins.spikes._sorting._arrays import median, spread_out, vertex, windows
from engkit_plugins.spikes._sorting._events import (
    Settings,
    Whitened,
    excerpt,
    find_events,
    joined,
    whiten,
)
from engkit_plugins.spikes._sorting._grouping import gather
from engkit_plugins.spikes._sorting._heart import find_heart
from engkit_plugins.spikes._sorting._learning import (
    Fit,
    explain,
    learn_templates,
    margin,
)
from engkit_plugins.spikes._sorting._matching import WORST_MISFIT
from engkit_plugins.spikes._sorting._measure import spike_price
from engkit_plugins.spikes._sorting._model import HUM, PART, UNSORTED, Model, make_model
from engkit_plugins.spikes._sorting._synchrony import unpair
from engkit_plugins.spikes._sorting._templates import Frame, middle_mean

HEART, STIMULUS, _ECHO = "heartbeat", "stimulus", "echo"
_RAW_REACH = 0.015  # seconds on each side of a spike in which its recorded waveform is studied
# Events belong to others if this share of them lie at one lag from those, to within some seconds.
# A compound potential has many waves, but a fibre may well fire in time with the heart.
_MOSTLY, _EXACT, _RESPONSE = 0.6, 0.0006, (-0.1, 0.15)
_LOCKED = {STIMULUS: 0.012, HEART: 0.001}
_ABOVE_CROWD = 2.5  # times the energy of a crowd's spikes, which two of them together can have
_LOOSE = 0.2  # share of its energy by which a unit's spikes may usually miss their template


class Timeline(NamedTuple):
    """When the blocks that are learnt from begin, and when stimuli were marked, in seconds."""

    starts: np.ndarray
    stimuli: np.ndarray


class _Candidate(NamedTuple):
    """A group of templates, the one with the most spikes first."""

    members: list[int]
    times: np.ndarray
    energy: float


def _fit(white: Whitened, frame: Frame, settings: Settings) -> Fit | None:
    """Learn templates from an excerpt, and match them to the whole signal."""
    z, events = excerpt(white, *find_events(white, settings.threshold), settings.max_spikes)
    before = min(round(max(0.0006, 4 * white.scale) * frame.rate), frame.anchor)
    core, pad = slice(frame.anchor - before, frame.anchor + before * 3 // 2 + 1), margin(frame)
    starts = events + pad - frame.anchor
    fit = learn_templates(padded := np.pad(z, pad), starts, core, frame, settings.min_spikes)
    fit = fit and unpair(padded, fit, frame, settings.min_spikes)
    if fit and fit.paying and (len(z) < len(white.z) or len(fit.paying) < len(fit.templates)):
        fit = explain(np.pad(white.z, pad), fit.paying, frame, len(z))
    return fit


def _stands_out(fit: Fit, members: list[int], white: Whitened, frame: Frame, orderly: bool) -> bool:
    """Return whether the spikes fit their templates, and lie clear of their thresholds."""
    clearances, looseness = [], []
    for k in members:
        template, group = fit.templates[k], fit.group(k)
        count, group, norm = len(group.starts), group.some(400), math.sqrt(template.energy)
        shape = template.wave[template.extent] / norm
        noise = windows(fit.residual, len(shape), len(fit.residual) // 1500 + 1) @ shape
        levels = white.levels(group.starts + frame.anchor - margin(frame))
        deviations = np.maximum(levels, max(1.48 * median(np.abs(noise)), template.variance**0.5))
        price = spike_price(np.array(count), len(white.z))
        threshold = norm / 2 + price * deviations**2 / (2 * norm)
        clearances.append((group.cut(template.extent) @ shape - threshold) / deviations)
        looseness.append(fit.spikes.misfits[fit.spikes.templates == k])
    tight = median(np.concatenate(looseness)) < _LOOSE
    return tight and vet.stands_clear(np.concatenate(clearances), 0.0, orderly)


def _recorded(x: np.ndarray, samples: np.ndarray, reach: int) -> np.ndarray:
    """Return the usual waveform of ``x`` around fractional samples, less its baseline."""
    at = np.rint(samples[spread_out(len(samples), 80)]).astype(int)
    rows = x[np.clip(at[:, None] + np.arange(-reach, reach + 1), 0, len(x) - 1)]
    wave = middle_mean(
        rows - rows[:, reach - reach // 16 : reach + reach // 16].mean(axis=1, keepdims=True)
    )[0]
    return wave - np.linspace(median(wave[: reach // 2]), median(wave[-reach // 2 :]), len(wave))


def _peaks(waves: list[np.ndarray], extents: list[slice]) -> list[float]:
    """Return the first waveform's largest peak within its extent, and that lobe of the others."""
    first, peaks = waves[0], []
    main = extents[0].start + int(np.abs(first[extents[0]]).argmax())
    for wave, extent in zip(waves, extents, strict=True):
        upright = np.sign(first[main]) * wave
        at = np.arange(extent.start, extent.stop)
        tops = at[(upright[at] >= upright[at - 1]) & (upright[at] >= upright[at + 1])]
        tops = tops if len(tops) else at
        tops = tops[upright[tops] >= upright[tops].max() - 0.25 * abs(upright[tops].max())]
        expected = main + np.correlate(wave, first, "same").argmax() - len(wave) // 2
        top = tops[np.abs(tops - expected).argmin()]
        peaks.append(top + float(vertex(*upright[top - 1 : top + 2])[0]))
    return peaks


def _roles(
    candidates: list[_Candidate],
    waves: dict[int, np.ndarray],
    stimuli: np.ndarray,
    settings: Settings,
) -> dict[int, str]:
    """Return `HEART`, `STIMULUS` or `_ECHO` for each candidate that is one."""
    roles: dict[int, str] = {}
    for index, (members, times, _) in enumerate(candidates if settings.artefacts else []):
        if vet.keeps_time(times) and not vet.locked_to_mains(times, [50.0, 60.0]):
            roles[index] = STIMULUS
        elif vet.is_heartbeat(waves[members[0]], settings.sfreq, times):
            roles[index] = HEART
    sources = [(candidates[index].times, role, _LOCKED[role]) for index, role in roles.items()]
    sources += [(stimuli, STIMULUS, _EXACT)] if settings.artefacts else []
    reach = -settings.window / 2, settings.window / 2
    for index, (_, times, energy) in enumerate(candidates):
        for leaders, role, tolerance in sources:
            if vet.locked_share(times, leaders, _RESPONSE, tolerance) > _MOSTLY:
                roles.setdefault(index, role)
        hosts = (host.times for host in candidates if host.energy > energy)
        if any(vet.locked_share(times, host, reach, _EXACT) > _MOSTLY for host in hosts):
            roles.setdefault(index, _ECHO)
    return roles


def learn_channel(
    blocks: list[np.ndarray], timeline: Timeline, settings: Settings
) -> tuple[Model, dict[str, int]]:
    """Return the model of a channel, with its units numbered from 0, and the artefacts' counts."""
    x, sfreq = joined(blocks), settings.sfreq
    heart = find_heart(x, sfreq) if settings.artefacts else None
    rejected = {HEART: heart.beats} if heart else {}
    white = whiten(x, settings, heart.wave if heart else None)
    size = max(round(settings.window * white.rate), 12)
    noise = min(float(robust_deviation(white.z[:: len(white.z) // 5000 + 1])) ** 2, 1)
    frame, stride = Frame(size, size // 3, white.rate, noise), white.stride
    fit = _fit(white, frame, settings)
    if fit is None:
        return make_model(white, frame, [], np.empty(0, np.int64), np.empty(0), settings), rejected

    spikes = fit.spikes.take(fit.spikes.misfits < WORST_MISFIT)
    fit = fit._replace(spikes=spikes.take(spikes.starts.argsort()))
    labels, counts = fit.spikes.templates, np.bincount(spikes.templates)
    used = [
        int(k)
        for k in np.argsort(-counts, kind="stable")
        if counts[k] >= settings.min_spikes and fit.savings[k] > 0
    ]
    samples = (fit.spikes.starts + frame.anchor - margin(frame)) * stride + white.lag
    edges = np.cumsum([0, *map(len, blocks[:-1])])
    owners = np.maximum(edges.searchsorted(samples, "right") - 1, 0)
    times = timeline.starts[owners] + (samples - edges[owners]) / sfreq
    trains = [times[labels == k] for k in range(len(counts))]
    reach = round(max(_RAW_REACH, settings.window) * sfreq)
    waves = {k: _recorded(x, samples[labels == k], reach) for k in used}

    units, peaks = np.full(len(counts), UNSORTED), np.zeros(len(counts))
    units[[k for k in used if vet.locked_to_mains(trains[k], settings.mains)]] = HUM
    candidates = []
    for group in gather(fit, [k for k in used if units[k] != HUM], trains):
        members = sorted(group, key=used.index)
        extents = [
            slice(
                max(reach + (t.extent.start - frame.anchor) * stride, 1),
                min(reach + (t.extent.stop - frame.anchor) * stride, 2 * reach),
            )
            for t in (fit.templates[k] for k in members)
        ]
        peaks[members] = np.subtract(_peaks([waves[k] for k in members], extents), reach)
        train = np.sort(np.concatenate([trains[k] + peaks[k] / sfreq for k in members]))
        candidates.append(_Candidate(members, train, fit.templates[members[0]].energy))
    candidates.sort(key=lambda c: -abs(waves[c.members[0]][reach + round(peaks[c.members[0]])]))

    roles, duration = _roles(candidates, waves, timeline.stimuli, settings), len(x) / sfreq
    crowd = max((c.energy for c in candidates if vet.is_crowd(c.times, duration)), default=0)
    for index, (members, train, energy) in enumerate(candidates):
        role, orderly = roles.get(index), vet.is_orderly(train, duration)
        alone = not vet.is_crowd(train, duration) and (orderly or energy > _ABOVE_CROWD * crowd)
        if role == _ECHO:
            units[members] = PART
        elif role:
            rejected[role] = max(rejected.get(role, 0), len(train))
        elif alone and _stands_out(fit, members, white, frame, orderly):
            units[members] = max(units.max(), -1) + 1
    templates = [fit.templates[k]._replace(count=counts[k]) for k in used]
    return make_model(white, frame, templates, units[used], peaks[used], settings), rejected
