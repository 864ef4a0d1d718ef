"""Make templates from groups of whitened waveforms, line them up and trim them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from engkit.containers import robust_deviation
from engkit_plugins.spikes._sorting._arrays import delayed, median, vertex, windows
from engkit_plugins.spikes._sorting._bank import Bank, Shapes

_SAME = 4.0  # squared noise deviations within which two templates are one
_LEAST_SPREAD, _MOST_SPREAD = 0.02, 0.2


class Templates(NamedTuple):
    """Mean waveforms of groups of spikes.

    Attributes
    ----------
    waves : ndarray (templates, size)
        The means.
    counts, labels : ndarray
        Each group's size and label.
    spreads : ndarray
        The deviation of its members' amplitudes beyond the noise, as a fraction.
    scatters : ndarray
        How much they differ in shape, where noise alone gives about 1.
    """

    waves: np.ndarray
    counts: np.ndarray
    spreads: np.ndarray
    labels: np.ndarray
    scatters: np.ndarray

    def take(self, rows: np.ndarray) -> Templates:
        """Return some of the templates."""
        return Templates(*(column[rows] for column in self))

    def prices(self, n_times: int) -> np.ndarray:
        """Return twice the log odds against each starting at one of ``n_times`` samples."""
        return 2 * np.log(n_times / self.counts)

    def support(self) -> slice:
        """Return the columns outside which no template has energy that matters."""
        power, size = self.waves**2 - 1.5 / self.counts[:, None], self.waves.shape[1]
        allowed = 0.5 + 0.003 * np.sum(self.waves**2, axis=1, keepdims=True)
        ahead, behind = (
            int((np.cumsum(p, axis=1) > allowed).any(axis=0).argmax())
            for p in (power, power[:, ::-1])
        )
        return slice(max(min(ahead, size // 3) - 2, 0), size - max(min(behind, size // 2) - 2, 0))

    def bank(self, n_times: int, radius: int) -> Bank:
        """Return the trimmed templates, ready to be matched."""
        return Bank(
            [Shapes(self.waves[:, self.support()], self.prices(n_times), self.spreads, radius)]
        )

    def resemble(self, others: Templates) -> bool:
        """Return whether the others are as many, and each is close to one of these."""
        if len(others.counts) != len(self.counts):
            return False
        pooled = Templates(*map(np.concatenate, zip(self, others, strict=True)))
        across = pooled.differences()[len(self.counts) :, : len(self.counts)]
        return bool(np.all(across.min(axis=1) < 1))

    def differences(self) -> np.ndarray:
        """Return each pair's squared distance at its best shift, less what noise accounts for."""
        waves, lags = self.waves, np.arange(-8, 9) / 8
        shifted = delayed(waves.repeat(len(lags), axis=0), np.tile(lags, len(waves)))
        errors = np.sum(shifted**2, axis=1) - 2 * waves @ shifted.T
        errors = errors.reshape(len(waves), len(waves), -1).min(axis=2)
        energy = np.sum(waves**2, axis=1, keepdims=True)
        noise = waves.shape[1] * np.add.outer(1 / self.counts, 1 / self.counts)
        return errors + 0.998 * energy - noise

    def aliases(self) -> np.ndarray:
        """Return which pairs may be one narrow spike, sampled at different moments.

        Those reach the Nyquist frequency, and agree below half of it.
        """
        size = self.waves.shape[1]
        spectra, freqs = np.fft.rfft(self.waves), np.fft.rfftfreq(size)
        power = np.abs(spectra) ** 2
        narrow = power[:, freqs > 0.35].sum(axis=1) > 0.15 * power.sum(axis=1)
        pairs = narrow[:, None] | narrow
        if not pairs.any():
            return pairs
        low = self._replace(waves=np.fft.irfft(spectra * (freqs < 0.25), size))
        # Half of the noise went with the upper band.
        return pairs & (low._replace(counts=2 * self.counts).differences() < _SAME)

    def distinct(self) -> Templates:
        """Return the templates that are no copy of an earlier one."""
        keep = np.ones(len(self.counts), dtype=bool)
        if len(keep) > 1:
            differences = self.differences()
            for k in range(1, len(keep)):
                keep[k] = np.all(differences[k, :k][keep[:k]] > _SAME)
        return self.take(keep)

    def aligned(self) -> Templates:
        """Put each peak a third of the way in, or in line with an earlier, like template."""
        shapes = self.waves / np.linalg.norm(self.waves, axis=1, keepdims=True)
        size = shapes.shape[1]
        lags, reach = np.abs(shapes).argmax(axis=1) - float(size // 3), size // 2
        for k in range(1, len(shapes)):
            padded = np.zeros(size + 2 * reach + 2)
            padded[reach + 1 : reach + 1 + size] = shapes[k]
            likeness = shapes[:k] @ windows(padded, size).T
            other, at = divmod(int(likeness[:, 1:-1].argmax()), 2 * reach + 1)
            offset, top = vertex(*likeness[other, at : at + 3])
            if top > 0.8:
                lags[k] = lags[other] + at - reach + offset
        return self._replace(waves=delayed(self.waves, -lags))


def summarise(waves: np.ndarray, labels: np.ndarray, min_spikes: int, core: slice) -> Templates:
    """Return a template for each group that is large enough, the largest first.

    Members far from the mean do not count towards it. A group whose members differ in more than
    size within the columns ``core`` has no template.
    """
    counts = np.bincount(labels, minlength=1)
    kept = [k for k in np.argsort(-counts, kind="stable") if counts[k] >= min_spikes]
    means, spreads = np.zeros((len(kept), waves.shape[1])), np.zeros(len(kept))
    scatters = np.zeros(len(kept))
    tight = np.zeros(len(kept), dtype=bool)
    for row, label in enumerate(kept):
        members = waves[labels == label]
        mean = members.mean(axis=0)
        for _ in range(2):
            across = along_and_across(members, mean)[1]
            usual = (across <= 1.4 * median(across)).astype(members.dtype)
            mean = usual @ members / usual.sum()
        energy = float(mean[core] @ mean[core]) + 1e-9
        along, across = along_and_across(members[:, core], mean[core])
        scatter = float(robust_deviation(along))
        means[row], spreads[row] = mean, np.sqrt(max(scatter**2 - 1 / energy, 0))
        scatters[row] = median(across) / (len(mean[core]) + 0.01 * energy)
        tight[row] = median(across) < 2.5 * len(mean[core]) + 0.15 * energy
    spreads = np.clip(spreads, _LEAST_SPREAD, _MOST_SPREAD)
    sizes = counts[kept].astype(float)
    return Templates(means, sizes, spreads, np.array(kept, int), scatters).take(tight)


def along_and_across(rows: np.ndarray, wave: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how many times ``wave`` each row holds, and the energy of the rest."""
    products = rows @ wave
    along = products / (wave @ wave + 1e-9)
    return along, np.maximum(np.einsum("ij,ij->i", rows, rows) - along * products, 0)
