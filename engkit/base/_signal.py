"""The base of stages that turn a signal into a signal."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any, ClassVar, Self, overload

import mne
import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from numpy.typing import ArrayLike
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from engkit.base._channels import ChannelStage, resolve_picks
from engkit.base._fingerprint import UnknowableError, repeatable, unchanging
from engkit.base._fingerprint import annotations as named_annotations
from engkit.base._layout import Layout
from engkit.base._reach import Overlap, Processor, Reach
from engkit.base._reuse import current_store, learnt, once, without
from engkit.base._stretchwise import Plan, filter_raw
from engkit.containers import Raw, RawLike, Signal, Signals, Windows, is_many, unwrap
from engkit.containers._rewrap import derive_info, narrow_band, rewrap_epochs

# The most values that raising the rate more than fourfold may make in memory: 2 GB.
_MOST_VALUES = 2**28


def _require_room(name: str, signal: Signal, reach: Reach) -> None:
    values = reach.n_out(signal.n_times) * signal.n_windows * len(signal.all_names)
    if (reach.step_out or 0) > 4 * reach.step and values > _MOST_VALUES:
        raise ValueError(
            f"{name} would give {8 * values / 1e9:.3g} GB of samples. Choose a lower rate, or "
            "leave the recording on disk, where it is resampled as it is read."
        )


class SignalStage(TransformerMixin, ChannelStage):
    """Base of filters: a `Raw`, `Epochs`, an array or a list goes in, the same kind comes out.

    Write `apply`, declare `reach`, and add `learn` if there is something to learn. A long `Raw`
    that is not preloaded gives one that is not preloaded either, filtered as it is read.
    `apply` gets one usable stretch at a time, and never NaN.

    Attributes
    ----------
    channelwise : bool
        Set on the class: whether `apply` treats any rows alike and apart. An ``n_jobs``
        parameter then shares the channels among threads, and `tolerates_bads` is implied.
    """

    kind: ClassVar[str] = "signal"
    channelwise: ClassVar[bool] = False
    _carries_state: ClassVar[bool] = False
    _asked = False

    def __init_subclass__(cls, **options: Any) -> None:
        # A signal is no table, so scikit-learn must not turn it into a data frame.
        super().__init_subclass__(**{**options, "auto_wrap_output_keys": None})

    def set_output(self, *, transform: str | None = None) -> Self:
        """Change nothing, so that a `Pipeline` can set the output of its later steps."""
        return self

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """Return the names of the channels that the stage makes or filters."""
        check_is_fitted(self, "ch_names_")
        return np.array(self.output_channels() or self.ch_names_, dtype=object)

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Check the parameters, and set fitted attributes from arrays ``(channels, times)``."""

    def learn_signals(self, signals: list[Signal], y: ArrayLike | None) -> None:
        """Call `learn`. Override this instead where labels or annotations are needed."""
        self.learn(self.excerpts(signals))

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Return the output for the picked channels ``x``, read-only ``(channels, times)``."""
        raise NotImplementedError

    def apply_at(self, x: np.ndarray, signal: Signal, offset: int) -> np.ndarray:
        """Call `apply`. Override this where the output depends on ``signal``'s annotations.

        ``x`` begins at sample ``offset`` of ``signal``. A stream calls `apply` alone.
        """
        jobs = min(effective_n_jobs(getattr(self, "n_jobs", 1) or 1), len(x))
        extra = () if (self.reach() or Reach()).aligned else (offset,)
        if jobs == 1 or not self.channelwise:
            return self.apply(x, *extra)
        parts = (delayed(self.apply)(part, *extra) for part in np.array_split(x, jobs))
        return np.concatenate(Parallel(jobs, require="sharedmem")(parts))

    def reach(self) -> Reach | None:
        """Return how far the fitted stage looks. With None it needs the whole recording."""
        return None

    def output_channels(self) -> list[str] | None:
        """Return the names of the rows that `apply` gives, or None if they are the picked ones."""
        return None

    def output_bads(self, signal: Signal) -> list[str]:
        """Return those of `output_channels` that the bad channels of ``signal`` spoil."""
        return []

    def pass_band(self) -> tuple[float | None, float | None]:
        """Return the edges in hertz that a filter keeps, for the output's ``info``."""
        return None, None

    @property
    def delay_(self) -> float:
        """The longest wait in seconds for an output sample; infinite if it cannot stream."""
        check_is_fitted(self, "ch_names_")
        reach = self.reach()
        if reach is None:
            return self._delay_of_own_stream()
        return reach.wait / self.sfreq_ if self.sfreq_ else math.nan if reach.wait else 0.0

    def fit(self, X: Signals, y: ArrayLike | None = None) -> Self:
        """Record the rate and channels of ``X``, and learn from it."""

        def work() -> dict[str, Any]:
            self.learn_signals(self.accept(X, reset=True), y)
            return learnt(self)

        def inputs() -> tuple:
            signals, cls = unwrap(X), type(self)
            if cls.learn_signals is SignalStage.learn_signals:  # `learn` sees no labels
                return "fit", self, signals
            return "fit", self, signals, y, list(map(named_annotations, signals))

        self.__dict__.update(once(inputs, work))
        return self

    def fit_transform(self, X: Any, y: ArrayLike | None = None, **params: Any) -> Any:
        """Call `fit`, then `transform`."""
        with unchanging(X) if current_store() and repeatable(self) else nullcontext():
            return super().fit_transform(X, y, **params)

    @overload
    def transform(self, X: RawLike) -> Raw: ...
    @overload
    def transform(self, X: np.ndarray) -> np.ndarray: ...
    @overload
    def transform(self, X: Sequence[RawLike]) -> list[Raw]: ...
    @overload
    def transform(self, X: Sequence[np.ndarray]) -> list[np.ndarray]: ...
    @overload
    def transform(self, X: Sequence[RawLike | np.ndarray]) -> list[Raw | np.ndarray]: ...
    def transform(self, X: Any) -> Any:
        """Return the filtered signal, in the same kind of container as ``X``."""
        results = [self._transform_one(signal) for signal in self.accept(X)]
        return results if is_many(X) else results[0]

    def stream(self, ch_names: Sequence[str]) -> Processor:
        """Return a `Processor` for chunks that have the channels ``ch_names``."""
        reach = self.reach()
        if reach is None:
            raise ValueError("it declares no reach, so it needs the whole recording")
        return _SignalProcessor(self, self._live_layout(ch_names), reach)

    def _live_layout(self, ch_names: Sequence[str]) -> Layout:
        types = dict(zip(self.ch_names_in_, self.ch_types_in_, strict=True))
        return Layout(self, ch_names, [types.get(n) for n in ch_names], self.rows_in(ch_names))

    def _delay_of_own_stream(self) -> float:
        if self._asked:  # its stream takes the delay from the stage
            return math.inf
        probe = copy.copy(self)
        probe._asked = True
        try:
            return float(probe.stream(self.ch_names_in_).delay)
        except ValueError:
            return math.inf

    def _note_band(self, out: Any, signal: Signal) -> Any:
        """Narrow the band in ``out.info`` if, as MNE has it, no good nerve channel was left out."""
        low, high = self.pass_band()
        if (low or high) and set(resolve_picks(signal, None, signal.bads)) <= set(signal.ch_names):
            narrow_band(out.info, low, high)
        return out

    def _warn_unfiltered(self, signal: Signal, layout: Layout) -> None:
        if not (layout.others and signal.named and getattr(self, "picks", None) is None):
            return
        if skipped := [n for n in self._pick(signal, signal.bads) if n not in signal.ch_names]:
            warnings.warn(
                f"{type(self).__name__} leaves the channels {skipped} as they are, because "
                "they were bad in fit. Mark them bad here too, or fit on this recording.",
                stacklevel=2,
            )

    def _inputs(self, signal: Signal) -> tuple:
        """Return all that the output for a `Raw` depends on."""
        if type(self).transform is not SignalStage.transform:
            raise UnknowableError("It may carry something from one recording to the next.")
        blind = type(self).apply_at is SignalStage.apply_at
        # Each fold has its own levels of the base, which only a later check of the gain reads.
        stage = without(self, "levels_") if type(vars(self).get("levels_")) is list else self
        return "transform", stage, signal, blind or named_annotations(signal)

    def _transform_one(self, signal: Signal) -> Any:
        reach = self.reach()
        self.require_length(signal, reach.min_times if reach else 1)
        layout = Layout(self, signal.all_names, signal.all_types, signal.rows)
        self._warn_unfiltered(signal, layout)
        if reach and not signal.long:
            _require_room(type(self).__name__, signal, reach)
        given = signal.container
        sfreq: Any = given.info["sfreq"] if hasattr(given, "info") else signal.sfreq
        if sfreq and reach and reach.step_out:
            sfreq = sfreq * reach.step_out / reach.step
            sfreq = sfreq if reach.aligned else float(f"{sfreq:.13g}")  # without rounding error
        if hasattr(given, "info"):
            info = derive_info(given.info, layout.names, layout.kept, signal.rows[0], sfreq)
            if spoilt := self.output_bads(signal):
                info["bads"] = [*info["bads"], *spoilt]
        if isinstance(given, mne.io.BaseRaw):
            return self._note_band(filter_raw(self, signal, layout, info), signal)
        if signal.windowed:
            pairs = zip(signal.read(), layout.read_others(signal), strict=True)
            data = np.stack([layout.join(self.apply_at(a, signal, 0), b) for a, b in pairs])
            layout.restore(data, signal)
        else:
            data = Plan(signal, layout.reach).run(self, layout)
        if isinstance(given, mne.BaseEpochs):
            return self._note_band(rewrap_epochs(given, data, info), signal)
        if isinstance(given, Windows):
            return Windows(data, sfreq, layout.names if given.ch_names else None)
        return data[0] if np.ndim(given) == 1 and len(data) == 1 else data


class _SignalProcessor:
    def __init__(self, stage: SignalStage, layout: Layout, reach: Reach) -> None:
        self.stage, self.layout, self.buffer = stage, layout, Overlap(reach)
        self.delay, self.origin = stage.delay_, 0  # the sample at which the stretch began
        self.ch_names: list[str] | None = layout.names

    def push(self, chunk: np.ndarray, final: bool = False) -> np.ndarray:
        layout, n_out = self.layout, self.buffer.reach.n_out
        span = self.buffer.push(chunk, final)
        if span is None:
            return np.empty((len(layout.names), 0))
        first, start, stop = (self.origin + at for at in span[1:])
        made = self.stage.apply(span.data[layout.rows], *(() if layout.reach.aligned else (first,)))
        out = layout.join(made, span.data[layout.others], first)
        return out[:, n_out(start) - n_out(first) : n_out(stop) - n_out(first)]
