"""Plots of a recording: its trace, spectrum and scalogram."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pywt
from matplotlib.patches import Patch
from numpy.typing import ArrayLike
from scipy.signal import welch

from engkit.base import nerve_channels
from engkit.containers import REST, Decisions, Episode, Picks, RawLike, Signal
from engkit.plots._style import (
    GREY,
    axes,
    colour,
    display_unit,
    figure_of,
    in_volts,
    legend,
    plain,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = 2000  # more than a figure has pixels


def _stretch(signal: Signal, tmin: float, tmax: float | None) -> tuple[int, int]:
    sfreq: Any = signal.sfreq
    start = max(round(tmin * sfreq), 0)
    stop = signal.n_times if tmax is None else min(round(tmax * sfreq), signal.n_times)
    if stop - start < 2:
        raise ValueError(
            f"Nothing lies between tmin={tmin} and tmax={tmax}. Choose times from 0 to "
            f"{signal.n_times / sfreq:g} s."
        )
    return start, stop


def envelope(signal: Signal, start: int, stop: int, width: int) -> np.ndarray:
    """Return the lowest and highest of each ``width`` samples in turn, or for 1 the samples."""
    if width < 2:
        return signal.read(start, stop, check=False)
    size, parts = width * max(2**18 // width, 1), []
    for first in range(start, stop, size):
        x = signal.read(first, min(first + size, stop), check=False)
        edges = np.arange(0, x.shape[1], width)
        parts.append(np.dstack([f.reduceat(x, edges, axis=1) for f in (np.fmin, np.fmax)]))
    return np.hstack(parts).reshape(len(signal.rows), -1)


def _bars(labels: Decisions | list[Episode], sfreq: float) -> dict[str, list[tuple[float, float]]]:
    if isinstance(labels, Decisions):
        notes = labels.to_annotations()
        spans = list(zip(notes.description, notes.onset, notes.duration, strict=True))
    else:
        spans = [(e.label, e.start / sfreq, (e.stop - e.start) / sfreq) for e in labels]
    bars: dict[str, list[tuple[float, float]]] = {}
    for label, onset, duration in spans:
        if label != REST:
            bars.setdefault(str(label), []).append((onset, duration))
    return bars


def plot_trace(
    raw: RawLike,
    decoded: Decisions | None = None,
    true: Decisions | None = None,
    *,
    channel: str | int | None = None,
    tmin: float = 0.0,
    tmax: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw one channel, under bars for the true and the decoded labels. Rest has no bar.

    A long trace is drawn as its envelope, which keeps every peak and reads little at a time.

    Parameters
    ----------
    raw : Raw
        The recording.
    decoded, true : Decisions, optional
        From `engkit.decode` and `engkit.truth`. By default the annotations are the truth.
    channel : str or int, optional
        By default the first good nerve channel.
    tmin, tmax : float
        The stretch, in seconds from the start of the data.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    """
    signal = nerve_channels(raw, channel)
    signal, sfreq = signal.select(signal.rows[:1]), raw.info["sfreq"]
    start, stop = _stretch(signal, tmin, tmax)
    width = max((stop - start) // _COLUMNS, 1)
    at = np.arange(start, stop, width).repeat(min(width, 2))
    values = envelope(signal, start, stop, width)[0]
    factor, unit = display_unit(raw, signal.ch_names[0], values)
    ax = axes(ax, (10, 3))
    ax.plot(at / sfreq, factor * values, color=GREY, linewidth=0.6)
    ax.set(xlabel="Time (s)", ylabel=f"{plain(signal.ch_names[0])} ({unit})")
    ax.set_xlim(start / sfreq, stop / sfreq)
    rows = {"true": _bars(signal.episodes() if true is None else true, sfreq)}
    if decoded is not None:
        rows["decoded"] = _bars(decoded, sfreq)
    shown = {label for bars in rows.values() for label in bars}
    # All classes count, so that each keeps its colour from one recording to the next.
    known = [] if decoded is None or decoded.classes is None else map(str, decoded.classes)
    colours = {label: colour(i) for i, label in enumerate(sorted({*shown, *known} - {REST}))}
    if shown:
        low, high = ax.get_ylim()
        ax.set_ylim(low, low + (high - low) / (1 - 0.11 * len(rows)))
        for index, (row, bars) in enumerate(rows.items()):
            bottom, where = 0.91 - 0.11 * index, ax.get_xaxis_transform()
            ax.text(1.005, bottom + 0.04, row, transform=ax.transAxes, va="center", size="small")
            for label, spans in bars.items():
                style = {"color": colours[label], "linewidth": 0.5, "transform": where}
                ax.broken_barh(spans, (bottom, 0.08), **style)
        legend(ax, {label: Patch(color=colours[label]) for label in sorted(shown)})
        ax.get_legend().set_bbox_to_anchor((1, 0.97 - 0.11 * len(rows)))
    return figure_of(ax)


def power_spectrum(signal: Signal, resolution: float) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies and Welch's density ``(channels, frequencies)``, from excerpts if long."""
    parts = signal.excerpts(2**22 // len(signal.rows), check=False)
    size = min(round((signal.sfreq or 1) / resolution), parts[0].shape[1])
    spectra = [welch(np.nan_to_num(x), signal.sfreq, nperseg=size) for x in parts]
    return spectra[0][0], np.mean([density for _, density in spectra], axis=0)


def plot_spectrum(
    before: RawLike, after: RawLike | None = None, *, picks: Picks = None, ax: Axes | None = None
) -> Figure:
    """Draw the power spectrum, averaged over channels, before and after filtering.

    Parameters
    ----------
    before, after : Raw
        The recording, and optionally what a stage made of it.
    picks : str, int or list, optional
        The channels. By default the good nerve channels.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    """
    signals = {"before": nerve_channels(before, picks)}
    if after is not None:
        signals["after"] = nerve_channels(after, picks)
    ax, lines, lowest, highest = axes(ax, (8, 3.5)), {}, np.inf, -np.inf
    for index, (name, signal) in enumerate(signals.items()):
        freqs, density = power_spectrum(signal, 2.0)
        level = 10 * np.log10(np.maximum(density.mean(axis=0)[1:], 1e-300))
        lines[name] = ax.semilogx(freqs[1:], level, color=[GREY, colour(0)][index], lw=0.8)[0]
        lowest, highest = min(lowest, np.percentile(level, 1)), max(highest, level.max())
    unit = "V" if in_volts(before, signals["before"].ch_names[0]) else "unit"
    ax.set(xlabel="Frequency (Hz)", ylabel=f"Power density (dB re 1 {unit}²/Hz)")
    ax.set_ylim(max(lowest, highest - 90) - 5, highest + 5)
    legend(ax, lines if after is not None else {})
    return figure_of(ax)


def plot_scalogram(
    raw: RawLike,
    tmin: float = 0.0,
    tmax: float | None = None,
    *,
    channel: str | int | None = None,
    wavelet: str = "cgau1",
    scales: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the magnitude of the continuous wavelet transform of a short stretch.

    Parameters
    ----------
    raw : Raw
        The recording.
    tmin, tmax : float
        The stretch, in seconds from the start of the data. By default it is 20 ms long.
    channel : str or int, optional
        By default the first good nerve channel.
    wavelet : str
        A continuous wavelet of PyWavelets.
    scales : array, optional
        In samples at 48 kHz, as for ``wavelet_detector``. By default up to 16.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    """
    signal, sfreq = nerve_channels(raw, channel), raw.info["sfreq"]
    start, stop = _stretch(signal, tmin, tmin + 0.02 if tmax is None else tmax)
    if stop - start > 200_000:
        raise ValueError("A scalogram shows at most 200,000 samples. Bring tmax closer to tmin.")
    if wavelet not in pywt.wavelist(kind="continuous") and not wavelet.startswith(("cmor", "shan")):
        raise ValueError(f"{wavelet!r} is no continuous wavelet. Use one such as 'cgau1'.")
    least = max(48_000 / sfreq, 1.0)
    scales = np.linspace(least, max(16, 4 * least), 46) if scales is None else np.asarray(scales)
    samples = scales * sfreq / 48_000
    first = max(start - int(8 * samples.max()), 0)
    x = signal.select(signal.rows[:1]).read(first, stop + int(8 * samples.max()))[0]
    size = np.abs(pywt.cwt(x - x.mean(), samples, wavelet)[0][:, start - first : stop - first])
    factor, unit = display_unit(raw, signal.ch_names[0], size)
    ax = axes(ax, (8, 3))
    mesh = ax.pcolormesh(
        1e3 * np.arange(start, stop) / sfreq, scales, factor * size, cmap="cividis"
    )
    ax.set(xlabel="Time (ms)", ylabel="Scale (samples at 48 kHz)", title=plain(signal.ch_names[0]))
    ax.figure.colorbar(mesh, ax=ax, label=f"Magnitude ({unit})")
    return figure_of(ax)
