"""Blank stimulation artefacts."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from engkit.base import Processor, Reach, SignalStage, require_number
from engkit.containers import Picks, Signal, robust_deviation


def widen_marks(marks: np.ndarray, before: int, after: int) -> np.ndarray:
    """Return a mask of the samples from ``before`` each marked one to ``after`` it."""
    total, at = np.concatenate([[0], np.cumsum(marks)]), np.arange(len(marks))
    return total[np.minimum(at + before + 1, len(marks))] > total[np.maximum(at - after, 0)]


class BlankArtefacts(SignalStage):
    """Replace stimulation artefacts, on every picked channel, by the channel's baseline.

    Put it first: a filter spreads an artefact.

    Parameters
    ----------
    threshold : float
        An artefact is a sample this many noise deviations from the baseline, on any channel.
    before, after : float
        The seconds to blank on each side of it.
    annotation : str, optional
        Blank around the annotations of this name, and ignore ``threshold``. A stream has no
        annotations, so this works offline only.
    picks : str, int or list, optional
        The channels. By default the good nerve channels.
    sfreq : float, optional
        The sampling rate of bare arrays.

    Attributes
    ----------
    baseline_, noise_ : ndarray (channels,)
        The median, and the robust deviation about it.
    """

    tolerates_bads = True

    def __init__(
        self,
        threshold: float = 30.0,
        before: float = 0.0005,
        after: float = 0.002,
        annotation: str | None = None,
        picks: Picks = None,
        sfreq: float | None = None,
    ) -> None:
        self.threshold = threshold
        self.before = before
        self.after = after
        self.annotation = annotation
        self.picks = picks
        self.sfreq = sfreq

    def learn_signals(self, signals: list[Signal], y: ArrayLike | None) -> None:
        """Measure the baseline and the noise."""
        require_number("threshold", self.threshold, above=0)
        require_number("before, in seconds,", self.before, at_least=0, at_most=10)
        require_number("after, in seconds,", self.after, at_least=0, at_most=10)
        labels = {episode.label for signal in signals for episode in signal.episodes()}
        if self.annotation is not None and self.annotation not in labels:
            raise ValueError(
                f"No annotation is named {self.annotation!r}; the recordings have "
                f"{sorted(labels)}. Correct it, or leave it None to blank by threshold."
            )
        x = np.hstack(self.excerpts(signals))
        self.baseline_ = np.median(x, axis=1)
        self.noise_ = robust_deviation(x, axis=1)

    def reach(self) -> Reach:
        """Return the time after an artefact as the past, and that before it as the future."""
        return Reach(past=round(self.after * self.sfreq_), future=round(self.before * self.sfreq_))

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Blank ``(channels, times)`` around the samples that pass the threshold."""
        return self._blank(x, self._artefacts(x))

    def apply_at(self, x: np.ndarray, signal: Signal, offset: int) -> np.ndarray:
        """Blank around the annotations if they were asked for, else by threshold."""
        if self.annotation is None:
            good = ~np.isin(signal.rows, signal.muted)
            return self._blank(x, self._artefacts(x)[good])
        if not hasattr(signal.container, "first_samp"):
            raise ValueError("Blanking by annotation needs a Raw. Blank before cutting windows.")
        # An annotation that is also BAD time lies outside ``x``, and its margins inside.
        reach, blank = self.reach(), np.zeros(x.shape[1], dtype=bool)
        for start, stop, label in signal.episodes():
            if label == self.annotation:
                first, last = start - reach.future, max(stop, start + 1) + reach.past
                blank[max(first - offset, 0) : max(last - offset, 0)] = True
        return np.where(blank, self.baseline_[:, None], x)

    def stream(self, ch_names: Sequence[str]) -> Processor:
        """Return a `Processor`, when blanking by threshold."""
        if self.annotation is not None:
            raise ValueError("it blanks by annotation; set annotation=None to blank by threshold")
        return super().stream(ch_names)

    def _artefacts(self, x: np.ndarray) -> np.ndarray:
        limit = np.where(self.noise_ > 0, self.threshold * self.noise_, np.inf)
        return np.abs(x - self.baseline_[:, None]) > limit[:, None]

    def _blank(self, x: np.ndarray, artefacts: np.ndarray) -> np.ndarray:
        reach, marks = self.reach(), np.asarray(artefacts.any(axis=0))
        return np.where(widen_marks(marks, reach.future, reach.past), self.baseline_[:, None], x)
