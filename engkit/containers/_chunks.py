"""Work through long recordings a bounded piece at a time."""

from collections.abc import Iterable

# Values (channels times samples) read at once from a recording on disk: 32 MB.
CHUNK_VALUES = 2**22


def progress(items: Iterable, total: int, label: str) -> Iterable:
    """Show a progress bar over ``items`` once they have taken a second."""
    from tqdm.auto import tqdm

    return tqdm(items, desc=label, total=total, delay=1.0, leave=False, mininterval=0.5)
