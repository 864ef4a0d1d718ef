"""The file that a recording came from, and how it was read."""

from pathlib import Path
from typing import Any, NamedTuple


class Origin(NamedTuple):
    """The path as it was given, the reader's name, and the keywords of `engkit.read_all`."""

    path: Path
    reader: str
    options: dict[str, Any]

    def habits(self) -> dict[str, Any]:
        """Return the reader and those options that hold for the rig's other files too."""
        options = {name: value for name, value in self.options.items() if name != "block"}
        events = options.pop("events", None)
        if isinstance(events, str | Path) and "{stem}" in str(events):
            options["events"] = str(events)
        return {"reader": self.reader, "options": options}


def origin_of(raw: Any) -> Origin | None:
    """Return where a recording came from, if `engkit.read` opened it or its source."""
    return getattr(raw, "_engkit_origin", None)


def set_origin(raw: Any, origin: Origin | None) -> None:
    """Note where a new recording came from. Its copies keep the note."""
    raw._engkit_origin = origin
