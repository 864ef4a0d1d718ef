"""Text in whatever encoding and line ending it was saved with."""

import codecs
import os
import re
import warnings
from pathlib import Path

import numpy as np

from engkit.reading._contents import ReadWarning
from engkit.reading._disk import require_memory

MAX_LINE = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:512:2], data[1:512:2]
    for encoding, low, high in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if high.count(0) > 0.7 * len(high) and low.count(0) <= 0.05 * len(low):
            return encoding
    return None


def _from_code_page(data: bytes, path: Path, whole: bool) -> str:
    """Return text that is not UTF-8, or not throughout."""
    text = data.decode("utf-8", "surrogateescape")
    strays = len(data) - len(text.encode(errors="ignore"))
    if 2 * strays < len(data) - len(text):
        text = data.decode("utf-8", "replace")
    else:  # micro is 0xB5 in the Windows code pages and on the Mac, and 0xE6 under DOS
        text = data.replace(b"\xe6V", b"\xb5V").decode("cp1252", "replace")
    # Western words have few accents in a row. Other scripts have nothing else.
    if whole and (word := re.search(r"[^\0-\x7f]{3,20}|\ufffd", text[:MAX_LINE])):
        warnings.warn(
            f"{path}: its code page is not stated, and it seems to hold {word[0]!r}. If "
            "that is wrong, give encoding= (--encoding), such as cp1251, cp932 or gbk.",
            ReadWarning,
            stacklevel=2,
        )
    return text


def _to_utf8(data: bytes, path: Path, encoding: str | None, whole: bool) -> bytes:
    if data.startswith(codecs.BOM_UTF8):
        encoding = "utf-8"
    encoding = _wide_encoding(data) or encoding
    if encoding is None and data.isascii():
        return data
    try:
        text = codecs.getincrementaldecoder(encoding or "utf-8")().decode(data, whole)
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise ValueError(
                f"byte {error.start} is not {encoding} text. The file is damaged, or needs "
                "another encoding= (--encoding)."
            ) from error
        text = _from_code_page(data, path, whole)
    return text.lstrip("\ufeff").encode()


def _end_lines(data: bytes) -> bytes:
    codes = np.frombuffer(data, np.uint8)
    # Deleting one byte is several times faster than replacing two, where it gives the same.
    steps = (codes[at : at + 2**18 + 1] for at in range(0, len(codes), 2**18))
    if not any(((part[:-1] == ord("\r")) & (part[1:] != ord("\n"))).any() for part in steps):
        return data.replace(b"\r", b"")
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def read_text(path: str | os.PathLike, encoding: str | None = None, size: int = -1) -> bytes:
    r"""Return a text file as UTF-8 whose lines end in ``\n``, ready for a fast parser.

    Parameters
    ----------
    path : path-like
        The file.
    encoding : str, optional
        By default UTF-8, UTF-16 and UTF-32 are recognised, and all else is Windows-1252.
    size : int
        The most bytes to read. By default, all.
    """
    path = Path(path)
    with path.open("rb") as file:
        if size < 0:
            require_memory(4 * path.stat().st_size)
            if path.stat().st_size > 32 * MAX_LINE:  # refuse it before it is loaded
                read_text(path, encoding, 4 * MAX_LINE)
        data = _to_utf8(file.read(size), path, encoding, whole=size < 0)
    data = _end_lines(data) if b"\r" in data else data
    _require_short_lines(data)
    return data.rstrip(b"\x1a")


def _require_short_lines(data: bytes) -> None:
    at = 0
    while at + MAX_LINE < len(data):
        end = data.rfind(b"\n", at, at + MAX_LINE + 1)
        if end < 0:
            line = data.count(b"\n", 0, at) + 1
            raise ValueError(
                f"line {line} is longer than the limit of {MAX_LINE:,} bytes. Write one sample "
                "a row and one channel a column."
            )
        at = end + 1
