"""Units, as files and column headings spell them."""

import re
import unicodedata

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "k": 1e3}
_PREFIXES |= {"milli": 1e-3, "micro": 1e-6, "mikro": 1e-6, "nano": 1e-9, "kilo": 1e3}
_SECONDS = r"s|secs?|seconds?"
_UNKNOWN = re.compile(
    r"|[-*?1]|n/?a|none|unknown|dimensionless|a\.? ?u\.?|arb.*|(adc ?)?(counts?|units?)"
    r"|adc|adu|bits?|lsb|raw"
)
# What may be split from a heading as its unit, beside volts and seconds.
_OTHER = re.compile(
    r"([pnumck]?(a|m|n|g|l|pa|hz|ohms?|w|t|s|v|nm|bar)|%|°[cf]?|deg[cf]?|rad|db|bpm|mmhg|cmh2o"
    r"|psi|min|h|samples?)([/*.·].+)?"
)


def plain(text: object) -> str:
    """Return ``text`` for comparison: lower case, single spaces, and ``u`` for micro."""
    text = unicodedata.normalize("NFKC", str(text).replace("Âµ", "u"))
    return " ".join(text.replace("\0", " ").casefold().replace("μ", "u").split())


def _factor(unit: str, base: str) -> float | None:
    match = re.fullmatch(rf"([a-z]*?)[ -]?({base})", plain(unit))
    return _PREFIXES.get(match[1]) if match else None


def volts_per(unit: str) -> float | None:
    """Return the size of ``unit`` in volts, or None if it is no voltage."""
    return _factor(unit, r"v|volts?")


def seconds_per(unit: str) -> float | None:
    """Return the size of ``unit`` in seconds, or None if it is no time."""
    return 60.0 if plain(unit) in ("min", "minutes") else _factor(unit, _SECONDS)


def is_unknown(unit: str) -> bool:
    """Return whether ``unit`` says nothing of the physical size, as ``counts`` does."""
    return bool(_UNKNOWN.fullmatch(plain(unit)))


def is_unit(text: str) -> bool:
    """Return whether ``text`` is a unit that engkit has heard of."""
    known = volts_per(text) or seconds_per(text) or _OTHER.fullmatch(plain(text))
    return bool(known) or is_unknown(text)


def split_unit(heading: str) -> tuple[str, str]:
    """Return the name and the unit in ``ENG (uV)``, ``ENG [uV]`` or ``eng_uV``."""
    heading = " ".join(heading.replace("（", "(").replace("）", ")").split())
    match = re.fullmatch(r"(.+?) ?[(\[](?:in )? ?([^()\[\]]+?) ?[)\]]", heading)
    if match and not match[2].isdigit() and is_unit(match[2]):
        return match[1], match[2]
    match = re.fullmatch(r".+[_ /]([^_ /]+)", heading)
    # A lone letter is as likely to number a contact, as in "cuff_v".
    if match and match[1] != "v" and (volts_per(match[1]) or match[1] in ("mm", "mA", "uA", "µA")):
        return heading, match[1]
    return heading, ""
