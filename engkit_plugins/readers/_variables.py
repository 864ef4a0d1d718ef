"""Find the recordings among named variables, as MATLAB and NumPy save them."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from engkit.reading import Block, ChannelGroup, ReadOptions
from engkit_plugins.readers._trials import trial_axes

_RATE = r"fs|sfreq|srate|sr|fsample|rate|sampl(e|ing)(rate|freq|frequency)(hz)?|(fs|sr|rate)hz"
_INTERVAL = r"dt|interval|tinterval|sampl(e|ing)(interval|period)"
_SECONDS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "usec": 1e-6}
_NAMES = r"(ch|chan|channel)(names|labels)|channels|names|labels?"
_TIME = r"(t|times?|timestamps?)(m?s)?"
_EVENTS = r"trig|triggers?|ttl|stim|stimulus|labels?|events?|markers?"
_EVENT_LISTS = r"(trig|trigger|ttl|stim|stimulus|event|marker)(s|times?|onsets?|samples)?"
_SIGNAL = r"signals?|data|eng|counts|raw|traces?|voltage|recording|trial"
_COVARIATE = r".*(length|force|torque|angle|position|velocity|pressure|temperature)"
_INSTANTS = r"spike(times|samples)|onsets"
_LEAST_SAMPLES = 2
# From this many values up, an array stays on disk if its format allows.
LAZY_VALUES = 2**20


def _is(pattern: str, name: str) -> bool:
    return bool(re.fullmatch(pattern, name.lower().replace("_", "")))


def number(value: object) -> float | None:
    """Return a variable as a float, if it is one number."""
    if isinstance(value, int | float | np.number | np.ndarray):
        array = np.asarray(value)
        if array.size == 1 and array.dtype.kind in "fiu":
            return float(array.item())
    return None


def texts(value: Any) -> list[str] | None:
    """Return a variable as a list of strings, if it holds only text."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "USO":
        value = value.ravel().tolist()
    items = value if isinstance(value, list) else [value]
    if not items or not all(isinstance(item, str | bytes) for item in items):
        return None
    return [(item.decode() if isinstance(item, bytes) else item).strip() for item in items]


def loaded(value: Any) -> np.ndarray:
    """Return a number or a vector, which may be on disk, as a vector."""
    if hasattr(value, "read"):
        value = value.read(np.array([0]), 0, value.shape[1])
    return np.ravel(value)


def _is_array(value: Any) -> bool:
    if hasattr(value, "read"):
        return True
    numeric = isinstance(value, np.ndarray) and value.dtype.kind in "fiub"
    return (
        numeric
        and value.ndim in (1, 2, 3)
        and max(value.shape) >= _LEAST_SAMPLES
        and value.size > 0
    )


def _setting(pattern: str, scopes: Sequence[Mapping], convert: Any) -> Any:
    values = (convert(v) for scope in scopes for name, v in scope.items() if _is(pattern, name))
    return next((value for value in values if value is not None), None)


def _structs(name: str, fields: Mapping, outer: list) -> Iterator[tuple[str, list[Mapping]]]:
    """Yield each struct's dotted name and its scopes, innermost first."""
    lists = {k: v for k, v in fields.items() if isinstance(v, list) and any(map(_is_array, v))}
    counts = {len(v) for v in lists.values()}
    if len(counts) == 1:  # a struct array, or cells with one trial each
        count = counts.pop()
        each = {k: v for k, v in fields.items() if isinstance(v, list) and len(v) == count}
        shared = {k: v for k, v in fields.items() if k not in lists}
        for i in range(count):
            own = {k: v[i] for k, v in each.items() if not _is(_NAMES, k)}
            yield name, [own, shared, *outer]
        fields = shared
    yield name, [fields, *outer]
    for key, value in fields.items():
        for item in value if isinstance(value, list) else [value]:
            if isinstance(item, Mapping):
                yield from _structs(f"{name}.{key}".lstrip("."), item, [fields, *outer])


