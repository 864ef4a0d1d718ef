"""neo's readers, taught to read what survives of a truncated file. Importing this imports neo."""

from pathlib import Path
from typing import IO, Any

import numpy as np
from neo.rawio import BlackrockRawIO, Spike2RawIO, spike2rawio


class Spike2IO(Spike2RawIO):
    """Ends each channel at its last whole block."""

    truncated = False

    @property
    def _memmap(self) -> np.ndarray:
        return self._bytes

    @_memmap.setter
    def _memmap(self, data: np.ndarray) -> None:
        # neo maps the file after it has read the channel headers and before it walks the blocks.
        self._bytes = data
        header = np.dtype(spike2rawio.blockHeaderDesciption)
        for channel in self._channel_infos:
            declared = int(channel["blocks"]) % 2**16 if channel["kind"] else 0
            at, whole = int(channel["firstblock"]) * self._diskblock, 0
            while whole < declared and 0 < at <= len(data) - header.itemsize:
                block = data[at : at + header.itemsize].view(header)[0]
                size = int(block["items"]) * spike2rawio.get_channel_dtype(channel).itemsize
                if at + header.itemsize + size > len(data):
                    break
                at, whole = int(block["succ_block"]) * self._diskblock, whole + 1
            self.truncated |= whole < declared
            channel["blocks"] = whole


class BlackrockIO(BlackrockRawIO):
    """Ends the last packet at its last whole sample, and keeps no file open."""

    truncated = False
    path: Path
    _file: IO[bytes] | None = None

    def _parse_nsx_data_v22_v30(self, spec: str, nsx_nb: int) -> list[dict]:
        packets = super()._parse_nsx_data_v22_v30(spec, nsx_nb)
        frame = 2 * int(self._nsx_basic_header[nsx_nb]["channel_count"])
        for last in (packet["memmap_kwargs"] for packet in packets[-1:]):
            held = (self.path.stat().st_size - last["offset"]) // frame
            self.truncated = held < last["num_samples"]
            last["num_samples"] = min(held, last["num_samples"])
        return packets

    def _get_nsx_fid(self, nsx_nb: int) -> IO[bytes]:
        self._file = self._file or self.path.open("rb")
        return self._file

    def _closing(self, method: Any, *args: Any) -> Any:
        try:
            return method(*args)
        finally:
            if self._file:
                self._file.close()
            self._file = None

    def _parse_header(self) -> None:
        self._closing(super()._parse_header)

    def _get_analogsignal_chunk(self, *args: Any) -> np.ndarray:
        return self._closing(super()._get_analogsignal_chunk, *args)
