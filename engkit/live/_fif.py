"""A FIF file that grows, and is whole after every write."""

import struct
import tempfile
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

# A tag is its kind, the type of its data, their size in bytes and the next tag's place.
_TAG = struct.Struct(">iiii")
# FIF's places are 32-bit, so a long recording goes on in further files, as MNE's do.
_MOST_BYTES = 2_000_000_000


def _tag(kind: int, form: int, data: bytes, following: int = FIFF.FIFFV_NEXT_SEQ) -> bytes:
    return _TAG.pack(kind, form, len(data), following) + data


def _number(kind: int, value: int) -> bytes:
    return _tag(kind, FIFF.FIFFT_INT, struct.pack(">i", value))


def _text(kind: int, text: str) -> bytes:
    return _tag(kind, FIFF.FIFFT_STRING, text.encode("latin-1", "backslashreplace"))


def _header(info: mne.Info) -> bytes:
    """Return what MNE writes before the samples."""
    raw = mne.io.RawArray(np.zeros((info["nchan"], 1)), info, verbose=False)
    # MNE writes the start of a name as ASCII, but reads the whole of a long one as Latin-1.
    names = {f"{i} stands in for a name": n for i, n in enumerate(raw.ch_names) if not n.isascii()}
    raw.rename_channels({name: stand_in for stand_in, name in names.items()})
    with tempfile.TemporaryDirectory() as folder:
        raw.save(path := Path(folder, "empty_raw.fif"), verbose="error")
        content, at = path.read_bytes(), 0
    while (tag := _TAG.unpack_from(content, at))[0] != FIFF.FIFF_DATA_BUFFER:
        at += _TAG.size + tag[2]
    content = content[:at]
    for pair in names.items():
        old, new = (_text(FIFF.FIFF_CH_DACQ_NAME, name) for name in pair)
        content = content.replace(old, new)
    return content


def parts_of(path: Path) -> list[Path]:
    """Return the files in which a long recording at ``path`` goes on."""
    found = path.parent.glob(f"{path.stem}-*{path.suffix}")
    return [part for part in found if part.stem.rpartition("-")[2].isdigit()]


class GrowingFif:
    """Writes samples as 32-bit floats. Each write ends with the closing tags, over the last ones.

    The file is made at the first write, since one without samples does not open.
    """

    def __init__(self, path: Path, info: mne.Info, most_bytes: int = _MOST_BYTES) -> None:
        self.path, self._header, self._most = path, _header(info), most_bytes
        self._part, self._at = 0, 0

    def append(self, data: np.ndarray) -> None:
        """Add samples ``(channels, times)``."""
        if not data.shape[1]:
            return
        buffer = _tag(FIFF.FIFF_DATA_BUFFER, FIFF.FIFFT_FLOAT, data.T.astype(">f4").tobytes())
        end = self._at
        full = bool(end) and end + len(buffer) > self._most
        if full:
            self._part, self._at = self._part + 1, 0
        content = buffer if self._at else self._header + buffer
        self._write(self._part, self._at, content)
        self._at += len(content)
        if full:  # only now that the next file is whole
            self._write(self._part - 1, end, b"", self._name(self._part).name)

    def _name(self, part: int) -> Path:
        return self.path.with_stem(f"{self.path.stem}-{part}") if part else self.path

    def _write(self, part: int, at: int, content: bytes, following: str = "") -> None:
        tags = [content, _number(FIFF.FIFF_BLOCK_END, FIFF.FIFFB_RAW_DATA)]
        if following:
            tags += [
                _number(FIFF.FIFF_BLOCK_START, FIFF.FIFFB_REF),
                _number(FIFF.FIFF_REF_ROLE, FIFF.FIFFV_ROLE_NEXT_FILE),
                _text(FIFF.FIFF_REF_FILE_NAME, following),
                _number(FIFF.FIFF_BLOCK_END, FIFF.FIFFB_REF),
            ]
        tags.append(_number(FIFF.FIFF_BLOCK_END, FIFF.FIFFB_MEAS))
        tags.append(_tag(FIFF.FIFF_NOP, FIFF.FIFFT_VOID, b"", FIFF.FIFFV_NEXT_NONE))
        with self._name(part).open("r+b" if at else "wb") as file:
            file.seek(at)
            file.write(b"".join(tags))
