"""Sort signals with the models of their channels."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engkit.base import Detections
from engkit_plugins.spikes._sorting._arrays import dominant, read_between, windows
from engkit_plugins.spikes._sorting._bank import Bank, Shapes
from engkit_plugins.spikes._sorting._blocks import Blocks, Cutter, reach_of
from engkit_plugins.spikes._sorting._matching import (
    SITE_THRESHOLD,
    WORST_MISFIT,
    Matches,
    cores,
    match,
    site_filters,
)
from engkit_plugins.spikes._sorting._model import PART, UNSORTED, Model, Seen

_PLAIN = 6.5  # the height, in noise deviations by default, at which the models' filters give 1
_CLEAR = 5.0  # deviations of a loud background from which an unsorted event is reported
_LOUD = 1.5  # times the usual background
_REMNANT = 0.1  # share of the energy of the spikes nearby that such an event must have


class _Events(NamedTuple):
    """Spikes to report. ``peaks`` are NaN for those that no template explains."""

    sites: np.ndarray
    starts: np.ndarray
    peaks: np.ndarray
    units: np.ndarray

    def take(self, rows: np.ndarray) -> "_Events":
        return _Events(self.sites[rows], self.starts[rows], self.peaks[rows], self.units[rows])

    def join(self, other: "_Events") -> "_Events":
        return _Events(*map(np.concatenate, zip(self, other, strict=True)))


def _shapes(model: Model) -> Shapes:
    if not len(model["units"]):  # one template that is never chosen
        return Shapes(
            model["filters"][:1],
            np.full(1, 1e9),
            np.ones(1),
            np.ones(1),
            model["radius"],
            model["noise"],
        )
    columns = model["templates"], model["prices"], model["spreads"], model["variances"]
    return Shapes(*columns, model["radius"], model["noise"])


def _largest_peaks(x: np.ndarray, starts: np.ndarray, model: Model) -> np.ndarray:
    """Return the sample of ``x`` that stands out most near the anchor of each template's start."""
    half = model["radius"] * model["stride"]
    lags = model["lag"] + np.arange(-half, half + 1)
    at = np.clip(starts[:, None] * model["stride"] + lags + half, 0, len(x) - 1)
    around = starts[:, None] * model["stride"] + np.arange(model["lag"] + 2 * half)
    level = np.median(x[np.clip(around, 0, len(x) - 1)], axis=1, keepdims=True)
    return at[np.arange(len(at)), np.abs(x[at] - level).argmax(axis=1)]


