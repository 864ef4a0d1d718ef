"""TDT's ``.sev`` files, which each hold one channel of a store for up to an hour."""

import re
import struct
from pathlib import Path
from typing import NamedTuple

from engkit.reading import DiskArray
from engkit_plugins.readers._companions import within
from engkit_plugins.readers._notes import TRUNCATED
from engkit_plugins.readers._samples import Joined, read_bytes
from engkit_plugins.readers._stretches import Starts

FORMATS = ("<f4", "<i4", "<i2", "i1", "<f8", "<i8")
_HEADER = 40
_CLOCK = 25e6 / 2**12  # hertz, which a header multiplies by a power of two and then divides
_GAP = re.compile(r"last saved sample: (\d+), new saved sample: (\d+)")


class Sev(NamedTuple):
    """A channel's samples, their type, and their rate if the header states it."""

    samples: Joined
    dtype: str
    sfreq: float | None


def read_stores(folder: Path, notes: list[str]) -> dict[str, dict[int, Sev]]:
    """Return the channels of each store by number. Headers before version 3 misname the store."""
    hours: dict[tuple[str, int], dict[int, DiskArray]] = {}
    settings = {}
    for path in within(folder, "*.[sS][eE][vV]", 0):
        head = struct.unpack_from("<11xB4sH6x2BH", read_bytes(path, 0, _HEADER))
        version, name, number, form, divisor, power = head
        named = re.search(r"(.{1,4})_ch(\d+)(?:-(\d+)h)?$", path.stem, re.IGNORECASE)
        if not (named or version >= 3) or form & 7 >= len(FORMATS):
            notes.append(f"left out {path.name}, whose name or format engkit does not know.")
            continue
        store = named[1] if named and version < 3 else name.decode("latin-1").rstrip("\0")
        key = store, int(named[2]) if named and not version else number
        samples = DiskArray(path, FORMATS[form & 7], offset=_HEADER)
        notes += [TRUNCATED] * bool((path.stat().st_size - _HEADER) % samples.dtype.itemsize)
        hours.setdefault(key, {})[int(named[3] or 0) if named else 0] = samples
        settings[key] = FORMATS[form & 7], _CLOCK * 2**power / divisor if divisor else None
    stores: dict[str, dict[int, Sev]] = {}
    for (store, number), parts in sorted(hours.items()):
        if sorted(parts) != list(range(len(parts))):
            raise ValueError(f"an hour's .sev file of {store} {number} is missing. Put it back.")
        samples_in_turn = Joined([parts[hour] for hour in sorted(parts)])
        stores.setdefault(store, {})[number] = Sev(samples_in_turn, *settings[store, number])
    return stores


def logged_starts(folder: Path, store: str, sfreq: float) -> Starts | None:
    """Return the stretches in the logs of an RS4 streamer, whose samples count from 1."""
    logs = [path for path in within(folder, "*_log.txt", 0) if path.name.startswith(store)]
    text = "".join(path.read_text("latin-1") for path in logs)
    began = [int(sample) for sample in re.findall(r"started at sample: (\d+)", text)]
    if not began:
        return None
    skipped = min(began) - 1
    starts = [(0, skipped / sfreq)]
    for last, new in sorted((int(last), int(new)) for last, new in _GAP.findall(text)):
        starts.append((last - skipped, (new - 1) / sfreq))
        skipped += new - last - 1
    return starts
