"""A user's own function as a feature."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from engkit.base import FeatureStage
from engkit.containers import Picks


class FunctionFeatures(FeatureStage):
    """Your own function of a window, as a feature.

    Parameters
    ----------
    func : callable, optional
        Gives one number, or several, for each window and channel. If it has an ``axis``
        argument, it gets all windows and ``axis=-1``. By default the peak-to-peak amplitude.
    vectorized : bool
        For a function without ``axis``: true if it takes ``(windows, channels, times)`` and
        works along the last axis, false if it takes one channel's window ``(times,)``.
    name : str, optional
        The feature's name. By default the function's.
    picks : str, int or list, optional
        The channels. By default the good nerve channels.
    """

    def __init__(
        self,
        func: Callable[..., Any] | None = None,
        vectorized: bool = True,
        name: str | None = None,
        picks: Picks = None,
    ) -> None:
        self.func = func
        self.vectorized = vectorized
        self.name = name
        self.picks = picks

    def learn(self, excerpts: list[np.ndarray]) -> None:
        """Try the function, to count its outputs."""
        if self.func is not None and not callable(self.func):
            raise ValueError(f"func must be a function; got {self.func!r}.")
        self.n_outputs_ = self.compute(np.stack([excerpts[0]] * 2)).shape[-1]

    def feature_names(self) -> list[str]:
        """Return the name, numbered if there are several outputs."""
        name = self.name or getattr(self.func or np.ptp, "__name__", "feature").strip("<>")
        return [name] if self.n_outputs_ == 1 else [f"{name}{i}" for i in range(self.n_outputs_)]

    def compute(self, x: np.ndarray) -> np.ndarray:
        """Return ``(windows, channels, outputs)``."""
        func: Any = self.func or np.ptp
        x = np.array(x)  # the function may write to it
        try:
            has_axis = "axis" in inspect.signature(func).parameters
        except ValueError:  # some built-in functions have no signature
            has_axis = False
        if has_axis:
            out = func(x, axis=-1)
        else:
            out = func(x) if self.vectorized else np.apply_along_axis(func, -1, x)
        if np.shape(out)[:2] != x.shape[:2]:
            raise ValueError(
                f"func gave shape {np.shape(out)} for windows of shape {x.shape}. Make it work "
                "along the last axis, or set vectorized=False to call it on one window at a time."
            )
        return np.reshape(out, (*x.shape[:2], -1))
