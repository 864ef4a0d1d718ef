"""Remove the heartbeat from nerve channels."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
from numpy.typing import ArrayLike

from engkit.base import Reach, SignalStage
from engkit.containers import Finding, Picks, Signal
from engkit.health import Heartbeat

# The seconds that a stream gathers before it works, since each pass covers several beats.
_BLOCK = 0.05


class ECGRemover(SignalStage):
    """Subtract each channel's mean heartbeat, scaled and shifted to fit every beat.

    No band is filtered out and no time is blanked, so spikes keep their shape, even within a QRS
    complex. A channel that carries no heartbeat is left exactly as it is. `fit` needs 8 beats of a
    continuous recording, at 33 to 800 a minute, and uses up to a minute. Live, the delay is about
    one beat.

    Parameters
    ----------
    lead : str or int, optional
        The ECG channel, which times the beats and is not changed. By default the first good
        channel of type ecg. Without one, the beats are found in the nerve channels.
    picks : str, int or list, optional
        The channels to clean. By default the good nerve channels.
    sfreq : float, optional
        The sampling rate of bare arrays.

    Attributes
    ----------
    lead_ : str or None
        The lead in use.
    heart_rate_ : float or None
        Beats a minute, or None if no heartbeat was found.
    sizes_ : dict
        For each channel that carries the heartbeat, its peak over the deviation of the rest.
    """

    def __init__(
        self, lead: str | int | None = None, picks: Picks = None, sfreq: float | None = None
    ) -> None:
        self.lead = lead
        self.picks = picks
        self.sfreq = sfreq

    def learn_signals(self, signals: list[Signal], y: ArrayLike | None) -> None:
        """Find the beats, and average them on each channel."""
        self.lead_ = self._lead_in(signals[0], [bad for signal in signals for bad in signal.bads])
        if self.ch_names_ == [self.lead_]:
            raise ValueError(f"{self.lead_!r} is the only channel. Leave lead out to clean it.")
        if signals[0].windowed:
            raise ValueError("ECGRemover learns from a continuous recording. Fit it on the Raw.")
        row = None if self.lead_ is None else self.ch_names_.index(self.lead_)
        heart = Heartbeat.learn(signals, row)
        if heart is None and row is not None:
            text = "The ECG lead shows no regular heartbeat, so none is removed."
            remedy = "Check that it is the lead, and fit on at least 8 beats."
            Finding("no heartbeat", text, remedy, channel=self.lead_).warn()
        if heart is not None and row is not None:
            heart.sizes[row] = 0
        self.heart_ = None if heart is None else asdict(heart)
        self.heart_rate_ = None if heart is None else 60 / heart.period
        sizes = () if heart is None else zip(self.ch_names_, heart.sizes.tolist(), strict=True)
        self.sizes_ = {name: size for name, size in sizes if size}

    def reach(self) -> Reach:
        """Return a beat, and what it takes to be sure of it."""
        if self.heart_ is None or not self.sizes_:
            return Reach()
        heart = Heartbeat(**self.heart_)
        step = max(round(_BLOCK * self.sfreq_ / heart.factor), 1) * heart.factor
        return Reach(*heart.margins, step=step)

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Remove the heartbeat from ``(channels, times)``."""
        if self.heart_ is None or not self.sizes_ or x.shape[1] < 2:
            return x.copy()
        return x - Heartbeat(**self.heart_).waveform(x)

    def _lead_in(self, signal: Signal, bads: Sequence[str]) -> str | None:
        names = signal.all_names
        if self.lead is None:
            typed = zip(names, signal.all_types, strict=True)
            return next((name for name, kind in typed if kind == "ecg" and name not in bads), None)
        if isinstance(self.lead, int | np.integer) and -len(names) <= self.lead < len(names):
            return names[self.lead]
        if self.lead not in names:
            raise ValueError(f"lead={self.lead!r} is no channel. Choose from {names}.")
        return str(self.lead)

    def _pick(self, signal: Signal, bads: Sequence[str]) -> list[str]:
        names, lead = super()._pick(signal, bads), self._lead_in(signal, bads)
        return names if lead is None else sorted({*names, lead}, key=signal.all_names.index)
