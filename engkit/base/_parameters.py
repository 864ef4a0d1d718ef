"""Checks of parameter values, with one wording for all stages."""

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

# The most windows that may share a sample. A window of 1 s every millisecond has half as many.
_MOST_OVERLAPS = 2000
# Where more than this many share one, they are at least this many seconds apart.
_MANY_OVERLAPS, _LEAST_STEP = 20, 0.001
_LONGEST_WINDOW = 86_400


def require_number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
    whole: bool = False,
) -> None:
    """Raise a `ValueError` unless the parameter ``name`` is a finite number within the bounds."""
    number: Any = value
    if not (
        isinstance(value, Integral if whole else Real)
        and not isinstance(value, bool)
        and math.isfinite(number)
        and (above is None or number > above)
        and (at_least is None or number >= at_least)
        and (below is None or number < below)
        and (at_most is None or number <= at_most)
    ):
        bounds = {"above": above, "of at least": at_least, "below": below, "of at most": at_most}
        limits = " and ".join(f"{word} {b:g}" for word, b in bounds.items() if b is not None)
        wanted = f"{'a whole number' if whole else 'a number'} {limits}".strip()
        raise ValueError(f"{name} must be {wanted}; got {value!r}.")


def require_choice(name: str, value: object, choices: Iterable[Any]) -> None:
    """Raise a `ValueError` unless the parameter ``name`` is one of ``choices``."""
    options = list(choices)
    if not any(type(value) is not list and value == option for option in options):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}.")


def window_samples(window: float, overlap: float, sfreq: float) -> tuple[int, int]:
    """Check ``window`` (s) and ``overlap``, and return the length and the step in samples."""
    require_number("window", window, above=0)
    require_number("window", window, at_most=_LONGEST_WINDOW)
    require_number("overlap", overlap, at_least=0, below=1)
    size = round(window * sfreq)
    if size < 1:
        raise ValueError(f"window={window:g} s is less than a sample. Lengthen it.")
    step = max(round(size * (1 - overlap)), 1)
    if size > _MOST_OVERLAPS * step:
        raise ValueError(
            f"With overlap={overlap:g} each sample is in {size // step} windows, and the most is "
            f"{_MOST_OVERLAPS}. Lower it."
        )
    if size > _MANY_OVERLAPS * step and step + 1 <= _LEAST_STEP * sfreq:
        raise ValueError(
            f"With overlap={overlap:g} a window begins every {1000 * step / sfreq:.2g} ms, and the "
            f"least is {1000 * _LEAST_STEP:g} ms. Lower it."
        )
    return size, step
