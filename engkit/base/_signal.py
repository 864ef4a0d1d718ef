"""The base of stages that turn a signal into a signal."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Sequence
from typing import Any, ClassVar, Self, overload

import mne
import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from numpy.typing import ArrayLike
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from engkit.base._channels import ChannelStage
from engkit.base._reach import Overlap, Processor, Reach
from engkit.containers import Raw, RawLike, Signal, Signals, Windows, is_many, rewrap_raw
from engkit.containers._rewrap import derive_info, rewrap_epochs
from engkit.containers._signal import require_finite


class SignalStage(TransformerMixin, ChannelStage):
    """Base of filters: a `Raw`, `Epochs`, an array or a list goes in, the same kind comes out.

    Write `apply`, declare `reach`, and add `learn` if there is something to learn. A long `Raw`
    that is not preloaded gives one that is not preloaded either, filtered as it is read.

    Attributes
    ----------
    channelwise : bool
        Set on the class: whether `apply` treats any rows alike and apart. An ``n_jobs``
        parameter then shares the channels among threads.
    """

    kind: ClassVar[str] = "signal"
    channelwise: ClassVar[bool] = False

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
        if jobs == 1 or not self.channelwise:
            return self.apply(x)
        parts = (delayed(self.apply)(part) for part in np.array_split(x, jobs))
        return np.concatenate(Parallel(jobs, require="sharedmem")(parts))

    def reach(self) -> Reach | None:
        """Return how far the fitted stage looks. With None it needs the whole recording."""
        return None

    def output_channels(self) -> list[str] | None:
        """Return the names of the rows that `apply` gives, or None if they are the picked ones."""
        return None

    @property
    def delay_(self) -> float:
        """The longest wait in seconds for an output sample; infinite without a `reach`."""
        check_is_fitted(self, "ch_names_")
        reach = self.reach()
        if reach is None:
            return math.inf
        return reach.wait / self.sfreq_ if self.sfreq_ else math.nan if reach.wait else 0.0

    def fit(self, X: Signals, y: ArrayLike | None = None) -> Self:
        """Record the rate and channels of ``X``, and learn from it."""
        self.learn_signals(self.accept(X, reset=True), y)
        return self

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
        types = dict(zip(self.ch_names_in_, self.ch_types_in_, strict=True))
        layout = _Layout(self, ch_names, [types.get(n) for n in ch_names], self.rows_in(ch_names))
        return _SignalProcessor(self, layout, reach)

    def _warn_unfiltered(self, signal: Signal, layout: _Layout) -> None:
        if not (layout.others and signal.named and getattr(self, "picks", None) is None):
            return
        if skipped := [n for n in self._pick(signal, signal.bads) if n not in signal.ch_names]:
            warnings.warn(
                f"{type(self).__name__} leaves the channels {skipped} as they are, because "
                "they were bad in fit. Mark them bad here too, or fit on this recording.",
                stacklevel=2,
            )

    def _transform_one(self, signal: Signal) -> Any:
        reach = self.reach()
        self.require_length(signal, reach.min_times if reach else 1)
        layout = _Layout(self, signal.all_names, signal.all_types, signal.rows)
        self._warn_unfiltered(signal, layout)
        given = signal.container
        sfreq: Any = given.info["sfreq"] if hasattr(given, "info") else signal.sfreq
        if sfreq and reach and reach.step_out:
            sfreq = sfreq * reach.step_out / reach.step
        if hasattr(given, "info"):
            info = derive_info(given.info, layout.names, layout.kept, signal.rows[0], sfreq)
        if signal.long and reach:
            source = _Filtered(self, signal, layout, reach)
            return rewrap_raw(given, source, info, n_times=reach.n_out(signal.n_times))
        x, others = signal.read(), signal.select(layout.others).read(check=False)
        if signal.windowed:
            pairs = zip(x, others, strict=True)
            data = np.stack([layout.join(self.apply_at(a, signal, 0), b) for a, b in pairs])
        else:
            data = layout.join(self.apply_at(x, signal, 0), others)
            data = data.copy() if np.may_share_memory(data, x) else data
        if isinstance(given, mne.io.BaseRaw):
            return rewrap_raw(given, data, info)
        if isinstance(given, mne.BaseEpochs):
            return rewrap_epochs(given, data, info)
        if isinstance(given, Windows):
            return Windows(data, sfreq, layout.names if given.ch_names else None)
        return data[0] if np.ndim(given) == 1 and len(data) == 1 else data


class _Layout:
    """Where the output of `apply` and the unpicked channels go in the result."""

    def __init__(
        self, stage: SignalStage, names: Sequence[str], types: Sequence[Any], rows: list[int]
    ) -> None:
        self.stage_name = type(stage).__name__
        self.rows, self.reach = rows, stage.reach() or Reach()
        self.others = [row for row in range(len(names)) if row not in rows]
        self.triggers = [i for i, row in enumerate(self.others) if types[row] == "stim"]
        new = stage.output_channels()
        if new is None:
            self.names = self.kept = list(names)
            self.made_at, self.others_at = rows, self.others
            return
        self.kept = [names[row] for row in self.others]
        self.names = [*new, *self.kept]
        self.made_at = list(range(len(new)))
        self.others_at = list(range(len(new), len(self.names)))
        if len(set(self.names)) < len(self.names):
            raise ValueError(
                f"{self.stage_name} would give two channels one name: {self.names}. Rename one."
            )

    def join(self, made: np.ndarray, others: np.ndarray) -> np.ndarray:
        made = np.asarray(made, dtype=np.float64)
        expected = (len(self.made_at), self.reach.n_out(others.shape[-1]))
        if made.shape != expected:
            raise ValueError(
                f"{self.stage_name}.apply gave shape {made.shape}, not {expected}. Declare other "
                "channels in output_channels, and another rate in reach."
            )
        if self.made_at == list(range(len(self.names))):
            return made
        out = np.empty((len(self.names), made.shape[-1]))
        out[self.made_at] = made
        out[self.others_at] = self.carry(others)
        return out

    def carry(self, others: np.ndarray) -> np.ndarray:
        """Bring unpicked channels to the output's rate: hold values, and keep short triggers."""
        step, step_out = self.reach.step, self.reach.step_out
        if not step_out:
            return others
        at = np.arange(self.reach.n_out(others.shape[-1])) * step // step_out
        out = others[:, at]
        for row in self.triggers:
            high, low = (f.reduceat(others[row], at) for f in (np.maximum, np.minimum))
            out[row] = np.where(high >= -low, high, low)
        return out