def _rate(scopes: Sequence[Mapping]) -> float | None:
    # The rate may also sit in a struct of settings beside the signal.
    beside = [v for scope in scopes for v in scope.values() if isinstance(v, Mapping)]
    settings = [v for v in beside if not any(map(_is_array, v.values()))]
    for scope in [*scopes, *settings]:
        if (rate := _setting(_RATE, [scope], number)) is not None:
            return rate
        if interval := _setting(_INTERVAL, [scope], number):
            return 1 / interval
        if rate := _setting(f"({_RATE})khz", [scope], number):
            return 1e3 * rate
        stated = _setting("isiunits", [scope], texts)  # as BIOPAC gives its interval, isi
        for unit, seconds in _SECONDS.items():
            pattern = "isi" if stated == [unit] else f"({_INTERVAL}){unit}"
            if interval := _setting(pattern, [scope], number):
                return 1 / (interval * seconds)
    return None


def _length(value: Any) -> int:
    return max(value.shape)


def _signals(fields: Mapping) -> dict[str, Any]:
    """Return the arrays that may be signals."""
    arrays = {k: v for k, v in fields.items() if _is_array(v)}
    others = f"{_TIME}|{_EVENTS}|{_INSTANTS}|{_EVENT_LISTS}"
    return {
        k: v for k, v in arrays.items() if not _is(others, k) or min(v.shape) > 1 < len(v.shape)
    }


def _blocks(
    struct: str, keys: list[str], scopes: list[Mapping], options: ReadOptions
) -> Iterator[Block]:
    """Yield the struct's signal, or each trial of one in three dimensions."""
    name = struct.rpartition(".")[2] if struct and not _is(_SIGNAL, struct) else None
    fields, headings = scopes[0], _setting(_NAMES, scopes, texts)
    notes: list[str] = []
    stacks = {
        key: fields[key].transpose(trial_axes(shape, options, notes, len(headings or ())))
        for key in keys
        if len(shape := fields[key].shape) == 3
    }
    n_times = _length(fields[keys[0]])
    lists = [
        k for k, v in fields.items() if _is(_EVENT_LISTS, k) and k not in keys and _is_array(v)
    ]
    if unused := [key for key in lists if np.prod(fields[key].shape) != n_times]:
        notes.append(
            f"left out {', '.join(unused)}, which has no value for each sample. Give times of "
            "events as a table, with events= (--events)."
        )
    if len({len(stack) for stack in stacks.values()}) > 1:
        raise ValueError(f"{', '.join(stacks)} differ in their numbers of trials. Choose one.")
    for trial in zip(*stacks.values(), strict=True) if stacks else [()]:
        own = {**fields, **dict(zip(stacks, trial, strict=True))}
        yield Block(_groups(keys, [own, *scopes[1:]], upright=stacks), name=name, notes=notes)


def _groups(keys: list[str], scopes: list[Mapping], upright: Mapping) -> list[ChannelGroup]:
    """Return the channels. The arrays that are ``upright`` already have time last."""
    fields, sfreq = scopes[0], _rate(scopes)
    headings = _setting(_NAMES, scopes, texts)
    unit, gain = _setting("units?", scopes, texts), _setting("voltspercount", scopes, number)
    groups = []
    n_times = _length(fields[keys[0]])
    for key in keys:
        data = fields[key]
        if isinstance(data, np.ndarray) and key not in upright:
            data = np.atleast_2d(data)
            data = data.T if data.shape[0] > data.shape[1] else data
        count = data.shape[0]
        names: Any = key if count == 1 else None
        if len(keys) == 1 and headings and len(headings) == count:
            names = headings
        elif count > 1 and len(keys) > 1:
            names = [f"{key}{row}" for row in range(count)]
        group = ChannelGroup(data, sfreq, names=names)
        if len(keys) == 1 and names == key and not _is(_COVARIATE, key):
            group.role = "signal"  # whatever the variable is called
        if len(keys) > 1 and _is(_COVARIATE, key):
            group.role = "auxiliary"  # the unit and the gain are the signal's
        elif gain is not None:
            group.gain, group.unit = gain, "V"
        elif unit and len(unit) in (1, count):
            group.unit = unit[0] if len(unit) == 1 else unit
        groups.append(group)
    for key, value in fields.items():
        if key in keys or not _is(f"{_TIME}|{_EVENTS}", key):
            continue
        if (words := texts(value)) and len(words) == n_times:
            value = np.array(words, dtype=object)
        elif not _is_array(value) or _length(value) != n_times or np.prod(value.shape) != n_times:
            continue
        data = value.ravel() if isinstance(value, np.ndarray) else value
        groups.append(ChannelGroup(data, sfreq, names=key))
    return groups


