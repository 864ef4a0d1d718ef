"""What the user says about a file."""

import codecs
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

Key = str | int


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The keywords of `read_all`, which describes them, as a `Reader` receives them."""

    sfreq: float | None = None
    channels: Key | Sequence[Key] | None = None
    unit: str | Mapping[Key, str] | None = None
    gain: float | Mapping[Key, float] | None = None
    labels: Key | Sequence[Key] | None = None
    events: Any = None
    duration: float | None = None
    block: Key | None = None
    variable: str | Sequence[str] | None = None
    encoding: str | None = None
    decimal: str | None = None
    reader: str | None = None
    keep_events: bool = False
    trial_axis: int | None = None

    def __post_init__(self) -> None:
        for name in ("sfreq", "duration"):
            value = getattr(self, name)
            if value is not None and not (_finite(value) and value > 0):
                raise ValueError(f"{name} must be a number above 0; got {value!r}.")
        for gain in _values(self.gain):
            if not _finite(gain) or gain == 0:
                raise ValueError(f"gain must be a number other than 0; got {gain!r}.")
        for unit in _values(self.unit):
            if not isinstance(unit, str):
                raise ValueError(f"unit must be text such as 'uV'; got {unit!r}.")
        if self.trial_axis is not None and self.trial_axis not in range(-3, 3):
            raise ValueError(f"trial_axis must be 0, 1 or 2; got {self.trial_axis!r}.")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ','; got {self.decimal!r}.")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(
                f"encoding {self.encoding!r} is unknown. Give one such as 'utf-8' or 'cp1252'."
            ) from None


def _finite(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _values(option: Any) -> list:
    if option is None:
        return []
    return list(option.values()) if isinstance(option, Mapping) else [option]
