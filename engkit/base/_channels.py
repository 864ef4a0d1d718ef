"""Pick channels in `fit`, and find the same ones again afterwards."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

import engkit.base._drift as _drift
from engkit.base._parameters import require_number
from engkit.base._reuse import screen
from engkit.containers import RawLike, Signal, Signals, unwrap
from engkit.containers._origin import origin_of
from engkit.containers._screening import Memo
from engkit.containers._signal import NERVE_TYPES, require_finite

# Rates this close are one nominal rate: calibrated clocks differ by up to 100 parts in a million.
_RATE_TOLERANCE = 2e-4


def same_rate(a: float, b: float) -> bool:
    """Return whether a stage fitted at one of the rates serves at the other."""
    return math.isclose(a, b, rel_tol=_RATE_TOLERANCE)


def resolve_picks(signal: Signal, picks: Any, bads: Sequence[str]) -> list[str]:
    """Return the names that ``picks`` means. Only a name or an index can pick a bad channel."""
    names, types = signal.all_names, signal.all_types

    def good(wanted: Sequence[str]) -> list[str]:
        return [n for n, t in zip(names, types, strict=True) if t in wanted and n not in bads]

    if picks is None:
        return good(NERVE_TYPES if set(types) & set(NERVE_TYPES) else ["misc"])
    chosen = []
    for pick in np.atleast_1d(np.asarray(picks, dtype=object)):
        if isinstance(pick, Integral) and -len(names) <= int(pick) < len(names):
            chosen.append(names[int(pick)])
        elif pick in names:
            chosen.append(str(pick))
        elif pick in types:
            chosen += good([pick])
        else:
            raise ValueError(
                f"picks holds {pick!r}, which is no channel, type or index of this recording. "
                f"Choose from {names}."
            )
    return list(dict.fromkeys(chosen))


def nerve_channels(raw: RawLike, picks: Any = None) -> Signal:
    """Return the view of one continuous recording's picked channels."""
    signals = unwrap(raw)
    signal = signals[0]
    if len(signals) > 1 or signal.windowed or signal.sfreq is None:
        raise ValueError(f"This takes one Raw; got {type(raw).__name__}. Give them one by one.")
    names = resolve_picks(signal, picks, signal.bads)
    if not names:
        raise ValueError(f"No good nerve channel is among {signal.all_names}. Name a channel.")
    return signal.select(map(signal.all_names.index, names))


