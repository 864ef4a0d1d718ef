"""The types of what engkit takes and gives.

MNE ships no type information, so a checker sees its classes as ``Any`` and could not tell one
recording from a list. `Raw` and `RawLike` let it.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import mne
import numpy as np

if TYPE_CHECKING:

    class Raw(mne.io.BaseRaw):
        """An `mne.io.BaseRaw`, as a result."""

else:
    Raw = mne.io.BaseRaw


class RawLike(Protocol):
    """An `mne.io.BaseRaw`, as an argument."""

    @property
    def info(self) -> Any:
        """The channels and the rate."""

    def get_data(self, *args: Any, **kwargs: Any) -> Any:
        """Return the samples."""


#: A `Raw`, `Epochs`, an array, or a list of them.
Signals: TypeAlias = RawLike | np.ndarray | Sequence[RawLike | np.ndarray]
#: Channels by name, type or index. None means the good nerve channels.
Picks: TypeAlias = str | int | Sequence[str | int] | np.ndarray | None
#: What scikit-learn takes as ``random_state``.
Seed: TypeAlias = int | np.random.RandomState | None