class _Filtered:
    """A source for `lazy_raw` that runs a stage on the stretch that is asked for."""

    def __init__(self, stage: SignalStage, signal: Signal, layout: _Layout, reach: Reach) -> None:
        # Copies, so that refitting the stage or cropping the input leaves the result alone.
        self.stage, self.signal = copy.deepcopy((stage, signal))
        self.layout, self.reach = layout, reach

    def __call__(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        reach, layout, signal = self.reach, self.layout, self.signal
        step, step_out = reach.step, reach.step_out or reach.step
        wanted = start // step_out * step, -(-stop // step_out) * step
        first, last = reach.widen(*wanted, signal.n_times)
        both = signal.select([*layout.rows, *layout.others])
        if set(rows) <= set(layout.others_at):
            others = signal.select(layout.others).read(first, last, check=False)
            out, rows = layout.carry(others), np.searchsorted(layout.others_at, rows)
        else:
            x, others = np.split(both.read(first, last, check=False), [len(layout.rows)])
            require_finite(x, signal.ch_names)
            out = layout.join(self.stage.apply_at(x, signal, first), others)
        skip = reach.n_out(first)
        return out[rows, start - skip : stop - skip]


class _SignalProcessor:
    def __init__(self, stage: SignalStage, layout: _Layout, reach: Reach) -> None:
        self.stage, self.layout, self.buffer = stage, layout, Overlap(reach)
        self.delay = stage.delay_
        self.ch_names: list[str] | None = layout.names

    def push(self, chunk: np.ndarray, final: bool = False) -> np.ndarray:
        layout, n_out = self.layout, self.buffer.reach.n_out
        span = self.buffer.push(chunk, final)
        if span is None:
            return np.empty((len(layout.names), 0))
        out = layout.join(self.stage.apply(span.data[layout.rows]), span.data[layout.others])
        return out[:, n_out(span.start - span.offset) : n_out(span.stop - span.offset)]
