"""What a reader finds in a file, in the file's own terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

Role = Literal["signal", "auxiliary", "trigger", "digital", "label", "time", "index"]


class ReadWarning(UserWarning):
    """A file was read, but part of it was left out, missing or damaged."""


class Samples(Protocol):
    """Samples that stay on disk until they are read. It must pickle and hold no open file."""

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of channels and of samples."""

    def read(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        """Return the stored values as ``(len(rows), stop - start)``."""


class Marker(NamedTuple):
    """An event: its onset on the file's clock and its length, in seconds, and its label."""

    onset: float
    duration: float
    label: str


@dataclass
class ChannelGroup:
    """Channels that share a rate, a start and a length.

    ``names``, ``unit``, ``gain``, ``offset`` and ``role`` take one value for all channels, or
    one for each.

    Attributes
    ----------
    data : array (channels, times) or (times,), or Samples
        The values as stored. `Samples`, such as a `DiskArray`, open without being loaded.
    sfreq : float, optional
        None where the file does not say. A time channel or the user then gives it.
    names : str or sequence of str, optional
        ``ch0``, ``ch1``, ... by default.
    unit : str or sequence of str
        As the file spells it. Empty where it is unknown.
    gain, offset : float or sequence of float
        ``data * gain + offset`` is in ``unit``.
    start : float
        The time of the first sample on the file's clock, in seconds.
    role : str or sequence of str, optional
        By default the name decides. ``"signal"`` may be nerve, and ``"auxiliary"`` never is.
        ``"trigger"`` (codes or analogue), ``"digital"`` (on or off) and ``"label"`` (exact
        values or text) become annotations. ``"time"`` gives the rate, and ``"index"`` is
        passed over.
    starts : sequence of (int, float), optional
        For channels that pause, in place of ``start``: the sample at which each unbroken
        stretch begins, and its time. engkit makes a recording of each stretch.
    """

    data: Any
    sfreq: float | None = None
    _: KW_ONLY
    names: str | Sequence[str] | None = None
    unit: str | Sequence[str] = ""
    gain: float | Sequence[float] = 1.0
    offset: float | Sequence[float] = 0.0
    start: float = 0.0
    role: Role | Sequence[Role | None] | None = None
    starts: Sequence[tuple[int, float]] | None = None


@dataclass
class Block:
    """Channels on one clock, which pause only where their ``starts`` say.

    Attributes
    ----------
    groups : sequence of ChannelGroup
        Its channels, at any number of rates.
    markers : sequence of Marker
        Its events.
    name : str, optional
        The name that the experimenter gave it. It also labels the episodes of its trigger.
    notes : sequence of str
        What the user should know, such as damage. Each becomes a `ReadWarning`.
    """

    groups: Sequence[ChannelGroup]
    markers: Sequence[Marker] = ()
    name: str | None = None
    notes: Sequence[str] = ()
