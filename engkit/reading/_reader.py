"""The base class of readers, and the choice of one for a file."""

from collections.abc import Iterable
from pathlib import Path
from typing import ClassVar

import mne

from engkit import plugins
from engkit.reading._contents import Block
from engkit.reading._options import ReadOptions

_HEAD_BYTES = 8192


class Reader:
    """Base of every reader. Set `extensions` or `magic`, and write `read`.

    Attributes
    ----------
    extensions : tuple of str
        In lower case, with the dot.
    magic : tuple of bytes
        The ways in which such a file begins. Where given, they decide and the extension does not.
    fallback : bool
        Whether it is asked only after the others, as the reader of any text table is.
    """

    extensions: ClassVar[tuple[str, ...]] = ()
    magic: ClassVar[tuple[bytes, ...]] = ()
    fallback: ClassVar[bool] = False

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether this is its format. ``head`` is the first 8 kB; a folder has none."""
        if self.magic:
            return head.startswith(self.magic)
        return path.name.lower().endswith(self.extensions)

    def read(self, path: Path, options: ReadOptions) -> Iterable[Block | mne.io.BaseRaw]:
        """Yield each `Block` of the file, or a finished `Raw`.

        engkit applies the options and names the file in errors, so most readers need only
        ``path``. Raise ValueError with the cause where the file is damaged.
        """
        raise NotImplementedError


def choose_reader(path: Path, name: str | None) -> tuple[str, Reader]:
    """Return the reader of that name, or else the one that knows the file, and its name."""
    readers = {key: cls() for key, cls in plugins.readers().items()}
    head = b""
    if not path.is_dir():
        if not path.is_file():
            raise ValueError("it is not a regular file. Save the data to a file first.")
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        if not head:
            raise ValueError("the file is empty.")
    if name is not None:
        if name not in readers:
            raise ValueError(f"no reader is named {name!r}. {plugins.suggest(name, readers)}")
        return name, readers[name]
    if path.suffix == ".skops":  # an archive of arrays, which a reader would take for signals
        raise ValueError("it is a saved model, not a recording. Name the recording.")
    claimed = [key for key, r in readers.items() if path.name.lower().endswith(r.extensions)]
    for key in sorted(readers, key=lambda key: (readers[key].fallback, key not in claimed)):
        if readers[key].recognises(path, head):
            return key, readers[key]
    if path.is_dir():
        raise ValueError("this folder is no recording that engkit knows. Name a file in it.")
    if claimed:
        raise ValueError(
            f"it is named as a {path.suffix} file but does not begin as one. Export it from the "
            "program that wrote it as text, MATLAB or EDF."
        )
    raise ValueError(
        "no reader knows its format. Export it from the program that wrote it as text, MATLAB or "
        "EDF. `engkit plugins` lists the readers."
    )