def levels(signals: Sequence[Signal]) -> list[float]:
    """Return the mean step between samples in a few short stretches of each continuous `Raw`."""
    raws = [s for s in signals if s.named and not s.windowed]
    some = raws[:: -(-len(raws) // 8)] if raws else []
    parts = [x for s in some for x in s.excerpts(2**13, check=False, skip_bad=True)]
    steps = [float(np.abs(np.diff(x)).mean()) for x in parts if x.shape[1] > 1]
    return [step for step in steps if 0 < step < np.inf]


def require_one_order(stage: Any, names: list[str]) -> None:
    """Raise if an array of only the picked channels, ``names``, could have either order."""
    picked = [name for name in getattr(stage, "ch_names_", []) if name in names]
    if picked != [name for name in names if name in picked]:
        raise ValueError(
            f"The array has only the picked channels, whose order could be {names} or {picked}. "
            "Give it every channel that was seen in fit, in that order."
        )


class ChannelStage(BaseEstimator):
    """Base of every stage that reads channels of a recording.

    It uses the parameters ``picks`` and ``sfreq`` where the subclass has them.

    Attributes
    ----------
    needs_sfreq : bool
        Set on the class: whether a bare array must come with an ``sfreq`` parameter.
    fit_values : int
        Set on the class: the most values (channels times samples) that `excerpts` returns.
    tolerates_bads : bool
        Set on the class: whether the stage carries on without a channel that was picked in `fit`
        and is marked bad later. That channel is in ``signal.bads``, and reads as zeros.
    level_tolerance : float
        Set on the class: the factor by which a later signal may leave ``summary_`` unremarked.
    repeatable : bool
        Set on the class, and not inherited: equal parameters and input always give equal results,
        so that a search may reuse them.
    sfreq_ : float or None
        The rate seen in `fit`.
    ch_names_ : list of str
        The picked channels.
    ch_names_in_, ch_types_in_ : list of str
        Every channel seen in `fit`.
    reading_ : dict
        The ``reader`` and the ``options`` with which `engkit.read` opened the first recording.
    levels_ : list of float
        The least and the most that the signal's level was in `fit`, as the mean step between
        samples. It tells a later change of gain. Windows and arrays leave it empty.
    summary_ : dict
        The range of each channel's level in each octave, if `fit` calls `summarise`.
    """

    needs_sfreq: ClassVar[bool] = True
    fit_values: ClassVar[int] = 2**22
    tolerates_bads: ClassVar[bool] = False
    level_tolerance: ClassVar[float] = 1.3

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False  # not a table of samples by features
        tags.input_tags.three_d_array = True
        return tags

    def accept(self, X: Signals, *, reset: bool = False) -> list[Signal]:
        """Unwrap ``X`` and return a view of the picked channels of each recording.

        Parameters
        ----------
        X : Raw, Epochs, array or a list of them
            The input.
        reset : bool
            True in `fit`, to record the rate and channels. Otherwise they must match. A rate
            may differ as calibrated clocks do, so take times from each signal's own ``sfreq``.
        """
        if not reset:
            check_is_fitted(self, "ch_names_")
        signals = unwrap(X)
        if reset:
            self._record(signals)
        signals = [
            replace(self._match(s), sfreq=s.sfreq or self.sfreq_, _learning=reset, _told=Memo())
            for s in signals
        ]
        if reset:
            for signal in signals:
                screen(signal)
            seen = levels(signals)
            self.levels_ = [min(seen), max(seen)] if seen else []
        return signals

    def excerpts(self, signals: Sequence[Signal], skip_bad: bool = True) -> list[np.ndarray]:
        """Return arrays ``(channels, times)`` to learn from: all, or `fit_values` spread evenly.

        Each lies in one usable stretch, unless ``skip_bad`` is false.
        """
        each, pieces, some = self.fit_values // len(self.ch_names_), 8, list(signals)
        if sum(s.n_times * s.n_windows for s in signals) > each:
            some = [s for s in signals if not skip_bad or s.long or s.good_stretches()] or some
            some = some[:: -(-len(some) // 16)]
            each, pieces = each // len(some), -(-pieces // len(some))
        found = [x for s in some for x in s.excerpts(each, pieces, skip_bad=skip_bad)]
        if not found:
            require_finite(signals[0].read(0, 1, check=False), self.ch_names_)
            raise ValueError(
                f"{type(self).__name__} has nothing to learn from: the signal is too short, or all "
                "of it is BAD time. Give it some good signal."
            )
        return found

    def summarise(self, signals: Sequence[Signal]) -> None:
        """Keep a small summary of the training signal, for `check_drift` and for a `Stream`."""
        size = _drift.block_size(signals)
        continuous = not any(signal.windowed for signal in signals) and size >= _drift.LEAST_SIZE
        self.summary_ = _drift.summarise(_drift.survey(signals, size), size) if continuous else {}

    def check_drift(self, signals: Sequence[Signal], skip: Collection[str] = ()) -> None:
        """Warn once if level or spectrum has left the summary, in channels not in ``skip``."""
        _drift.check_drift(self, [signal for signal in signals if not signal.windowed], skip)

    def rows_in(self, ch_names: Sequence[str]) -> list[int]:
        """Return where the picked channels are among ``ch_names``."""
        missing = [name for name in self.ch_names_ if name not in ch_names]
        if missing:
            raise ValueError(
                f"{type(self).__name__} was fitted on channels {self.ch_names_}, but {missing} "
                f"are not among {list(ch_names)}. Rename the channels, or fit it again."
            )
        return [ch_names.index(name) for name in self.ch_names_]

    def require_length(self, signal: Signal, min_times: int) -> None:
        """Raise if the recording, or each window, has fewer than ``min_times`` samples."""
        if signal.n_times < min_times:
            seconds = f" ({min_times / self.sfreq_:.3g} s)" if self.sfreq_ else ""
            raise ValueError(
                f"The signal is too short for {type(self).__name__}: it has {signal.n_times} "
                f"samples and needs at least {min_times}{seconds}. Use a longer recording or "
                "window. An array has time on its last axis."
            )

    def _pick(self, signal: Signal, bads: Sequence[str]) -> list[str]:
        return resolve_picks(signal, getattr(self, "picks", None), bads)

    def _record(self, signals: list[Signal]) -> None:
        first, name = signals[0], type(self).__name__
        given = getattr(self, "sfreq", None)
        if given is not None:
            require_number("sfreq", given, above=0)
            if first.sfreq is not None and not same_rate(given, first.sfreq):
                raise ValueError(
                    f"{name} has sfreq={given:g}, but the recording's sampling rate is "
                    f"{first.sfreq:g} Hz. Leave sfreq out: it is for bare arrays."
                )
        sfreq = first.sfreq or given
        if sfreq is None and self.needs_sfreq:
            raise ValueError(
                f"{name} needs the sampling rate, which a bare array does not have. "
                "Set its sfreq parameter, or give it a Raw or Epochs."
            )
        picked = self._pick(first, [bad for signal in signals for bad in signal.bads])
        if not picked:
            raise ValueError(
                f"{name} finds no good nerve channel among {first.all_names}. Name one with "
                "picks=, or check the channel types and info['bads']."
            )
        self.sfreq_: Any = None if sfreq is None else float(sfreq)
        self.named_channels_ = first.named
        self.ch_names_in_, self.ch_types_in_ = list(first.all_names), list(first.all_types)
        self.ch_names_ = picked
        origin = origin_of(first.container)
        self.reading_ = origin.habits() if origin else {}

    def _match(self, signal: Signal) -> Signal:
        name = type(self).__name__
        if signal.sfreq and self.sfreq_ and not same_rate(signal.sfreq, self.sfreq_):
            raise ValueError(
                f"{name} was fitted at a sampling rate of {self.sfreq_:g} Hz, but this recording "
                f"has {signal.sfreq:g} Hz. Resample it, or fit again at this rate."
            )
        if signal.named and self.named_channels_:
            rows = self.rows_in(signal.all_names)
            return replace(signal, rows=rows, muted=self._spoilt(signal))
        if signal.named:
            rows = [signal.all_names.index(n) for n in self._pick(signal, signal.bads)]
            if len(rows) == len(self.ch_names_):
                return replace(signal, rows=rows)
        elif len(signal.rows) in (len(self.ch_names_in_), len(self.ch_names_)):
            names = self.ch_names_in_
            if len(signal.rows) < len(names):
                names = [name for name in names if name in self.ch_names_]
                require_one_order(self, names)
            types = [self.ch_types_in_[self.ch_names_in_.index(n)] for n in names]
            rows = self.rows_in(names)
            return replace(signal, rows=rows, all_names=names, all_types=types)
        raise ValueError(
            f"{name} was fitted on {len(self.ch_names_in_)} channels, but this input has "
            f"{len(signal.rows)}. Give it the same channels, as (channels, times), or fit again."
        )

    def _spoilt(self, signal: Signal) -> tuple[int, ...]:
        """Return the rows that were marked bad after `fit`, and refuse other changes."""
        name, picks = type(self).__name__, getattr(self, "picks", None)
        unchanged = signal.all_names == self.ch_names_in_ and not signal.bads
        if unchanged or not (picks is None or np.asarray(picks).dtype.kind == "U"):
            return ()
        now = self._pick(signal, signal.bads)
        if new := [channel for channel in now if channel not in self.ch_names_in_]:
            raise ValueError(
                f"This recording has channels {new}, which {name} did not see in fit. "
                "Drop them, mark them bad, or fit again with them."
            )
        spoilt = [n for n in self.ch_names_ if n in signal.bads and n not in now]
        carries_on = self.tolerates_bads or getattr(self, "channelwise", False)
        if spoilt and (not carries_on or spoilt == self.ch_names_):
            raise ValueError(
                f"{name} was fitted on channels {spoilt}, which this recording marks bad. "
                "Mark them bad in the training data too, and fit again."
            )
        return tuple(map(signal.all_names.index, spoilt))
