"""Find stimuli in a recording that has no markers, by their artefacts."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from engkit.containers import Signal, robust_deviation
from engkit_plugins.evoked._span import is_sharp

_CHUNK_VALUES = 2**21
# In deviations of the step between samples. Spikes pass the first, and hardly ever the second.
_CANDIDATE, _SURE = 10.0, 50.0
_ONE_PULSE = 0.002  # seconds within which edges are one artefact's
_SHADOW = 0.25  # seconds after an artefact in which a lesser event is its response
_SIZE_STEP = 3.0  # the ratio of sizes that tells artefacts from lesser events
_TRIGGER_VOLTS = 0.3


def _sample(signal: Signal) -> np.ndarray:
    """Return a few stretches end to end, with NaN as zero."""
    parts = signal.excerpts(_CHUNK_VALUES // len(signal.rows), check=False)
    return np.nan_to_num(np.hstack(parts), posinf=0, neginf=0)


def is_regular(samples: np.ndarray) -> bool:
    """Return whether most intervals equal the one before, as a stimulator's do."""
    gaps = np.diff(samples)
    return len(gaps) >= 3 and bool(np.mean(np.abs(np.diff(gaps)) <= 0.01 * gaps[1:] + 1) >= 0.6)


def _events(signal: Signal) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the onset of each steep event, its size in deviations, and whether it is sharp."""
    sfreq, quiet = signal.sfreq or 1.0, _sample(signal)
    steps = np.diff(quiet)
    noise = np.maximum(robust_deviation(steps, 1), 1e-3 * np.abs(steps).max(axis=1, initial=0))
    noise = np.where(noise > 0, noise, np.inf)[:, None]
    width, size = max(round(_ONE_PULSE * sfreq), 4), _CHUNK_VALUES // len(signal.rows)
    quiet, found = quiet[:, : 2**12], []
    for start in range(0, signal.n_times, size):
        first = max(start - 2 * width, 0)
        x = signal.read(first, start + size + 2 * width, check=False)
        z = np.nan_to_num(np.abs(np.diff(x)) / noise, posinf=0)
        top = z.max(axis=0, initial=0)
        peaks = (top > _CANDIDATE) & (top == maximum_filter1d(top, 2 * width + 1))
        for at in np.flatnonzero(peaks[start - first :][:size]) + start - first:
            row, low = z[:, at].argmax(), max(int(at) - width // 2, 0)
            onset = low + (z[row, low : at + 1] > max(0.1 * top[at], _CANDIDATE / 2)).argmax()
            near = np.nan_to_num(x[row, max(onset - width // 4, 0) : onset + width])
            found.append((first + onset, top[at], is_sharp(near, quiet[row], sfreq)))
    onsets, sizes, sharp = np.array(found, dtype=float).reshape(-1, 3).T
    fresh = np.diff(onsets, prepend=-np.inf) > width / 2
    return onsets[fresh].astype(int), sizes[fresh], sharp[fresh] > 0


def _leaders(onsets: np.ndarray, sizes: np.ndarray, sfreq: float) -> list[int]:
    """Return the events that are no response to the one before."""
    kept: list[int] = []
    for index, (onset, size) in enumerate(zip(onsets, sizes, strict=True)):
        if kept:
            gap, ratio = (onset - onsets[kept[-1]]) / sfreq, size / sizes[kept[-1]]
            unlike = not 0.67 < ratio < 1.5
            if (gap < _SHADOW and ratio < 1 / _SIZE_STEP) or (gap < 5 * _ONE_PULSE and unlike):
                continue
        kept.append(index)
    return kept


def find_artefacts(signal: Signal) -> tuple[np.ndarray, np.ndarray]:
    """Return the last sample before each artefact of a continuous recording, and its size.

    Sharp events count if they come at a steady rate, or are far larger than any spike.
    """
    onsets, sizes, sharp = _events(signal)
    kept = np.flatnonzero(sharp)[_leaders(onsets[sharp], sizes[sharp], signal.sfreq or 1.0)]
    onsets, sizes = onsets[kept], sizes[kept]
    if len(kept) > 1:
        ordered = np.sort(sizes)
        step = np.argmax(ordered[1:] / ordered[:-1])
        large = sizes > ordered[step]
        apart = ordered[step + 1] > _SIZE_STEP * ordered[step] and ordered[step] < _SURE
        if apart and not is_regular(onsets):
            onsets, sizes = onsets[large], sizes[large]
    sure = np.full(len(onsets), True) if is_regular(onsets) else sizes > _SURE
    return onsets[sure], sizes[sure]


def first_artefact(signal: Signal) -> int | None:
    """Return the last sample before the artefact of one sweep."""
    onsets, sizes, sharp = _events(signal)
    if not sharp.any():
        return None
    onset = int(onsets[sharp & (sizes >= 0.1 * sizes[sharp].max())][0])
    if onset < _ONE_PULSE * (signal.sfreq or 1):  # the sweep may begin within the pulse
        x = _sample(signal)
        x = np.abs(x - np.median(x, axis=1, keepdims=True))
        return 0 if x[:, 0].max() > 0.3 * x.max() else onset
    return onset


def trigger_rows(signal: Signal) -> list[int]:
    """Return the channels that hold only rectangular pulses of one sign, as large as a TTL's."""
    if len(signal.rows) < 2:
        return []
    found = []
    for row, x in zip(signal.rows, _sample(signal), strict=True):
        x = x - np.median(x)
        height = x[np.abs(x).argmax()]
        if _TRIGGER_VOLTS <= abs(height) <= 15:
            on = maximum_filter1d(x / height > 0.7, 7)
            if on.mean() < 0.5 and np.abs(x[~on] / height).max() < 0.05:
                found.append(row)
    return found if len(found) < len(signal.rows) else []