class Matcher:
    """Sorts the signals of some channels.

    Each block is matched by itself with a margin, however many rounds that takes. So a spike
    depends on a bounded stretch of signal.
    """

    reach = staticmethod(reach_of)

    def __init__(self, models: Sequence[Model]) -> None:
        self._models = models
        self._bank = bank = Bank([_shapes(m) for m in models])
        self._strides, self._margins = np.array([(m["stride"], m["margin"]) for m in models]).T
        self._peaks = np.zeros(len(models) * bank.count)
        self._units = np.zeros(len(self._peaks), np.int64)
        finders, catchers = [], np.zeros((len(models), bank.width, 2, 2 * bank.radii.max() + 1))
        for index, m in enumerate(models):
            own = slice(index * bank.count, index * bank.count + len(m["units"]))
            self._peaks[own], self._units[own] = m["peaks"], m["units"]
            plain = m["filters"] * SITE_THRESHOLD
            known = [site_filters(m["templates"])] if len(m["units"]) else []
            finders.append(cores(np.vstack([*known, plain, -plain])))
            count, size = plain.shape
            for shift in range(2 * m["radius"] + 1):
                catchers[index, shift : shift + size, :count, shift] = _PLAIN * m["filters"].T
        self._catchers = catchers.reshape(len(models), bank.width, -1)
        self._cutter = Cutter(models, finders)

    def sort(
        self,
        rows: Sequence[np.ndarray],
        due: tuple[int, int],
        ahead: np.ndarray | None = None,
        seen: list[Seen] | None = None,
    ) -> tuple[list[Detections], np.ndarray]:
        """Return each channel's spikes at the samples ``due``, and maybe others.

        A block's spikes can lie past its end. Those past ``due`` are returned too, in a table to
        give as ``ahead`` for the samples that follow, whose earlier blocks are then not matched
        again. What was seen of new spikes is added to ``seen``.
        """
        blocks = self._cutter.cut(rows, None if ahead is None else due[0], due[1])
        residual = blocks.rows.reshape(-1)
        whole = windows(residual, self._bank.width)[blocks.sites.starts]
        found = match(residual, blocks.sites, self._bank)
        if seen is not None:
            seen += [self._seen(blocks, found, c).within(due[0], np.inf) for c in range(len(rows))]
        events, keep = self._events(blocks, found, whole)
        kept = (keep & blocks.inside[events.sites]).nonzero()[0]
        sites, starts, peaks, units = events.take(kept)
        channels, starts = blocks.sites.channels[sites], starts + blocks.offsets[sites]
        samples, unknown = starts * self._strides[channels] + peaks, np.isnan(peaks)
        for channel in set(channels[unknown].tolist()):
            own = unknown & (channels == channel)
            model = self._models[channel]
            samples[own] = _largest_peaks(rows[channel], starts[own].astype(int), model)
        # Of spikes at one sample the matches come first, in whichever call they were found.
        ranks = channels + channels + (kept >= len(found.sites))
        table = np.array([np.floor(samples + 0.5), units, ranks], np.int64)
        if ahead is not None and ahead.size:
            table = np.concatenate([ahead + np.array([[due[0]], [0], [0]]), table], axis=1)
        ahead = table.compress(table[0] >= due[1], 1)
        ahead[0] -= due[1]
        table = table.compress((table[0] >= 0) & (table[0] < due[1]), 1)
        table = table.take(table[2].argsort(kind="stable"), 1)
        edges = table[2].searchsorted(np.arange(0, 2 * len(rows) + 1, 2)).tolist()
        return [Detections(table[0, a:b], table[1, a:b]) for a, b in pairwise(edges)], ahead

    def _events(
        self, blocks: Blocks, found: Matches, whole: np.ndarray
    ) -> tuple[_Events, np.ndarray]:
        """Return events, and which to report: matches that fit, and whatever else stands out."""
        units = self._labels(found, blocks.sites.channels[found.sites])
        events = _Events(found.sites, found.starts, self._peaks[found.templates], units)
        keep = units >= UNSORTED
        doubtful = (keep & (found.misfits > WORST_MISFIT / 3)).nonzero()[0]
        poor, heights = self._misfitting(blocks, found, doubtful)
        sites, starts, more = self._leftovers(blocks, whole)
        if not len(poor) and not len(sites):
            return events, keep
        keep[poor], units[poor] = False, UNSORTED
        left = _Events(sites, starts, np.full(len(sites), np.nan), np.full(len(sites), UNSORTED))
        odd, heights = events.take(poor).join(left), np.concatenate([heights, more])
        order = odd.starts.argsort(kind="stable")
        order = order[(heights > _CLEAR * blocks.levels(odd.sites))[order]]
        odd, heights = odd.take(order), heights[order]
        near = self._margins[blocks.sites.channels[odd.sites]]
        no_lobe = dominant(odd.starts, heights, near // 2) & dominant(odd.starts, heights, near, 3)
        return events.join(odd), np.concatenate([keep, no_lobe])

    def _labels(self, found: Matches, channels: np.ndarray) -> np.ndarray:
        """Return each match's unit. A part of a larger spike is unsorted if it comes alone."""
        units = self._units[found.templates]
        # No fibre fires twice at once.
        if (second := (found.sites[1:] == found.sites[:-1]).nonzero()[0] + 1).size:
            own = units[second]
            units[second[(own == units[second - 1]) & (own >= 0)]] = UNSORTED
        if (parts := (units == PART).nonzero()[0]).size:
            hosts, near = np.sort(found.starts[units >= 0]), self._margins[channels[parts]]
            before, after = (hosts.searchsorted(found.starts[parts] + s) for s in (-near, near))
            units[parts[before == after]] = UNSORTED
        return units

    def _misfitting(
        self, blocks: Blocks, found: Matches, rows: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Return which matches fit badly, though the background be loud, and their heights."""
        if not len(rows):
            return rows, np.empty(0)
        found, levels = found.take(rows), blocks.levels(found.sites[rows])
        energy, breadths = self._bank.energy[found.templates], self._bank.breadths[found.templates]
        misfits = found.misfits - 2 * (levels**2 - 1) * breadths / energy
        heights = found.amplitudes * np.sqrt(energy)
        poor = (misfits > WORST_MISFIT) | ((heights < _CLEAR * levels) & (levels > _LOUD))
        return rows[poor], heights[poor]

    def _leftovers(self, blocks: Blocks, whole: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the sites, starts and heights of plain events that no template explains."""
        (starts, channels, _), bank = blocks.sites, self._bank
        left = windows(blocks.rows.reshape(-1), bank.width)[starts]
        weights = bank.cores.take(channels, 0)
        least = _PLAIN**2 + _REMNANT * np.vecdot((whole - left) ** 2, weights)
        excess = np.vecdot(left * left, weights) - bank.quiet[channels]
        sites = (excess > least / 2).nonzero()[0]
        if not len(sites):
            return sites, sites, np.empty(0)
        outputs = np.empty((len(sites), self._catchers.shape[2]))
        for channel in set(channels[sites].tolist()):
            own = channels[sites] == channel
            outputs[own] = np.abs(left[sites[own]] @ self._catchers[channel])
        heights, shifts = outputs.max(axis=1), outputs.argmax(axis=1) % (outputs.shape[1] // 2)
        plain = heights**2 > least[sites]
        return sites[plain], starts[sites[plain]] + shifts[plain], heights[plain]

    def _seen(self, blocks: Blocks, found: Matches, channel: int) -> Seen:
        own = found.take(
            blocks.inside[found.sites] & (blocks.sites.channels[found.sites] == channel)
        )
        model, labels = self._models[channel], own.templates % self._bank.count
        waves = own.amplitudes[:, None] * model["templates"][labels]
        waves += read_between(blocks.rows.reshape(-1), own.starts, waves.shape[1])
        starts = (own.starts + blocks.offsets[own.sites]) * model["stride"]
        return Seen(starts + model["peaks"][labels], labels, waves)
