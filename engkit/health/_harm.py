"""Tell which findings a pipeline makes harmless, by looking at what its filters leave."""

import warnings
from functools import cached_property

import numpy as np
from sklearn.base import BaseEstimator, clone

from engkit.base import named_steps, nerve_channels, stage_kind
from engkit.containers import Finding, Signal, piece, unwrap
from engkit.health._ecg import LEAST_SIZE, beats_in, size_at
from engkit.health._heartbeat import Heartbeat
from engkit.health._lines import Line, interference
from engkit.health._survey import Survey, survey

# The seconds that are filtered, unless they hold more than that many values.
_SECONDS, _MOST_VALUES = 20.0, 2**23
# Lines that are left do harm from this share of the filtered signal's power.
_HARMFUL_SHARE = 0.02
# A line after the filters is one from before if it lies within this many hertz.
_NEAR = 4.0
# Half the width in which a beat's remains are sought, in periods.
_AROUND_BEAT = 0.3


class _Trial:
    """An excerpt as the model's leading signal stages leave it."""

    def __init__(self, signal: Signal, steps: list[BaseEstimator], start: int, stop: int) -> None:
        raw = piece(unwrap(signal.container)[0], start, stop)
        self.given = nerve_channels(raw)
        for step in steps:
            raw = (step if hasattr(step, "ch_names_") else clone(step).fit(raw)).transform(raw)
        self.signal, self.start = nerve_channels(raw), start
        self.pace = raw.info["sfreq"] / signal.sfreq

    def _channels(self, name: str | None) -> list[str]:
        """Return the channel, or all of them if the filters have mixed it into new ones."""
        return [name] if name in self.signal.ch_names else self.signal.ch_names

    @cached_property
    def _lines(self) -> tuple[dict[tuple[str | None, str], list[Line]], Survey]:
        """The lines of each channel and kind before the filters, and the survey after them."""
        before = interference(self.given, survey(self.given))
        return {(name, kind): lines for name, kind, _, lines in before}, survey(self.signal)

    def keeps_lines(self, finding: Finding) -> bool:
        before, after = self._lines
        if not after.spectra or (lines := before.get((finding.channel, finding.kind))) is None:
            return True  # the excerpt cannot tell
        freqs = after.peaks["freq"][:, None]
        low, high = np.transpose([(line.low - _NEAR, line.high + _NEAR) for line in lines])
        left = after.peaks[((freqs > low) & (freqs < high)).any(axis=1)]
        shares = np.bincount(left["row"], left["share"], len(self.signal.rows)) / after.spectra
        rows = [self.signal.ch_names.index(name) for name in self._channels(finding.channel)]
        return bool(shares[rows].max() > _HARMFUL_SHARE)

    def keeps_beats(self, finding: Finding, beats: np.ndarray, period: float) -> bool:
        signal, at = self.signal, np.rint((beats - self.start) * self.pace).astype(int)
        rows = map(signal.all_names.index, self._channels(finding.channel))
        half = int(_AROUND_BEAT * period * (signal.sfreq or 0))
        return any(size_at(x, at, half) > LEAST_SIZE for x in signal.select(rows).read())


def _excerpt(signal: Signal, finding: Finding) -> tuple[int, int]:
    """Return the start of the longest usable stretch within the finding's time."""
    sfreq = signal.sfreq or 1.0
    first = round((finding.start or 0) * sfreq)
    last = signal.n_times if finding.stop is None else round(finding.stop * sfreq)
    spans = ((max(a, first), min(b, last)) for a, b in signal.good_stretches())
    start, stop = max(spans, key=lambda span: span[1] - span[0])
    most = np.clip(_MOST_VALUES / len(signal.all_names), _SECONDS * sfreq / 5, _SECONDS * sfreq)
    return start, min(stop, start + int(most))


def harmless(
    findings: list[Finding], signal: Signal, heart: Heartbeat | None, model: BaseEstimator | None
) -> list[Finding]:
    """Return the findings on channels that the model does not read, or that its filters remove."""
    steps = [step for _, step in named_steps(model)]
    read = {name for step in steps for name in getattr(step, "ch_names_", [])}
    named = bool(steps) and getattr(steps[0], "named_channels_", False)
    out = [one for one in findings if named and one.channel and one.channel not in read]
    # A step may name, in ``judges``, the kinds of finding that it weighs better itself.
    judged = {kind for step in steps for kind in getattr(step, "judges", ())}
    out += [one for one in findings if one.kind in judged and one not in out]
    filters = steps[: [stage_kind(step) == "signal" for step in [*steps, None]].index(False)]
    trials: dict[tuple[int, int], _Trial] = {}
    for one in findings if filters else ():
        if one in out or one.kind not in ("hum", "line", "ECG"):
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the job itself has given them
            try:
                if (span := _excerpt(signal, one)) not in trials:
                    trials[span] = _Trial(signal, filters, *span)
                if one.kind == "ECG" and heart is not None:
                    kept = trials[span].keeps_beats(one, beats_in(signal, heart), heart.period)
                else:
                    kept = trials[span].keeps_lines(one)
            except ValueError:  # the filters cannot run on an excerpt, so nothing is excused
                kept = True
        out += [] if kept else [one]
    return out
