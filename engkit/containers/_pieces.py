"""A stretch of a recording as a recording of its own."""

import mne
import numpy as np

from engkit.containers._rewrap import rewrap_raw
from engkit.containers._screening import note_of
from engkit.containers._signal import Signal, unwrap
from engkit.containers._types import Raw


class _Stretch:
    """A source for `lazy_raw`: a later part of a recording on disk."""

    def __init__(self, raw: mne.io.BaseRaw, offset: int) -> None:
        self.signal = unwrap(raw.copy())[0]
        self.offset = offset

    def __call__(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        return self.signal.select(rows).read(self.offset + start, self.offset + stop, check=False)


def piece(signal: Signal, start: int, stop: int) -> Raw:
    """Return the samples ``start:stop`` of a `Raw`'s `Signal`, with their annotations."""
    raw = signal.container
    data = signal.read(start, stop, check=False).copy() if raw.preload else _Stretch(raw, start)
    new = rewrap_raw(raw, data, start=start, n_times=stop - start)
    if note := note_of(raw):
        new._engkit_note = note
    return new
