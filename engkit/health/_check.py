"""Look at every recording and nerve channel."""

from collections.abc import Iterator, Sequence

import numpy as np
from sklearn.base import BaseEstimator

from engkit.base import nerve_channels
from engkit.containers import Finding, Raw, RawLike, Signal, unwrap
from engkit.plots._signals import power_spectrum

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


def _findings(raw: RawLike, recording: str | None) -> Iterator[Finding]:
    signal = nerve_channels(raw)
    mains, hums = _hum(signal)
    data = np.hstack(signal.excerpts(2**22 // len(signal.rows), check=False))
    for name, x, hum in zip(signal.ch_names, data, hums, strict=True):
        x = x[np.isfinite(x)]
        if not len(x) or not np.ptp(x):
            yield Finding("flat", "It is flat.", "Mark it bad.", recording, name)
            continue
        # A free signal reaches each extreme about once.
        clipped = 100 * (np.sum(x == x.max()) + np.sum(x == x.min()) - 2) / len(x)
        if hum > _HUM:
            text = f"{mains} Hz hum stands {hum:.0f} dB above the noise."
            yield Finding("hum", text, "Add mains_notch.", recording, name, size=hum, unit="dB")
        if clipped > 0.05:
            text = f"{clipped:.2g}% of the samples are clipped."
            yield Finding(
                "clipped", text, "Lower the gain.", recording, name, size=clipped, unit="%"
            )
        if len(x) < data.shape[1]:
            yield Finding("dropouts", "Some samples are NaN.", "Mark them BAD.", recording, name)


def check(recordings: RawLike | Sequence[RawLike]) -> list[Finding]:
    """Return what is wrong with the recordings, each with a remedy.

    Parameters
    ----------
    recordings : Raw or list of Raw
        Unfiltered.
    """
    raws = [signal.container for signal in unwrap(recordings)]
    return [finding for raw in raws for finding in _findings(raw, raw.info["description"])]


def check_for_job(
    raws: Sequence[Raw], names: Sequence[str], model: BaseEstimator | None
) -> tuple[list[Finding], list[Finding]]:
    """Return the findings that a job warns of, and those that its model makes harmless."""
    found = [one for raw, name in zip(raws, names, strict=True) for one in _findings(raw, name)]
    filters = any(key.endswith("__low") for key in model.get_params()) if model else False
    harmless = [one for one in found if one.kind == "hum" and filters]
    return [one for one in found if one not in harmless], harmless
