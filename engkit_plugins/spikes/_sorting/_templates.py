"""Make a template from a group of spikes, with an extent of its own, and split groups."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage
from scipy.special import rel_entr

from engkit_plugins.spikes._sorting._arrays import (
    delayed,
    median,
    read_between,
    spread_out,
    windows,
)
from engkit_plugins.spikes._sorting._measure import (
    FREEDOM,
    label_cost,
    misfit_cost,
    misfit_weight,
    template_price,
)

_GAP = 0.002  # seconds of nothing that end a template
_BUZZ = 100.0  # the most power of a buzz, which the whitener has taken for noise
_REFRACTORY = 0.0028  # seconds
_SMOOTHING = 0.0006  # seconds
_FOR_EXTENT, _FOR_MEAN = 60, 300  # spikes that are enough for each
_LEAST_SPREAD, _MOST_SPREAD = 0.03, 0.2
_LOOSEST = 0.3  # share of a template's energy by which its spikes may usually miss it
_LARGE = 5.0  # times the noise's energy, from which unlike spikes are no mere background
_LIKE = 0.7  # correlation from which two templates are lined up with each other


class Frame(NamedTuple):
    """The longest template's samples and its strongest one, and the signal's rate and variance."""

    size: int
    anchor: int
    rate: float
    noise: float = 1.0


class Group(NamedTuple):
    """Spikes whose frames begin at ``starts``, where the signal lacks ``amplitudes * wave``."""

    signal: np.ndarray
    starts: np.ndarray
    amplitudes: np.ndarray
    wave: np.ndarray

    def take(self, rows: np.ndarray) -> Group:
        """Return some of the spikes."""
        return self._replace(starts=self.starts[rows], amplitudes=self.amplitudes[rows])

    def some(self, most: int) -> Group:
        """Return at most so many spikes, spread over time."""
        return self if len(self.starts) <= most else self.take(spread_out(len(self.starts), most))

    def moved(self, lag: float) -> Group:
        """Return the spikes in frames that begin ``lag`` samples later."""
        wave = delayed(self.wave[None], np.array([-lag]))[0]
        return self._replace(starts=self.starts + lag, wave=wave)

    def cut(self, columns: slice) -> np.ndarray:
        """Return those columns of each spike's frame."""
        rows = read_between(self.signal, self.starts + columns.start, columns.stop - columns.start)
        rows += self.amplitudes[:, None] * self.wave[columns]
        return rows


class Template(NamedTuple):
    """The usual waveform of a group of spikes.

    Attributes
    ----------
    wave : ndarray
        A whole frame, which is zero outside the template's extent.
    count : int
        The spikes.
    spread : float
        The deviation of their amplitudes beyond the noise, as a fraction.
    excess : float
        The energy by which they usually miss it, beyond the noise.
    """

    wave: np.ndarray
    count: int  # type: ignore[assignment]
    spread: float
    excess: float

    @property
    def extent(self) -> slice:
        """The columns that are not zero."""
        return extent_of(self.wave)

    @property
    def energy(self) -> float:
        """The sum of its squares."""
        return float(self.wave @ self.wave)

    @property
    def variance(self) -> float:
        """How much its spikes differ from it, where noise alone gives 1."""
        return 1 + self.excess / FREEDOM


def extent_of(waves: np.ndarray) -> slice:
    """Return the columns from the first to the last in which any of the waves is not zero."""
    used = np.flatnonzero(np.atleast_2d(waves).any(axis=0))
    return slice(int(used[0]), int(used[-1]) + 1)


