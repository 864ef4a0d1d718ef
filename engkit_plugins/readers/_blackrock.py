"""Blackrock NSx, with the events of its NEV."""

from pathlib import Path
from typing import Any

from engkit.reading import ChannelGroup, Marker
from engkit_plugins.readers._companions import beside, named_as
from engkit_plugins.readers._neo import NeoReader, set_aside
from engkit_plugins.readers._notes import TRUNCATED

_NSX = (b"NEURALSG", b"NEURALCD", b"BRSMPGRP")
_NEV = (b"NEURALEV", b"BREVENTS")
_EXTENSIONS = tuple(f".ns{number}" for number in range(6, 0, -1))


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(10)


def _version(path: Path) -> bytes:
    head = _head(path)
    return b"\2\1" if head.startswith(b"NEURALSG") else head[8:]


def _parse(nsx: Path | None, nev: Path | None) -> Any:
    from engkit_plugins.readers._neo_repairs import BlackrockIO

    suffix = nsx.suffix.lower() if nsx and nsx.suffix.lower() in _EXTENSIONS else ".ns5"
    stem = next(path.stem for path in (nsx, nev) if path)
    files = {f"{stem}{end}": path for end, path in ((suffix, nsx), (".nev", nev)) if path}
    with named_as(files) as folder:
        base = str(folder / stem)
        io = BlackrockIO(
            nsx_override=base,
            nev_override=base,
            nsx_to_load=[int(suffix[-1])] if nsx else [],
            load_nev=bool(nev),
            gap_tolerance_ms=0,
        )
        io.path = nsx or Path()
        io.parse_header()
    return io


class BlackrockReader(NeoReader):
    """Blackrock NSx, with the digital events and comments of the NEV beside it."""

    extensions = (*_EXTENSIONS, ".nev")
    magic = _NSX + _NEV
    harmless = "Cannot rescale|Spikes|No nsX"

    def parse(self, path: Path, notes: list[str]) -> Any:
        """Return neo's reader of the NSx. A NEV stands for the fastest NSx of its name."""
        nsx: Path | None = path
        nev = beside(path, ".nev")
        if _head(path).startswith(_NEV):
            nev, nsx = path, next(filter(None, (beside(path, end) for end in _EXTENSIONS)), None)
        if nsx is None:
            raise ValueError(
                "a NEV holds events and spikes but no continuous signal. Put the .ns1 to .ns6 "
                "file of the same name beside it."
            )
        if nev and not _head(nev).startswith(_NEV):
            notes.append(f"{nev.name} is empty or damaged, so there are no events.")
            nev = None
        together = nev is not None and _version(nev) == _version(nsx)  # or neo refuses the pair
        io = _parse(nsx, nev if together else None)
        io.events_apart = _parse(None, nev) if nev and not together else None
        notes += [TRUNCATED] * io.truncated
        return io

    def amend(self, io: Any, stream: str, group: ChannelGroup) -> None:
        """Set the analogue inputs apart from the electrodes."""
        set_aside(io, group, ("ainp", "analog"))

    def markers(self, io: Any, block: int, segment: int) -> list[Marker]:
        """Return the NEV's events. One of the digital port is labelled with the port's value."""
        if (nev := io.events_apart) is None:
            return super().markers(io, block, segment)
        return super().markers(nev, 0, min(segment, nev.segment_count(0) - 1))
