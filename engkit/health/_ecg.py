"""The finding that a channel carries the heartbeat."""

from collections.abc import Iterator

import numpy as np

from engkit.containers import Finding, Signal, robust_deviation
from engkit.health._heartbeat import Heartbeat

# The seconds to search.
_SECONDS = 20.0
# A beat matters from this many deviations of the rest of the signal.
LEAST_SIZE = 2.0
# Beats are evoked responses if this share of them keep their distance from an event to within that
# many seconds.
_LOCKED, _JITTER = 0.5, 0.002


def beats_in(signal: Signal, heart: Heartbeat) -> np.ndarray:
    """Return the beats of the longest usable stretch's first seconds."""
    start, stop = max(signal.good_stretches(), key=lambda span: span[1] - span[0])
    stop = min(stop, start + int(_SECONDS * (signal.sfreq or 0)))
    return start + heart.beats(signal.select([signal.rows[heart.source]]).read(start, stop)[0])


def size_at(x: np.ndarray, beats: np.ndarray, half: int) -> float:
    """Return the peak of one channel's mean around ``beats``, over the deviation of the rest."""
    cuts = x[beats[(beats >= half) & (beats < len(x) - half), None] + np.arange(-half, half)]
    cuts = cuts - np.median(cuts, axis=1, keepdims=True)
    mean = np.median(cuts, axis=0)
    return float(np.abs(mean).max() / max(robust_deviation(cuts - mean), np.finfo(float).tiny))


def _is_evoked(signal: Signal, heart: Heartbeat) -> bool:
    events = np.unique([episode.start for episode in signal.episodes() if not episode.bad])
    if len(events) < 2 or not len(beats := beats_in(signal, heart)):
        return False
    lags = beats - events[np.searchsorted((events[1:] + events[:-1]) / 2, beats)]
    usual = np.quantile(lags, 0.5, method="lower")
    return bool(np.mean(np.abs(lags - usual) <= _JITTER * (signal.sfreq or 0)) > _LOCKED)


def heartbeat_of(signal: Signal) -> Heartbeat | None:
    """Return the heartbeat, unless there is none or it follows the recording's events."""
    heart = Heartbeat.learn([signal], seconds=_SECONDS)
    return None if heart is None or _is_evoked(signal, heart) else heart


def ecg_findings(signal: Signal, heart: Heartbeat | None) -> Iterator[Finding]:
    """Yield the channels on which the heartbeat stands out."""
    if heart is None:
        return
    remedy = "Fit with ecg_remover (--set ecg=ecg_remover). Leave an ECG lead out with --channels."
    for name, size in zip(signal.ch_names, heart.sizes.tolist(), strict=True):
        if size > LEAST_SIZE:
            text = f"ECG at {60 / heart.period:.0f} beats a minute is {size:.1f} times the noise."
            yield Finding("ECG", text, remedy, None, name, size=size, unit="times")
