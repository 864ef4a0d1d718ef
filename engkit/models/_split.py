"""Cut recordings into contiguous pieces for cross-validation."""

from collections.abc import Sequence
from itertools import pairwise
from numbers import Integral

import mne

from engkit.containers import Raw, RawLike, piece, unwrap

# Twice the most folds of a search. Each piece is a `Raw`, which takes milliseconds to make.
_MOST_PIECES = 2000


def split(recordings: RawLike | Sequence[RawLike], n: int) -> list[Raw]:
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
        if n > _MOST_PIECES:
            raise ValueError(
                f"split makes at most {_MOST_PIECES} pieces of a recording; got {n}. For single "
                "windows, use engkit.windows."
            )
        edges = [signal.n_times * k // n for k in range(n + 1)]
        cut.append([piece(signal, start, stop) for start, stop in pairwise(edges)])
    return [one for fold in zip(*cut, strict=True) for one in fold]
