"""Axon Binary Format."""

from pathlib import Path
from typing import Any

import numpy as np

from engkit.reading import Marker
from engkit_plugins.readers._neo import NeoReader

_TAG = np.dtype([("time", "<i4"), ("comment", "S56"), ("kind", "<i2"), ("voice", "<i2")])


class AxonReader(NeoReader):
    """Axon ABF 1 and 2. Each sweep is a block, and tags are annotations."""

    extensions = (".abf",)
    magic = (b"ABF ", b"ABF2")

    def parse(self, path: Path, notes: list[str]) -> Any:
        """Return neo's reader."""
        from neo.rawio import AxonRawIO

        io = AxonRawIO(str(path))
        io.parse_header()
        return io

    def markers(self, io: Any, block: int, segment: int) -> list[Marker]:
        """Return the tags. neo takes their ticks for samples, and leaves out their comments."""
        info = io._axon_info
        if info["fFileVersionNumber"] < 2:
            at, count, unit = info["lTagSectionPtr"], info["lNumTagEntries"], info["fSynchTimeUnit"]
        else:
            section, unit = info["sections"]["TagSection"], info["protocol"]["fSynchTimeUnit"]
            at, count = section["uBlockIndex"], section["llNumEntries"]
        channels = io.header["signal_channels"]
        tick = unit * 1e-6 or 1 / (channels["sampling_rate"][0] * len(channels))
        return [
            Marker(int(tag["time"]) * tick, 0.0, tag["comment"].decode("latin-1").strip() or "tag")
            for tag in np.fromfile(io.filename, _TAG, count, offset=512 * at)
        ]
