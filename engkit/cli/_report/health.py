"""The section on the input: hum, clipping, flat channels and SNR."""

from typing import Any

import numpy as np

from engkit._steps import named_steps
from engkit.cli._report.folder import recording_names
from engkit.cli._report.page import Page
from engkit.containers import Signal
from engkit.plots import plot_spectrum
from engkit.plots._signals import power_spectrum
from engkit.plots._style import display_unit, in_volts, nerve_channels

_MOST_RECORDINGS = 8
# Decibels above the neighbouring frequencies from which a line counts as hum.
_HUM = 10.0


def _hum(signal: Signal) -> tuple[int, np.ndarray]:
    """Return the likelier mains frequency, and each channel's strongest harmonic of it in dB."""
    freqs, density = power_spectrum(signal, 2.0)
    heights = {}
    for mains in (50, 60):
        ratios = [np.full(len(density), np.nan)]
        for line in mains * np.arange(1, 7):
            distance = np.abs(freqs - line)
            on, beside = distance <= 2, (distance > 5) & (distance < 25)
            if on.any() and beside.any():
                floor = np.median(density[:, beside], axis=1)
                ratios.append(density[:, on].max(axis=1) / np.where(floor > 0, floor, np.nan))
        heights[mains] = 10 * np.log10(ratios)
    best = max(heights, key=lambda mains: np.nansum(heights[mains]))
    return best, np.fmax.reduce(heights[best], axis=0)


def channel_health(raw: Any) -> list[dict[str, Any]]:
    """Return the figures and the findings for each good nerve channel."""
    signal = nerve_channels(raw)
    mains, hums = _hum(signal)
    rows: list[dict[str, Any]] = []
    data = np.hstack(signal.excerpts(2**22 // len(signal.rows), check=False))
    for name, x, hum in zip(signal.ch_names, data, hums, strict=True):
        x = x[np.isfinite(x)]
        if not len(x) or not np.ptp(x):
            rows.append({"channel": name, "findings": "flat"})
            continue
        size = np.abs(x - np.median(x))
        noise = 1.4826 * float(np.median(size))
        # A free signal reaches each extreme about once.
        clipped = 100 * (np.sum(x == x.max()) + np.sum(x == x.min()) - 2) / len(x)
        found = {
            f"{mains} Hz hum": hum > _HUM,
            "clipped": clipped > 0.05,
            "mostly flat": not noise,
            "gaps": len(x) < data.shape[1],
        }
        factor, unit = display_unit(raw, name, np.array(noise))
        rows.append(
            {
                "channel": name,
                "noise": f"{factor * noise:.3g} " + (unit if in_volts(raw, name) else f"({unit})"),
                "SNR (dB)": 20 * np.log10(np.quantile(size, 0.999) / noise) if noise else np.nan,
                "hum (dB)": float(hum),
                "clipped (%)": float(clipped),
                "findings": ", ".join(text for text, seen in found.items() if seen) or "none",
            }
        )
    return rows + [{"channel": name, "findings": "marked bad"} for name in signal.bads]


def add_health(page: Page, recordings: list[Any], model: Any) -> None:
    """Add the section, with the first recording's spectrum before and after the filters."""
    page.section("Health of the input")
    header = ["channel", "noise", "SNR (dB)", "hum (dB)", "clipped (%)", "findings"]
    names, stride = recording_names(recordings), -(-len(recordings) // _MOST_RECORDINGS)
    rows = [
        [name, *map(row.get, header)]
        for name, raw in list(zip(names, recordings, strict=True))[::stride]
        for row in channel_health(raw)
    ]
    page.table(["recording", *header], rows)
    page.text(
        "Before filtering. Noise is the robust deviation. SNR is the 99.9th percentile of the "
        "amplitude over it: 10.3 dB for pure noise. Hum is the height of the strongest mains "
        "harmonic above its neighbours. Clipped samples sit at the channel's extremes. A long "
        "recording is judged from excerpts."
    )
    if stride > 1:
        page.text(f"One in {stride} of the {len(recordings)} recordings is listed.")
    filtered = None
    for _, step in named_steps(model):
        if getattr(step, "kind", None) != "signal":
            break
        filtered = step.transform(recordings[0] if filtered is None else filtered)
    page.figure(f"Spectrum of {names[0]}", (10, 3.5), plot_spectrum, recordings[0], filtered)
