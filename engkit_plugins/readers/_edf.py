"""EDF and BDF. MNE reads the samples, one rate at a time so that it resamples nothing."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from engkit.reading import Block, ChannelGroup, Marker, Reader, ReadOptions
from engkit_plugins.readers._notes import TRUNCATED, noting
from engkit_plugins.readers._samples import RawSamples
from engkit_plugins.readers._stretches import find_starts

_BDF = b"\xffBIOSEMI"
_SCALED_BY_MNE = {b"uV": 1e-6, b"\xb5V": 1e-6, b"\x83\xcaV": 1e-6, b"mV": 1e-3}
_ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)\0")
_HARMLESS = "filter|date|patient|not unique|Number of records|annotation"


class _Signal(NamedTuple):
    label: bytes
    unit: bytes
    size: int  # samples in a record

    @property
    def annotates(self) -> bool:
        return self.label.endswith(b"DF Annotations")


@dataclass
class _Samples(RawSamples):
    status: list[int]

    def read(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        data = super().read(rows, start, stop)
        for place in np.flatnonzero(np.isin(rows, self.status)):
            data[place] = data[place].astype(int) & 0xFFFF  # above are the amplifier's own flags
        return data


def _text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.replace(b"\x83\xca", b"\xb5").decode("latin-1")  # micro in Shift JIS


def _header(path: Path) -> tuple[bytes, list[_Signal]]:
    with path.open("rb") as file:
        head = file.read(256)
        count = int(head[252:256].strip(b"\0 "))
        table = file.read(256 * count)
    if count < 1 or len(table) < 256 * count:
        raise ValueError(f"its header declares {count} signals but is cut short. It is truncated.")

    def column(before: int, width: int) -> list[bytes]:
        return [table[before * count + i * width :][:width].strip(b"\0 ") for i in range(count)]

    fields = zip(column(0, 16), column(96, 8), map(int, column(216, 8)), strict=True)
    return head, [_Signal(*signal) for signal in fields]


def _annotations(
    path: Path, signals: list[_Signal], width: int, n_records: int
) -> tuple[list[Marker], np.ndarray]:
    """Return the annotations and the time of each record, which MNE does not keep."""
    edges = width * np.cumsum([0, *(signal.size for signal in signals)])
    tracks = [i for i, signal in enumerate(signals) if signal.annotates]
    markers, times = [], []
    with path.open("rb", buffering=0) as file:
        for record in range(n_records if tracks else 0):
            for track in tracks:
                file.seek(256 * (len(signals) + 1) + record * edges[-1] + edges[track])
                found = _ANNOTATION.findall(file.read(width * signals[track].size) + b"\0")
                times += [float(found[0][0])] if found and track == tracks[0] else []
                markers += [
                    Marker(float(onset), float(length or 0), _text(text))
                    for onset, length, texts in found
                    for text in texts.split(b"\x14")
                    if text
                ]
    return markers, np.array(times)


class EdfReader(Reader):
    """EDF, EDF+ and BDF, with their annotations and trigger channel."""

    extensions = (".edf", ".bdf")

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether the file has such a header."""
        dated = re.fullmatch(rb"(\d\d\D){2}\d\d(\d\d\D){2}\d\d", head[168:184].replace(b" ", b"0"))
        named = path.suffix.lower() in self.extensions
        return head.startswith(_BDF) or (head.startswith(b"0       ") and bool(dated or named))

    def read(self, path: Path, options: ReadOptions) -> Iterator[Block]:
        """Yield the signals, which pause where the times of the records do."""
        from mne.io.edf import edf

        head, signals = _header(path)
        bdf = head.startswith(_BDF)
        width, kept = 3 if bdf else 2, [signal for signal in signals if not signal.annotates]
        record = width * sum(signal.size for signal in signals)
        n_records = (path.stat().st_size - 256 * (len(signals) + 1)) // record
        if not n_records or not kept:
            raise ValueError("it holds no whole data record. It is truncated, or has no signal.")
        notes = [TRUNCATED] if n_records < int(head[236:244].strip(b"\0 ")) else []
        markers, times = _annotations(path, signals, width, n_records)

        def open_raw(names: list[str] | None) -> Any:
            with noting(notes, _HARMLESS):
                return (edf.RawBDF if bdf else edf.RawEDF)(
                    path,
                    stim_channel="Status" if bdf and b"Status" in (s.label for s in kept) else None,
                    include=names,
                    exclude_after_unique=True,
                    encoding="latin-1",
                    verbose="warning",
                )

        whole, groups = open_raw(None), []
        for size in dict.fromkeys(signal.size for signal in kept):
            own = {n: s for n, s in zip(whole.ch_names, kept, strict=True) if s.size == size}
            raw = whole if len(own) == len(kept) else open_raw(list(own))
            status = [
                i for i, signal in enumerate(own.values()) if bdf and signal.label == b"Status"
            ]
            # Status holds bits, whatever unit the header gives it.
            units = [b"" if i in status else signal.unit for i, signal in enumerate(own.values())]
            sfreq = raw.info["sfreq"]
            group = ChannelGroup(
                _Samples(raw, status),
                sfreq,
                names=[_text(signal.label) for signal in own.values()],
                unit=[_text(unit) for unit in units],
                gain=[1 / _SCALED_BY_MNE.get(unit, 1) for unit in units],
                start=times[0] if len(times) else 0.0,
            )
            if head[192:197] in (b"EDF+D", b"BDF+D"):
                if len(times) != n_records:
                    raise ValueError("it has pauses, but a record has no time. It is damaged.")
                group.starts = find_starts(times, size, sfreq)
            groups.append(group)
        yield Block(groups, markers, notes=notes)