def _dotted(struct: str, key: str) -> str:
    return f"{struct}.{key}".lstrip(".")


class _Search:
    """The arrays of a file, and the choice among them."""

    def __init__(self, variables: Mapping[str, Any]) -> None:
        self.structs = list(_structs("", variables, []))
        self.arrays = {
            _dotted(name, key): value
            for name, scopes in self.structs
            for key, value in scopes[0].items()
            if _is_array(value)
        }
        # Arrays far shorter than the longest are settings, positions or spike times, unless
        # their field is long in another recording.
        least = min(max(map(_length, self.arrays.values()), default=0) / 4, 1000)
        self.long = {
            key
            for _, scopes in self.structs
            for key, value in scopes[0].items()
            if _is_array(value) and _length(value) >= least
        }

    def refusal(self, fault: str, names: Iterable[str]) -> ValueError:
        shown = [f"{name} ({'×'.join(map(str, self.arrays[name].shape))})" for name in names]
        return ValueError(f"{fault}: {', '.join(shown[:20])}. Choose with variable= (--variable).")

    def guess(self, struct: str, fields: Mapping, picking: bool) -> list[str]:
        """Return the struct's signals. All are offered if the user is ``picking`` channels."""
        signals = {k: _length(v) for k, v in _signals(fields).items() if k in self.long}
        keys = list(signals)
        if any(_is(_SIGNAL, key) and signals[key] == max(signals.values()) for key in keys):
            keys = [key for key in keys if signals[key] == max(signals.values())]
        rivals = [key for key in keys if not _is(_COVARIATE, key)] or keys
        if len(rivals) > 1 and not picking:
            names = (_dotted(struct, key) for key in keys)
            raise self.refusal("several variables may be the signal", names)
        return keys

    def named(
        self, struct: str, fields: Mapping, wanted: Sequence[str], picking: bool
    ) -> list[str]:
        """Return the struct's arrays that are wanted, by their own name or by the struct's."""
        arrays = [key for key, value in fields.items() if _is_array(value)]
        keys = [key for name in wanted for key in arrays if name in (key, _dotted(struct, key))]
        return keys or (self.guess(struct, fields, picking) if struct in wanted else [])


def find_blocks(variables: Mapping[str, Any], options: ReadOptions) -> list[Block]:
    """Return a block for each struct that holds a signal, or for the signal at the top level."""
    search, picking = _Search(variables), options.channels is not None
    if not search.arrays:
        raise ValueError(
            "it holds no real numbers in up to three dimensions. Its variables are: "
            f"{', '.join(variables) or 'none'}. Save the samples as a plain matrix, as MATLAB's "
            "table2array gives."
        )
    wanted = [options.variable] if isinstance(options.variable, str) else options.variable or []
    found = []
    for name, scopes in search.structs:
        if wanted:
            keys = search.named(name, scopes[0], wanted, picking)
        else:
            keys = search.guess(name, scopes[0], picking)
        found += [(name, keys, scopes)] if keys else []
    used = {x for name, keys, _ in found for key in keys for x in (name, key, _dotted(name, key))}
    if missing := [name for name in wanted if name not in used]:
        raise search.refusal(f"it has no array {missing[0]!r}. It has", search.arrays)
    if not found:
        raise search.refusal("no variable looks like a signal. It has", search.arrays)
    if not wanted and len({tuple(sorted(keys)) for _, keys, _ in found}) > 1:
        names = dict.fromkeys(_dotted(name, key) for name, keys, _ in found for key in keys)
        raise search.refusal("several variables may be the signal", names)
    return [block for own in found for block in _blocks(*own, options)]
