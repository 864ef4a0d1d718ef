"""The events in a Blackrock or Ripple NEV."""

import struct
from pathlib import Path

import numpy as np

from engkit.reading import DiskArray, Marker
from engkit_plugins.readers._samples import pieces_of, read_bytes, record_type

MAGIC = (b"NEURALEV", b"BREVENTS")
_HEADER, _EXTENSION = 336, 32
_DIGITAL, _COMMENT = 0, 0xFFFF
_STIMULATION = range(5121, 5633)  # Ripple's packets for electrodes 1 to 512
_UTF_16 = 1
# The factor of the analogue inputs overflows its field.
_OVERFLOWED = {21_516: 152_592.547}


def _label(kind: int, body: bytes, has_inputs: bool) -> str | None:
    if kind == _COMMENT:
        text = body[6:].decode("utf-16-le" if body[0] == _UTF_16 else "cp1252", "replace")
        return text.partition("\0")[0].strip() or "comment"
    if kind != _DIGITAL:
        return f"stim electrode {kind - _STIMULATION[0] + 1}"
    reason, port, *inputs = struct.unpack_from("<BxH5h", body.ljust(14, b"\0"))
    if reason & 1 or reason & 0x80:
        return str(port)
    risen = [n for n, level in enumerate(inputs, 1) if has_inputs and reason >> n & 1 and level]
    return f"input {risen[0]}" if risen else None


def nanovolts(path: Path) -> dict[int, float]:
    """Return the size of a count on each electrode, which an NSx of version 2.1 does not state."""
    (count,) = struct.unpack("<I", read_bytes(path, _HEADER - 4, 4))
    entries = struct.iter_unpack("<8sH2xH18x", read_bytes(path, _HEADER, count * _EXTENSION))
    return {n: _OVERFLOWED.get(size, size) for kind, n, size in entries if kind == b"NEUEVWAV"}


def read_events(path: Path, n_clocks: int = 1) -> list[list[Marker]]:
    """Return the events for each of the times that the recorder started its clock from zero."""
    major, minor, offset, size, rate = struct.unpack("<2B2x3I", read_bytes(path, 8, 16))
    wide = 8 if major >= 3 else 4
    body = (f"V{size - wide - 2}", wide + 2)
    packet = record_type(size, tick=(f"<u{wide}", 0), kind=("<u2", wide), body=body)
    found: list[tuple[int, Marker]] = []
    setbacks: list[tuple[float, int]] = []
    last = 0.0
    for start, (packets,) in pieces_of(DiskArray(path, packet, offset=offset)):
        kinds, times = packets["kind"], packets["tick"] / rate
        real = np.flatnonzero(packets["tick"] != 0xFFFFFFFF)  # the others continue a packet
        steps = np.diff(times[real], prepend=last)
        setbacks += zip(steps[steps < 0].tolist(), (real[steps < 0] + start).tolist(), strict=True)
        last = times[real[-1]] if len(real) else last
        for i in real[np.isin(kinds[real], (_DIGITAL, _COMMENT, *_STIMULATION))].tolist():
            if label := _label(
                int(kinds[i]), packets["body"][i].tobytes(), (major, minor) < (2, 3)
            ):
                found.append((start + i, Marker(float(times[i]), 0.0, label)))
    restarts = sorted(at for _, at in sorted(setbacks)[: n_clocks - 1])
    events: list[list[Marker]] = [[] for _ in range(n_clocks)]
    for at, marker in found:  # if restarts are missing, it is those before the first packet
        events[n_clocks - 1 - sum(at < restart for restart in restarts)].append(marker)
    return events
