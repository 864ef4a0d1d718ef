"""A job's input: recordings that know their files and have names of their own."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from engkit.containers import Raw, RawLike

Source: TypeAlias = "RawLike | str | os.PathLike"
Sources: TypeAlias = "Source | Sequence[Source]"


class Recordings(list["Raw"]):
    """A list of `Raw`, as a job receives it.

    Attributes
    ----------
    files : list of Path or None
        Each one's file, if `engkit.read` opened it.
    names : list of str
        Each one's name as ``engkit info`` gives it, with as much of its path as tells it from the
        run's other recordings.
    """

    def __init__(self, raws: Iterable[Raw] = ()) -> None:
        from engkit.containers._origin import origin_of

        super().__init__(raws)
        self.files = [origin.path if origin else None for origin in map(origin_of, self)]
        self.names: list[str] = []
        name_apart([self])

    def by_file(self) -> list[tuple[Path | None, list[Raw]]]:
        """Return each file with its blocks. A recording without a file stands by itself."""
        groups: list[tuple[Path | None, list[Raw]]] = []
        for file, raw in zip(self.files, self, strict=True):
            last, blocks = groups[-1] if groups else (None, [])
            if file is None or file != last or _title(raw) in map(_title, blocks):
                groups.append((file, []))
            groups[-1][1].append(raw)
        return groups

    def by_name(self, files: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        """Join each recording's files, with its number and name in front if there are several."""
        safe = [re.sub(r"[^\w-]+", "_", _title(raw))[:60].strip("_") for raw in self]
        return _joined([f"{index}_{name}_" for index, name in enumerate(safe)], files)

    def by_block(self, files: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        """Join each block's files. If there are several, number them and name them in tables."""
        named = [
            {
                key: value.assign(recording=name) if len(self) > 1 and _is_table(value) else value
                for key, value in own.items()
            }
            for name, own in zip(self.names, files, strict=True)
        ]
        return _joined([f"block{index}_" for index in range(len(self))], named)


def _is_table(value: Any) -> bool:
    return hasattr(value, "assign")


def _joined(prefixes: list[str], files: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    pairs = zip(prefixes if len(prefixes) > 1 else [""], files, strict=True)
    return {prefix + name: value for prefix, own in pairs for name, value in own.items()}


def _title(raw: Raw) -> str:
    return raw.info["description"] or "recording"


def _spellings(title: str, file: Path | None) -> list[str]:
    if file is None:
        return [title]
    parts = Path(os.path.abspath(file)).parts[1:]  # noqa: PTH100 (a link keeps its name)
    if title == file.stem:
        return [title, *("/".join([*parts[-depth:-1], title]) for depth in (2, 3, 4)), str(file)]
    return [title, *(f"{'/'.join(parts[-depth:])} {title}" for depth in (1, 2, 3, 4))]


def name_apart(groups: Sequence[Recordings]) -> None:
    """Set the names, so that no two recordings of one run share one."""
    options = [
        _spellings(_title(raw), file)
        for group in groups
        for raw, file in zip(group, group.files, strict=True)
    ]
    counts = Counter(name for names in options for name in set(names))
    chosen = (
        next((name for name in names if counts[name] == 1), f"{names[0]} {index}")
        for index, names in enumerate(options)
    )
    for group in groups:
        group.names = [next(chosen) for _ in group]


def gather(given: Sources, reading: Mapping[str, Any] | None = None) -> Recordings:
    """Return recordings as they are, and those of files as read with the options ``reading``."""
    import mne

    from engkit.reading import read_all

    raws: list[Any] = []
    for item in given if isinstance(given, Sequence) and not isinstance(given, str) else [given]:
        if isinstance(item, str | os.PathLike):
            raws += read_all(item, **reading or {})
        elif not isinstance(item, mne.io.BaseRaw):
            raise ValueError(
                f"A job takes a Raw, a file's path or a list of them; got {type(item).__name__}. "
                "mne.io.RawArray makes a Raw of an array."
            )
        elif reading:
            raise ValueError("reading= is for paths, and a Raw has been read. Leave it out.")
        else:
            raws.append(item)
    if not raws:
        raise ValueError("The list of recordings is empty. Give at least one.")
    return Recordings(raws)
