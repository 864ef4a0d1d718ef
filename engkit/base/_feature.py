"""The base of stages that describe windows by numbers."""

from __future__ import annotations

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from engkit.base._channels import ChannelStage
from engkit.base._reuse import once
from engkit.containers import Signal, Signals
from engkit.containers._signal import require_finite

# Fewer windows than this, as in a stream, are not worth looking up.
_WORTH_REUSE = 8


class FeatureStage(TransformerMixin, ChannelStage):
    """Base of features: windows go in, a table ``(windows, features)`` comes out.

    Windows are `Epochs`, an array ``(windows, channels, times)``, or a list of `Epochs` or of
    `Raw`, where each `Raw` is one window. Write `compute` and `feature_names`.

    Attributes
    ----------
    per_channel : bool
        Set on the class: whether `compute` gives the same features for each channel. The columns
        are then named ``<feature>_<channel>``, channel by channel.
    batch_values : int
        Set on the class: about how many samples `compute` gets at once, so that its temporaries
        stay in the processor's cache.
    """

    kind: ClassVar[str] = "feature"
    needs_sfreq: ClassVar[bool] = False
    per_channel: ClassVar[bool] = True
    batch_values: ClassVar[int] = 2**16

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Check the parameters, and set fitted attributes from windows ``(channels, times)``."""

    def compute(self, x: np.ndarray) -> np.ndarray:
        """Return features of read-only ``(windows, channels, times)``, each window by itself.

        The shape is ``(windows, channels, features)``, where one feature needs no last axis, or
        ``(windows, features)`` if `per_channel` is false.
        """
        raise NotImplementedError

    def feature_names(self) -> list[str]:
        """Return the names along the last axis of `compute`."""
        raise NotImplementedError

    def min_times(self) -> int:
        """Return the length of the shortest window that the fitted stage takes."""
        return 2

    def fit(self, X: Signals, y: ArrayLike | None = None) -> Self:
        """Record the rate and channels of the windows ``X``, and learn from them."""
        signals = self._windows(X, reset=True)
        self.learn(self.excerpts(signals, skip_bad=False))
        self.require_length(min(signals, key=lambda s: s.n_times), self.min_times())
        return self

    def transform(self, X: Signals) -> np.ndarray:
        """Return the table ``(windows, features)``."""
        signals = self._windows(X)
        self.require_length(min(signals, key=lambda s: s.n_times), self.min_times())
        if sum(signal.n_windows for signal in signals) < _WORTH_REUSE:
            return self._feature_rows(signals)
        return once(lambda: ("features", self, signals), lambda: self._feature_rows(signals))

    def _feature_rows(self, signals: list[Signal]) -> np.ndarray:
        stacks = [s.read(check=False).reshape(-1, len(s.rows), s.n_times) for s in signals]
        if len(stacks) > 1 and len({stack.shape[1:] for stack in stacks}) == 1:
            stacks = [np.concatenate(stacks)]
        rows = []
        for stack in stacks:
            size = max(self.batch_values // stack[0].size, 1)
            for start in range(0, len(stack), size):
                batch = stack[start : start + size]
                require_finite(batch, self.ch_names_)
                rows.append(np.reshape(self.compute(batch), (len(batch), -1)))
        return np.concatenate(rows, dtype=np.float64)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """Return the name of each column."""
        check_is_fitted(self, "ch_names_")
        names = self.feature_names()
        if self.per_channel:
            names = [f"{name}_{channel}" for channel in self.ch_names_ for name in names]
        return np.array(names, dtype=object)

    def _windows(self, X: Any, reset: bool = False) -> list[Signal]:
        if isinstance(X, np.ndarray) and X.ndim < 3 and X.dtype != object:
            raise ValueError(
                f"{type(self).__name__} takes windows as (windows, channels, times); got shape "
                f"{X.shape}. Use X[:, None] for windows of one channel, X[None] for one window, "
                "or a WindowDecoder for a continuous recording."
            )
        return self.accept(X, reset=reset)
