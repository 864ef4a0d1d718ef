"""The numbers in the labels of stimuli."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}
_NUMBER = re.compile(
    r"(?P<number>(?:(?<!\w)[-+−])?(?:\d+(?:[.,]\d+|\.)?|\.\d+)(?:[eE][-+]?\d+)?)"
    r"(?:[ _]?(?P<unit>(?P<prefix>[kmuµμn]?)(?P<base>[AV]|(?<=[muµμn])[av]|Hz|s|C))(?![^\W_]))?"
)
#: The end of a label that numbers a sweep, and tells no strength.
COUNTED = re.compile(r"(?i) ?\b(block|sweep|trial|episode) \d+$")
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")


class Setting(NamedTuple):
    """A label's number and unit, and the rest of it, which names the series that it belongs to."""

    label: str
    strength: float | None = None
    unit: str = ""
    series: str = ""


def _parse(label: str, match: re.Match) -> Setting:
    text = match["number"].replace("−", "-")
    number = float(text.replace(",", "" if _THOUSANDS.fullmatch(text.lstrip("+-")) else "."))
    rest = f"{label[: match.start()]} {label[match.end() :]}"
    return Setting(label, number, match["unit"] or "", " ".join(rest.split()).strip(" ,;:=_/"))


def _strength(label: str, matches: list[re.Match], varying: set[int]) -> Setting:
    """Take the number that changes between labels, a current or voltage before others."""

    def rank(index: int) -> tuple[bool, bool, bool, int]:
        base = (matches[index]["base"] or "").upper()
        return index in varying, base in ("A", "V"), bool(base), index

    if not matches or COUNTED.search(label):
        return Setting(label)
    match = matches[max(range(len(matches)), key=rank)]
    name = match.start() and label[match.start() - 1].isalpha() and not match["unit"]
    return Setting(label) if name else _parse(label, match)  # as in "E1" or "TTL2"


def _in_one_unit(settings: list[Setting]) -> list[Setting]:
    """Convert each number to the commonest unit of its quantity."""

    def split(unit: str) -> tuple[float, str]:
        prefixed = len(unit) > 1 and unit[0] in _PREFIXES
        return _PREFIXES[unit[0]] if prefixed else 1.0, unit[prefixed:].upper()

    units = [unit for unit, _ in Counter(one.unit for one in settings).most_common()]
    converted = []
    for one in settings:
        factor, base = split(one.unit)
        unit = next(unit for unit in units if split(unit)[1] == base)
        if one.strength == 0 and not one.unit:  # a bare 0 is in any unit
            unit = units[0]
        if one.strength is not None:
            one = one._replace(strength=float(f"{one.strength * factor / split(unit)[0]:.12g}"))
        converted.append(one._replace(unit=unit))
    return converted


def parse_settings(labels: Iterable[str]) -> list[Setting]:
    """Return the distinct labels by series and rising strength, then those with no number."""
    found = {label: list(_NUMBER.finditer(label)) for label in dict.fromkeys(labels)}
    numbers = {(i, match[0]) for matches in found.values() for i, match in enumerate(matches)}
    varying = {i for i, count in Counter(i for i, _ in numbers).items() if count > 1}
    settings = _in_one_unit([_strength(*item, varying) for item in found.items()])
    return sorted(
        settings, key=lambda s: (s.strength is None, s.series, s.unit, abs(s.strength or 0))
    )
