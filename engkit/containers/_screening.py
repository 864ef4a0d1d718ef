"""Look for damage once, remember it, hand it on to a stage's output, and tell the user."""

import math
import weakref
from bisect import bisect_right
from collections.abc import Sequence
from typing import Any, NamedTuple

import mne
import numpy as np

from engkit.containers._findings import Finding
from engkit.containers._origin import origin_of
from engkit.containers._spans import Spans, outside, total, union
from engkit.containers._watch import Damage, Gap, Watch, flat_runs

_WORDS = {
    "dropout": ("held at one value, as in a dropout or at a rail", "Check the link and the gain"),
    "missing": ("NaN or infinite", "Check the link and the file"),
}


class Memo(dict):
    """Results about samples that cannot change. Copies share it, and a pickle leaves it out."""

    def __deepcopy__(self, memo: dict) -> "Memo":
        return self

    def __reduce__(self) -> tuple:
        return Memo, ()


# By the identity of a Raw that is not preloaded, because a Raw hashes its samples.
_ON_DISK: dict[int, Memo] = {}


def memo_of(raw: mne.io.BaseRaw) -> Memo:
    """Return the memo of a recording on disk, which serves until it is cropped or the like."""
    if id(raw) not in _ON_DISK:
        _ON_DISK[id(raw)] = Memo()
        weakref.finalize(raw, _ON_DISK.pop, id(raw), None)
    state = (raw.first_samp, raw.n_times, len(raw.filenames), raw.proj, *raw.ch_names)
    return _ON_DISK[id(raw)].setdefault(state, Memo())


class Note(NamedTuple):
    """What a stage knows of its output beyond the annotations, on the clock of ``first_samp``.

    ``made`` holds the ``(start, stop, channel)`` that it left flat itself, and ``dead`` the spans
    in which a contact was dead.
    """

    sfreq: float
    made: tuple[tuple[int, int, str], ...]
    dead: tuple[tuple[int, int], ...]


def note_of(container: Any) -> Note | None:
    """Return the note that a stage left on a `Raw`, if it still applies."""
    note = getattr(container, "_engkit_note", None)
    return note if note and note.sfreq == container.info["sfreq"] else None


def flat_made(data: np.ndarray, rows: Sequence[int], sfreq: float) -> list[tuple[int, int, int]]:
    """Return the ``(start, stop, row)`` at which these rows of a stage's output are flat."""
    flat = flat_runs(data if len(rows) == len(data) else data[: max(rows) + 1], sfreq)
    return [(a, b, row) for a, b, row in flat if row in rows]


def leave_note(raw: Any, flat: Sequence[tuple[int, int, int]], dead: Spans) -> None:
    """Note on a stage's output that the stretches of `flat_made` are no new dropouts."""
    sfreq, first = raw.info["sfreq"], raw.first_samp
    made = tuple((first + a, first + b, raw.ch_names[row]) for a, b, row in flat)
    if made or dead:
        raw._engkit_note = Note(sfreq, made, tuple((first + a, first + b) for a, b in dead))


def excuse(watch: Watch, raw: Any, names: Sequence[str]) -> Damage:
    """Return the damage that a watch found, in the light of any note on the recording."""
    note = note_of(raw)
    if note is None:
        return watch.damage()
    made: dict[str, Spans] = {name: [] for name in names}
    for start, stop, name in note.made:
        made.setdefault(name, []).append((start - raw.first_samp, stop - raw.first_samp))

    def new(hold: Any) -> bool:
        spans = made[names[hold.row]]
        at = bisect_right(spans, (hold.start, math.inf))
        return not at or spans[at - 1][1] < hold.stop

    watch.ended = list(filter(new, watch.ended))
    watch.open = {row: hold for row, hold in watch.open.items() if new(hold)}
    gaps, dead = watch.damage()
    known = tuple((a - raw.first_samp, b - raw.first_samp, -1) for a, b in note.dead)
    return Damage(gaps, dead + known)


def inherited(raw: Any, rows: Sequence[int]) -> Damage | None:
    """Return the damage of a lazily filtered `Raw` from its source, which saves filtering it."""
    if getattr(raw, "preload", True) or len(raw._raw_extras) != 1:
        return None
    extras = raw._raw_extras[0] or {}
    ask = getattr(getattr(extras.get("shared"), "source", None), "damage", None)
    damage = ask and ask(raw._read_picks[0][list(rows)].tolist())
    if damage is None:
        return None
    shift = extras["first"] - raw.first_samp
    gaps = (Gap(a + shift, b + shift, kind, -1) for a, b, kind, _ in damage.gaps)
    return Damage(tuple(gaps), tuple((a + shift, b + shift, -1) for a, b, _ in damage.dead))


def refuse_empty_channels(damage: Damage, marks: Spans, names: Sequence[str], n_times: int) -> None:
    """Raise if channels that are NaN throughout would cost the others all their time."""
    lost = [0] * len(names)
    for start, stop, kind, row in damage.gaps:
        if kind == "missing" and row >= 0:
            lost[row] += stop - start
    empty = [name for name, count in zip(names, lost, strict=True) if count >= n_times]
    if 0 < len(empty) < len(names) and outside(marks, 0, n_times):
        raise ValueError(
            f"Channels {empty} hold NaN or infinite values throughout. Mark them in info['bads'], "
            "or leave them out with picks=."
        )


def findings(
    damage: Damage,
    marks: Spans,
    names: Sequence[str],
    sfreq: float | None,
    container: Any = None,
    now: int | None = None,
) -> list[Finding]:
    """Return a finding for each kind of damage outside the marked time, but none twice.

    Damage whose row is -1 was reported by an earlier stage. That which reaches a stream's sample
    ``now`` may go on, and so has no end.
    """
    origin, found = origin_of(container), []
    recording, rate = origin.path.name if origin else None, sfreq or 1.0
    unit = "s" if sfreq else "samples"

    def add(kind: str, text: str, remedy: str, spans: Spans, rows: set[int]) -> None:
        channels = [names[row] for row in sorted(rows)]
        size, count = total(spans) / rate, f"{total(spans)} sample" + "s" * (total(spans) > 1)
        lasts = now is not None and spans[-1][1] >= now
        length = f"{size:.3g} s" if sfreq and size >= 0.001 else count
        text = text.format(size="at least " * lasts + length)
        text += f" It comes in {len(spans)} parts." * (len(spans) > 1)
        text += f" The channels are {channels}." * (len(channels) > 1)
        channel = channels[0] if len(channels) == 1 else None
        start, stop = (spans[0][0] / rate, spans[-1][1] / rate) if sfreq else (None, None)
        stop = None if lasts else stop
        found.append(Finding(kind, text, remedy, recording, channel, start, stop, size, unit))

    for kind, (what, check) in _WORDS.items():
        gaps = [gap for gap in damage.gaps if gap.kind == kind and gap.row >= 0]
        if not (spans := union(gaps)):
            continue
        first, last = spans[0][0], spans[-1][1]
        if spans := outside([*marks, *outside(spans, first, last)], first, last):
            remedy = f"{check}. Annotate the time as BAD, or mark a failed channel bad."
            text = f"For {{size}} the signal is {what}, so that time is left out."
            add(kind, text, remedy, spans, {gap.row for gap in gaps})
    if dead := [span for span in damage.dead if span[2] >= 0]:
        text = "For {size} a contact is flat while the others live, so that time is kept."
        add("flat", text, "Check it, and mark it bad.", union(dead), {row for *_, row in dead})
    return found
