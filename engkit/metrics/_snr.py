"""The signal-to-noise ratio of Raspopovic et al. 2010."""

from collections import defaultdict

import numpy as np

from engkit.base._channels import resolve_picks
from engkit.containers import REST, Episode, Picks, Signal, Signals, unwrap
from engkit.containers._chunks import CHUNK_VALUES, progress


def _mask(episodes: list[Episode], offset: int, size: int) -> np.ndarray:
    mask = np.zeros(size, dtype=bool)
    for start, stop, _ in episodes:
        mask[max(start - offset, 0) : max(stop - offset, 0)] = True
    return mask


def _sums(signal: Signal) -> dict[str, np.ndarray]:
    """Return the summed amplitude and the number of samples under each label, and at rest."""
    episodes = [episode for episode in signal.episodes() if episode.label != REST]
    labels = sorted({e.label for e in episodes if not e.bad and e.stop > e.start})
    sums = {label: np.zeros(2) for label in [*labels, REST]}
    most = max(CHUNK_VALUES // len(signal.all_names), 1)
    blocks = [
        (a, min(a + most, b)) for at, b in signal.good_stretches() for a in range(at, b, most)
    ]
    for start, stop in progress(blocks, len(blocks), "SNR") if signal.long else blocks:
        amplitude, size = np.abs(signal.read(start, stop)).mean(axis=0), stop - start
        near = [e for e in episodes if e.start < stop and e.stop > start]
        masks = {n: _mask([e for e in near if e.label == n], start, size) for n in labels}
        masks[REST] = ~_mask(near, start, size)
        for label, mask in masks.items():
            sums[label] += amplitude[mask].sum(), mask.sum()
    return sums


def stimulus_snr(recordings: Signals, picks: Picks = None) -> dict[str, float]:
    """Return each stimulus's SNR in decibels: ``20 log10(MAV during it / MAV at rest)``.

    Rest is the unannotated time of the recordings that hold that stimulus. Without any, the
    result is NaN. Only usable time counts.

    Parameters
    ----------
    recordings : Raw or list of Raw
        Annotated, and already filtered: the paper's band is 800 to 2200 Hz.
    picks : str, int or list, optional
        The channels, whose amplitudes are averaged. By default the good nerve channels.
    """
    totals: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((2, 2)))
    for signal in unwrap(recordings):
        names = resolve_picks(signal, picks, signal.bads)
        sums = _sums(signal.select(map(signal.all_names.index, names)))
        rest = sums.pop(REST)
        for label, during in sums.items():
            totals[label] += during, rest
    with np.errstate(divide="ignore", invalid="ignore"):
        means = {label: total[:, 0] / total[:, 1] for label, total in totals.items()}
        return {label: float(20 * np.log10(on / off)) for label, (on, off) in means.items()}
