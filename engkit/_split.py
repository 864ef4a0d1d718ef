"""Cut recordings into contiguous pieces for cross-validation."""

from itertools import pairwise
from numbers import Integral
from typing import Any

import mne
import numpy as np

from engkit.containers import Signal, rewrap_raw, unwrap


class _Stretch:
    """A source for `lazy_raw`: a later part of a recording on disk."""

    def __init__(self, raw: mne.io.BaseRaw, offset: int) -> None:
        self.signal = unwrap(raw.copy())[0]
        self.offset = offset

    def __call__(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        return self.signal.select(rows).read(self.offset + start, self.offset + stop, check=False)


def _piece(signal: Signal, start: int, stop: int) -> mne.io.BaseRaw:
    raw = signal.container
    data = signal.read(start, stop, check=False).copy() if raw.preload else _Stretch(raw, start)
    return rewrap_raw(raw, data, start=start, n_times=stop - start)


def split(recordings: Any, n: int) -> list[mne.io.BaseRaw]:
    """Cut each recording into ``n`` contiguous pieces.

    All first pieces come first, then all second ones, so an unshuffled ``KFold(n)`` holds out
    the same stretch of every recording and no window straddles two folds.

    Parameters
    ----------
    recordings : Raw or list of Raw
        They are not changed. Pieces of one that is not preloaded stay on disk.
    n : int
        The number of pieces of each.

    Returns
    -------
    list of Raw
        The pieces, each with its share of the annotations.
    """
    if not isinstance(n, Integral) or n < 1:
        raise ValueError(f"split needs a whole number of pieces, 1 or more; got {n!r}.")
    cut = []
    for signal in unwrap(recordings):
        if not isinstance(signal.container, mne.io.BaseRaw):
            kind = type(signal.container).__name__
            raise ValueError(f"split cuts a Raw or a list of them; got {kind}.")
        if signal.n_times < n:
            raise ValueError(f"{signal.n_times} samples are too few for {n} pieces. Ask for fewer.")
        edges = [signal.n_times * k // n for k in range(n + 1)]
        cut.append([_piece(signal, start, stop) for start, stop in pairwise(edges)])
    return [piece for fold in zip(*cut, strict=True) for piece in fold]
