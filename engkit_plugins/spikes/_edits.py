"""The edits of ``engkit curate``: from the command line's words, and back into a sentence."""

import re
from collections.abc import Mapping
from typing import Any

from engkit_plugins.spikes._curation import UnitEditor

_EXAMPLES = {"merge": "0,1", "drop": "3 or 3,5", "split": "2, or 2:3 for three parts"}


def _entries(name: str, value: Any) -> list[list[Any]]:
    """Return the units of each use of an option. Python's own numbers pass as they are."""
    found = []
    for item in [] if value is None else value if isinstance(value, list | tuple) else [value]:
        if not isinstance(item, str):
            found.append(list(item) if hasattr(item, "__iter__") else [item])
            continue
        unit = r"\s*[0-9]{1,9}(:[0-9]{1,9})?\s*" if name == "split" else r"\s*[0-9]{1,9}\s*"
        if not re.fullmatch(f"{unit}(,{unit})*", item):
            raise ValueError(
                f"--{name} takes units by number, as in {_EXAMPLES[name]}; got {item!r}."
            )
        words = [tuple(map(int, word.split(":"))) for word in item.split(",")]
        found.append([word if len(word) > 1 else word[0] for word in words])
    return found


def parse_edits(merge: Any, drop: Any, split: Any) -> dict[str, Any]:
    """Return the keywords of `curate`."""
    groups = _entries("merge", merge)
    if isinstance(merge, list | tuple) and merge and all(isinstance(x, int) for x in merge):
        groups = [list(merge)]
    if not isinstance(split, Mapping):
        cuts = [cut for entry in _entries("split", split) for cut in entry]
        split = dict(cut if isinstance(cut, tuple) else (cut, 2) for cut in cuts)
    dropped = [unit for entry in _entries("drop", drop) for unit in entry]
    if not (groups or dropped or split):
        raise ValueError("There is nothing to change. Give --merge, --drop or --split.")
    return {"merge": groups, "drop": dropped, "split": split}


def listed(items: Any) -> str:
    """Return ``a, b and c``."""
    *head, last = map(str, items)
    return f"{', '.join(head)} and {last}" if head else last


def in_words(editor: UnitEditor) -> str:
    """Return what a fitted editor does, in sentences."""
    merged = [f"Units {listed(group)} are now unit {group[0]}." for group in editor.merged_]
    dropped = [f"Unit {unit} is dropped." for unit in editor.dropped_]
    cut = [f"Unit {s['units'][0]} is now units {listed(s['units'])}." for s in editor.splits_]
    return " ".join([*merged, *dropped, *cut])
