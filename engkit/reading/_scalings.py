"""Scales at which MNE's browser shows a recording."""

import numpy as np

from engkit.containers import Raw

_EXCERPTS, _SAMPLES = 20, 5000
_PEAK = 99.99  # the percentile that fills a channel's row


def scalings(raw: Raw) -> dict[str, float]:
    """Return the ``scalings`` at which ``raw.plot`` shows each type of channel whole.

    MNE's default suits microvolts, and its ``"auto"`` suits slow waves: both draw a nerve
    recording in counts as a solid block. Only excerpts of the recording are read.

    Parameters
    ----------
    raw : Raw
        A recording, in any unit.
    """
    starts = range(0, raw.n_times, max(raw.n_times // _EXCERPTS, _SAMPLES))
    data = np.hstack(
        [raw.get_data(start=at, stop=min(at + _SAMPLES, raw.n_times)) for at in starts]
    )
    kinds, found = np.array(raw.get_channel_types()), {}
    for kind in dict.fromkeys(kinds.tolist()):
        rows = [row[np.isfinite(row)] for row in data[kinds == kind]]
        peaks = [np.percentile(np.abs(row - row.mean()), _PEAK) for row in rows if len(row)]
        found[kind] = float(np.median(peaks or [0.0])) or 1.0
    return found
