"""Findings about narrow lines: mains hum, and others."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from engkit.containers import Finding, Signal
from engkit.health._survey import Survey

# Peaks this close, in hertz, are one line. A line that is seen only once may drift further.
_SAME, _DRIFT = 8.0, 40.0
# A harmonic lies within this many hertz of its place, and the mains within that of 50 or 60 Hz.
_ON_GRID, _MAINS_OFF = 1.5, 0.5
# Hum's harmonics follow one another with gaps of at most this many.
_GAP = 7
# This many lines on a grid are a train of pulses, if its rate in hertz is in this range.
_COMB, _PULSE_RATES = 5, (6.0, 250.0)
# Lines matter from these shares of the channel's power, and of that from half their frequency up.
_SHARE, _LOCAL_SHARE = 1e-3, 0.02
# One of them must stand this many decibels above the noise.
_DECIBELS = 14.5


class Line(NamedTuple):
    """A line's medians over the pieces that show it, its range in hertz, and those pieces."""

    freq: float
    height: float
    share: float
    local_share: float
    low: float
    high: float
    pieces: np.ndarray


def _split(peaks: np.ndarray, gap: float) -> list[np.ndarray]:
    peaks = np.sort(peaks, order="freq")
    return np.split(peaks, np.flatnonzero(np.diff(peaks["freq"]) > gap) + 1) if len(peaks) else []


def _lines(peaks: np.ndarray, spectra: int) -> list[Line]:
    groups = _split(peaks, _SAME)
    single = [group for group in groups if len(group) == 1]
    if single and spectra > 1:
        groups = [g for g in groups if len(g) > 1] + _split(np.concatenate(single), _DRIFT)
    lines = []
    for group in groups:
        if len(pieces := np.unique(group["piece"])) >= min(spectra, 2):
            medians = [float(np.median(group[name])) for name in Line._fields[:4]]
            freq, height, share, local = medians
            low, high = group["freq"][[0, -1]]
            lines.append(Line(freq, height, share, local, low, high, pieces))
    return sorted(lines, key=lambda line: line.freq)


def _on_grid(freqs: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return whether each of ``freqs`` is a multiple of each of ``rates``, and which."""
    orders = np.maximum(np.rint(freqs / rates[:, None]), 1)
    return np.abs(freqs - orders * rates[:, None]) < _ON_GRID, orders


def _hum(freqs: np.ndarray) -> tuple[int, np.ndarray]:
    """Return the likelier mains frequency, and which of the ascending ``freqs`` are its hum."""
    best = (0, np.zeros(len(freqs), dtype=bool))
    for mains in (50, 60):
        on, orders = _on_grid(freqs, mains + np.linspace(-_MAINS_OFF, _MAINS_OFF, 101))
        for own, order in zip(on, orders, strict=True):
            # A lone line at 1500 Hz is a multiple of the mains by chance.
            runs = np.cumsum(np.diff(order[own], prepend=0) > _GAP)
            own[own] = (runs == 0) | (np.bincount(runs)[runs] >= _COMB)
            best = (mains, own) if own.sum() > best[1].sum() else best
    return best


def _pulses(freqs: np.ndarray) -> np.ndarray:
    """Return which of the ascending ``freqs`` are the harmonics of a train of pulses."""
    rate = np.quantile(np.diff(freqs), 0.25, method="lower") if len(freqs) >= _COMB else 0
    if _PULSE_RATES[0] < rate < _PULSE_RATES[1]:
        on = _on_grid(freqs, rate + np.linspace(-_ON_GRID, _ON_GRID, 601))[0]
        if (counts := on.sum(axis=1)).max() >= _COMB:
            return on[counts.argmax()]
    return np.zeros(len(freqs), dtype=bool)


def _event_rates(signal: Signal) -> np.ndarray:
    """Return the rate of each label whose annotations come in a quick, even train."""
    onsets: dict[str, list[int]] = {}
    for episode in signal.episodes():
        onsets.setdefault(episode.label, []).append(episode.start)
    gaps = [np.diff(np.unique(own)) for own in onsets.values() if len(set(own)) > _COMB]
    means = [own[np.abs(own - np.quantile(own, 0.5, method="lower")) <= 1].mean() for own in gaps]
    rates = (signal.sfreq or 1.0) / np.array(means)
    return rates[rates > _PULSE_RATES[0]]


def interference(signal: Signal, found: Survey) -> Iterator[tuple[str, str, int, list[Line]]]:
    """Yield the channel, the kind, the mains frequency and the lines of each hum and other lines.

    The harmonics of stimuli, and of a fibre that fires like a clock, are the signal itself.
    """
    rates = _event_rates(signal)
    for row in np.unique(found.peaks["row"]).tolist():
        lines = _lines(found.peaks[found.peaks["row"] == row], found.spectra)
        freqs = np.array([line.freq for line in lines])
        evoked = _on_grid(freqs, rates)[0].any(axis=0)
        (mains, hum), pulses = _hum(freqs), _pulses(freqs)
        if pulses.sum() > 1.5 * hum.sum():  # some of a train's harmonics meet the mains'
            hum &= ~pulses
        other = ~hum & ~pulses
        other[~hum] &= ~_pulses(freqs[~hum])
        for kind, chosen in (("hum", hum & ~evoked), ("line", other & ~evoked)):
            if chosen.any():
                yield signal.ch_names[row], kind, mains, [lines[i] for i in np.flatnonzero(chosen)]


def line_findings(signal: Signal, found: Survey) -> Iterator[Finding]:
    """Yield each channel's hum, and its other lines, where they hold enough of its power."""
    for name, kind, mains, every in interference(signal, found):
        if sum(line.local_share for line in every if line.share > _SHARE) < _LOCAL_SHARE:
            continue
        lines = sorted((line for line in every if line.share > _SHARE), key=lambda x: -x.share)
        top, decibels = lines[0], float(10 * np.log10(lines[0].height))
        if 10 * np.log10(max(line.height for line in lines)) < _DECIBELS:
            continue
        drifts = top.high - top.low > _SAME
        where = f"{top.low:.0f} to {top.high:.0f}" if drifts else f"{top.freq:.0f}"
        if kind == "hum":
            text = f"{mains} Hz hum stands {decibels:.0f} dB above the noise, at {where} Hz."
            stage = "line_remover" if top.freq > 6.5 * mains else "mains_notch"
            remedy = f"Check the ground and the shield, or fit with {stage} (--set hum={stage})."
            highest = round(max(line.freq for line in lines) / mains)
            if stage == "mains_notch" and highest > 6:  # beyond the notch's default
                remedy += f" It needs --set hum__harmonics={highest}."
        else:
            text = f"A line at {where} Hz stands {decibels:.0f} dB above the noise."
            if weaker := [f"{line.freq:.0f}" for line in lines[1:5]]:
                text += f" Weaker ones are at {', '.join(weaker)} Hz."
            remedy = "Look for a switching supply or a clock nearby, or fit with line_remover."
        start, stop = None, None
        if len(top.pieces) < 0.8 * found.spectra:
            start, stop = (found.spans[top.pieces].ravel()[[0, -1]] / signal.sfreq).tolist()
        yield Finding(kind, text, remedy, None, name, start, stop, decibels, "dB")
