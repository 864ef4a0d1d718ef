"""MNE's own format."""

import gzip
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from engkit.reading import Reader, ReadOptions, ReadWarning

_FILE_ID = b"\0\0\0\x64\0\0\0\x1f"


class FifReader(Reader):
    """MNE's FIF, with its channel types, bad channels and annotations."""

    extensions = (".fif", ".fif.gz")

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether the file begins with a FIF identifier, gzipped or not."""
        if head.startswith(b"\x1f\x8b"):
            with gzip.open(path) as file:
                head = file.read(8)
        return head.startswith(_FILE_ID)

    def read(self, path: Path, options: ReadOptions) -> Iterator[Any]:
        """Yield the `Raw`, not preloaded."""
        import mne

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            raw = mne.io.read_raw_fif(path, verbose="warning")
        yield raw
