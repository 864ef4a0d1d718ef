"""MNE's own format."""

import gzip
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from engkit.reading import Reader, ReadOptions, ReadWarning
from engkit_plugins.readers._notes import TRUNCATED, noting

_FILE_ID = b"\0\0\0\x64\0\0\0\x1f"
_GZIP = b"\x1f\x8b"


def _readable_length(raw: Any) -> int:
    """Return the number of samples before the buffer in which a truncated file ends."""
    good, bad = 0, raw.n_times + 1
    probe = raw.n_times
    while bad - good > 1:
        try:
            raw.get_data([0], probe - 1, probe, verbose="error")
            good = probe
        except (ValueError, TypeError, RuntimeError, AssertionError):
            bad = probe
        probe = (good + bad) // 2
    return good


class FifReader(Reader):
    """MNE's FIF, with its channel types, bad channels and annotations."""

    extensions = (".fif", ".fif.gz")

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether the file begins with a FIF identifier, gzipped or not."""
        if head.startswith(_GZIP):
            with gzip.open(path) as file:
                head = file.read(8)
        return head.startswith(_FILE_ID)

    def read(self, path: Path, options: ReadOptions) -> Iterator[Any]:
        """Yield the `Raw`, not preloaded."""
        import mne

        notes: list[str] = []
        with path.open("rb") as file, noting(notes, "naming conventions"):
            zipped = file.read(2) == _GZIP
            file.seek(0)
            if path.suffix and zipped == (path.suffix == ".gz"):
                raw = mne.io.read_raw_fif(path, verbose="warning")
            else:  # MNE goes by the extension, and can only preload from an open file
                source = gzip.GzipFile(fileobj=file) if zipped else file
                raw = mne.io.read_raw_fif(source, preload=True, verbose="warning")
        if any("Invalid tag" in note for note in notes):
            if not (n_times := _readable_length(raw)):
                raise ValueError("it holds no whole data buffer. It is truncated.")
            raw.crop(tmax=(n_times - 1) / raw.info["sfreq"], verbose="error")
            notes = [TRUNCATED]
        for note in notes:
            warnings.warn(f"{path}: {note}", ReadWarning, stacklevel=2)
        yield raw
