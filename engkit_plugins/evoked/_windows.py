"""The windows of time in which responses are measured."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from engkit.base import require_number

#: The fastest and slowest velocity in m/s. Aα to B are pyeCAP's, whose Aδ overlaps Aγ and B.
FIBRES = {
    "Aα": (120.0, 70.0),
    "Aβ": (70.0, 30.0),
    "Aγ": (30.0, 15.0),
    "Aδ": (30.0, 5.0),
    "B": (15.0, 3.0),
    "C": (2.0, 0.5),
}
WHOLE = "response"
_SPELLINGS = {"aalpha": "Aα", "abeta": "Aβ", "agamma": "Aγ", "adelta": "Aδ"}
_SPELLINGS |= {name.lower(): name for name in FIBRES}

Lengths: TypeAlias = float | Sequence[float] | Mapping[str, float] | None
Windows: TypeAlias = Mapping[str, Sequence[float]] | None


class Window(NamedTuple):
    """A name, and seconds from the stimulus. `WHOLE` takes whatever the sweep has."""

    name: str
    start: float
    stop: float


def fibre_class(name: str) -> str | None:
    """Return the class that a name such as ``A-beta`` means."""
    return _SPELLINGS.get("".join(filter(str.isalnum, str(name).lower())))


def distances(distance: Lengths, ch_names: Sequence[str]) -> np.ndarray:
    """Return each channel's distance from the stimulus in mm; NaN if none was given."""
    values: Any = distance
    if distance is None:
        return np.full(len(ch_names), np.nan)
    if isinstance(distance, Mapping):
        if missing := [name for name in ch_names if name not in distance]:
            raise ValueError(
                f"The distance of the channels {missing} is missing, and their velocity needs it. "
                "Give it, or leave them out with --channels."
            )
        values = [distance[name] for name in ch_names]
    values = np.ravel(np.array(values, dtype=object)).tolist()
    if len(values) not in (1, len(ch_names)):
        raise ValueError(
            f"There are {len(values)} distances for the {len(ch_names)} channels {ch_names}. Give "
            "one for all, or one for each."
        )
    for value in values:
        require_number("The distance (mm)", value, at_least=0.1, at_most=3000)
    return np.broadcast_to(np.array(values, dtype=float), len(ch_names)).copy()


def windows_at(distance: float, own: Windows, fibres: Sequence[str] | None) -> list[Window]:
    """Return one's ``own`` windows, then the classes at a distance in mm; or else `WHOLE`."""
    if own is not None and not isinstance(own, Mapping):
        raise ValueError(f"windows must map names to (start, stop) in seconds; got {own!r}.")
    found = []
    for name, span in (own or {}).items():
        if np.shape(span) != (2,):
            raise ValueError(f"The window {name!r} needs a start and a stop; got {span!r}.")
        require_number(f"The start of the window {name!r} (s)", span[0], at_least=0, below=10)
        require_number(f"The stop of the window {name!r} (s)", span[1], above=span[0], at_most=10)
        found.append(Window(str(name), float(span[0]), float(span[1])))
    asked = [fibres] if isinstance(fibres, str) else fibres
    if asked and np.isnan(distance):
        raise ValueError(
            f"The window {asked[0]!r} is a range of velocities, and the distance from the stimulus "
            "is missing. Give --distance MM, or the window's times as NAME=START:STOP."
        )
    if not np.isnan(distance):
        for name in FIBRES if asked is None else asked:
            if (known := fibre_class(name)) is None:
                raise ValueError(f"No fibre class is named {name!r}. Choose from {list(FIBRES)}.")
            if known not in (one.name for one in found):
                found.append(Window(known, *(1e-3 * distance / speed for speed in FIBRES[known])))
    return found or [Window(WHOLE, 0.0, np.inf)]


def samples_of(window: Window, zero: int, sfreq: float, n_times: int) -> tuple[int, int]:
    """Return a window's first sample and its end, which may lie past ``n_times``."""
    stop = n_times if np.isinf(window.stop) else zero + int(window.stop * sfreq + 1e-6) + 1
    return zero + int(np.ceil(window.start * sfreq - 1e-6)), stop
