"""A `Raw` whose samples are produced when they are read."""

import os
from collections.abc import Callable
from typing import Any

import mne
import numpy as np

Source = Callable[[np.ndarray, int, int], np.ndarray]


class _Shared:
    """Holds a source, which copies of the `Raw` share."""

    def __init__(self, source: Source) -> None:
        self.source = source

    def __deepcopy__(self, memo: dict) -> "_Shared":
        return self


class LazyRaw(mne.io.BaseRaw):
    """A recording that is not preloaded, read through a function."""

    def _read_segment_file(
        self, data: np.ndarray, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        extras = self._raw_extras[fi]
        rows = np.arange(extras["orig_nchan"])[idx]
        block = extras["shared"].source(rows, start - extras["first"], stop - extras["first"])
        data[:] = block if mult is None else mult @ block


def lazy_raw(
    source: Source,
    info: mne.Info,
    n_times: int,
    first_samp: int = 0,
    filename: str | os.PathLike | None = None,
) -> mne.io.BaseRaw:
    """Return a `Raw` that is not preloaded and gets its samples from ``source``.

    Parameters
    ----------
    source : callable
        ``source(rows, start, stop)`` returns the channels ``rows`` as an array
        ``(len(rows), stop - start)`` in their final unit. ``start`` counts from the first
        sample. It must be picklable and must never change its answers.
    info : mne.Info
        The channels and the rate. It is copied.
    n_times : int
        The length in samples.
    first_samp : int
        The number of the first sample on the acquisition's clock.
    filename : path-like, optional
        The file behind the source.
    """
    info = info.copy()
    for channel in info["chs"]:
        channel["cal"] = channel["range"] = 1.0
    return LazyRaw(
        info,
        first_samps=[first_samp],
        last_samps=[first_samp + n_times - 1],
        filenames=[filename],
        raw_extras=[{"shared": _Shared(source), "first": first_samp}],
        verbose=False,
    )
