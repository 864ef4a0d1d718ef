"""Give each recording its share of a table of events, and say which events no recording holds."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from engkit.reading._channels import listing
from engkit.reading._contents import Marker
from engkit.reading._events import read_events, table_beside
from engkit.reading._options import ReadOptions
from engkit.reading._recording import Recording, is_bad
from engkit.reading._units import plain


def _homeless(markers: list[Marker], recordings: list[Recording]) -> list[Marker]:
    held = np.zeros(len(markers), bool)
    onsets, lengths = np.reshape([marker[:2] for marker in markers], (-1, 2)).T
    for recording in recordings:
        held |= recording.covers(onsets, lengths)
    return [marker for marker, is_held in zip(markers, held, strict=True) if not is_held]


def note_lost_markers(recordings: list[Recording]) -> None:
    """Note the file's own events that lie in a pause, or before or after the samples."""
    families: dict[int, list[Recording]] = {}
    for recording in recordings:
        families.setdefault(id(recording.markers), []).append(recording)
    lost = [m for family in families.values() for m in _homeless(family[0].markers, family)]
    if lost := [marker for marker in lost if not is_bad(marker)]:
        shown = listing((f"{m.label!r} at {m.onset:.6g} s" for m in lost), 5)
        recordings[0].notes.append(
            f"left out {len(lost)} of its events, at whose time nothing was recorded: {shown}."
        )


def _owners(name: str, path: Path, every: list[Recording]) -> list[Recording]:
    """Return the recordings that a cell of the column ``recording`` stands for."""
    if own := [recording for recording in every if plain(recording.name) == plain(name)]:
        return own
    parts = tuple(plain(name).replace("\\", "/").split("/"))
    for spelling in (path.absolute(), path.absolute().parent / path.stem):
        if tuple(map(plain, spelling.parts[-len(parts) :])) == parts:
            return every
    if plain(name) in ("", "nan"):
        return every
    return every[int(name) :][:1] if name.isdecimal() and len(every) > 1 else []


def _zero(owners: list[Recording], chosen: list[Recording]) -> tuple[float, bool]:
    """Return the time of the owners' first sample, and whether they share one clock."""
    starts = [min(channel.start for channel in recording.channels) for recording in owners]
    one_clock = all(a < b for a, b in pairwise(starts))
    if not one_clock and len(chosen) > 1:
        raise ValueError(
            f"its {len(owners)} blocks each restart the clock, so the events table must say to "
            "which each event belongs. Give it a column 'recording', with a block's name or "
            "number, or choose one with block= (--block)."
        )
    return chosen[0].lead.start if chosen[0] is owners[0] or not one_clock else starts[0], one_clock


def share_table(
    path: Path, options: ReadOptions, every: list[Recording], chosen: list[Recording]
) -> list[list[Marker] | None]:
    """Return for each chosen recording the markers of the events table, on the file's clock."""
    source = table_beside(path) if options.events is None else options.events
    if source is None or (options.events is None and options.labels is not None):
        return [None] * len(chosen)
    events, notes = read_events(source, path, options), chosen[0].notes
    rows: dict[str, list[Marker]] = {}
    for index, marker in enumerate(events.markers):
        rows.setdefault(events.recordings[index] if events.recordings else "", []).append(marker)
    shares: dict[int, list[Marker]] = {id(recording): [] for recording in chosen}
    outside, strangers = 0, []
    for name, markers in rows.items():
        owners = _owners(name, path, every)
        strangers += [name] * (not owners)
        if wanted := [recording for recording in owners if id(recording) in shares]:
            zero, one_clock = _zero(owners, wanted)
            if not events.absolute:
                markers = [marker._replace(onset=marker.onset + zero) for marker in markers]
            for recording in wanted:
                shares[id(recording)] += markers
            if len(wanted) == len(owners) or not one_clock:
                outside += len(_homeless(markers, wanted))
    if outside:
        notes.append(
            f"{outside} of the table's {len(events.markers)} events lie outside the recording and "
            "were left out. Onsets count seconds from the first sample."
        )
    # One table may serve several files, and those of this folder are no mistake.
    others = (
        {plain(x) for p in path.parent.iterdir() for x in (p.name, p.stem)} if strangers else ()
    )
    if strangers := [name for name in strangers if plain(Path(name).name) not in others]:
        notes.append(
            f"left out the table's events for {listing(map(repr, strangers), 5)}. The recordings "
            f"of this file are {listing((repr(recording.name) for recording in every), 5)}."
        )
    return list(shares.values())
