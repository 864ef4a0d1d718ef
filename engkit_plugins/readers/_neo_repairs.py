"""neo's readers, taught to read what survives of a truncated file. Importing this imports neo."""

import tempfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from neo.rawio import BlackrockRawIO, Spike2RawIO, spike2rawio


class Spike2IO(Spike2RawIO):
    """Ends each channel at its last whole block."""

    truncated = False
    filename: str

    def _parse_header(self) -> None:
        # neo is shown a header whose channels are empty, since it seeks each one's first block.
        self._bytes = np.memmap(self.filename, "u1", "r")
        count = int(self._bytes[30:32].view("<i2")[0])
        head = np.array(self._bytes[: 512 + 140 * count])
        counts = head[512:].view("<u2").reshape(count, 70)[:, 7]
        self._declared = counts.tolist()
        counts[:] = 0
        path = self.filename
        with tempfile.TemporaryDirectory(prefix="engkit-") as folder:
            self.filename = str(Path(folder, "header.smr"))
            head.tofile(self.filename)
            super()._parse_header()
        self.filename = path

    @property
    def _memmap(self) -> np.ndarray:
        return self._bytes

    @_memmap.setter
    def _memmap(self, _: np.ndarray) -> None:
        # neo maps the file after it has read the channel headers and before it walks the blocks.
        data, header = self._bytes, np.dtype(spike2rawio.blockHeaderDesciption)
        for channel, blocks in zip(self._channel_infos, self._declared, strict=True):
            declared = blocks if channel["kind"] else 0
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

    def _parse_nsx_data_v21(self, nsx_nb: int) -> list[dict]:
        packets = super()._parse_nsx_data_v21(nsx_nb)
        frame = 2 * int(self._nsx_basic_header[nsx_nb]["channel_count"])
        held = self.path.stat().st_size - packets[0]["memmap_kwargs"]["offset"]
        self.truncated = held % frame > 0  # this version declares no length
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
