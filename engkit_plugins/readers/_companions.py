"""The files that belong with a recording, whatever the case of their names."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path


def beside(path: Path, suffix: str) -> Path | None:
    """Return the file of the same name with another ending, in any letter case."""
    wanted = f"{path.stem}{suffix}".lower()
    return next((p for p in sorted(path.parent.iterdir()) if p.name.lower() == wanted), None)


@contextmanager
def named_as(files: Mapping[str, Path]) -> Iterator[Path]:
    """Yield a folder that has the files under the names that neo insists on."""
    folder = next(iter(files.values())).parent
    if all(
        (folder / name).exists() and path.samefile(folder / name) for name, path in files.items()
    ):
        yield folder
        return
    with tempfile.TemporaryDirectory(prefix="engkit-") as links:
        for name, path in files.items():
            try:
                Path(links, name).symlink_to(path)
            except OSError as error:
                raise ValueError(f"rename {path.name} to {name}, as the format has it.") from error
        yield Path(links)