def middle_mean(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's mean without its outer fifths, and about that mean's variance."""
    ordered, spare = np.sort(rows.T, axis=1), (len(rows) + 2) // 5
    inner = ordered[:, spare : len(rows) - spare]
    deviations = (inner[:, -1] - inner[:, 0]) / 1.6
    return inner.mean(axis=1), 1.2 * np.maximum(deviations**2, 1) / len(rows)


def _learn_extent(group: Group, frame: Frame) -> slice | None:
    """Return the columns around the anchor in which the spikes have something in common."""
    few = group.some(_FOR_EXTENT)
    rows = windows(few.signal, frame.size)[np.rint(few.starts).astype(int)]
    mean, error = middle_mean(rows + few.amplitudes[:, None] * few.wave)
    width = max(round(_SMOOTHING * frame.rate), 3)
    power, error = ndimage.uniform_filter1d([mean**2, error], width, mode="constant")
    # A regular fibre's next spike is common to them too.
    room = max(round(0.6 * median(np.diff(np.sort(group.starts)))), 2 * width)
    first, last = max(frame.anchor - room, 0), min(frame.anchor + room, frame.size)
    top, gap = power[first:last].max(), round(_GAP * frame.rate)
    # What never dies away is a buzz, of which only the peak is kept.
    lasting = np.sort(ndimage.uniform_filter1d(power - error, gap)[first:last])[(last - first) // 6]
    floor = min(0.3 * top, 3.0) if lasting > 0.06 and top < _BUZZ else 5e-4 * top + 0.08
    strong = (power > 4 * error + floor)[first:last].nonzero()[0] + first
    if not len(strong):
        return None
    runs = np.cumsum(np.diff(strong, prepend=strong[0]) > gap)
    strong = strong[runs == runs[np.abs(strong - frame.anchor).argmin()]]
    return slice(max(strong[0] - width // 2, 0), min(strong[-1] + width // 2 + 1, frame.size))


def estimate(group: Group, frame: Frame) -> Template | None:
    """Return the group's template, unless its spikes have too little in common."""
    extent = _learn_extent(group, frame)
    if extent is None:
        return None
    rows = group.some(_FOR_MEAN).cut(extent)
    mean = middle_mean(rows)[0]
    energy, products = float(mean @ mean) + 1e-9, rows @ mean
    sizes = products / energy
    missed = median(np.vecdot(rows, rows) - sizes * products) * len(rows) / (len(rows) - 1)
    excess = max(missed - len(mean), 0)
    if excess > _LOOSEST * energy or energy < 9:
        return None
    scatter = 1.48 * median(np.abs(sizes - median(sizes)))
    spread = np.sqrt(max(scatter**2 - (1 + excess / FREEDOM) / energy, 0))
    wave = np.zeros(frame.size, np.float32)
    wave[extent] = mean
    return Template(wave, len(group.starts), np.clip(spread, _LEAST_SPREAD, _MOST_SPREAD), excess)


def best_lags(waves: np.ndarray, fine: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Return how many samples each row lies after each other row, and their correlation then.

    ``fine`` lags are tried for each sample.
    """
    waves = waves[:, extent_of(waves)]
    size = fft.next_fast_len(2 * waves.shape[1])
    spectra = fft.rfft(waves / np.linalg.norm(waves, axis=1, keepdims=True), size)
    likeness = fine * fft.irfft(spectra[:, None] * spectra.conj(), fine * size)
    return (likeness.argmax(axis=2) / fine + size / 2) % size - size / 2, likeness.max(axis=2)


def distances_of(waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair's best lag, and its squared distance there."""
    (lags, likeness), norms = best_lags(waves, 8), np.linalg.norm(waves, axis=1)
    distances = np.add.outer(norms**2, norms**2) - 2 * likeness * np.outer(norms, norms)
    return lags, np.maximum(distances, 0)


def aligned(templates: list[Template], frame: Frame) -> list[Template]:
    """Put each one's strongest part on the anchor, or line it up with an earlier, like one."""
    waves = np.array([template.wave for template in templates])
    power = ndimage.gaussian_filter1d(waves**2, _SMOOTHING * frame.rate / 2, mode="constant")
    shifts, (lags, likeness) = power.argmax(axis=1) - frame.anchor, best_lags(waves)
    for k in range(1, len(waves)):
        other = likeness[k, :k].argmax()
        if likeness[k, other] > _LIKE:
            shifts[k] = shifts[other] + round(lags[k, other])
    padded = np.pad(waves, ((0, 0), (frame.size, frame.size)))
    starts = frame.size + np.clip(shifts, -frame.size, frame.size)
    moved = [wave[start : start + frame.size] for wave, start in zip(padded, starts, strict=True)]
    return [t._replace(wave=wave) for t, wave in zip(templates, moved, strict=True) if wave.any()]


def _centre(rows: np.ndarray, squares: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return weighted means, and every row's squared distance from each."""
    means = weights @ rows / weights.sum(axis=-1, keepdims=True)
    return means, squares - 2 * means @ rows.T + np.vecdot(means, means)[..., None]


def halve(rows: np.ndarray) -> tuple[np.ndarray, float]:
    """Return one side of the best cut through waveforms, and by how much it lowers the measure."""
    size, squares = rows.shape[1], np.vecdot(rows, rows)
    spike, weights = max(median(squares) - size, 0), np.ones(len(rows), rows.dtype)
    for _ in range(3):
        mean, errors = _centre(rows, squares, weights)
        weights = misfit_weight(errors, size, spike)
    # Spikes that differ only in their timing are alike.
    slope = np.gradient(mean)
    slope /= np.linalg.norm(slope) + 1e-9
    lags = (rows - mean) @ slope
    rows = rows - mean - lags[:, None] * slope
    squares = np.vecdot(rows, rows)
    whole = misfit_cost(squares, size, spike).sum()
    scatter = (rows * weights[:, None]).T @ rows
    axis = scatter[scatter.diagonal().argmax()]
    for _ in range(6):
        axis = scatter @ (axis / (np.abs(axis).max() + 1e-20))
    side = rows @ axis > 0
    for _ in range(5):
        if side.all() or not side.any():
            return side, -np.inf
        errors = _centre(rows, squares, np.array([weights * ~side, weights * side]))[1]
        side, errors = errors[1] < errors[0], np.minimum(errors[0], errors[1])
        weights = misfit_weight(errors, size, spike)
    count = int(side.sum())
    if count in (0, len(rows)):
        return side, -np.inf
    halves = misfit_cost(errors, size, spike).sum() + label_cost(count, len(rows) - count)
    return side, float(whole - halves - template_price(size))


def _by_size(rows: np.ndarray, least: int) -> np.ndarray | None:
    """Return the larger of waveforms whose sizes differ by more than one template can cover."""
    if len(rows) < 4 * least:
        return None
    mean = rows.mean(axis=0)
    norm = np.linalg.norm(mean) + 1e-9
    heights = rows @ mean / norm
    low, high = np.sort(heights)[[len(rows) // 10, -1 - len(rows) // 10]]
    # Noise alone puts 2.6 deviations between them.
    return heights > (low + high) / 2 if high - low > 2.6 * (_MOST_SPREAD * norm + 1) else None


def split(group: Group, columns: slice, least: int) -> list[Group]:
    """Halve a group for as long as that improves the fit. Parts under ``least`` are left out."""
    rows = group.cut(columns)
    todo, parts = [np.arange(len(rows))], []
    while todo:
        members = todo.pop()
        if len(members) >= least:
            cut, saving = halve(rows[members])
            pays = saving > 0 and max(cut.sum(), (~cut).sum()) >= least
            side = cut if pays else _by_size(rows[members], least)
            if side is None:
                parts.append(group.take(members))
            else:
                todo += [members[side], members[~side]]
    return parts


def templates_of(
    groups: list[Group], columns: slice, frame: Frame, least: int, many: int
) -> list[Template]:
    """Return the groups' templates. One of ``many`` large but unlike spikes is cut further.

    The measure of fit sees little gain in a cut that leaves both halves far from their means.
    """
    todo, templates = groups[::-1], []
    while todo:
        if template := estimate(group := todo.pop(), frame):
            templates.append(template)
        elif len(group.starts) >= many:
            side = halve(rows := group.cut(columns))[0]
            if median(np.vecdot(rows, rows)) >= _LARGE * rows.shape[1] and 0 < side.mean() < 1:
                todo += split(group.take(side), columns, least)
                todo += split(group.take(~side), columns, least)
    return templates


def is_mixed(starts: np.ndarray, rate: float) -> bool:
    """Return whether enough spikes follow one another too soon to tell what they come from."""
    return bool(np.count_nonzero(np.diff(np.sort(starts)) < _REFRACTORY * rate) >= 12)


def unmix(group: Group, columns: slice, rate: float) -> list[Group]:
    """Halve a group whose intervals that are too short for one fibre lie between the halves.

    Two like fibres leave no gap between their waveforms, but their trains show them.
    """
    if not is_mixed(group.starts, rate):
        return [group]
    group = group.take(group.starts.argsort())
    close = np.diff(group.starts) < _REFRACTORY * rate
    side = halve(group.cut(columns))[0]
    chance, across = 2 * side.mean() * (1 - side.mean()), np.diff(side)[close].mean()
    evidence = 2 * close.sum() * rel_entr([across, 1 - across], [chance, 1 - chance]).sum()
    return [group.take(side), group.take(~side)] if across > chance and evidence > 7 else [group]
